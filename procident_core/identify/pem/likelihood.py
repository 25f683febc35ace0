"""The exact likelihood of y = G·u + offset + free motion + (C/D)·e, and its derivatives.

Whatever is linear is solved for (Golub and Pereyra 1973): G's gains, and each segment's offset,
initial state and first state of the noise. The two states have priors, the plant's of the size of
PV's swing, and are integrated out. So they pay for their size, and cannot stand in for a response.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from procident_core.dynamics.response import delayed, filtered, prolonged, settling_samples
from procident_core.identify import policy
from procident_core.identify.dataset import Dataset
from procident_core.identify.pem.noise import ONE, Arma, first_state
from procident_core.identify.pem.structure import Limits, Regressors, Structure
from procident_core.values.models import LoopModel
from procident_core.values.table import Array

_STEP = 1e-5
_FLOOR_ROWS = 200


class Part(NamedTuple):
    """One segment, whitened. `own` is the offset, the noise's first state and the free motions."""

    responses: Array
    own: Array
    own_inverse: Array
    weights: Array
    errors: Array


class Solution(NamedTuple):
    """`squares` is of the errors and the priors; `charge` is the states' log determinant."""

    linear: Array
    parts: list[Part]
    squares: float
    charge: float


class Derivatives(NamedTuple):
    """Over (theta, eta, linear): JᵀJ, Jᵀe, and each segment's J less what its own terms explain."""

    information: Array
    gradient: Array
    jacobians: list[Array]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A structure at `theta` and a noise model on some rows, with the best linear terms."""

    data: Dataset
    plant: Structure
    theta: Array
    noise: Arma

    @cached_property
    def parameters(self) -> Array:
        return np.concatenate([self.theta, self.noise.eta])

    @cached_property
    def limits(self) -> Limits:
        return self.plant.limits(self.theta) | self.noise.limits(self.data.longest)

    def at(self, parameters: Array) -> Estimate:
        """Other parameters, under the same priors."""
        theta, eta = parameters[: len(self.theta)], parameters[len(self.theta) :]
        noise = replace(self.noise.at(eta), start=self._start)
        if np.array_equal(theta, self.theta):
            return self.under(noise)
        return replace(self, theta=theta, noise=noise)

    def renewed(self) -> Estimate:
        """With priors that suit the present noise model, to within a tenth."""
        sd = math.sqrt(self.loss / self.data.fitted_rows)
        other = self.under(replace(self.noise, sd=sd, start=None))
        was, now = (np.append(each._start, each.noise.sd) for each in (self, other))
        return self if np.all(np.abs(was - now) <= 0.1 * np.abs(now)) else other

    def under(self, noise: Arma) -> Estimate:
        """The same plant under another noise model, which needs no new simulation."""
        other = replace(self, noise=noise)
        vars(other)["regressors"] = self.regressors
        return other

    @cached_property
    def model(self) -> LoopModel:
        return self.plant.model(self.theta, self.solution.linear)

    @property
    def whitener(self) -> tuple[Array, Array]:
        """D and C."""
        return self.regressors.den if self.noise.shared else self.noise.d, self.noise.c

    @property
    def size(self) -> int:
        """The plant's parameters."""
        return len(self.theta) + len(self.solution.linear)

    @property
    def loss(self) -> float:
        return self.solution.squares + float(self._floor[1] @ self._floor[1])

    @property
    def variance(self) -> float:
        """Of e."""
        spare = self.data.fitted_rows - len(self.data.segments) - self.size - self.noise.size
        return max(
            self.solution.squares / max(spare, 1), (policy.EXACT * self.data.swing / 100) ** 2
        )

    @cached_property
    def criterion(self) -> float:
        """BIC, with priors on the structure and the disturbance's size: -2·log of the posterior."""
        rows = self.data.fitted_rows
        deviance = (rows - len(self.data.segments)) * math.log(self.loss / rows)
        penalty = (self.size + self.noise.size) * math.log(rows) + self.plant.prior(self.theta)
        under_way = self.data.may_rest and not self.data.segments[0].at_rest
        penalty += policy.PRIOR_UNDER_WAY * (under_way and len(self.theta) > 0)
        return deviance + self.solution.charge + penalty + self.disturbance_prior

    @property
    def disturbance_prior(self) -> float:
        if self.data.closed_loop:
            return 0.0
        return policy.PRIOR_DISTURBANCE * math.log(self.free_run_variance)

    @cached_property
    def free_run_variance(self) -> float:
        """Of v, and no less than a file's rounding."""
        squares = sum(float(v.var()) * len(v) for v in self.disturbances)
        return squares / self.data.fitted_rows + (policy.EXACT * self.data.swing) ** 2

    @cached_property
    def regressors(self) -> Regressors:
        return self.plant.regressors(self.theta, self.data)

    @cached_property
    def solution(self) -> Solution:
        (d, c), longest = self.whitener, self.data.longest
        rows = min(self._motions.shape[1] + len(d) + settling_samples(c, longest), longest)
        own = filtered(d, c, np.vstack([np.ones(rows), prolonged(self._motions, rows)]))
        pulse = filtered(ONE, c, np.eye(1, rows)[0])
        states = [delayed(pulse, lag) for lag in range(len(self._start))]
        own = np.vstack([own[:1], self._start.T @ np.reshape(states, (-1, rows)), own[1:]])
        own, blocks, total, charge = prolonged(own, longest), [], np.zeros(1), 0.0
        for segment, responses in zip(self.data.segments, self.regressors.responses, strict=True):
            raw = np.vstack([responses, segment.y - segment.y.mean()])[:, segment.run_in :]
            white = filtered(d, c, raw)
            terms = own[: len(own) - len(self._motions) * segment.at_rest, : white.shape[1]]
            gram = terms @ terms.T + np.diag(np.arange(len(terms)) > 0)
            inverse = inverted(gram)
            shares = white @ terms.T @ inverse
            left = white - shares @ terms
            total = total + left @ left.T + shares[:, 1:] @ shares[:, 1:].T
            charge += float(np.linalg.slogdet(gram)[1])
            blocks.append((white[:-1], terms, inverse, shares, left))
        linear = inverted(total[:-1, :-1]) @ total[:-1, -1]
        mix = np.append(-linear, 1)
        parts = [
            Part(w, terms, inv, mix @ shares, mix @ left) for w, terms, inv, shares, left in blocks
        ]
        squares = sum(p.errors @ p.errors + p.weights[1:] @ p.weights[1:] for p in parts)
        return Solution(linear, parts, float(squares), charge)

    @cached_property
    def disturbances(self) -> list[Array]:
        """v on each segment's fitted rows: the error of a free run."""
        pairs = zip(self.data.segments, self.solution.parts, self._explained(self), strict=True)
        return [s.y[s.run_in :] - s.y.mean() - p.weights[0] - fit for s, p, fit in pairs]

    @cached_property
    def derivatives(self) -> Derivatives:
        """With all that is linear held (Kaufman 1975). The noise's are analytic."""
        (d, c), here, count = self.whitener, self.parameters, len(self.theta)
        steps, base = _STEP * self.limits.reach**0.5, self._explained(self)
        steps[here + steps > self.limits.high] *= -1  # past a limit, only rounding may change
        moved, changes = [], []
        for index, step in enumerate(steps.tolist()):
            point = here.copy()
            point[index] += step
            other = self.at(point)
            if index < count:
                pairs = zip(base, self._explained(other), strict=True)
                moved.append([(now - then) / step for now, then in pairs])
            if index >= count or self.noise.shared:
                other_d, other_c = other.whitener
                changes.append((index, (other_d - d) / step, (other_c - c) / step))

        def by_noise(jacobian: Array, v: Array, e: Array) -> Array:
            """δe = (δD·v - δC·e)/C"""
            if changes:
                v, e = filtered(ONE, c, np.array([v, e]))
            for index, of_d, of_c in changes:
                jacobian[index] += np.convolve(v, of_d)[: len(v)] - np.convolve(e, of_c)[: len(v)]
            return jacobian

        floor = by_noise(np.zeros((self.size + self.noise.size, _FLOOR_ROWS)), *self._floor)
        information, gradient, jacobians = floor @ floor.T, floor @ self._floor[1], []
        for index, part in enumerate(self.solution.parts):
            jacobian = np.zeros((len(floor), len(part.errors)))
            jacobian[len(here) :] = -part.responses
            if count:
                jacobian[:count] = filtered(d, c, np.array([each[index] for each in moved]))
            if changes:
                by_noise(jacobian, self.disturbances[index], part.errors)
            gradient += jacobian @ part.errors
            shares = jacobian @ part.own.T @ part.own_inverse
            jacobian -= shares @ part.own
            information += jacobian @ jacobian.T + shares[:, 1:] @ shares[:, 1:].T
            jacobians.append(jacobian)
        return Derivatives(information, gradient, jacobians)

    def score_test(self, nudged: Sequence[Estimate] = ()) -> float:
        """The fall in χ² that one Gauss-Newton step foresees (Rao 1948).

        Each of `nudged` is this fit with one further parameter, moved a little from no effect.
        """
        (information, gradient, jacobians), more = self.derivatives, len(nudged)
        information, gradient = np.pad(information, (0, more)), np.pad(gradient, (0, more))
        if nudged:
            parts, runs = self.solution.parts, map(self._explained, (self, *nudged))
            for part, known, base, *moved in zip(parts, jacobians, *runs, strict=True):
                new = filtered(*self.whitener, base - np.array(moved))
                gradient[-more:] += new @ part.errors
                new -= new @ part.own.T @ part.own_inverse @ part.own
                information[-more:] += new @ np.vstack([known, new]).T
        symmetric = np.tril(information) + np.tril(information, -1).T
        return float(gradient @ inverted(symmetric) @ gradient / self.variance)

    def _explained(self, other: Estimate) -> list[Array]:
        """The response and the free motion of `other`, at this estimate's sizes."""
        found, first = [], 1 + len(self._start)
        alike = np.array_equal(self.regressors.den, other.regressors.den)
        each = self.data.segments, self.solution.parts, other.regressors.responses
        for segment, part, responses in zip(*each, strict=True):
            found.append(self.solution.linear @ responses[:, segment.run_in :])
            if not segment.at_rest:
                motion = part.weights[first:] @ (self if alike else other)._motions
                found[-1] += prolonged(motion, segment.fitted_rows)
        return found

    @cached_property
    def _motions(self) -> Array:
        """The step response of 1/A and its differences, which with the offset span all free motion.

        It ends once settled. An integrator's is a ramp: the OP that would balance it is not known.
        """
        den, free = self.regressors.den, not all(s.at_rest for s in self.data.segments)
        rows = settling_samples(den, self.data.longest) if free else 1
        motions = np.empty(((len(den) - 1) * free, rows))
        motions[:1] = filtered(ONE, den, np.ones(rows))
        for earlier, motion in pairwise(motions):
            motion[0], motion[1:] = earlier[0], np.diff(earlier)
        size = self.data.swing / max(self.noise.sd, policy.EXACT * self.data.swing)
        return np.asarray(motions * size / np.abs(motions).max(axis=1, keepdims=True))

    @cached_property
    def _start(self) -> Array:
        return first_state(*self.whitener[::-1]) if self.noise.start is None else self.noise.start

    @cached_property
    def _floor(self) -> tuple[Array, Array]:
        """A pulse with the floor's energy, and its errors: what that white noise would add."""
        size = max(self.noise.floor, policy.EXACT * self.data.swing)
        pulse = size * math.sqrt(self.data.fitted_rows) * np.eye(1, _FLOOR_ROWS)[0]
        return pulse, filtered(*self.whitener, pulse)


def inverted(gram: Array) -> Array:
    """The inverse of a Gram matrix whose terms may differ vastly in size, or nearly repeat."""
    sizes = np.sqrt(np.abs(gram.diagonal()) + 1e-150)  # or pivots would go by the units
    scale, ridge = sizes[:, None] * sizes, np.diag(1e-12 * gram.diagonal() + 1e-150)
    return np.asarray(np.linalg.inv((gram + ridge) / scale) / scale, float)
