"""Finding the parts of routine data that a model can be learnt from.

After Peretzki, Isaksson, Bittencourt and Forsman (2011): something outside the loop moved it (OP
in manual, the set point in automatic), and that explains PV significantly.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from procident_core.identify import policy
from procident_core.identify.dataset import Dataset, Segment
from procident_core.identify.pem.noise import WANDERING
from procident_core.identify.pem.scan import peaks
from procident_core.identify.views import overview
from procident_core.signals.feedback import explained_chi2, inferred_set_point
from procident_core.signals.segmentation import Regime, State, regimes
from procident_core.values.base import Span
from procident_core.values.plant_data import PlantData
from procident_core.values.table import Array, Table, runs
from procident_core.values.windows import Window

_REASONS = {
    State.MANUAL: "in manual, and OP does not move",
    State.AUTOMATIC: "in automatic with a steady set point: OP only answers PV",
    State.SATURATED: "OP or PV is at a limit",
    State.SHUTDOWN: "a shutdown or start-up: PV is far from its working range",
}


@dataclass(frozen=True, eq=False)
class Judged:
    """A segment in one state: `excited` if the loop was moved, and `answered` if PV showed it."""

    segment: Segment
    state: State
    excited: bool = False
    answered: bool = False

    def window(self, usable: bool) -> Window:
        start_s, end_s = self.segment.time_s[[0, -1]].tolist()
        return Window(start_s=start_s, end_s=end_s, usable=usable, reason=self._reason())

    def _reason(self) -> str:
        if not self.excited:
            short = len(self.segment) < policy.LEAST_ROWS and self.state <= State.AUTOMATIC
            return "too few rows" if short else _REASONS[self.state]
        moves = int(np.count_nonzero(self.segment.excitation))
        if not self.segment.closed_loop:
            what = f"{moves} move{'s' * (moves > 1)} of OP in open loop"
        elif moves > len(self.segment) / 4:
            what = "a set point that keeps moving, as in a cascade"
        else:
            what = f"{moves} set-point move{'s' * (moves > 1)} in automatic"
        return f"{what}; PV {'answers' if self.answered else 'shows no clear answer'}"


_FOUND: WeakKeyDictionary[PlantData, list[Judged]] = WeakKeyDictionary()  # auto asks twice


def judged(data: PlantData) -> list[Judged]:
    """Every good row of the record, in order."""
    if data not in _FOUND:
        _FOUND[data] = _judged(data)
    return _FOUND[data]


def usable(found: list[Judged]) -> list[Judged]:
    """Those in which PV answers. Failing any, those that were plainly moved: the fit will tell."""
    excited = [each for each in found if each.excited]
    if answered := [each for each in excited if each.answered]:
        return answered
    closed = [each.segment for each in excited if each.segment.closed_loop]
    if len(closed) > 1 and _answers(closed):
        return excited
    return [each for each in excited if not each.segment.closed_loop or _is_bold(each.segment)]


def windows_of(data: PlantData, found: list[Judged]) -> tuple[Window, ...]:
    """The segments as windows, with the holes between them."""
    chosen = set(usable(found))
    windows, next_s = [], float(data.time_s[0])
    for window in [*(each.window(each in chosen) for each in found), None]:
        end_s = float(data.time_s[-1]) if window is None else window.start_s - data.dt_s
        if end_s > next_s - data.dt_s / 2:
            reason = "no good rows: a gap, or bad or frozen values"
            windows.append(Window(start_s=next_s, end_s=end_s, usable=False, reason=reason))
        if window is not None:
            windows.append(window)
            next_s = window.end_s + data.dt_s
    return tuple(windows)


def _judged(data: PlantData) -> list[Judged]:
    states = regimes(data)
    before, inputs = data.signals.op_before, [*data.signals.op, *filter(None, [data.signals.load])]

    def signals(table: Table) -> tuple[Array, Array]:
        return np.array([table[name] for name in inputs]), table[data.signals.pv[0]]

    whole = Segment(
        data.time_s,
        *signals(data.table),
        op_before=before,
        at_rest=before is not None,
        filtered=signals(data.filtered) if data.filtered else None,
    )
    parts = [(_segment(whole, data.sp, regime), regime) for regime in states]
    moved = [s for s, regime in parts if regime.state <= State.AUTOMATIC and len(_events(s))]
    horizons = {
        closed: _horizon([s for s in moved if s.closed_loop == closed], data.dt_s)
        for closed in {s.closed_loop for s in moved}
    }
    found = []
    for segment, regime in parts:
        done, state = 0, regime.state
        for rows in _around_events(segment, horizons, regime.start_up) if segment in moved else ():
            if rows.start > done:
                found.append(Judged(segment.cut(slice(done, rows.start)), state))
            cut, done = segment.cut(rows), rows.stop
            found.append(Judged(cut, state, True, rows.start < regime.start_up or _answers([cut])))
        if done < len(segment):
            found.append(Judged(segment.cut(slice(done, None)), state))
    return found


def _segment(whole: Segment, sp: Array | None, regime: Regime) -> Segment:
    segment = whole.cut(regime.rows)
    if regime.state is not State.AUTOMATIC:
        return segment
    if sp is not None and (known := np.isfinite(sp := sp[regime.rows])).any():
        r = sp[np.maximum.accumulate(np.where(known, np.arange(len(sp)), np.argmax(known)))]
        segment = replace(segment, r=r, r_logged=True)
    else:
        segment = replace(segment, r=(r := inferred_set_point(segment.op, segment.y)))
    if regime.start_up:  # as good as a step of the set point from where PV was
        r[0] = r[1] - (segment.y[regime.start_up - 1] - segment.y[0])
    return segment


def _events(segment: Segment) -> Array:
    """The rows at which the loop was moved from outside."""
    long_enough = len(segment) >= policy.LEAST_ROWS
    return np.flatnonzero(segment.excitation[:-3] * long_enough).astype(float)


def _horizon(segments: list[Segment], dt_s: float) -> float:
    """The rows for which the loop goes on answering a move."""
    rests = [np.diff(np.r_[0, _events(s), len(s)]).max() for s in segments]
    closed = segments[0].closed_loop
    if max(rests) < (policy.IDLE_ROWS_CLOSED if closed else policy.IDLE_ROWS):
        return policy.IDLE_ROWS
    if closed and (rises := [rise for segment in segments[:20] for rise in _rise_rows(segment)]):
        return max(15 * float(np.median(rises)), policy.IDLE_ROWS_CLOSED / 2)
    view = overview(Dataset(tuple(segments), dt_s)).resting(True)
    peak = peaks(view, WANDERING, Span(0, policy.LONGEST_DELAY * view.longest * view.dt_s))[0]
    least = policy.IDLE_ROWS_CLOSED if closed else policy.IDLE_ROWS / 2
    return max(10 * (peak.lag_s + peak.delay_s) / dt_s, least)


def _rise_rows(segment: Segment) -> list[int]:
    """For the largest steps or ramps of the set point, the rows until PV has gone 63% as far."""
    if (r := segment.r) is None or not segment.r_logged:
        return []
    moves, rises = {run.start: r[run.stop] - r[run.start] for run in runs(np.diff(r) != 0)}, []
    for at in sorted(moves, key=lambda at: -abs(moves[at]))[:5]:
        if abs(moves[at]) > 0.1 * np.ptp(r):
            arrived = (segment.y[at:] - segment.y[at]) / moves[at] > 0.63
            rises.append(int(np.argmax(arrived)) if arrived.any() else len(arrived))
    return rises


def _around_events(segment: Segment, horizons: dict[bool, float], start_up: int) -> list[slice]:
    """A lead-in before each burst of moves, and time to answer after it."""
    events, horizon = _events(segment), max(horizons[segment.closed_loop], 3 * start_up)
    breaks = np.flatnonzero(np.diff(events) > 2.5 * horizon)
    starts = np.r_[events[0], events[breaks + 1]] - horizon / 2
    stops = np.r_[events[breaks], events[-1]] + horizon
    # A scrap at either end is not worth a window of its own.
    starts[starts < horizon / 2], stops[stops > len(segment) - horizon / 2] = 0, len(segment)
    return [slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True)]


def _is_bold(segment: Segment) -> bool:
    """Whether a logged set point moved as far as PV varies. PV's own past foretells a slow ramp."""
    moved = np.ptp(np.cumsum(segment.excitation))
    return bool(segment.r_logged and moved > policy.BOLD_SET_POINT * segment.y.std())


def _answers(segments: list[Segment]) -> bool:
    pv = np.concatenate([s.y - s.y.mean() for s in segments])
    drives = [s.op if s.r is None else s.r for s in segments]
    drive, first = np.concatenate([each - each.mean() for each in drives]), segments[0]
    if first.excitation[0]:
        return bool(np.ptp(first.y))  # a step before the first row leaves nothing to regress on
    return explained_chi2(pv, drive) > policy.ANSWERS
