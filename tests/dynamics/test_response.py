import numpy as np
import pytest
from pytest import approx
from scipy import signal, special

import truth
from procident_core.dynamics.equivalent import equivalent_fopdt
from procident_core.dynamics.response import (
    _CHUNK,
    filtered,
    respond,
    settling_samples,
    step_response,
)
from procident_core.values.models import Fopdt, Integrator, Oe, Sopdt, Tf


@pytest.mark.parametrize(
    "model, plant",
    [
        (Fopdt(gain=2, tau_s=9, delay_s=3.4), truth.lags(2, 9, delay=3.4)),
        (Sopdt(gain=-1, tau_s=5, damping=0.3, delay_s=0.5), truth.Plant((-1,), (25, 3, 1), 0.5)),
        (Integrator(slope_per_s=0.1, tau_s=4, delay_s=2), truth.tank(0.1, 4, 2)),
        (Tf(num=(-3, 1), den=(8, 12, 6, 1), delay_s=1.7), truth.Plant((-3, 1), (8, 12, 6, 1), 1.7)),
    ],
)
def test_responses_are_exact(rng, model, plant):
    moves = truth.steps(rng, 300, 30, 1)
    assert respond(model, moves, 1.0) == approx(plant.respond(moves), abs=1e-9)


@pytest.mark.parametrize(
    "poles", [[0.5], [0.99], [-0.98], [0.9] * 4, [0.3, 0.7 + 0.7j, 0.7 - 0.7j], [0.999, 0.2]]
)
def test_nothing_is_left_of_a_pulse_once_it_has_settled(poles):
    a = np.poly(poles).real
    pulse = np.abs(signal.lfilter([1], a, np.eye(1, 200_000)[0]))
    last = np.flatnonzero(pulse > 1e-16 * pulse.max())[-1]
    assert last < settling_samples(a, len(pulse)) < 3 * last


@pytest.mark.parametrize("poles", [[1], [1, 0.5], [1.01], [1j, -1j], [0.9999]])
def test_what_does_not_settle_in_time_takes_all_the_samples(poles):
    assert settling_samples(np.poly(poles).real, 100_000) == 100_000


def test_eight_equal_lags_sampled_fast():
    model = Tf(num=(1,), den=tuple(np.poly([-1] * 8)))
    exact = special.gammainc(8, np.arange(3000) * 0.01)
    assert step_response(model, 0.01, 3000) == approx(exact, abs=1e-6)


def test_poles_that_lie_decades_apart():
    poles = np.array([-1.9, -0.77, -0.067, -4e-4 + 0.026j, -4e-4 - 0.026j, -0.015, -5e-3, -3e-3])
    den = np.poly(poles).real
    # By partial fractions of den(0)/(s·den(s)).
    residues = den[-1] / (poles * np.polyval(np.polyder(den), poles))
    exact = 1 + (np.exp(np.outer(35.0 * np.arange(1000), poles)) @ residues).real
    model = Tf(num=(den[-1],), den=tuple(den))
    assert step_response(model, 35.0, 1000) == approx(exact, abs=1e-8)


def test_the_equivalent_has_the_least_squared_step_error():
    # The direct minimum for plant A of Iwai et al. (2004).
    nearest = equivalent_fopdt(Tf(num=(1,), den=tuple(np.poly([-1] * 8))))
    assert (nearest.tau_s, nearest.delay_s) == approx((3.3496, 4.9628), rel=3e-3)


def test_the_equivalent_of_a_sampled_lag():
    # Wu (2010), 3.5.7.
    nearest = equivalent_fopdt(Oe(dt_s=0.02, a=(1, -0.8744), b=(-0.7457,), nk=6))
    assert (nearest.gain, nearest.tau_s, nearest.delay_s) == approx((-5.937, 0.149, 0.1), rel=1e-3)


@pytest.mark.parametrize("rows", [1, 2, 300, _CHUNK + 1, 2 * _CHUNK + 50])
def test_filtering_carries_its_state_from_one_chunk_to_the_next(rng, rows):
    b, a, x = np.array([0.3, -0.1]), np.poly([0.99, 0.9, -0.5]), rng.normal(size=(2, rows))
    assert np.abs(filtered(b, a, x) - signal.lfilter(b, a, x)).max() < 1e-9
