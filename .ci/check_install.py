"""Installs a wheel or a git URL afresh, and runs the main job outside the checkout."""

import json
import math
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

LOCK = Path(__file__).resolve().parents[1] / "requirements.lock"
HEATER_GAIN = 1.8


def check(source: str, folder: Path) -> None:
    venv.create(folder / "venv", with_pip=True)
    scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    pip = [scripts / "python", "-m", "pip", "--disable-pip-version-check", "--quiet"]
    subprocess.run([*pip, "install", "--no-compile", "--constraint", LOCK, source], check=True)
    for line in ("sample --all", "auto heater.csv -o report.html -o model.json --format table"):
        command = [scripts / "procident", *line.split()]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    gain = json.loads((folder / "model.json").read_bytes())["model"]["gain"]
    if not math.isclose(gain, HEATER_GAIN, rel_tol=0.05):
        sys.exit(f"The heater's gain came out as {gain}, and is {HEATER_GAIN}.")
    if b"TIC101" not in (folder / "report.html").read_bytes():
        sys.exit("The report does not name the heater's loop.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(sys.argv[1], Path(scratch))
    print(f"{sys.argv[1]} installs, and runs the main job.")
