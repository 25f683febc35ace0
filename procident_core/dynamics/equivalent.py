"""The first-order model with dead time that is nearest to another model."""

import math
from functools import lru_cache
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from procident_core.dynamics.response import step_response
from procident_core.dynamics.transfer import is_stable, steady_gain, time_scale_s, transfer
from procident_core.values.models import Fopdt, Integrator, LoopModel, Polynomial
from procident_core.values.table import Array

M = TypeVar("M", bound=LoopModel)
_LAGS = np.geomspace(0.02, 4, 14)[:, None]  # to start from, in times to half of the rise


@lru_cache(maxsize=64)
def equivalent_fopdt(model: LoopModel) -> Fopdt | None:
    """The FOPDT of the same gain with the least squared step error; None unless it settles."""
    if isinstance(model, Fopdt):
        return model
    gain = steady_gain(model)
    if not gain or not is_stable(model):
        return None
    if isinstance(model, Polynomial) and len(model.b) == len(model.a) - 1 == 1 and model.a[1] < 0:
        tau_s = -model.dt_s / math.log(-model.a[1])
        return Fopdt(gain=gain, tau_s=tau_s, delay_s=(model.nk - 1) * model.dt_s)
    plant = transfer(model)
    horizon_s = plant.delay_s + 7 * (time_scale_s(model) - plant.delay_s)
    dt_s = plant.dt_s or horizon_s / 1000
    samples = min(math.ceil(horizon_s / dt_s) + 5, 2_000_000)
    stride = samples // 1500 + 1
    step = step_response(model, dt_s, samples)[::stride]
    return fopdt_of_step(np.arange(len(step)) * dt_s * stride, step, gain)


def fopdt_of_step(time_s: Array, step: Array, gain: float) -> Fopdt:
    """The FOPDT of this gain that is nearest to a noise-free unit step response."""
    rise, end_s = step / gain, float(time_s[-1])
    # The error has a corner wherever the delay passes a sample, and several valleys if the plant
    # rings. So start from a grid, and polish by Gauss-Newton.
    half_s = max(float(time_s[np.argmax(rise >= 0.5)]), end_s * 1e-4)
    taus = half_s * _LAGS
    delays = np.maximum(half_s - math.log(2) * taus, 0)
    every = len(rise) // 400 + 1
    misses = np.expm1(-np.maximum(time_s[::every] - delays, 0) / taus) + rise[::every]
    best = int(np.argmin((misses**2).sum(axis=1)))
    point, least, move = (float(taus[best, 0]), float(delays[best, 0])), math.inf, (0.0, 0.0)
    owed = 1 - rise
    for _ in range(40):
        tau = max(point[0] + move[0], point[0] / 3, end_s * 1e-5)
        delay = max(point[1] + move[1], 0.0)
        since = np.maximum(time_s - delay, 0) / tau
        left = np.exp(-since)
        miss = owed - left
        if (squares := float(miss @ miss)) < least:
            point, least, by_lag = (tau, delay), squares, left * since
            terms = np.array([by_lag, left * (since > 0), miss * tau, by_lag * since])
            (a, b, p, _), (_, c, q, _), (*_, bend) = (terms[:3] @ terms.T).tolist()
            # Newton's term that is left at the minimum halves the steps that it takes to get there.
            spare = (a - b * b / (c or math.inf)) / 2
            a -= min(max(bend / tau, -spare), spare)
            determinant = a * c * (1 + 1e-12) - b * b or math.inf
            move = (c * p - b * q) / determinant, (a * q - b * p) / determinant
            if not delay and move[1] < 0:
                move = p / a, 0.0
        else:
            move = move[0] / 3, move[1] / 3
        if max(map(abs, move)) < 1e-6 * sum(point):
            break
    return Fopdt(gain=gain, tau_s=point[0], delay_s=point[1])


def with_equivalent(model: M) -> M:
    """The model with its `equivalent` filled in, if its kind has one."""
    if isinstance(model, Fopdt | Integrator):
        return model
    return replace(model, equivalent=equivalent_fopdt(model))
