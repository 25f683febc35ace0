"""Fits that end at a parameter's limit, where rounding is all that is left of some quantities."""

from itertools import accumulate

import numpy as np
import pytest
from pytest import approx

import truth
from driver import run, write
from procident_core.identify.pem.solve import bounded, conditional

NO_DEAD_TIME = truth.lags(2, 6, 5)


@pytest.mark.parametrize("draw", range(8))
def test_the_last_digit_of_pv_does_not_change_the_settings(rng, draw):
    """It stands for the rounding of another processor."""
    op = np.repeat(np.r_[0, rng.uniform(-4, 4, 8)], 48)
    stem = np.array([*accumulate(op, lambda stem, op: np.clip(stem, op - 0.5, op + 0.5))])
    pv = NO_DEAD_TIME.respond(stem) + rng.normal(50, 0.3, len(op))
    logs = ({"time": range(len(op)), "op": 50 + op, "pv": pv * (1 + n / 1e9)} for n in range(4))
    first, *others = (run(f"auto {write(log)}")["tuning"] for log in logs)
    assert truth.peak_sensitivity(NO_DEAD_TIME, first) < 2
    for other in others:
        assert (other["kc"], other["ti_s"]) == approx((first["kc"], first["ti_s"]), rel=2e-3)


def test_a_known_coordinate_keeps_no_variance(rng):
    for terms in rng.normal(size=(50, 4, 9)):
        information = terms @ terms.T
        left = conditional(np.linalg.inv(information), 0)
        assert left[1:, 1:] == approx(np.linalg.inv(information[1:, 1:]))
        assert not left[0].any() and not left[:, 0].any()


def test_a_step_ends_on_a_bound_or_clear_of_it(rng):
    for terms in rng.normal(size=(200, 6, 9)):
        step = bounded(terms @ terms.T, rng.normal(size=6), np.zeros(6), np.full(6, np.inf))
        assert np.all((step == 0) | (step > 1e-9))
