"""Run the benchmarks and write their page. Name some to refresh only their sections."""

import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
NAMES = (
    "physical", "real_logs", "routine_data", "plant_batch", "loop_health", "speed", "reading",
    "polynomial", "multivariable", "subspace", "multiloop", "tracking", "report_cost",
    "fleet_scale", "fleet_causes", "fleet_nights",
)  # fmt: skip


def introduction():
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pyarrow"))
    return f"""# Benchmarks

`make bench` writes this page, and `python benchmarks/all.py NAME` refreshes one section. Every
record is our own seeded simulation, unless it is called real.
The times are from {platform.system()} on {os.cpu_count()}
{platform.machine()} cores, with Python {platform.python_version()}, {libraries}.
On a shared machine, times can differ twofold between runs, and their ratios by a third.
"""


def main(asked):
    if unknown := set(asked) - set(NAMES):
        sys.exit(f"No such benchmark: {', '.join(unknown)}. There are {', '.join(NAMES)}.")
    for name in asked or NAMES:
        print(f"Running {name}", file=sys.stderr)
        line = [sys.executable, "-X", "utf8", str(HERE / f"{name}.py")]
        section = subprocess.check_output(line, encoding="utf-8")
        parts = (
            re.split(r"<!-- benchmarks/(\w+)\.py -->\n", PAGE.read_text("utf-8"))
            if PAGE.exists()
            else [""]
        )
        sections = dict(zip(parts[1::2], parts[2::2], strict=True)) | {name: section}
        body = [
            f"<!-- benchmarks/{n}.py -->\n{sections[n].strip()}\n" for n in NAMES if n in sections
        ]
        PAGE.write_text("\n".join([introduction(), *body]), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
