"""The table of continuous-time candidates for a dataset, each fitted from a simpler one.

The table is made twice. First the noise is taken as white: in open loop that output-error fit is
consistent whatever the noise, and what it leaves bounds how far the plant is from linear. Then,
if that is coloured, a noise model is fitted too, above a floor of that size. In open loop it may
weigh the rows, but not draw the fit far from the first: if it does, the floor was too low.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from procident_core.dynamics.response import step_response
from procident_core.dynamics.transfer import runaway_per_s, time_scale_s
from procident_core.identify import policy
from procident_core.identify.dataset import Dataset
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.noise import WANDERING, Arma, proposals
from procident_core.identify.pem.nonlinear import Nonlinear
from procident_core.identify.pem.process import (
    FIRST_ORDER,
    INTEGRATOR,
    RUNAWAYS,
    SHAPES,
    Process,
    Shape,
    Times,
)
from procident_core.identify.pem.scan import Peak, first_look, peaks
from procident_core.identify.pem.select import difference
from procident_core.identify.pem.solve import (
    by_criterion,
    improved,
    minimise,
    pem,
    with_best_noise,
    with_best_start,
)
from procident_core.identify.pem.structure import WithLoad
from procident_core.identify.pem.uncertainty import profile, size_of
from procident_core.identify.views import at_speed, excerpt, with_run_in
from procident_core.values.base import Span
from procident_core.values.models import LoopModel


def candidates(
    data: Dataset, delays_s: Span, wanted: Collection[Shape] = (), *, white: bool = False
) -> tuple[list[Estimate], list[LoopModel]]:
    """Fits on one short view of the rows, best first, with the shapes `wanted` among them.

    If `white`, none has a noise model. Second comes any model that strayed: it has the gain wrong,
    but may have the first instants of each response right, so a tuning must hold on it too.
    """
    view, found = first_look(data, delays_s)
    view = with_run_in(view, found[0].delay_s)
    if data.delay_s is not None and abs(data.delay_s - found[0].delay_s) > 2 * view.dt_s:
        found.append(replace(found[0], delay_s=data.delay_s))
    starts = [first_order(peak, view, data, delays_s) for peak in found]
    plain = _table([s for s in starts if not s.noise.size], lambda fit: fit, wanted)
    # A richer plant may have won by standing in for a wander, so simpler ones are asked too.
    best, near = plain[0], plain[0].criterion + policy.WORTH_REFINING
    simpler = (each for each in plain if each.size <= best.size)
    rivals = (
        e for e in simpler if e.criterion < near or size_of(e.model) * size_of(best.model) < 0
    )
    coloured = next((each for each in rivals if proposals(each.disturbances, 0.0)[0].size), None)
    if white or coloured is None:
        return plain, []
    floor = model_error(plain[0])
    strayed: list[LoopModel] = []
    while True:
        noise = proposals(coloured.disturbances, floor)[0]
        wandering = [s.under(replace(s.noise, floor=floor)) for s in starts if s.noise.size]
        table = _table(wandering, with_best_noise, wanted, [each.under(noise) for each in plain])
        if floor > view.swing or not strays(table[0]):
            return table, strayed[:1]
        strayed.append(table[0].model)
        floor *= 3


def first_order(peak: Peak, view: Dataset, data: Dataset, delays_s: Span) -> Estimate:
    """A start on a `view` of the rows, with a path for any load."""
    process = Process(FIRST_ORDER, data.dt_s, max(data.longest / 2, 4) * data.dt_s, delays_s)
    start = Estimate(view, process, process.theta((peak.delay_s, peak.lag_s)), peak.noise)
    return _with_load(start) if data.has_load else start


def runaways(table: Sequence[Estimate]) -> list[Estimate]:
    """In closed loop, each integrator with its pole set free and no zero, if it then runs away."""
    if not (best := table[0]).data.closed_loop:
        return []
    levels = (each for each in table if process_of(each).shape.integrates)
    starts = [s for each in levels for s in _extended(each, RUNAWAYS[process_of(each).shape.lags])]
    # The table may have missed the dead time, which must be short, and taken the plant for noise.
    best = best.under(replace(WANDERING, floor=best.noise.floor))
    starts += filter(_runs_away, _extended(best, RUNAWAYS[1], [(0.0, best.data.dt_s)]))
    return sorted(filter(_runs_away, map(pem, starts)), key=by_criterion)


def _runs_away(fit: Estimate) -> bool:
    record_s = len(fit.data) * fit.data.dt_s / policy.RUNAWAY_IN_RECORD
    slowest_s = max(record_s, time_scale_s(fit.model) / policy.RUNAWAY_MATTERS)
    return runaway_per_s(fit.model) * slowest_s > 1


def strays(estimate: Estimate) -> bool:
    """Whether, in open loop, a noise model has drawn a fit far from the output-error fit."""
    if estimate.data.closed_loop or len(estimate.whitener[0]) == 1:
        return False
    plain = improved(estimate.under(Arma(sd=estimate.noise.sd)), policy.ROUGH, 3)
    slight = (policy.MODEL_ERROR[False] * estimate.data.swing) ** 2
    return estimate.free_run_variance > policy.OUTPUT_ERROR_SLACK * plain.free_run_variance + slight


def model_error(plain: Estimate) -> float:
    """How far from linear the plant is taken to be: no further than a free run leaves it."""
    data, rows = plain.data, plain.data.fitted_rows
    smooth = sum(float(v[1:] @ v[:-1]) for v in plain.disturbances) / rows
    most = max(policy.MODEL_ERROR[data.closed_loop] * data.swing, data.resolution / math.sqrt(12))
    return float(np.clip(math.sqrt(max(smooth, 0)), policy.EXACT * data.swing, most))


def in_full(estimate: Estimate, data: Dataset) -> Estimate:
    """A candidate fitted finely to all the rows, averaged only if they are many and it is slow."""
    delay_s, *lags = times_of(estimate)
    process = process_of(estimate)
    scale_s = delay_s + min(sum(lags[:1]) + math.inf**process.shape.integrates - 1, process.span_s)
    period_s = max(min(scale_s / 60, delay_s / 4), scale_s / 600)
    factor = min(period_s / data.dt_s, len(data) / policy.AVERAGED_ABOVE + 1)
    rows = excerpt(at_speed(data, scale_s, factor), policy.FINAL_ROWS)
    if (len(rows), rows.dt_s) != (len(estimate.data), estimate.data.dt_s):
        estimate = moved_to(estimate, with_run_in(rows, delay_s))
    estimate = minimise(estimate, policy.FINE)
    for _ in range(3):  # the profile may find a better valley
        best = min((p for side in profile(estimate) for p in side), key=lambda point: point.loss)
        objection = best.disturbance_prior - estimate.disturbance_prior
        if best.loss > estimate.loss - (policy.ROUGH + objection) * estimate.variance:
            break
        estimate = minimise(best, policy.FINE)
    return estimate


def moved_to(estimate: Estimate, rows: Dataset) -> Estimate:
    """The same structure, and a noise model of its own, on another view of the same plant."""
    ratio = estimate.data.dt_s / rows.dt_s
    moved = replace(estimate, data=rows.resting(estimate.data.segments[0].at_rest))
    if ratio != 1:
        moved = replace(moved, noise=Arma(sd=estimate.noise.sd))
        floor = estimate.noise.floor * math.sqrt(ratio)
        moved = replace(moved, noise=proposals(moved.disturbances, floor)[0])
    return pem(moved)


def process_of(estimate: Estimate) -> Process:
    """OP's part of a candidate's structure."""
    plant = estimate.plant
    while isinstance(plant, WithLoad | Nonlinear):
        plant = plant.plant
    assert isinstance(plant, Process)
    return plant


def times_of(estimate: Estimate) -> Times:
    process = process_of(estimate)
    return process.times(estimate.theta[: process.shape.lags + 1])


def _table(
    starts: Sequence[Estimate],
    improve: Callable[[Estimate], Estimate],
    wanted: Collection[Shape],
    hints: Sequence[Estimate] = (),
) -> list[Estimate]:
    """Each shape from the best simpler one, while that is still in the running, or from a hint.

    A shape that is too simple may prefer an unknown start only to hide its misfit. So its fit from
    rest is extended too.
    """
    table: list[Estimate] = []
    rested: list[Estimate] = []
    for shape in SHAPES:
        hinted = [hint for hint in hints if process_of(hint).shape == shape]
        if table:
            parent, calm = (_parent(shape, fits) for fits in (table, rested))
            favoured = shape in wanted or any(hint is hints[0] for hint in hinted)
            starts = []
            if parent and (favoured or _worth_trying(shape, parent, table[0])):
                starts = _starts(parent, shape, tried=bool(shape.zeros or not hinted))
            elif not favoured:
                continue
            starts = [min([*starts, *hinted], key=by_criterion)]
            near = calm and parent and calm.criterion < parent.criterion + policy.OVERWHELMING
            if calm and near and not (_at_rest(starts[0]) or shape.integrates):
                starts.append(min(_starts(calm, shape, tried=True), key=by_criterion))
        fits: list[Estimate] = []
        for start in [*starts, *hinted[: not table]]:
            if all(difference(start.model, fit.model) > policy.SAME_VALLEY for fit in fits):
                fit = minimise(start)
                close = not table or _worth_refining(fit, table[0])
                fit = improve(fit) if close else fit
                rested += [fit] * _at_rest(fit)
                fit = with_best_start(fit) if close or _at_rest(fit) else fit
                fits += [fit] * _is_the_plants(fit)
        table = sorted([*table, *fits], key=by_criterion)
    return table


def _parent(shape: Shape, fits: Sequence[Estimate]) -> Estimate | None:
    simpler = [fit for fit in fits if shape.extends(process_of(fit).shape)]
    if shape.integrates:  # in place of a slow tail, unlike an inverse response, it is only drift
        zeros = [fit for fit in simpler if process_of(fit).shape.zeros]
        simpler = [f for f in simpler if f not in zeros or np.prod(f.solution.linear[:2]) < 0]
    return min(simpler, key=by_criterion, default=None)


def _starts(parent: Estimate, shape: Shape, *, tried: bool) -> list[Estimate]:
    """If `tried`, several starts each get two steps, so that they can be compared."""
    starts = _extended(parent, shape)
    return [minimise(start, steps=2) for start in starts] if tried and len(starts) > 1 else starts


def _worth_refining(fit: Estimate, best: Estimate) -> bool:
    spare = max(fit.noise.size - best.noise.size, 0) * math.log(len(fit.data))  # which it may drop
    return fit.criterion - spare < best.criterion + policy.WORTH_REFINING


def _at_rest(fit: Estimate) -> bool:
    return fit.data.segments[0].at_rest


def _is_the_plants(fit: Estimate) -> bool:
    """A zero is no drift that would outlast the rows, nor the controller's echo of PV's noise."""
    process = process_of(fit)
    if not process.shape.zeros:
        return True
    first = step_response(fit.model, fit.data.dt_s, 100) / size_of(fit.model)
    if fit.data.closed_loop and 0 < first.argmin() <= policy.ECHO_ROWS:
        return False
    reached = step_response(fit.model, process.span_s / 10, 21)[-1] / size_of(fit.model)
    return bool(reached > 0 and (process.shape.integrates or reached < policy.UNSEEN_OVERSHOOT))


def _worth_trying(shape: Shape, parent: Estimate, best: Estimate) -> bool:
    if shape.integrates and process_of(best).shape.integrates:
        return True  # an inverse response passes for dead time, and its lag alone for nothing
    if shape.zeros or shape.lags > 2:
        # A slow tail is a lag and a zero together, and the lag alone need not have paid.
        first = process_of(parent).shape.lags + shape.integrates == 2 and shape.zeros
        margin = policy.CLOSE + math.log(len(best.data)) * first
        return bool(parent.criterion < best.criterion + margin)
    return not shape.integrates or sum(times_of(best)[1:]) > process_of(best).span_s / 10


def _extended(parent: Estimate, shape: Shape, given: Sequence[Times] = ()) -> list[Estimate]:
    old, found = process_of(parent), []
    process = replace(old, shape=shape)
    for times in given or shape.starts(old.shape, times_of(parent), parent.data.dt_s):
        start = replace(parent, plant=process, theta=process.theta(times))
        if isinstance(parent.plant, WithLoad):
            load = replace(old, shape=INTEGRATOR if shape.integrates else FIRST_ORDER, input=1)
            theta = np.r_[start.theta, parent.theta[parent.plant.size :][: load.shape.lags + 1]]
            start = replace(start, plant=WithLoad(process, load, len(times)), theta=theta)
        if shape.integrates and not old.shape.integrates:  # a slow lag may have hidden a drift
            start = replace(start, data=start.data.resting(False))
        found.append(start)
    return found


def _with_load(start: Estimate) -> Estimate:
    """Scan for the load's path in what OP leaves, and then for OP's in what the load leaves."""
    data, own = start.data, process_of(start)
    paths = [own, replace(own, input=1)]
    thetas = [start.theta, start.theta]
    for sought in (1, 0):
        known = Estimate(data, paths[1 - sought], thetas[1 - sought], WANDERING)
        pairs = zip(data.segments, known.regressors.responses, strict=True)
        rest = data.of(replace(s, y=s.y - known.solution.linear @ x) for s, x in pairs)
        peak = peaks(rest, WANDERING, own.delays_s, sought)[0]
        thetas[sought] = own.theta((peak.delay_s, peak.lag_s))
    return replace(start, plant=WithLoad(paths[0], paths[1], 2), theta=np.concatenate(thetas))
