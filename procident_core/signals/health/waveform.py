"""The marks that a sticking valve leaves on the shapes of OP, PV and the error."""

import math
from dataclasses import dataclass

import numpy as np

from procident_core.signals.health.oscillation import turning_points
from procident_core.signals.health.stretches import Stretch
from procident_core.signals.trend import averaged, detrended, smoothed
from procident_core.values.table import Array

_ROWS_PER_PERIOD, _MOST_ROWS = 32, 2000
_FEWEST_FLANKS = 5
_LAG_ANGLES = np.radians([0, 15, 30, 50, 70, 90])  # the lag's phase at the cycle's frequency


@dataclass(frozen=True)
class Swings:
    """OP's usual swing, and how its swings' sizes and durations scatter, over their means."""

    size: float
    size_scatter: float
    time_scatter: float
    count: int

    @property
    def evenness(self) -> float:
        """Above 0 for swings of one size and uneven length, as friction makes them.

        Noise makes them uneven in both ways, and a cycle from elsewhere in neither.
        """
        even = math.log(0.4 / (self.size_scatter + 0.03)) - 0.7 / math.sqrt(self.count - 3)
        uneven = math.log((self.time_scatter + 0.03) / 0.22)
        return float(np.clip(np.clip(even, 0, 1) * uneven, -0.5, 0.5))


@dataclass(frozen=True)
class Waveform:
    """What is None takes more swings than the rows have.

    `roundness` is 0 where the valve moves as a square wave, and 1 where it moves as a sine.
    `jumpiness` is above 0 where PV stands and then jumps, and `burstiness` large where the error
    comes in pulses, about zero and about its trend alike. `phase_deg` is how far OP is from being
    in step with the error, or in opposition: from 0 to 90.
    """

    swings: Swings | None
    roundness: float | None
    jumpiness: float
    burstiness: float
    phase_deg: float


def waveform_of(stretch: Stretch, period_rows: float) -> Waveform:
    rows = max(int(period_rows / _ROWS_PER_PERIOD), 1)
    signals = stretch.op, (0 if stretch.sp is None else stretch.sp) - stretch.error, stretch.error
    op, pv, error = (averaged(signal, rows)[:_MOST_ROWS] for signal in signals)
    period = period_rows / rows
    fast_op, fast_error = _without_drift(op, period), _without_drift(error, period)
    step = max(round(period / 12), 1)
    calm = smoothed(pv, max(step // 2, 1))
    cross = np.fft.rfft(fast_op) @ np.fft.rfft(fast_error).conj()
    return Waveform(
        swings=_swings(fast_op),
        roundness=_roundness(detrended(error)[: round(20 * period)], period),
        jumpiness=_sparseness(calm[step:] - calm[:-step]) - _sparseness(fast_error),
        burstiness=min(_sparseness(error), _sparseness(detrended(error))),
        phase_deg=math.degrees(math.atan2(abs(cross.imag), abs(cross.real))),
    )


def clipped_sides(op: Array) -> int:
    """At how many extremes OP is far more often than near them, which rounding cannot cause."""
    sides = 0
    for distance in (op - op.min(), op.max() - op):
        away = distance[distance > 0]
        reach = max(0.05 * away.max(initial=0), 1.5 * away.min(initial=np.inf))
        sides += len(op) - len(away) > max(0.02 * len(op), 2 * int(np.sum(away <= reach)))
    return sides


def _without_drift(signal: Array, period: float) -> Array:
    half = min(int(period), len(signal) // 3)
    return signal - smoothed(np.pad(signal, half, "reflect"), 2 * half + 1)


def _sparseness(signal: Array) -> float:
    """The logarithm of the RMS over the mean size: 0 for a square wave, and large for pulses."""
    return math.log((math.sqrt(np.mean(signal**2)) + 1e-300) / (np.abs(signal).mean() + 1e-300))


def _swings(op: Array) -> Swings | None:
    turns = turning_points(op)
    if len(turns) <= _FEWEST_FLANKS:
        return None
    sizes, times = np.abs(np.diff(op[turns])), np.diff(turns)
    size_scatter, time_scatter = (float(x.std() / x.mean()) for x in (sizes, times))
    return Swings(float(np.median(sizes)), size_scatter, time_scatter, len(sizes))


def _roundness(error: Array, period: float) -> float | None:
    """He et al. (2007) fit triangles and sines to OP, or to PV if the plant integrates.

    A square wave's integral is a triangle. Behind a lag T that integral is ∫error + T·error, and T
    is unknown, so this is the least of several. Doubt and misfit count as roundness.
    """
    integral, found = (np.cumsum(error) - error / 2) * 2 * math.pi / period, []
    for angle in _LAG_ANGLES:
        roundness, misfits = _flanks(detrended(np.cos(angle) * integral + np.sin(angle) * error))
        if len(roundness) >= _FEWEST_FLANKS and (misfit := np.median(misfits)) < 0.2:
            low, middle, high = np.percentile(roundness, [16, 50, 84])
            found.append(float(middle + 0.625 * (high - low) / len(roundness) ** 0.5 + 2 * misfit))
    return min(found, default=None)


def _flanks(wave: Array) -> Array:
    """The roundness and the misfit of each flank, from a peak to a trough or back."""
    turns = np.array(turning_points(wave), dtype=int)
    lengths = np.diff(turns)
    usable = lengths >= 5
    along = np.linspace(0, 1, 26)[1:-1]
    at = turns[:-1][usable, None] + lengths[usable, None] * along
    flanks = np.interp(at, np.arange(len(wave)), wave).T
    line = 2 * along - 1
    terms = np.c_[np.ones(len(line)), line, np.sin(np.pi / 2 * line) - line]
    weights = np.linalg.pinv(terms) @ flanks
    misfit = (flanks - terms @ weights).std(axis=0) / flanks.std(axis=0)
    return np.array([weights[2] / weights[1], misfit])
