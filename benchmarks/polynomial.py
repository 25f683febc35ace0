"""Our ARX, OE and ARMAX fits beside SIPPY's, on the same rows.

SIPPY runs under the Python that SIPPY_PYTHON names, by default this one: pip install sippy_unipi.
"""

import sys
import time

from common import one_thread, sippy, table

one_thread()

import numpy as np
from records import plant_data
from scipy.signal import lfilter

from procident_core.identify.armax import fit_armax
from procident_core.identify.arx import fit_arx
from procident_core.identify.oe import fit_oe

A, B, C, NK = [1, -1.5, 0.6], [0.4, 0.2], [1, 0.5], 3
REPEATS = 10  # one of our fits is too brief to average out a shared machine's changes of speed
# kind: the noise filter, further orders, the fit
KINDS = {
    "oe": (([1], [1]), {}, fit_oe),
    "armax": ((C, A), {"nc": 1}, fit_armax),
    "arx": (([1], A), {}, fit_arx),
}


def record_of(seed, noise, rows):
    rng = np.random.default_rng(seed)
    op = rng.choice([-1.0, 1.0], rows // 4).repeat(4)
    pv = lfilter([0] * NK + B, A, op) + lfilter(*noise, rng.normal(0, 0.25, rows))
    return {"op": 50 + op, "pv": 120 + pv}


def ours(kind, columns):
    """The coefficients, and the seconds for the whole fit."""
    noise, more, fit = KINDS[kind]
    orders = {"na": 2, "nb": 2, "nk": NK} | more
    fit(plant_data(record_of(0xFFFF, noise, len(columns["op"]))), **orders)  # pays for late imports
    started = time.process_time()
    for nudge in 1 + 1e-9 * np.arange(REPEATS):  # so that no cache has seen the model
        model = fit(plant_data(columns | {"pv": nudge * columns["pv"]}), **orders).model
    seconds = (time.process_time() - started) / REPEATS
    return {"coefficients": [*model.a[1:], *model.b, *model.c[1:]], "seconds": seconds}


def theirs(records):
    return sippy({kind: {name: x.tolist() for name, x in r.items()} for kind, r in records.items()})


def row(kind, own, other):
    truth = [*A[1:], *B, *C[1:]][: len(own[0]["coefficients"])]
    squares = np.array([[fit["coefficients"] for fit in fits] for fits in (own, other)]) - truth
    squares = np.mean(squares**2, axis=2)
    errors = np.sqrt(squares.mean(axis=1))
    # The standard error of the difference in RMS, from the records' paired differences.
    chance = np.std(squares[0] - squares[1]) / np.sqrt(max(len(own) - 1, 1)) / errors.sum()
    whole, slow = (np.mean([fit["seconds"] for fit in fits]) for fits in (own, other))
    return (
        kind.upper(),
        f"{slow / whole:.0f}",
        "–" if kind == "arx" else "60",
        *(f"{1000 * seconds:.0f}" for seconds in (whole, slow)),
        *(f"{e:.5f}" for e in (*errors, 2 * chance)),
    )


def main(quick):
    rows, seeds = (2000, 1) if quick else (10_000, 12)
    own, other = ({kind: [] for kind in KINDS} for _ in range(2))
    for seed in range(seeds):
        records = {kind: record_of(seed, KINDS[kind][0], rows) for kind in KINDS}
        done = theirs(records)
        for kind, columns in records.items():
            own[kind].append(ours(kind, columns))
            other[kind].append(done["fits"][kind])
    print("## ARX, OE and ARMAX beside SIPPY\n")
    print(
        f"Each model is fitted with its true orders to {seeds} seeded records of {rows:,} rows, "
        f"from a second-order plant under a binary input. SIPPY {done['version']} fits OE and "
        "ARMAX by prediction error (`OPT`). Times are mean CPU times on one thread, without "
        "imports or reading. Ours is the whole fit, with the screening, scores, intervals and "
        f"checks that the command makes, done afresh {REPEATS} times for each record. "
        "Errors are the RMS over all coefficients and records; "
        "the target is no worse than SIPPY's. Both seek the same optimum, and a difference below "
        "Chance, two standard errors, is luck.\n"
    )
    headers = (
        "Model", "Times faster", "Target", "Whole fit (ms)", "SIPPY (ms)", "Our error",
        "SIPPY's error", "Chance",
    )  # fmt: skip
    print(table(headers, [row(kind, own[kind], other[kind]) for kind in KINDS]))


if __name__ == "__main__":
    main("--quick" in sys.argv)
