"""Whole commands, timed beside the least that any Python tool for this job must do."""

import os
import shlex
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import table

WEEK = 7 * 86_400
TOOL = shlex.join([sys.executable, "-m", "procident_cli"])
BARE = "import scipy.signal, pandas; pandas.read_csv('log.csv', parse_dates=['time'])"
PIPE = "prefilter log.csv --tau-min 10 | delay-est | fit armax | tune imc | simulate"
# The rows in the log, the command, and its target as a multiple of the bare run.
CASES = [
    (1000, "--help", 0.3),
    (1000, "tune imc --model K=2,T=40,L=8", 0.6),
    (1000, "fit fopdt log.csv", 0.9),
    (86_400, "track log.csv --max-delay 16", 5),
    (WEEK, "inspect log.csv", 0.9),
    (WEEK, "fit fopdt log.csv", 2),
    (WEEK, "fit oe log.csv --na 2 --nb 2 --nk 9", 2),
    (WEEK, PIPE, 3.5),
    (WEEK, "auto log.csv -o report.html", 2.5),
    (10 * WEEK, "auto log.csv -o report.html", 4),
]
# Each runs in a process of its own, so that this one's memory is not counted as the command's.
MAKE_LOG = """
import sys, numpy as np, pandas as pd, records
from procident_samples.simulator import lags
rows = int(sys.argv[1])
log = records.bump_test(np.random.default_rng(0), lags(2, 40, delay=8), 170, rows // 170 + 1)
log["time"] = pd.date_range("2025-01-01", periods=len(log["op"]), freq="s")
pd.DataFrame(log)[:rows].round({"op": 3, "pv": 3}).to_csv("log.csv", index=False)
"""
STOPWATCH = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(["bash", "-o", "pipefail", "-c", sys.argv[1]], check=True, stdout=subprocess.DEVNULL,
               stderr=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def timed(script):
    """The seconds of one run, and the megabytes of its largest process."""
    line = [sys.executable, "-S", "-c", STOPWATCH, script]
    return [float(word) for word in subprocess.check_output(line).split()]


def beside_bare(script, runs):
    """Median seconds, ratio and megabytes. The two take turns, since a machine's speed drifts."""
    bare = shlex.join([sys.executable, "-c", BARE])
    pairs = [(*timed(script), timed(bare)[0]) for _ in range(runs + 1)][1:]
    figures = [(seconds, seconds / bare_s, megabytes) for seconds, megabytes, bare_s in pairs]
    return map(statistics.median, zip(*figures, strict=True))


def main(quick):
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    here = {**os.environ, "PYTHONPATH": str(Path(__file__).resolve().parent)}
    lines, made = [], None
    for rows, command, target in CASES[:3] if quick else CASES:
        if rows != made:
            subprocess.run([sys.executable, "-c", MAKE_LOG, str(rows)], env=here, check=True)
            made = rows
        script = f"{TOOL} " + command.replace("| ", f"| {TOOL} ")
        seconds, ratio, megabytes = beside_bare(script, 1 if quick or rows > WEEK else 5)
        shown = command.replace("|", r"\|")
        lines.append(
            [
                f"`{shown}`",
                f"{rows:,}",
                f"{seconds:.2f}",
                f"{ratio:.2f}",
                target,
                f"{megabytes:.0f}",
            ]
        )
    print("""## Speed of whole commands

Wall time from start to exit, on a CSV of one-second rows with a step every three minutes: 604,800
rows are a week. The bare run only imports SciPy and pandas and reads the same file, in turn with
the command. Each figure is the median of five runs, or one for the largest file, after a run to
warm up. Needs a POSIX shell.
""")
    print(table(("Command", "Rows", "Seconds", "÷ bare run", "Target", "Peak MB"), lines))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main("--quick" in sys.argv)
