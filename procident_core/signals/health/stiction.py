"""Whether the valve sticks, by the sum of six tests that fail in different ways.

Each test's points are a term of a logistic regression: the logarithm of the factor by which its
reading raises the odds of stiction, beside a usual sound loop's. `benchmarks/stiction_weights.py`
fits the weights and the two bounds, on simulated loops alone.

A convolutional network fitted to such loops is far better on simulation, but gives over twice as
many wrong verdicts on real records, so it is not among the tests.
"""

import math
from dataclasses import dataclass

import numpy as np

from procident_core.signals.feedback import inferred_set_point
from procident_core.signals.health.oscillation import Cycle, turning_points
from procident_core.signals.health.stretches import Activity
from procident_core.signals.health.valve_model import FEWEST_ROWS, ValveFit, fit_valve
from procident_core.signals.health.waveform import Waveform, clipped_sides, waveform_of
from procident_core.signals.trend import averaged, detrended, smoothed
from procident_core.values.health import StictionTest
from procident_core.values.plant_data import PlantData
from procident_core.values.table import Array

# For each test, a sound loop's usual reading, and the points for each unit above that.
_WEIGHTS = {
    "valve-beside-linear": (-0.4, 1.38),
    "valve-for-linear": (-1.16, 0.25),
    "stands-and-jumps": (0.01, 4.42),
    "even-swings": (0.0, 5.03),
    "straight-flanks": (0.0, 1.02),
    "quarter-phase": (0.78, 0.34),
}
STICKS, SOUND = 2.5, 0.2  # points
_BURSTY = 0.3  # a Gaussian error has 0.23, and Laplace's 0.35
_PERIODS, _MOST_ROWS = 120, 6000  # that are judged; the rows once averaged to 200 a period


@dataclass(frozen=True)
class Valve:
    """`sticks` is None for undecided. `size` is OP's travel between the jumps, in a cycle."""

    sticks: bool | None = None
    size: float | None = None
    tests: tuple[StictionTest, ...] = ()


@dataclass(frozen=True)
class Evidence:
    """`distorted` if a limit, the logging or steps of an unlogged SP make corners of their own.

    A valve is `tried` if stiction would have shown. That takes reversals, and no cycle carried by
    integral action: friction can keep that up with no other mark, once lags round its jumps.
    """

    fit: ValveFit
    shape: Waveform
    tried: bool
    distorted: bool

    @property
    def readings(self) -> dict[str, float]:
        """On scales where each adds to the odds' logarithm in proportion."""
        swings, roundness = self.shape.swings, self.shape.roundness
        return {
            "valve-beside-linear": math.asinh(self.fit.beside / 0.03),
            "valve-for-linear": math.asinh(self.fit.instead),
            "stands-and-jumps": min(max(self.shape.jumpiness, -0.5), 0.5),
            "even-swings": swings.evenness if swings else 0.0,
            "straight-flanks": 0.0 if roundness is None else min(max(1 - roundness, 0), 1.2),
            "quarter-phase": math.sin(math.radians(self.shape.phase_deg)),
        }


def judge_stiction(data: PlantData, activity: Activity, cycle: Cycle | None) -> Valve:
    evidence = evidence_of(data, activity, cycle)
    if evidence is None:
        return Valve()
    tests = tuple(
        StictionTest(name=name, points=_WEIGHTS[name][1] * (reading - _WEIGHTS[name][0]))
        for name, reading in evidence.readings.items()
    )
    points, swings = sum(test.points for test in tests), evidence.shape.swings
    if evidence.distorted:
        return Valve(tests=tests)
    # A step of the load looks like a slip. But it leaves a pulse of error, and a stuck valve a
    # standing one.
    if points > STICKS and (cycle or evidence.shape.burstiness < _BURSTY):
        return Valve(True, swings.size if cycle and swings else None, tests)
    return Valve(False if evidence.tried and points < SOUND else None, None, tests)


def evidence_of(data: PlantData, activity: Activity, cycle: Cycle | None) -> Evidence | None:
    """From the rows about a typical cycle, or else from the longest stretch of regulation.

    The valve's model may use SP's steps around that stretch too. The waveform may not.
    """
    stretch = max(activity.regulating, key=len)
    centre = stretch.first_row + len(stretch) // 2
    if cycle:
        centre = cycle.typical.window.first_row + len(cycle.typical.window) // 2
        stretch = next(s for s in activity.regulating if 0 <= centre - s.first_row < len(s))
    spell = next(rows for rows in activity.controlled if rows.start <= centre < rows.stop)
    if spell.stop - spell.start < FEWEST_ROWS:
        return None
    period = cycle.period_rows if cycle else _usual_period(stretch.op)
    scale = max(int(period / 200), 1)
    length = min(_MOST_ROWS * scale, max(round(_PERIODS * period), 1000))
    start = max(min(centre - length // 2, spell.stop - length), spell.start)
    rows = slice(start, min(start + length, spell.stop))
    op, pv = averaged(data.op[rows], scale), averaged(data.pv[rows], scale)
    sp = np.full(len(pv), np.nan) if data.sp is None else averaged(data.sp[rows], scale)
    sp = sp if np.isfinite(sp).all() else np.full(len(pv), pv.mean())
    fit = fit_valve(op, _action(op, pv, sp) * pv, sp, period / scale)
    if fit is None:
        return None
    stretch = stretch.cut(max(rows.start - stretch.first_row, 0), rows.stop - stretch.first_row)
    quality = data.signals.pv_quality
    held = max(quality.compression, quality.oversampling)
    coarse = (quality.resolution or 0) > stretch.error.std() / 1.4
    distorted = coarse or (held > 1.5 and period < 10 * held) or clipped_sides(data.op[rows])
    if stretch.sp is None:
        distorted = distorted or inferred_set_point(data.op[rows], data.pv[rows]).any()
    # Without a steady cycle, slow moves of OP may hide quicker swings.
    shapes = [waveform_of(stretch, max(period / part, 4)) for part in ((1,) if cycle else (1, 3))]
    shape = max(shapes, key=lambda shape: shape.swings.evenness if shape.swings else -1)
    tried = len(turning_points(detrended(op))) >= 5 and not (cycle and shape.phase_deg > 45)
    return Evidence(fit, shape, tried, bool(distorted))


def _usual_period(op: Array) -> float:
    """Twice the mean time between OP's reversals, in rows."""
    scale = len(op) // 20_000 + 1
    turns = turning_points(detrended(smoothed(averaged(op, scale), 3)))
    return min(2 * len(op) / (len(turns) + 1), len(op) / 4)


def _action(op: Array, pv: Array, sp: Array) -> float:
    """The sign of the controller's gain, and so of the plant's, even where no PID law fits well."""
    signals = np.c_[-pv, np.cumsum(sp - pv), sp, op]
    changes = signals[4:] - signals[:-4]
    changes -= changes.mean(axis=0)
    changes /= changes.std(axis=0) + 1e-300
    gains = np.linalg.lstsq(changes[:, :-1], changes[:, -1])[0]
    return math.copysign(1, gains[0] + gains[1])
