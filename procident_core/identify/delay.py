"""Dead time by three methods, side by side (Wu 2010, section 3.5.4)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from procident_core.identify import policy
from procident_core.identify.checks.significance import no_response, over_no_response
from procident_core.identify.cleaning import cleaned
from procident_core.identify.continuous import estimate_continuous
from procident_core.identify.dataset import Dataset
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.noise import WANDERING, Arma
from procident_core.identify.pem.process import FIRST_ORDER
from procident_core.identify.pem.scan import delay_sums, explained, scan
from procident_core.identify.pem.uncertainty import region
from procident_core.identify.reference import delay_range
from procident_core.identify.sampled import less_load
from procident_core.identify.screening import screen
from procident_core.identify.views import averaged, excerpt
from procident_core.signals.pulse import prewhitened_correlation
from procident_core.signals.spectra import rounded
from procident_core.values.base import Span
from procident_core.values.delay import Delay, DelayCurve, DelayMethods
from procident_core.values.findings import Finding, enforce
from procident_core.values.models import Fopdt
from procident_core.values.plant_data import PlantData
from procident_core.values.result import Result
from procident_core.values.table import Array
from procident_core.values.units import duration

_MOST_ROWS = 30_000
_CURVE_POINTS = 60


@dataclass(frozen=True, eq=False)
class _Found:
    """A dead time and its curve, from samples `dt_s` apart."""

    delay_s: float
    dt_s: float
    curve: DelayCurve


def estimate_delay(
    data: PlantData,
    *,
    min_delay_s: float | None = None,
    max_delay_s: float | None = None,
    force: bool = False,
) -> Result[Delay]:
    """The dead time of the first-order model that fits best, beside two quicker estimates.

    That is the apparent dead time, which tuning rules want: it includes the plant's small lags.
    Raises Refusal if PV does not answer OP, unless `force`.
    """
    rows, screened = screen(data, force=force)
    rows = cleaned(replace(rows, delay_s=None), data.filter)
    range_s = delay_range(rows, min_delay_s, max_delay_s)
    search = estimate_continuous(rows, [FIRST_ORDER], range_s.low, range_s.high, linear=True)
    best, reference = search.model, search.reference
    assert isinstance(best, Fopdt)
    interval_s = region(best, search.edge, rows).intervals.get("delay_s")
    rows = less_load(rows, best.load) if best.load else rows
    curve = _search_curve(rows, best, reference.estimate, range_s)
    xcorr, arx = _quick_methods(rows, range_s, best.tau_s, curve.delay_s[-1])
    delay = Delay(
        delay_s=best.delay_s,
        methods=DelayMethods(
            xcorr=xcorr.delay_s if xcorr else None,
            arx=arx.delay_s if arx else None,
            search=best.delay_s,
        ),
        interval_s=interval_s,
        min_delay_s=range_s.low,
        max_delay_s=range_s.high,
        search_loss=curve,
        arx_loss=arx.curve if arx else None,
        correlation=xcorr.curve if xcorr else None,
    )
    # Feedback misleads the quick methods, so under it their dissent says nothing.
    others = {} if rows.closed_loop else {"cross-correlation": xcorr, "ARX": arx}
    # The methods measure different things on a plant that is clearly not of first order.
    simple = not any(finding.code == "richer-model" for finding in search.findings)
    doubts = [f for f in search.findings if f.code == "delay-at-limit"]
    doubts += _dissent(delay, others, best.tau_s, warn=simple)
    if over_no_response(reference.tables[0][0]) < policy.SIGNIFICANT:
        tried = f"from {duration(range_s.low)} to {duration(range_s.high)}"
        doubts = [no_response(f"At no dead time {tried} does OP explain PV beyond chance.", rows)]
    return Result(delay, enforce([*screened, *doubts], force=force))


def _search_curve(data: Dataset, best: Fopdt, reference: Estimate, range_s: Span) -> DelayCurve:
    """The loss of the best lag at each dead time about the answer, under the same disturbance."""
    reach_s = 2 * best.delay_s + min(best.tau_s, 5 * best.delay_s + 50 * data.dt_s) + 10 * data.dt_s
    factor = max(reach_s / 300, reference.data.dt_s) / data.dt_s
    rows, noise = excerpt(averaged(data, factor + 1e-6), _MOST_ROWS), reference.noise
    if rows.dt_s != reference.data.dt_s:
        noise = WANDERING if noise.size else Arma()
    first, count = _delays(Span(range_s.low, min(max(reach_s, range_s.low), range_s.high)), rows)
    lags = max(best.tau_s / rows.dt_s, 0.3) * np.exp(0.02 * np.sinh(np.linspace(-5, 5, 21)))
    total, gains = scan(rows, noise, lags.tolist(), count)
    loss = np.maximum(total[:, None] - np.abs(gains), 1e-12 * total.max()).min(axis=0)[first:]
    return _curve(np.arange(first, count, dtype=float) * rows.dt_s, loss / loss.min(), math.inf)


def _quick_methods(
    data: Dataset, range_s: Span, lag_s: float, shown_s: float
) -> tuple[_Found | None, _Found | None]:
    """Cross-correlation and ARX, on means of as few rows as lift the pulse out of the noise."""
    factor = data.stride
    while factor <= max(min(lag_s / data.dt_s, data.longest / 30), data.stride):
        rows = excerpt(averaged(data, factor), _MOST_ROWS, 12)
        (first, count), dt_s = _delays(range_s, rows), rows.dt_s
        pairs = [(s.op, s.y) for s in rows.segments]
        if (start := rows.segments[0]).op_before is not None:
            pairs[0] = start.ops, np.r_[start.y[0], start.y]
        pulse = prewhitened_correlation(pairs, count + 1)
        if (nk := pulse.onset(range(first + 1, count + 1))) is not None:
            delays_s = np.arange(first, count, dtype=float) * dt_s
            loss = _arx_loss(rows, count)[first:]
            found_s = (nk - 1) * dt_s, float(delays_s[np.argmin(loss)])
            end_s = max(shown_s, 1.2 * max(found_s) + 3 * dt_s)
            return (
                _Found(found_s[0], dt_s, _curve(delays_s, pulse.correlation[first + 1 :], end_s)),
                _Found(found_s[1], dt_s, _curve(delays_s, loss / loss.min(), end_s)),
            )
        factor = 2 * factor + 1
    return None, None


def _delays(range_s: Span, rows: Dataset) -> tuple[int, int]:
    """The first whole dead time, in rows, and one past the last."""
    first = math.floor(range_s.low / rows.dt_s + 1e-9)
    return first, min(math.ceil(range_s.high / rows.dt_s - 1e-9), first + _MOST_ROWS) + 1


def _arx_loss(data: Dataset, count: int) -> Array:
    """The squared errors of an ARX model with two poles and one term in OP, at each delay."""
    sums = np.zeros((3, count))
    for s in data.segments:
        y, moves = s.y - s.y.mean(), s.moves[0] - s.late(0, 1)[0]
        sums += delay_sums(
            y[2:], moves[1:-1], np.array([np.ones(len(y) - 2), y[1:-1], y[:-2]]), count
        )
    return np.asarray(np.maximum(sums[0] - np.abs(explained(sums)), 1e-12 * sums[0]))


def _curve(delays_s: Array, values: Array, end_s: float) -> DelayCurve:
    """A few points of the curve up to `end_s`, with all of those about its extremes."""
    count = max(int(np.searchsorted(delays_s, end_s, "right")), 1)
    near = np.add.outer([np.argmin(values[:count]), np.argmax(values[:count])], np.arange(-4, 5))
    kept = np.union1d(np.arange(0, count, count // _CURVE_POINTS + 1), np.clip(near, 0, count - 1))
    return DelayCurve(delay_s=rounded(delays_s[kept], 7), value=rounded(values[kept]))


def _dissent(
    delay: Delay, others: dict[str, _Found | None], lag_s: float, *, warn: bool
) -> Iterator[Finding]:
    # The search counts small lags as dead time, and the others do so only in part.
    allowed_s = 0.3 * min(lag_s, 10 * delay.delay_s) + 0.1 * delay.delay_s
    if apart := [
        f"{name} gives {duration(found.delay_s)}"
        for name, found in others.items()
        if found and abs(found.delay_s - delay.delay_s) > allowed_s + 2 * found.dt_s
    ]:
        yield Finding(
            level="warning" if warn else "info",
            code="delay-disagrees",
            message=f"The search gives a dead time of {duration(delay.delay_s)}, but "
            f"{' and '.join(apart)}.",
            hint="The plant may have two paths, an inverse response or a varying delay. Look at "
            "the curves in the report, and try `procident fit auto`.",
        )
