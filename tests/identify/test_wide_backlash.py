"""A band that takes up much of OP's travel, as in the small steps that confirm a worn valve."""

import numpy as np
import pytest
from pytest import approx

import truth
from driver import codes, real, run, write

FLOW, HEATER = truth.lags(2, 8, delay=5), truth.lags(-2, 20, 10, delay=3)


def moved(stem, op, band):
    return min(max(stem, op - band / 2), op + band / 2)


def small_steps(rng, plant, band, legs=3, hold=60):
    """Ten steps of 0.4 to a leg, up and down in turn. The valve starts with the band to cross."""
    ways = np.repeat((-1) ** np.arange(legs), 10)
    op, stem = np.repeat(np.cumsum(np.r_[0, 0.4 * ways]), hold), [band / 2]
    for value in op:
        stem.append(moved(stem[-1], value, band))
    pv = plant.respond(np.array(stem[1:]) - stem[0]) + truth.wander(rng, len(op), 0.98, 0.04)
    return write({"time": range(len(op)), "op": 50 + op, "pv": pv + rng.normal(120, 0.05, len(op))})


@pytest.mark.parametrize("band", [1.6, 2.2, 2.8])
@pytest.mark.parametrize("legs", [2, 5])
def test_small_steps_in_manual(rng, band, legs):
    model = run(f"fit auto {small_steps(rng, FLOW, band, legs)}")["model"]
    assert (model["gain"], model["valve"]["band"]) == approx((2, band), rel=0.05)
    assert model["tau_s"] + model["delay_s"] == approx(13, rel=0.1) and "curve" not in model


@pytest.mark.parametrize("band", [2.2, 2.8])
def test_a_record_longer_than_the_rows_that_are_scanned(rng, band):
    model = run(f"fit auto {small_steps(rng, FLOW, band, hold=300)}")["model"]
    assert (model["gain"], model["valve"]["band"]) == approx((2, band), rel=0.05)


@pytest.mark.parametrize("kind", ["fopdt", "sopdt"])
def test_the_kind_of_model_that_was_asked_for(rng, kind):
    model = run(f"fit {kind} {small_steps(rng, HEATER, 2.4)}")["model"]
    assert model["kind"] == kind
    assert (model["gain"], model["valve"]["band"]) == approx((-2, 2.4), rel=0.06)


@pytest.mark.parametrize("plant", [FLOW, HEATER])
def test_small_steps_accuse_no_sound_valve(rng, plant):
    assert "valve" not in run(f"fit auto {small_steps(rng, plant, 0)}")["model"]


def test_settings_are_for_the_plant_behind_the_band(rng):
    tuning = run(f"auto {small_steps(rng, FLOW, 2.8)}")["tuning"]
    assert truth.peak_sensitivity(truth.lags(2, 8, delay=5.5), tuning) == approx(1.6, abs=0.15)


def test_a_linear_method_warns_of_it(rng):
    assert "worn-valve" in codes(run(f"fit oe {small_steps(rng, FLOW, 2.2)} --force"), "warning")


def test_small_moves_of_the_set_point(rng):
    a, now, _, c, whole = FLOW.sampled(1)
    sp = np.repeat([0, 1, -0.5, 0.8, -1.2, 0.3, 1.2, -0.8, 0], 300)
    pv, op = rng.normal(0, 0.03, len(sp)), np.zeros(len(sp))
    stem, state, area = np.zeros(len(sp) + whole), np.zeros(1), 0
    for k in range(len(sp)):
        pv[k] += c @ state
        area += (error := sp[k] - pv[k]) / 8
        op[k] = 0.25 * (error + area)
        stem[k + whole] = moved(stem[k + whole - 1], op[k], 2.5)
        state = a @ state + now * stem[k]
    log = write({"sp": 120 + sp, "op": 50 + op, "pv": 120 + pv})
    model = run(f"fit auto {log} --dt 1")["model"]
    assert (model["gain"], model["valve"]["band"]) == approx((2, 2.5), rel=0.06)


def test_a_real_valve_test():
    """Model-labelled, from PV against OP: its flanks are 1.3 apart, and rise 7 for each of OP."""
    model = run(f"fit auto {real('loops/CHEM7.csv.gz')}")["model"]
    assert (model["gain"], model["valve"]["band"]) == approx((7, 1.3), rel=0.1)
