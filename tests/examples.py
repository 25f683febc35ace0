"""The examples in a page of the manual, and whether the output that they show is still true.

In a ```console block, a command follows `$ ` and goes on after a `\\` or `|` at the line's end.
It must exit with 0, or with N if it ends in the comment `# exits N`. The lines below it, if there
are any, are its whole output, in which `...` stands for anything. Spacing, line breaks and the
strokes of plots and tables are not compared, and numbers need only be close.
"""

import re
from dataclasses import dataclass
from difflib import SequenceMatcher

_BLOCK = re.compile(r"^```console\n(.*?)^```", re.M | re.S)
_EXAMPLE = re.compile(r"^\$ ((?:.*[\\|]\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
_NUMBER = r"\d+(?:\.(\d+))?(?:e([+-]?\d+))?"
_TOKEN = re.compile(rf"\.\.\.|{_NUMBER}|[^\W\d]+|[^\s\u2500-\u259f\u2800-\u28ff]")
_TOLERANCE = 0.01


@dataclass(frozen=True)
class Example:
    command: str
    shown: str
    start: int  # where `shown` is in the page

    @property
    def exit_code(self):
        stated = re.search(r"# exits (\d)", self.command)
        return int(stated[1]) if stated else 0


def examples_of(page):
    return [
        Example(example[1], example[2].rstrip(), example.start(2))
        for block in _BLOCK.finditer(page)
        for example in _EXAMPLE.finditer(page, *block.span(1))
    ]


def matches(shown, output):
    wanted, found = ([match[0] for match in _TOKEN.finditer(text)] for text in (shown, output))
    reached = {0}  # each place in the output at which the tokens so far can end
    for token in wanted:
        if token == "...":
            reached = set(range(min(reached), len(found) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(found) and _same(token, found[at])}
        if not reached:
            return False
    return not wanted or len(found) in reached


def _same(shown, found):
    number = re.fullmatch(_NUMBER, shown)
    if not (number and re.fullmatch(_NUMBER, found)):
        return shown == found
    last_digit = 10.0 ** (int(number[2] or 0) - len(number[1])) if number[1] else 0
    return abs(float(found) - float(shown)) <= max(_TOLERANCE * float(shown), 1.001 * last_digit)


def refreshed(shown, output):
    """`shown` if it is true. If not, each run between `...` lines becomes the most like it."""
    if matches(shown, output):
        return shown
    lines, runs = output.splitlines(), re.split(r"(?m)^\s*\.\.\.$\n?", shown)
    if len(runs) == 1:
        return output
    result, done = [], 0
    for run in filter(str.strip, runs):
        if not matches(f"... {run} ...", output) or "..." not in run:
            length = len(run.strip("\n").splitlines())
            windows = {at: "\n".join(lines[at : at + length]) for at in range(done, len(lines))}
            likeness = {at: SequenceMatcher(None, run, w).ratio() for at, w in windows.items()}
            if not likeness:
                break
            start = max(likeness, key=likeness.get)
            if run is runs[-1]:  # no `...` follows, so it is the output's end
                start = max(done, len(lines) - length)
            result += ["..."] * (start > done and result[-1:] != ["..."]) + [windows[start]]
            done = start + length
        else:  # still true, and shortened by hand within a line
            result += ["..."] * (result[-1:] != ["..."]) + [run.strip("\n"), "..."]
    return "\n".join(result + ["..."] * (done < len(lines) and result[-1:] != ["..."]))
