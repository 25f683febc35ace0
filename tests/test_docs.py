"""Runs every example in the manual and the help. `make docs` rewrites the output that is shown."""

import doctest
import os
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from procident_samples import SAMPLES

from console import MissingProgram, run_line
from driver import ROOT, call, run
from examples import examples_of, matches, refreshed
from procident_cli.app import command_of
from procident_cli.catalogue import COMMANDS, FAMILIES, HELP

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LEAVES = [
    f"{name} {member}".strip()
    for names in COMMANDS.values()
    for name in names
    for member in (FAMILIES[name][1] if name in FAMILIES else [""])
]


@pytest.fixture(scope="module")
def all_samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    call(f"sample --all --out '{folder.as_posix()}'")
    return folder


@pytest.fixture
def among_samples(all_samples, tmp_path):
    shutil.copytree(all_samples, tmp_path, dirs_exist_ok=True)


def output_of(line, exit=0):
    try:
        code, output = run_line(line)
    except MissingProgram as program:
        pytest.skip(f"an example needs {program}, which is not installed")
    assert code == exit, f"$ {line}\n{output}"
    return output


@pytest.mark.usefixtures("among_samples")
@pytest.mark.parametrize(
    "path",
    [page for page in PAGES if "```console" in page.read_text("utf-8")],
    ids=lambda page: page.stem,
)
def test_page(path):
    page = path.read_text("utf-8")
    outputs = {e: output_of(e.command, e.exit_code) for e in examples_of(page)}
    assert outputs, "a console block has no line that starts with `$ `"
    if os.environ.get("REWRITE_DOCS"):
        for example in reversed([example for example in outputs if example.shown]):
            before, after = page[: example.start], page[example.start + len(example.shown) :]
            page = before + refreshed(example.shown, outputs[example]) + after
        path.write_text(page, "utf-8", newline="\n")
    for example, output in zip(examples_of(page), outputs.values(), strict=True):
        if not matches(example.shown, output):
            pytest.fail(f"$ {example.command}\n{example.shown}\n\nis now:\n{output}", False)


@pytest.mark.usefixtures("among_samples")
@pytest.mark.parametrize(
    "path",
    [page for page in PAGES if "```pycon" in page.read_text("utf-8")],
    ids=lambda page: page.stem,
)
def test_python_session(path):
    """A page's ```pycon blocks are one session, whose output is compared like a command's."""
    blocks = re.findall(r"(?ms)^```pycon\n(.*?)^```", path.read_text("utf-8"))
    session = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, path.name, None, 0)
    checker = doctest.OutputChecker()
    checker.check_output = lambda shown, output, _: matches(shown, output)
    failed, tried = doctest.DocTestRunner(checker).run(session)
    assert tried and not failed


@pytest.mark.usefixtures("among_samples")
def test_the_script_that_chains_the_steps_through_files():
    page = (ROOT / "docs" / "files.md").read_text("utf-8")
    script = re.search(r"(?ms)^```sh\n(.*?)^```", page)[1]
    for line in script.partition("set -e\n")[2].splitlines():
        output_of(line.replace("$1", "heater.csv"))
    piped = "prefilter heater.csv --tau-min 10 | delay-est | fit fopdt | tune robust --scan 1"
    assert pd.read_csv("settings.csv").kc[0] == pytest.approx(run(piped)["tuning"]["kc"], 1e-12)
    assert "TIC101.PV" in Path("report.html").read_text("utf-8")


@pytest.mark.usefixtures("among_samples")
@pytest.mark.parametrize("path", ["", *LEAVES])
def test_help(path):
    text = command_of(*path.split()).__doc__ if path else HELP
    lines = re.findall(r"Example: ((?:.*[\\|]\n)*.*(?:\n\s*\|.*)*)", text)
    assert lines, "the help has no example"
    for line in lines:
        output_of(line)


@pytest.mark.usefixtures("among_samples")
@pytest.mark.parametrize("name", SAMPLES)
def test_what_to_try_on_a_sample(name):
    assert output_of(SAMPLES[name].command)


@pytest.mark.parametrize(
    "shown, true",
    [
        ("Gain 1.80 per %\nLag 95 s", True),
        ("Gain 1.81 per % Lag ...", True),
        ("...\nLag 95 s", True),
        ("Gain 1.9 per %\nLag 95 s", True),  # one in the last digit
        ("Gain 1.90 per %\nLag 95 s", False),
        ("Gain -1.80 per %\nLag 95 s", False),
        ("Gain 1.80 per %", False),
        ("...\nLag 95 min", False),
        ("Lag 95 s\n...", False),
    ],
)
def test_what_counts_as_the_same_output(shown, true):
    assert matches(shown, "Gain  1.803 per %\n⣀⡠⠊⠉\nLag   95.2 s") is true


def test_rewriting_keeps_what_was_left_out():
    assert refreshed("...\nLag 80 s\n...", "Gain 2\nLag 95 s\nFit 97%") == "...\nLag 95 s\n..."
    assert refreshed("to do", "Gain 2\nLag 95 s") == "Gain 2\nLag 95 s"


def test_rewriting_leaves_a_true_example_alone_and_finds_the_last_line():
    output = "Ms is\n  1.72.\n2.401234567890123"
    assert refreshed("...\n2.40", output) == "...\n2.40"
    assert refreshed("...\n1.70", output) == "...\n2.401234567890123"


def test_command_lines_run_as_in_a_shell():
    page = (
        "```console\n$ procident sample tank > 'a|b' && \\\n  procident sample no  # exits 2\n```"
    )
    [example] = examples_of(page)
    assert output_of(example.command, example.exit_code).startswith("error[unknown-sample]")
    assert Path("a|b").read_text().startswith("tank.csv")
