"""Whether a plant departs from a linear one, by a curve or a worn valve."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from procident_core.dynamics.nonlinear import own_gain
from procident_core.dynamics.transfer import is_stable, runaway_per_s, time_scale_s
from procident_core.identify import policy
from procident_core.identify.dataset import Dataset
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.noise import WANDERING, Arma
from procident_core.identify.pem.nonlinear import CORNER, Bend, Nonlinear, Wear, behind_valve
from procident_core.identify.pem.scan import peaks
from procident_core.identify.pem.search import first_order
from procident_core.identify.pem.solve import by_criterion, minimise, pem
from procident_core.identify.pem.structure import NONE, Changing, known_response
from procident_core.identify.pem.uncertainty import edge
from procident_core.identify.views import averaged, excerpt
from procident_core.values.base import Span
from procident_core.values.models import LoopModel, Valve


def departures(plain: Estimate, starts: Iterable[Estimate]) -> list[Estimate]:
    """The fit to give, and then its close rivals, among `plain` and those with a curve or a valve.

    A curve before the lags and one after them often fit alike and tune differently, and a curve or
    a band can each pass for the other. So each is tried with the other and without. `starts` have
    backlash, and lags of their own.
    """
    moves = np.abs(plain.data.pushes)
    if moves.max() > policy.ONE_MOVE * moves.sum():
        return [plain]
    fits = [plain, *_bent(plain)]
    best = min(fits, key=by_criterion)
    worn = [fit for parent in dict.fromkeys([best, plain]) for fit in _worn(parent)]
    worn += [_beside(plain, start) for start in starts]
    valve = min(worn, key=by_criterion, default=None)
    if valve and valve.criterion < max(best.criterion + policy.CLOSE_FORM, plain.criterion):
        alone = pem(_with(valve, bend=None)) if valve.model.curve else valve
        worn += [alone] * (alone is not valve) + [*_bent(alone)]
    fits = sorted(fits + worn, key=by_criterion)
    for by_segment in {False, len(plain.data.segments) > 1} if fits[0] is not plain else ():
        changed = pem(replace(plain, plant=Changing(plain.plant, by_segment)))
        fits = [fit for fit in fits if fit is plain or fit.criterion < changed.criterion]
    # Each parameter can explain the size of one answer, so as many more must bear it out.
    most = np.count_nonzero(moves > policy.SMALLEST_MOVE * moves.max()) / 2 + len(plain.theta)
    worn_size = len(plain.theta) + 2
    borne = [f for f in fits if max(len(f.theta), worn_size * bool(f.model.valve)) <= most]
    # Most plants have a trace of a curve and of a band, which would change nothing.
    gains = np.abs([point.gain for point in borne[0].model.curve or ()] or [1.0])
    straight, sound = gains.max() < (1 + policy.MATTERS) * gains.min(), not _is_worn(borne[0])
    chosen = next(
        f for f in borne if not ((straight and f.model.curve) or (sound and f.model.valve))
    )
    if plain.criterion < chosen.criterion + policy.CLOSE:  # a suspicion only gets a rival
        chosen = plain
    least = fits[0].criterion + policy.CLOSE_FORM
    return [chosen, *(fit for fit in fits if fit is not chosen and fit.criterion < least)]


def wide_backlash(plain: Estimate, delays_s: Span) -> Iterator[Estimate]:
    """A first-order start behind the best of a grid of wide bands, if that rivals `plain`.

    Under small steps one way, a linear fit takes a wide band for lag and dead time, and no search
    from there gives them back. So each band is scanned with lags of its own.
    """
    if not _has_levels(data := plain.data):
        return
    rows, wear = excerpt(data, 2 * policy.SEARCH_ROWS), Wear(float(np.ptp(data.ops)))
    view, found = averaged(rows, len(rows) / policy.BAND_SCAN_ROWS).resting(True), {}
    slacks = (-0.4, 0.0, 0.4)
    for worn in [(0.0, 0.0), *product(np.linspace(0.15, 0.75, 5).tolist(), slacks)]:
        found[worn] = peaks(behind_valve(view, *wear.valve(np.array(worn))), WANDERING, delays_s)[0]
    if not (worn := min(found, key=lambda worn: found[worn].loss))[0]:
        return
    start = first_order(replace(found[worn], noise=Arma()), rows.resting(True), data, delays_s)
    fit = minimise(_with(start, worn, wear=wear))
    if rows is data:
        yield fit
    elif _is_worn(fit) and (
        _beside(plain, fit).criterion < replace(plain, data=rows).criterion + policy.CLOSE_FORM
    ):
        # The record may start elsewhere in the band than the excerpt does.
        whole = replace(fit, data=data.resting(True))
        starts = (_with(whole, [fit.theta[-2], slack], wear=wear) for slack in slacks)
        yield minimise(min(starts, key=lambda start: start.loss))


def with_backlash_of(fit: Estimate, other: Estimate) -> Iterator[Estimate]:
    """A linear fit behind another's backlash, if that has any."""
    if isinstance(other.plant, Nonlinear) and (wear := other.plant.wear) and not wear.sticky:
        yield _with(fit, other.theta[-2:], wear=wear)


def rival_models(forms: Sequence[Estimate]) -> list[LoopModel]:
    """Close rivals, and the best of them as large and as late as its own 95% region allows."""
    return [form.model for form in forms] + (edge(forms[0])[-1:] if forms else [])


def _beside(plain: Estimate, start: Estimate) -> Estimate:
    """Fitted above the same floor of noise as `plain`, so that their criteria compare."""
    return pem(start.under(replace(start.noise, floor=plain.noise.floor)))


def _bent(parent: Estimate) -> Iterator[Estimate]:
    """For each form that the rows call for, the curve of five knots, and the simpler ones."""
    for bend in _bends(parent.model, parent.data):
        nudged = [_with(parent, rises, bend=bend) for rises in 1e-4 * np.eye(2)]
        if parent.score_test(nudged) < policy.WORTH_BENDING:
            continue
        yield (rich := pem(_with(parent, np.zeros(4), bend=replace(bend, knots=5))))
        assert isinstance(rich.plant, Nonlinear)
        rises = rich.plant.split(rich.theta)[1]  # five knots span 4/5 of the range, and two a half
        place = np.average([0.2, 0.4, 0.6, 0.8], weights=rises**2 + 1e-9)
        starts = {2: [rises.sum() * 5 / 8], 3: rises.reshape(2, 2).sum(axis=1) * 5 / 6}
        starts |= {CORNER: [rises.sum(), place]} if bend.of == "op" else {}
        for knots, theta in starts.items():
            yield minimise(_with(rich, theta, bend=replace(bend, knots=knots)))


def _bends(model: LoopModel, data: Dataset) -> Iterator[Bend]:
    pvs, shares = np.sort(np.concatenate([s.y for s in data.segments])), np.linspace(0, 1, 101)
    if _has_levels(data) and (held := _held(model, data)).width:
        yield Bend("op", 3, np.quantile(data.ops, shares), held, float(pvs.mean()))
    sample = np.quantile(pvs, np.clip(shares, 0.005, 0.995))
    if np.ptp(sample) and not runaway_per_s(model):
        yield Bend("pv", 3, sample, Span(sample[0], sample[-1]), float(data.ops.mean()))


def _held(model: LoopModel, data: Dataset) -> Span:
    """The OPs at which the plant stayed. A controller overdrives OP for a moment."""
    ops, ends = data.ops, np.array([data.ops.min(), data.ops.max()])
    if not data.closed_loop:
        return Span(*ends)
    if is_stable(model):
        gain = own_gain(model)
        stays = [s.origin[0] + known_response(model, s, 0, data.dt_s) / gain for s in data.segments]
    else:
        span_s, runs_away = policy.KICK * (time_scale_s(model) + data.dt_s), runaway_per_s(model)
        both = np.hstack([(segment.op, segment.y) for segment in data.segments])
        blocks = np.array_split(both, max(int(len(data) * data.dt_s / span_s), 1), axis=1)
        most = policy.BALANCED * np.ptp(ops) * abs(own_gain(model)) * span_s
        stays = [[np.median(u) for u, y in blocks if abs(y[-1] - y[0]) < most or runs_away]]
    held = np.quantile(np.concatenate([*stays, np.quantile(ops, [0.35, 0.65])]), [0, 1])
    return Span(*np.where((held - ends) * [1, -1] > 0.02 * np.ptp(ends), held, ends))


def _worn(parent: Estimate) -> Iterator[Estimate]:
    """The best valve of each kind, if the rows call for one.

    On average a valve that sticks lags as backlash does, by a half to all of its band. So that
    shows whether to search for the slips, and where.
    """
    wear, data = Wear(float(np.ptp(parent.data.ops))), excerpt(parent.data, 2 * policy.SEARCH_ROWS)
    short = parent if data is parent.data else replace(parent, data=data)

    def promising(start: Estimate) -> bool:
        gained = data.fitted_rows * math.log(short.loss / start.loss)
        return gained + start.score_test() > policy.WORTH_BENDING

    shares = (0.015, 0.06, 0.24) if _has_levels(parent.data) else ()
    starts = filter(promising, (_with(short, [share, 0], wear=wear) for share in shares))
    if not (tried := [minimise(start, steps=2) for start in starts]):
        return
    yield (slack := pem(replace(min(tried, key=by_criterion), data=parent.data)))
    close = slack.criterion < parent.criterion + policy.CLOSE_FORM
    if close and slack.model.valve and _is_worn(slack):
        bands, slack = slack.model.valve.band * np.geomspace(1, 2.2, 80), replace(slack, data=data)
        sliding = [(band, share * band) for band in bands[::8].tolist() for share in (0.3, 0.6, 1)]
        for grid in (sliding, [(band, None) for band in bands.tolist()]):
            valves = (Valve(kind="stiction", band=band, jump=jump) for band, jump in grid)
            sticky = (_with(slack, wear=replace(wear, sticky=valve)) for valve in valves)
            if promising(start := min(sticky, key=lambda start: start.loss)):
                yield pem(replace(start, data=parent.data))


def _is_worn(fit: Estimate) -> bool:
    valve = fit.model.valve
    return bool(valve and valve.band > policy.NARROWEST_BAND * np.ptp(fit.data.ops))


def _has_levels(data: Dataset) -> bool:
    """Whether OP has more than two. Between two, a curve or a band only changes the gain."""
    inside = np.abs(data.ops - (data.ops.min() + data.ops.max()) / 2) < 0.35 * np.ptp(data.ops)
    return bool(inside.mean() > policy.THIRD_LEVEL)


def _with(parent: Estimate, parameters: Any = NONE, **part: Any) -> Estimate:
    """With another `bend` or `wear`, and that one's parameters."""
    plant = parent.plant
    plant = plant if isinstance(plant, Nonlinear) else Nonlinear(plant, len(parent.theta))
    own, bent, worn = plant.split(parent.theta)
    theta = np.r_[own, parameters, worn] if "bend" in part else np.r_[own, bent, parameters]
    plant = replace(plant, **part)
    return replace(parent, plant=plant, theta=np.clip(theta, *plant.limits(theta)[:2]))
