"""The one way to make intervals: a covariance that allows for colour that the noise model missed.

A fit takes the slowest variation out of its own errors, so its noise model always sees less of that
than there was, and that is just what blurs a gain. So a family of spectra for the whitened errors
is weighed by restricted likelihood (Patterson and Thompson 1971), which allows for what the fit
took, and the sandwich covariance is averaged over them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec.structs import replace
from scipy import fft

from procident_core.dynamics.equivalent import equivalent_fopdt
from procident_core.dynamics.nonlinear import extremes
from procident_core.dynamics.transfer import (
    frequency_response,
    runaway_per_s,
    steady_gain,
    transfer,
)
from procident_core.identify import policy
from procident_core.identify.dataset import Dataset
from procident_core.identify.pem.likelihood import Estimate, inverted
from procident_core.identify.pem.solve import bounded, conditional, improved, marginal
from procident_core.values.fit import Interval
from procident_core.values.models import Fopdt, Integrator, LoopModel, Polynomial, Sopdt
from procident_core.values.table import Array

Z_95 = 1.96
Figures = dict[str, float]


@dataclass(frozen=True, eq=False)
class Region:
    """95% intervals, and models on the edge of the 95% region."""

    intervals: dict[str, Interval]
    plausible: tuple[LoopModel, ...]


def figures(model: LoopModel) -> Figures:
    """The parameters that get intervals. A model with no plain ones lends its equivalent's."""
    match model:
        case Sopdt():
            return {n: getattr(model, n) for n in ("gain", "tau_s", "damping", "delay_s")}
        case Integrator():
            return {n: getattr(model, n) for n in ("slope_per_s", "tau_s", "delay_s")}
    return first_order_figures(model)


def first_order_figures(model: LoopModel) -> Figures:
    """Those of the nearest first-order model, or a slope, any runaway's rate and a dead time."""
    if nearest := model if isinstance(model, Fopdt) else equivalent_fopdt(model):
        return {"gain": nearest.gain, "tau_s": nearest.tau_s, "delay_s": nearest.delay_s}
    plant = transfer(model)
    if rate := runaway_per_s(model):
        slope = -rate * float(plant.num[-1] / plant.den[-1])
        return {"slope_per_s": slope, "runaway_per_s": rate, "delay_s": plant.delay_s}
    if plant.dt_s is None and steady_gain(model) is None and plant.den[-2]:
        return {"slope_per_s": float(plant.num[-1] / plant.den[-2]), "delay_s": plant.delay_s}
    return {"delay_s": plant.delay_s}


def size_of(model: LoopModel) -> float:
    """The gain, or the slope of a plant that integrates or runs away."""
    gain = None if runaway_per_s(model) else steady_gain(model)
    return first_order_figures(model).get("slope_per_s", 0.0) if gain is None else gain


def region(model: LoopModel, edge: Sequence[LoopModel], data: Dataset) -> Region:
    """The ranges of `model`'s figures over the models on an edge, and over itself.

    A PV that is known only now and then, or in steps, blurs when it moved in a way that no model
    of its errors describes, and is allowed for here.
    """
    own, sparse = figures(model), data.stride > 1
    like = figures if isinstance(model, Sopdt | Integrator) else first_order_figures
    found = [own, *map(like, edge)]
    blur_s = policy.SPARSE_BLUR * data.stride * data.dt_s * sparse
    blur_s += policy.ROUNDING_BLUR * own.get("tau_s", 0) * data.resolution / data.swing
    blurs = {"tau_s": blur_s, "delay_s": blur_s}
    blurs["gain"] = policy.SPARSE_GAIN_BLUR * abs(own.get("gain", 0)) * sparse
    intervals = {}
    for name in own:
        if len(ends := [each[name] for each in found if name in each]) > 1:
            low, high = min(ends) - blurs.get(name, 0), max(ends) + blurs.get(name, 0)
            intervals[name] = max(low, 0) if name in ("tau_s", "delay_s") else low, high
    share = policy.MODEL_ERROR[data.closed_loop]
    for name in {"gain", "slope_per_s"} & set(intervals):  # no surer than the plant is linear
        below, above = (math.hypot(end - own[name], share * own[name]) for end in intervals[name])
        intervals[name] = own[name] - below, own[name] + above
    # The first two keep their dead time, so that the region is stretched and not shifted.
    later = [
        m if n < 2 or isinstance(m, Polynomial) else replace(m, delay_s=m.delay_s + blur_s)
        for n, m in enumerate(edge)
    ]
    reading_s = data.dt_s * data.hold
    nearest = equivalent_fopdt(extremes(model)[0]) if "gain" in own else None
    if nearest and nearest.tau_s + nearest.delay_s < policy.UNDERSAMPLED_ROWS * reading_s:
        # So few readings see each move that a reading may be a whole period late.
        later.append(replace(nearest, delay_s=nearest.delay_s + reading_s / 2))
    if nearest and nearest.tau_s < reading_s:
        # Between two readings, the rows cannot tell a lag from dead time.
        shortest_s, sum_s = policy.SHORTEST_LAG * data.dt_s, nearest.tau_s + nearest.delay_s
        later.append(replace(nearest, tau_s=shortest_s, delay_s=max(sum_s, data.dt_s / 2)))
    return Region(intervals, tuple(dict.fromkeys(replace(m, load=None) for m in later)))


def edge(estimate: Estimate, of: Callable[[LoopModel], Figures] = figures) -> list[LoopModel]:
    """The models at which each figure is least and greatest in the 95% region.

    Size and phase near the loop's crossover decide its robustness, so they count as figures too:
    with a curve, where it is steepest.
    """
    count, base, centre = len(estimate.parameters), of(estimate.model), _point(estimate)
    omega = 1 / (base["delay_s"] + 0.05 * base.get("tau_s", 0) + estimate.data.dt_s / 2)
    spread, (low, high, reach) = covariance(estimate), estimate.limits
    free = np.full(len(centre) - count, np.inf)
    room = np.r_[low, -free] - centre, np.r_[high, free] - centre
    information = estimate.derivatives.information[count:]
    follows = -inverted(information[:, count:]) @ information[:, :count]

    def model_at(step: Array) -> LoopModel:
        point = centre + step
        if np.any(np.abs(step[:count]) > policy.LINEAR_WITHIN * reach):
            # The valley bends, so the gains are solved for again.
            solved = estimate.at(point[:count]).solution.linear
            point[count:] = solved + step[count:] - follows @ step[:count]
        return estimate.plant.model(point[: len(estimate.theta)], point[count:])

    def measured(model: LoopModel) -> Array:
        found = base | of(model)
        now, then = (frequency_response(extremes(m)[0], omega) for m in (model, estimate.model))
        ratio = complex(now / then)
        return np.array([*(found[name] for name in base), ratio.real, ratio.real - ratio.imag])

    gradients, here = np.zeros((len(centre), len(base) + 2)), measured(estimate.model)
    for index in (*range(len(estimate.theta)), *range(count, len(centre))):
        nudge = 0.02 * math.sqrt(abs(spread[index, index])) + 1e-12 * (1 + abs(centre[index]))
        nudge *= 1 if nudge < room[1][index] else -1
        gradients[index] = (measured(model_at(nudge * np.eye(len(centre))[index])) - here) / nudge
    ends = [_point(side[-1]) - centre for side in profile(estimate) if len(side) > 1]
    if ends:  # the dead time's part of the region comes from its profile
        spread = conditional(spread, 0)
    found = []
    for gradient in np.stack([-gradients.T, gradients.T], 1).reshape(-1, len(centre)):
        end = max([0 * centre, *ends], key=lambda each: float(each @ gradient))
        half = Z_95**2 * spread + np.outer(end, end)
        if (square := gradient @ half @ gradient) > 0:
            found.append(model_at(bounded(half, gradient / math.sqrt(square), *room)))
    return found


def op_noise_share(estimate: Estimate) -> float | None:
    """In closed loop, how much of what is known of the fast response is owed to OP's white noise.

    A controller that is faster than the log holds that noise for only part of a row. Then the fit
    takes the plant for slower than it is, as with any error in a regressor.
    """
    data, model, centre = estimate.data, estimate.model, _point(estimate)
    if not data.closed_loop:
        return None
    # The third difference of white noise has 20 times its variance; the median skips the steps.
    jitter = np.abs(np.concatenate([np.diff(segment.op, 3) for segment in data.segments]))
    variance = float(np.median(jitter) / 0.6745) ** 2 / 20
    omega, count = 1 / (transfer(model).delay_s + data.dt_s), len(estimate.parameters)
    inverse = _inverse(estimate)
    nudges = 1e-6 * (np.abs(centre) + np.sqrt(np.abs(inverse.diagonal()) * estimate.variance))
    points = centre + np.diag(nudges)
    models = (estimate.plant.model(p[: len(estimate.theta)], p[count:]) for p in points)
    sizes = np.abs([frequency_response(m, omega) for m in (model, *models)])
    gradient = np.log(sizes[1:] / sizes[0]) / nudges
    angles = np.linspace(0.1, np.pi, 30)
    d, c = (np.polyval(each[::-1], np.exp(-1j * angles)) for each in estimate.whitener)
    passed = np.mean(np.abs(d / c * frequency_response(model, angles / data.dt_s)) ** 2)
    owed = data.fitted_rows * variance * passed
    return round(min(float(owed * gradient @ inverse @ gradient), 1.0), 3)


@lru_cache(maxsize=1)
def profile(estimate: Estimate) -> tuple[list[Estimate], list[Estimate]]:
    """Fits at shorter dead times, and at longer, out to the ends of the 95% interval.

    The loss has a corner at every whole sample of dead time, so unless that is known to a small
    part of a sample, the curvature at the minimum says little about it.
    """
    sides: tuple[list[Estimate], list[Estimate]] = [estimate], [estimate]
    if not estimate.plant.delayed:
        return sides
    count, (low, high, _) = len(estimate.parameters), estimate.limits
    variance, plain = covariance(estimate)[0, 0], _inverse(estimate)[:count, :count]
    sample = estimate.data.dt_s / estimate.plant.delayed
    if variance < (policy.LINEAR_WITHIN * sample) ** 2:
        return sides
    limit = Z_95**2 * variance / plain[0, 0]
    for sign, points in zip((-1, 1), sides, strict=True):
        step, used, trend = sign * math.sqrt(variance), [0.0], plain[0] / plain[0, 0]
        # Past a corner there may be another valley, so it goes well beyond the limit.
        while len(points) < 10 and used[-1] < 1 + (abs(step) > sample / 5):
            here = points[-1].parameters
            if not (moved := np.clip(here[0] + step, low[0], high[0]) - here[0]):
                break
            start = estimate.at(np.clip(here + moved * trend, low, high))
            points.append(improved(start, 1.0, 2, held=slice(1)))
            used.append((points[-1].loss - estimate.loss) / limit)
            trend = (points[-1].parameters - here) / moved
            step *= 1.5 if used[-1] < 0.4 else 1.0
        last = max(at for at, share in enumerate(used) if share <= 1)
        if last + 1 < len(points):  # the root of χ² is about linear between two points
            near, far = np.sqrt(np.maximum(used[last : last + 2], 0))
            inner, outer = points[last].parameters, points[last + 1].parameters
            points[last + 1 :] = [estimate.at(inner + (1 - near) / (far - near) * (outer - inner))]
    return sides


def _point(estimate: Estimate) -> Array:
    return np.concatenate([estimate.parameters, estimate.solution.linear])


def _inverse(estimate: Estimate) -> Array:
    """Of the information, with no direction looser than the parameters' reach."""
    information, count = estimate.derivatives.information.copy(), len(estimate.parameters)
    reach = np.outer(*[estimate.limits.reach] * 2) / (Z_95**2 * estimate.variance)
    values, axes = np.linalg.eigh(marginal(information, count) * reach)
    information[:count, :count] += (axes * np.maximum(1 - values, 0)) @ axes.T / reach
    return inverted(information)


@lru_cache(maxsize=1)
def covariance(estimate: Estimate) -> Array:
    """Of (theta, eta, linear)."""
    jacobians, count = estimate.derivatives.jacobians, len(estimate.parameters)
    inverse, longest = _inverse(estimate), estimate.data.longest
    plant = np.r_[: len(estimate.theta), count : len(inverse)]
    # Frequencies are counted in half cycles over the longest segment, and grouped in bands.
    edges = np.unique(np.r_[0, np.round(1.4 ** np.arange(math.log(longest, 1.4) + 1))])
    spectra, log_weight = _spectra(edges, longest, policy.MISSED_WANDER[estimate.noise.size > 0])
    influence, gram, rows = np.zeros((len(edges), *inverse.shape)), np.zeros(1), 0
    for jacobian, part in zip(jacobians, estimate.solution.parts, strict=True):
        length, own = len(part.errors), len(part.own)
        size = fft.next_fast_len(length, real=True)
        lines = fft.dct(
            np.vstack([part.own, inverse @ jacobian, part.errors]), n=size, norm="ortho"
        )
        bands = np.split(lines, np.ceil(edges[1:] * size / longest).astype(int), axis=1)
        grams = np.array([band @ band.T for band in bands])
        influence += grams[:, own:-1, own:-1]
        kept = np.r_[:own, own + plant, -1]
        weighted = np.tensordot(1 / spectra, grams[:, kept[:, None], kept], 1)
        corner, side = weighted[:, :own, :own], weighted[:, :own, own:]
        corner = corner * (1 + 1e-10 * np.eye(own)) + np.diag(np.arange(own) > 0)
        gram = gram + weighted[:, own:, own:] - side.mT @ np.linalg.solve(corner, side)
        widths = np.array([band.shape[1] for band in bands]) * length / size
        log_weight = log_weight - (np.log(spectra) @ widths + np.linalg.slogdet(corner)[1]) / 2
        rows += length - 1
    corner = gram[:, :-1, :-1] * (1 + 1e-9 * np.eye(len(plant))) + 1e-200 * np.eye(len(plant))
    explained = (gram[:, -1:, :-1] @ np.linalg.solve(corner, gram[:, :-1, -1:]))[:, 0, 0]
    spare = max(rows - len(plant), 3)
    variance = np.maximum(
        (gram[:, -1, -1] - explained) / (spare - 2), 1e-3 * estimate.variance / spectra.max(axis=1)
    )
    log_weight = log_weight - (np.linalg.slogdet(corner)[1] + spare * np.log(variance)) / 2
    if not estimate.data.closed_loop:
        turns = np.exp(-1j * np.pi * np.maximum(edges, 0.5) / longest)
        d, c = (np.polyval(each[::-1], turns) for each in estimate.whitener)
        sizes = variance * (spectra @ (np.abs(c / d) ** 2 * np.diff(edges, append=edges[-1])))
        unseen = np.maximum(sizes / (policy.UNSEEN_WANDER * sizes[0]), 1)
        log_weight -= policy.PRIOR_DISTURBANCE / 2 * np.log(unseen)
    weight = np.exp(log_weight - log_weight.max())
    excess = weight * variance @ spectra / weight.sum() - estimate.variance
    sandwich = estimate.variance * inverse + np.tensordot(np.maximum(excess, 0), influence, 1)
    return np.asarray(policy.CHOSEN_NOISE ** (estimate.noise.size > 0) * sandwich)


def _spectra(edges: Array, longest: int, missed: float) -> tuple[Array, Array]:
    """White, and white with a wander of each strength, corner and order; and their log priors."""
    middles = np.sqrt(np.maximum(edges, 0.5) * np.maximum(np.r_[edges[1:] - 1, longest], 0.5))
    corners = 2.0 ** np.arange(math.log2(max(longest / 4, 2)))
    decades = np.arange(0, 7, 0.4)
    decade, corner, order = (x.reshape(-1, 1) for x in np.meshgrid(decades, corners, (1, 2)))
    wanders = 1 + 10**decade / (1 + (middles / corner) ** 2) ** order
    prior = (policy.WANDER_ODDS_PER_DECADE**decade / corner**0.5).ravel()
    prior = np.r_[1 - missed, missed * prior / prior.sum()]
    return np.vstack([np.ones(len(middles)), wanders]), np.log(prior)
