"""The one prediction-error solver (Ljung 1999, chapters 7 and 10)."""

from dataclasses import replace
from operator import attrgetter

import numpy as np

from procident_core.identify import policy
from procident_core.identify.pem.likelihood import Estimate, inverted
from procident_core.identify.pem.noise import proposals
from procident_core.values.table import Array

by_criterion = attrgetter("criterion")


def pem(start: Estimate) -> Estimate:
    """The plant and the noise together, with the noise's orders chosen too."""
    return with_best_noise(minimise(start))


def with_best_noise(best: Estimate) -> Estimate:
    """A fit, or a better one under other orders of noise, chosen from what its plant leaves."""
    for _ in range(2):
        noises = proposals(best.disturbances, best.noise.floor)
        rival = min((best.under(noise) for noise in noises), key=by_criterion)
        alike = (len(rival.noise.c), len(rival.noise.d)) == (len(best.noise.c), len(best.noise.d))
        if rival.criterion > best.criterion + (-1 if alike else policy.CLOSE):
            break
        if (rival := minimise(rival)).criterion >= best.criterion:
            break
        best = rival
    return best


def minimise(start: Estimate, enough: float = policy.ROUGH, steps: int = 25) -> Estimate:
    """The least loss for these orders, with priors that suit the answer.

    The steps hold the priors still. If the noise moves so far that under its own the fit is worse
    than the start, the plant is fitted with the noise held.
    """
    fit = improved(start, enough, steps).renewed()
    if not start.noise.size or fit.criterion < start.criterion + policy.CLOSE:
        return fit
    held = improved(start, enough, steps, held=slice(len(start.theta), None)).renewed()
    return min(fit, held, key=by_criterion)


def improved(start: Estimate, enough: float, steps: int, held: slice = slice(0)) -> Estimate:
    """Levenberg-Marquardt within the limits, until a step is worth less than `enough` in χ².

    SciPy's `least_squares` would solve for all that is linear again for each derivative, and
    cannot stop at the noise's level: it took 1.5 times as long even with the noise held.
    """
    best, damping, count = start, 1e-7, len(start.parameters)
    weighed = start.noise.size and not start.noise.shared
    for _ in range(steps if count else 0):
        (information, gradient, _), here = best.derivatives, best.parameters
        curvature, (low, high, reach) = marginal(information, count), best.limits
        low, high = np.maximum(low - here, -reach), np.minimum(high - here, reach)
        low[held] = high[held] = 0
        # With many rows a χ² of 1 is far below what matters.
        worth = enough * best.variance * max(1, best.data.fitted_rows / 5000)
        for _ in range(8):
            damped = curvature + damping * np.diag(curvature.diagonal())
            step = bounded(inverted(damped), -gradient[:count], low, high)
            if 0 <= (promised := -step @ (2 * gradient[:count] + curvature @ step)) < worth:
                return best
            if (tried := best.at(here + step)).loss < best.loss:
                break
            damping, low, high = max(10 * damping, 1e-3), low / 2, high / 2
        else:
            break
        # The steps do not know the prior on the disturbance's size, so they end where it objects.
        fall = best.data.fitted_rows * np.log(best.loss / tried.loss)
        if weighed and fall < tried.disturbance_prior - best.disturbance_prior:
            break
        best, gained, damping = tried, best.loss - tried.loss, max(damping / 30, 1e-10)
        # A short step that gains just what it promised has reached the bottom of a parabola.
        if gained < worth or (promised < 30 * worth and abs(gained - promised) < worth):
            break
    return best


def marginal(information: Array, count: int) -> Array:
    """The information on the first so many parameters, when the rest are solved for."""
    side = information[:count, count:]
    return np.asarray(
        information[:count, :count] - side @ inverted(information[count:, count:]) @ side.T
    )


def bounded(inverse: Array, force: Array, low: Array, high: Array) -> Array:
    """`inverse`·`force`, with each coordinate that passes a bound held there and the rest eased."""
    step = inverse @ force
    for _ in range(len(step)):
        excess = np.clip(step, low, high) - step
        urgency = np.abs(excess) / np.sqrt(np.abs(inverse.diagonal()) + 1e-300)
        if not excess[worst := int(np.argmax(urgency))] or inverse[worst, worst] <= 0:
            break
        bound = np.clip(step[worst], low[worst], high[worst])
        step = step + excess[worst] * inverse[worst] / inverse[worst, worst]
        step[worst], inverse = bound, conditional(inverse, worst)
    return np.asarray(np.clip(step, low, high))


def conditional(covariance: Array, known: int) -> Array:
    """Once one coordinate is known. Its row is exactly 0, or rounding would become a divisor."""
    left = covariance - np.outer(covariance[known], covariance[known]) / covariance[known, known]
    left[known] = left[:, known] = 0
    return np.asarray(left)


def with_best_start(estimate: Estimate) -> Estimate:
    """From rest or from an unknown state, whichever is the more probable."""
    data = estimate.data
    if not data.may_rest:
        return estimate
    other = replace(estimate, data=data.resting(not data.segments[0].at_rest))
    if other.data.segments[0].at_rest:
        other = minimise(other, steps=2)
    if other.criterion > estimate.criterion + policy.CLOSE:
        return estimate
    return min(estimate, minimise(other), key=by_criterion)
