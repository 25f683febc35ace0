"""How far `fit auto` can be trusted: a seeded study of simulated records with known plants."""

import argparse
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from common import one_thread, table

one_thread()

import pandas as pd
from routine_records import first_family, second_family

from procident_core.formats.read_options import ReadOptions
from procident_core.formats.reading import read_bundle
from procident_core.formats.source import Source
from procident_core.identify.continuous import fit_auto
from procident_core.identify.pem.uncertainty import figures
from procident_core.values.findings import Refusal


def judge(family, number):
    log, true, row = family(number)
    text = pd.DataFrame(log).to_csv(index=False, float_format="%.7g").encode()
    bundle = read_bundle([Source("log.csv", text)], ReadOptions())
    started = time.process_time()
    try:
        fit = fit_auto(bundle.plant_data())
    except Refusal as refusal:
        return row | {"number": number, "refused": refusal.finding.code}
    warnings = [f.code for f in (*bundle.findings, *fit.findings) if f.level == "warning"]
    row |= {"number": number, "found": fit.model.kind, "warnings": ",".join(warnings)}
    row["cpu_s"] = time.process_time() - started
    if row["empty"]:
        return row
    row["ratio"] = size(figures(fit.model), true) / size(true, true)
    if row["kind"] == "five lags":  # any model that settles is of the right kind
        row["found"] = row["kind"] if "gain" in fit.scores.intervals else row["found"]
    if row["found"] == row["kind"]:
        for name, value in true.items():
            low, high = fit.scores.intervals[name]
            row["gain" if name == "slope_per_s" else name] = float(low <= value <= high)
        if getattr(fit.model, "tau_s", 0) and row["kind"] == "integrator":
            row.pop("delay_s", None)  # a lag was fitted too, and shares the dead time
    return row


def size(model, true):
    """The gain or, where either the plant or the model integrates, the initial slope."""
    if "gain" in true and "gain" in model:
        return model["gain"]
    if "gain" in true and model is not true:
        return model["slope_per_s"] * true.get("tau_s", float("inf"))
    return model["slope_per_s"] if "slope_per_s" in model else model["gain"] / model["tau_s"]


def summary(rows):
    good = rows[rows["empty"].isna()]
    fitted = good[good.refused.isna()]
    silent = (abs(fitted.ratio - 1) >= 0.3) & (fitted.warnings == "")
    cover = [f"{fitted[n].mean():.1%}".replace("nan%", "–") for n in ("gain", "tau_s", "delay_s")]
    return [
        len(good), *cover, f"{(fitted.found == fitted.kind).mean():.1%}",
        f"{silent.sum() / len(good):.1%}", (fitted.ratio <= 0).sum(),
        f"{good.refused.notna().mean():.1%}",
    ]  # fmt: skip


def study(family, numbers, save):
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame(pool.map(partial(judge, family), numbers, chunksize=10))
    if save:
        rows.to_csv(f"{save}-{family.__name__}.csv", index=False)
    groups = [("**All**", rows)] + [g for by in ("test", "kind", "noise") for g in rows.groupby(by)]
    headers = ("Records", "Count", "Gain covered", "Lag covered", "Dead time covered")
    headers += ("Right kind", "Silent errors", "Wrong signs", "Refused")
    empty = rows[rows["empty"].notna()]
    reasons = ", ".join(f"{n} as `{code}`" for code, n in Counter(empty.refused.dropna()).items())
    return f"""{table(headers, [[name, *summary(group)] for name, group in groups])}

The other {len(empty)} records hold nothing to learn: feedback alone, or a PV that OP does not move.
{empty.refused.notna().sum()} of them were refused ({reasons})."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--first", type=int, default=60_000, help="the number of the first record")
    parser.add_argument("--records", type=int, default=800, help="in each family")
    parser.add_argument("--save", help="write each record's outcome to CSVs that start so")
    options = parser.parse_args()
    numbers = range(options.first, options.first + (64 if options.quick else options.records))
    print(f"""## Trust in `fit auto`

Two families of {len(numbers):,} seeded records go through the reader and `fit auto`. Coverage is of
the 95% intervals, where the right kind was chosen; its target is 92% to 98%. A silent error is a
gain 30% off with no warning (target under 1%). The target for wrong signs is none, and for refusals
under 5%.

**No constant was set on this family,** though other draws from it have shown up faults in the
method. The plants are first order, resonant, integrating with a lag, or five lags, for which no
model of ours is right. Lags are 4 to 160 samples, and dead times 0.05 to 2 lags. Sensor noise is
0.5% to 3% of PV's range, and has heavy tails, or a filter and rounding, or lies over 1/f noise or a
slow cycle of up to 8%.

{study(second_family, numbers, options.save)}

**The constants marked *studied* in `identify/policy.py` were set on this one.** The plants are
first order, second order or integrating, with lags of 8 to 63 samples and dead times of 0.1 to 1
lag. Half are bump tests of six holds, half PI loops with six set-point holds. The noise is white
(1% to 6% of a step), coloured (up to 10%), white over a slow wander (up to 20%), white over random
load steps, or white and then compressed by swinging door.

{study(first_family, numbers, options.save)}""")


if __name__ == "__main__":
    main()
