"""The one way to choose a structure, and to fit a simpler one than the rows ask for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from procident_core.dynamics.response import respond
from procident_core.dynamics.transfer import (
    frequency_response,
    poles,
    runaway_per_s,
    steady_gain,
    transfer,
)
from procident_core.identify import policy
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.noise import Arma
from procident_core.identify.pem.solve import by_criterion, minimise
from procident_core.identify.pem.structure import paths_of
from procident_core.identify.pem.uncertainty import size_of
from procident_core.values.fit import Candidate
from procident_core.values.models import LoopModel
from procident_core.values.table import Array


def select(table: Sequence[Estimate], same: float = policy.TUNES_THE_SAME) -> Estimate:
    """The most probable candidate, unless a simpler one would tune the same."""
    best = min(table, key=by_criterion)
    rate, gain = np.abs(poles(best.model)).min(initial=np.inf), size_of(best.model)
    if 0 < rate * best.data.longest * best.data.dt_s < 2:
        # A lag that outlasts half of the record leaves the gain a guess. An integrator whose slope
        # is that gain over that lag says less; one with another slope says something else.
        close = [each for each in table if each.criterion < best.criterion + 2 * policy.CLOSE]
        close = [e for e in close if abs(size_of(e.model) / (gain * rate) - 1) < policy.MATTERS]
        best = min((e for e in close if not steady_gain(e.model)), key=by_criterion, default=best)
    alike = [e for e in table if e.size < best.size and difference(e.model, best.model) < same]
    return min(alike, key=lambda each: (each.size, each.criterion), default=best)


def listed(table: Sequence[Estimate], chosen: Estimate) -> tuple[Candidate, ...]:
    """Each structure once, simplest first, with how far its criterion is above the best."""
    ranked = sorted(table, key=lambda each: (each is not chosen, each.criterion), reverse=True)
    once, least = {each.plant.name: each for each in ranked}, min(map(by_criterion, table))
    return tuple(
        Candidate(name=name, criterion=round(each.criterion - least, 1), chosen=each is chosen)
        for name, each in sorted(once.items(), key=lambda item: (item[1].size, item[0]))
    )


def reduced(model: LoopModel, start: Estimate, steps: int = 25) -> Estimate:
    """`start`'s structure, fitted to the noise-free answer of `model` to the same inputs.

    A structure that is too simple, fitted to the rows themselves, would take its misfit for a
    disturbance, and give up the gain to match each response's first instants (Wahlberg 1989).
    """
    data, segments = start.data, []
    for segment in data.segments:
        y = sum(respond(path, segment.moves[i], data.dt_s) for i, path in paths_of(model, data))
        u = np.c_[segment.origin, segment.u]
        time_s = np.r_[segment.time_s[0] - data.dt_s, segment.time_s]
        segments.append(type(segment)(time_s, u, np.r_[0, y], at_rest=True))
    plain = replace(start, data=data.of(segments), noise=Arma())
    return minimise(plain, policy.FINE, steps)


def difference(model: LoopModel, other: LoopModel) -> float:
    """The largest relative gap between two responses, over the frequencies that decide a tuning."""
    omega = _decisive_rad_s(other)
    return float(np.abs(_seen(model, omega) / _seen(other, omega) - 1).max())


def _seen(model: LoopModel, omega: Array) -> Array:
    """Without the half sample of a sampled model's hold."""
    return np.asarray(
        frequency_response(model, omega) * np.exp(0.5j * omega * (transfer(model).dt_s or 0))
    )


@lru_cache(maxsize=16)
def _decisive_rad_s(model: LoopModel) -> Array:
    """The two decades below a phase of -180°, or below where the response has faded."""
    omega = np.geomspace(1e-7, 2 / (transfer(model).dt_s or 2e-4), 220)
    response = _seen(model, omega) * (1 + 1j * runaway_per_s(model) / omega)  # as an integrator
    turned = np.unwrap(np.angle(response * np.sign(response[0].real - response[0].imag)))
    if abs(turned[0]) > 1:
        ends = turned < -0.9 * np.pi
    else:
        ends = (turned < -np.pi) | (np.abs(response) < 0.01 * abs(response[0]))
    top = omega[np.argmax(ends) - 1] if ends[1:].any() else omega[-1]
    return np.geomspace(top / 100, top, 30)
