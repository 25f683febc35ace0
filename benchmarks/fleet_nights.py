"""How many planted faults a nightly batch flags and traces, and how many healthy loops."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

from common import one_thread, table

one_thread()

import fleet_plants as plants
import numpy as np
import pandas as pd
from fleet_plants import EVERY, SECONDS

from procident_core.fleet.batch import run_batch
from procident_core.fleet.options import BatchOptions

# What is planted, and the need that it should raise.
PLANTED = {
    "valve sticks": "stiction",
    "gain steps by 35 to 70%": "drift",
    "detuned eightfold": "sluggish",
    "left in manual": "manual",
    "tuned until it rings": "oscillating",
    "gain creeps by 45%": "drift",
    "sensor freezes": "dead-sensor",
    "gain grows until Ms is about 3": "unsafe",
    "load beyond the valve's reach": "saturated",
    "dead time grows by half the lags": "drift",
}
SOURCES = ("valve sticks", "tuned until it rings")
VICTIM = "upset by a cycle"
QUIET_SHARE, UNIT_LOOPS = 0.3, 10


def fault_of(number):
    """A unit starts with a cycle's source and two loops downstream, and has two other faults."""
    unit, place = divmod(number, UNIT_LOOPS)
    others = [fault for fault in PLANTED if fault not in SOURCES]
    faults = [SOURCES[unit % 2], VICTIM, VICTIM, *(others[(2 * unit + n) % 8] for n in (0, 1))]
    return faults[place] if place < len(faults) else None


def log_of(number, night, nights, seed, upstream):
    """The loop's night. `upstream` is what the loop before it passes on."""
    own, fault = np.random.default_rng([seed, number]), fault_of(number)
    kinds = [make for make in plants.PROCESSES if not (fault and make is plants.drum)]
    process = own.choice(plants.PROCESSES if fault in (*SOURCES, VICTIM) else kinds)(own)
    kc, ti_s = plants.tuned(process, own.uniform(1.5, 3))
    first = np.random.default_rng([seed, number - number % UNIT_LOOPS * (fault == VICTIM), 1])
    begun = night >= first.integers(max(nights // 3, 1), 2 * nights // 3 + 1)

    rng = np.random.default_rng([seed, number, night, 2])
    load = plants.wander(rng, 600, own.uniform(0.003, 0.008)) + plants.wander(rng, 20, 0.002)
    sp, options = np.full(SECONDS, 50.0), {"trim": rng.normal(1, 0.02)}
    if rng.random() > QUIET_SHARE and not (begun and fault in (*SOURCES, VICTIM)):
        for move in range(1, 7):
            sp[move * 2000 + rng.integers(400) :] = 50 + 3 * (-1) ** move * rng.uniform(0.5, 1)
    way = own.choice((-1, 1))
    match fault if begun or "creeps" in (fault or "") else None:
        case "valve sticks":
            options["band"] = own.uniform(2, 4)
            sp += 0.8
        case "gain steps by 35 to 70%":
            options["trim"] *= own.uniform(1.35, 1.7) ** way
        case "detuned eightfold":
            kc /= 8
        case "left in manual":
            options["manual"] = True
        case "tuned until it rings":
            kc = own.uniform(0.9, 1) * plants.ultimate(process, ti_s)
        case "gain creeps by 45%":
            options["trim"] *= 1.45 ** (way * night / (nights - 1))
        case "sensor freezes":
            options["frozen_s"] = own.uniform(100, 6000)
        case "gain grows until Ms is about 3":
            options["trim"] *= 0.62 * plants.ultimate(process, ti_s) / kc
        case "load beyond the valve's reach":
            load -= 0.6 * np.minimum(np.arange(SECONDS) / 5000, 1)
        case "dead time grows by half the lags":
            more = (process.lag_s + process.stem_s + process.sensor_s) / 2
            process = replace(process, delay_s=process.delay_s + round(more))
        case "upset by a cycle":
            carried = np.roll(upstream - upstream.mean(), own.integers(3, 30))
            load += way * own.uniform(0.03, 0.08) * carried / carried.std()
    return plants.run(process, (kc, ti_s), rng, sp, load, **options)


def write_night(folder, count, night, nights, seed):
    """Two wide exports, between which the loops of each unit are dealt. Names hide the order."""
    times = pd.date_range(f"2025-09-{night + 1:02} 20:00", periods=SECONDS, freq="s")
    carried = None
    for unit in range(count // UNIT_LOOPS):
        exports = [{"time": times}, {"time": times}]
        for number in range(unit * UNIT_LOOPS, (unit + 1) * UNIT_LOOPS):
            log, carried = log_of(number, night, nights, seed, carried)
            exports[number % 2] |= {f"{name_of(number)}.{role}": log[role] for role in log}
        for half, columns in enumerate(exports):
            rows = pd.DataFrame(columns)[::EVERY]
            rows.to_csv(folder / f"unit-{unit}-{half}.csv", index=False, float_format="%.3f")


def name_of(number):
    return f"L{number * 379 % 1009:04}"


def run(count, nights, seed, folder, jobs):
    """For each night, each loop's standing."""
    (exports := folder / "exports").mkdir()
    for night in range(nights):
        write_night(exports, count, night, nights, seed)
        options = BatchOptions(exports=(str(exports),), jobs=jobs)
        standings = {one.name: one for one in run_batch(options, folder / "fleet")[1]}
        yield [standings[name_of(number)] for number in range(count)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--seed", type=int, default=6)
    parser.add_argument("--size", type=int, nargs=2, metavar=("LOOPS", "NIGHTS"))
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--keep", type=Path, help="an empty folder in which to leave the files")
    arguments = parser.parse_args()
    count, nights = arguments.size or ((40, 4) if arguments.quick else (200, 10))
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        every = list(run(count, nights, arguments.seed, folder, arguments.jobs))

    def share(hits):
        return f"{sum(hits)} of {len(hits)} ({sum(hits) / len(hits):.1%})"

    last, rows = every[-1], []
    for fault in (*PLANTED, None):
        own = [n for n in range(count) if fault_of(n) in ([fault] if fault else PLANTED)]
        named = [PLANTED[fault_of(n)] in last[n].needs for n in own]
        flagged = [bool(last[n].needs) for n in own]
        target = "" if fault else "at least 90%"
        rows.append([fault or "**all planted**", share(flagged), share(named), target])
    healthy = [n for n in range(count) if not fault_of(n)]
    for label, hits in (
        ("**healthy**", [bool(last[n].needs) for n in healthy]),
        ("healthy, on any of the nights", [any(one[n].needs for one in every) for n in healthy]),
    ):
        rows.append([label, share(hits), "", "at most 3%"])
    firsts = range(0, count, UNIT_LOOPS)
    sources = [n for n in firsts if last[n + 1].latest.period_s or last[n + 2].latest.period_s]
    causes = [{last[n + step].cause for step in (1, 2)} - {None} for n in sources]
    right = [named == {name_of(n)} for n, named in zip(sources, causes, strict=True)]
    wrong = [bool(named - {name_of(n)}) for n, named in zip(sources, causes, strict=True)]
    accused = ["stiction" in last[n + step].needs for n in sources for step in (1, 2)]
    traced = [
        ["The right source is named", share(right), "at least 80%"],
        ["A wrong one is named", share(wrong), ""],
        ["A victim's valve is accused", share(accused), ""],
    ]
    print("## A plant, night after night\n")
    print(
        f"`benchmarks/fleet_nights.py` runs `batch`, with no table of loops, on {count} PI loops "
        f"for {nights} nights. They are flows, heaters, gas headers, drums and blenders, simulated "
        "from their balances behind an equal-percentage valve. A night is "
        f"{SECONDS // 3600} hours, logged every {EVERY} s. Gains vary by 2% from night to night, "
        f"and on {QUIET_SHARE:.0%} of a loop's nights its set point never moves. Faults begin part "
        "way through. Each cycle passes through two more loops, across two exports, whose set "
        "points then rest; it counts as shared if one of those oscillates. Loops are counted after "
        "the last night.\n"
    )
    print(table(["Loops", "Flagged", "With the right need", "Target"], rows), end="\n\n")
    print(table(["Shared cycles", "Measured", "Target"], traced))


if __name__ == "__main__":
    main()
