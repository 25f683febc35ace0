"""What the default settings do on physical plants, behind real valves and historians."""

import argparse
import sys
import textwrap
from concurrent.futures import ProcessPoolExecutor

from common import one_thread, table

one_thread()

import numpy as np
import pandas as pd
from physical_plants import LOGS, PLANTS, UPSETS, VALVES, logged, record

import procident_core as pi

METHOD = (
    "{count} logs of nine plants from physical balances. Each has six to ten holds at random "
    "levels, by set point or in manual, under a wandering, stepping or cycling load. A quarter of "
    "the valves have backlash, and a quarter stick, with no two slips alike. The historian keeps "
    "every scan, or every 3 to 10 scans a snapshot, an average or a compressed value. Half of the "
    "runs are given `--scan`. The settings from `auto`, which asks for an Ms of 1.6, are judged on "
    "the true plant at five levels across the log's range, and the worst Ms counts. Speed is Kc/Ti "
    "over the most that any PI has within an Ms of 1.6 there."
)


def case(seed, number):
    rng = np.random.default_rng([seed, number])
    make = PLANTS[number % len(PLANTS)]
    plant = make(rng)
    about = {
        "manual": plant.settles and rng.random() < 0.4,
        "valve": rng.choice(VALVES),
        "upset": rng.choice(UPSETS),
    }
    columns, band = record(rng, plant, **about)
    kind, every = rng.choice(LOGS), int(rng.choice([3, 5, 10]))
    about |= {"plant": make.__name__.replace("_", " "), "log": kind, "every": every, "band": band}
    return about, plant, pd.DataFrame(logged(columns, plant, kind, every))


def judge(job):
    about, plant, log = case(*job)
    scan_s = plant.scan_s if job[1] // len(PLANTS) % 2 else None
    bundle = pi.auto(log, scan_s=scan_s, partial=True)
    about |= {"codes": " ".join(f.code for f in bundle.findings if f.level != "info")}
    if not (tuning := bundle.tuning):
        return about | {"trust": "refused"}
    ti, valve = tuning.ti_s / plant.scan_s, bundle.model.valve
    return about | {
        "trust": tuning.verdict.trust,
        "ms": float(plant.ms(tuning.kc, ti)),
        "speed": tuning.kc / ti / (plant.best[0] / plant.best[1]),
        "found": valve.kind if valve else "",
        "found_band": valve.band if valve else np.nan,
    }


def line(name, runs):
    tuned = runs[runs.trust != "refused"]
    good = tuned[tuned.trust == "good"]
    counts = (
        len(runs),
        len(runs) - len(tuned),
        len(good),
        np.isinf(tuned.ms).sum(),
        (tuned.ms > 2).sum(),
        (good.ms > 2).sum(),
    )
    return [
        name,
        *counts,
        f"{tuned.ms.median():.2f}",
        f"{tuned.speed.median():.2f}",
        (tuned.speed < 0.5).sum(),
    ]


def valves(runs):
    lines = []
    for kind, group in runs[runs.trust != "refused"].groupby("valve"):
        named = [(group.found == found).sum() for found in ("backlash", "stiction")]
        ratio = f"{(group.found_band / group.band).median():.2f}" if kind != "sound" else "–"
        lines.append([kind, len(group), *named, ratio])
    return table(
        ["True valve", "Models", "With backlash", "With stiction", "Median band ÷ true"], lines
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=360)
    parser.add_argument("--seed", type=int, default=12)
    parser.add_argument("--each", action="store_true", help="list the logs that went wrong")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        runs = pd.DataFrame(pool.map(judge, [(options.seed, n) for n in range(options.logs)]))
    if options.each:
        wrong = runs[
            ~(runs.ms <= 2) | (runs.speed < 0.5) | ((runs.valve == "sound") & (runs.found != ""))
        ]
        print(wrong.round(2).to_csv(), file=sys.stderr)
    headers = (
        "Plant",
        "Logs",
        "Refused",
        "Good",
        "Unstable",
        "Ms over 2",
        "Of those, good",
        "Median Ms",
        "Median speed",
        "Speed under 0.5",
    )
    lines = [line(*each) for each in runs.groupby("plant", sort=False)]
    print(
        "## Physical plants",
        textwrap.fill(METHOD.format(count=len(runs)), 100),
        sep="\n\n",
        end="\n\n",
    )
    print(table(headers, [*lines, line("**All**", runs)]), valves(runs), sep="\n\n")


if __name__ == "__main__":
    main()
