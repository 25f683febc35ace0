"""`fit fopdt`, `sopdt`, `integrator` and `auto` against plants whose truth is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import truth
from driver import call, codes, real, run, view, write, write_model
from procident_core.identify.pem.likelihood import inverted

PLANT = truth.lags(2, 40, delay=8.4)


def parameters(model):
    return model["gain"], model["tau_s"], model["delay_s"]


@pytest.mark.parametrize(
    "gain, tau, delay, dt",
    [(2, 40, 8.4, 1), (-5.9, 0.15, 0.1, 0.01), (0.003, 1800, 240, 30), (150, 10, 62.5, 1)],
)
def test_first_order(rng, gain, tau, delay, dt):
    log = truth.open_loop(
        rng, truth.lags(gain, tau, delay=delay), int((4 * tau + delay) / dt), dt=dt
    )
    bundle = run(f"fit fopdt {write(log)}")
    assert parameters(bundle["model"]) == approx((gain, tau, delay), rel=0.05)
    assert bundle["fit"]["verdict"]["trust"] == "good" and not codes(bundle, "warning")


def test_dead_time_between_samples_is_exact_without_noise(rng):
    log = truth.open_loop(rng, truth.lags(1, 20, delay=2.37), 90, noise=0)
    assert parameters(run(f"fit fopdt {write(log)}")["model"]) == approx((1, 20, 2.37), rel=1e-3)


def test_no_dead_time(rng):
    model = run(f"fit fopdt {write(truth.open_loop(rng, truth.lags(1, 20), 90))}")["model"]
    assert parameters(model) == approx((1, 20, 0), rel=0.04, abs=0.25)


def test_operating_point_and_a_start_in_a_transient(rng):
    log = {name: column[110:] for name, column in truth.open_loop(rng, PLANT, 170, 8).items()}
    model = run(f"fit fopdt {write(log)}")["model"]
    assert parameters(model) == approx((2, 40, 8.4), rel=0.04)
    point = model["operating_point"]
    assert point["pv"] == approx(120 + 2 * (point["op"] - 50), abs=0.05)
    assert point["offset"] == approx(point["pv"] - model["gain"] * point["op"])


def test_a_log_that_starts_at_the_step(rng):
    pv = 20 + PLANT.respond(np.full(300, 10.0)) + rng.normal(0, 0.1, 300)
    name = write({"time": np.arange(300), "op": 10, "pv": pv})
    assert "--op-before" in call(f"fit fopdt {name}", exit=4).stderr
    model = run(f"fit fopdt {name} --op-before 0")["model"]
    assert parameters(model) == approx((2, 40, 8.4), rel=0.04)


def test_a_slow_plant_logged_fast(rng):
    log = truth.open_loop(rng, truth.lags(2, 4000, delay=300), 16_000)
    assert parameters(run(f"fit auto {write(log)}")["model"]) == approx((2, 4000, 300), rel=0.02)


def test_a_fast_plant_in_a_long_record(rng):
    log = truth.open_loop(rng, truth.lags(2, 6, delay=2.5), 30, holds=3000)
    assert parameters(run(f"fit auto {write(log)}")["model"]) == approx((2, 6, 2.5), rel=0.01)


@settings(max_examples=5)
@given(scale=st.sampled_from([1e-6, -1e-2, 1e3, 1e7]), shift=st.floats(-300, 300))
def test_units_change_only_the_gain(scale, shift):
    log = truth.open_loop(np.random.default_rng(1), PLANT, 170)
    gain, tau, delay = parameters(run(f"fit fopdt {write(log)}")["model"])
    moved = run(f"fit fopdt {write(log | {'pv': scale * (log['pv'] + shift)})}")["model"]
    assert parameters(moved) == approx((gain * scale, tau, delay), rel=1e-3)


def test_two_lags(rng):
    log = truth.open_loop(rng, truth.lags(2, 50, 20, delay=6), 300, noise=0.005)
    for kind in ("sopdt", "auto"):
        model = run(f"fit {kind} {write(log)}")["model"]
        assert (model["gain"], *model["lags_s"], model["delay_s"]) == approx(
            (2, 50, 20, 6), rel=0.08
        )


@pytest.mark.parametrize("damping", [0.15, 0.5])
def test_an_underdamped_plant(rng, damping):
    log = truth.open_loop(rng, truth.Plant((-1,), (100, 20 * damping, 1), 4), 200, noise=0.01)
    model = run(f"fit sopdt {write(log)}")["model"]
    assert (*parameters(model), model["damping"]) == approx((-1, 10, 4, damping), rel=0.04)


@pytest.mark.parametrize("kind", ["integrator", "auto"])
def test_a_tank_with_a_lag_that_starts_out_of_balance(rng, kind):
    log = truth.open_loop(rng, truth.tank(0.004, 20, 6), 150, 10, noise=0.002)
    model = run(f"fit {kind} {write(log | {'pv': log['pv'] + 0.008 * log['time']})}")["model"]
    assert (model["slope_per_s"], model["tau_s"], model["delay_s"]) == approx(
        (0.004, 20, 6), rel=0.1
    )
    assert model["operating_point"]["op"] == approx(50 - 0.008 / 0.004, abs=0.05)


def test_auto_finds_an_inverse_response_and_says_so(rng):
    log = truth.open_loop(rng, truth.Plant((-30, 2), (600, 50, 1), 3), 250, noise=0.005)
    bundle = run(f"fit auto {write(log)}")
    assert bundle["model"]["num"] == approx([-30, 2], rel=0.08)
    assert bundle["model"]["gain"] == approx(2, rel=0.02)
    assert "inverse response" in bundle["fit"]["choice"]


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "tf", "num": [1], "den": [5, 1], "gain": 2},
        {"kind": "sopdt", "gain": 1, "tau_s": 4, "damping": 1.25, "delay_s": 1, "lags_s": [9, 2]},
    ],
)
def test_an_edit_to_a_derived_field_is_not_ignored(model):
    assert "bad-model" in call(f"tune simc --model {write_model(**model)}", exit=3).stderr


def test_an_inverse_response_with_three_lags_keeps_its_gain(rng):
    plant = truth.Plant((-10, 1), (1000, 300, 30, 1))
    for _ in range(6):
        model = run(f"fit auto {write(truth.open_loop(rng, plant, 150, 8, noise=0.004))}")["model"]
        assert model["gain"] == approx(1, rel=0.02)


def test_auto_keeps_to_first_order_where_that_is_enough(rng):
    bundle = run(f"fit auto {write(truth.open_loop(rng, PLANT, 170))}")
    assert bundle["model"]["kind"] == "fopdt" and "First order" in bundle["fit"]["choice"]
    assert [c["name"] for c in bundle["fit"]["candidates"] if c["chosen"]] == ["first order"]


@pytest.mark.parametrize("noise", [0, 0.002])
def test_a_shape_that_is_too_simple_still_has_the_gain(rng, noise):
    # Whitening the misfit would trade the gain for the first instants of the response.
    moves = np.r_[np.zeros(100), np.ones(2000)]
    pv = truth.lags(1, *[1] * 8).respond(moves, 0.02) + rng.normal(0, noise, len(moves))
    bundle = run(f"fit fopdt {write({'op': moves, 'pv': pv})} --dt 0.02")
    assert parameters(bundle["model"]) == approx((1, 3.35, 4.96), rel=0.1)
    assert "richer-model" in codes(bundle) and "nonlinear" not in codes(bundle)


def test_a_measured_load_gets_its_own_model_and_sharpens_that_of_op(rng):
    log = truth.open_loop(rng, PLANT, 170, 12)
    feed = truth.steps(rng, len(log["op"]), 250, 8)
    log |= {"feed": 80 + feed, "pv": log["pv"] + truth.lags(-1.2, 25, delay=20).respond(feed)}
    told, untold = (
        run(f"fit fopdt {write(log)} {option}") for option in ("--load feed", "--force")
    )
    assert parameters(told["model"]) == approx((2, 40, 8.4), rel=0.03)
    assert parameters(told["model"]["load"]) == approx((-1.2, 25, 20), rel=0.03)
    assert np.ptp(told["fit"]["intervals"]["gain"]) < np.ptp(untold["fit"]["intervals"]["gain"]) / 5


@pytest.mark.parametrize("feed", [0, 1])
def test_a_load_that_does_nothing_gets_no_model(rng, feed):
    log = truth.open_loop(rng, PLANT, 170)
    log["feed"] = 80 + feed * truth.steps(rng, len(log["op"]), 250, 8)
    bundle = run(f"fit fopdt {write(log)} --load feed")
    assert bundle["model"]["load"] is None and "no-load-response" in codes(bundle, "warning")


def test_one_step_of_a_coarse_pv_gives_a_model_with_care():
    moves = np.r_[np.zeros(300), np.ones(1500)]
    pv = np.round(8 * truth.lags(1, 47, delay=1.5).respond(moves)) / 8
    fit = run(f"fit fopdt {write({'op': moves, 'pv': pv})} --dt 1")["fit"]
    assert fit["intervals"]["delay_s"][1] > 1.5 and fit["verdict"]["trust"] == "fair"


def test_the_delay_range_is_kept_and_its_end_is_named(rng):
    bundle = run(f"fit fopdt {write(truth.open_loop(rng, PLANT, 170))} --max-delay 5")
    assert bundle["model"]["delay_s"] == approx(5) and "delay-at-limit" in codes(bundle)


def test_free_run_and_one_step_scores_are_kept_apart(rng):
    log = truth.open_loop(rng, PLANT, 170, 12, noise=0.1, pole=0.9)
    noise = log["pv"] - 120 - PLANT.respond(log["op"] - 50)
    shocks = noise[1:] - 0.9 * noise[:-1]
    fit = run(f"fit fopdt {write(log)}")["fit"]
    spread = log["pv"].std()
    assert fit["simulation_pct"] == approx(100 * (1 - noise.std() / spread), abs=0.5)
    assert fit["prediction_pct"] == approx(100 * (1 - shocks.std() / spread), abs=0.3)
    assert fit["validation_pct"] == approx(fit["simulation_pct"], abs=4)
    assert fit["loss"] == approx(shocks.var(), rel=0.02) and fit["fpe"] > fit["loss"]
    assert fit["residuals"]["white"] and fit["residuals"]["independent_of_op"]


def test_intervals_hold_the_truth_under_coloured_noise(rng):
    # Textbook intervals hold it about a third of the time here. 95% gives under 63 of 75 once in
    # a hundred, even if a record's three intervals always miss together.
    held = 0
    for _ in range(25):
        log = truth.open_loop(rng, PLANT, 170, noise=0.1, pole=0.9)
        intervals = run(f"fit fopdt {write(log)}")["fit"]["intervals"]
        ends = [intervals[name] for name in ("gain", "tau_s", "delay_s")]
        held += sum(
            low <= true <= high for (low, high), true in zip(ends, (2, 40, 8.4), strict=True)
        )
        assert np.ptp(intervals["gain"]) < 0.8
    assert held >= 63


def test_a_quiet_test_claims_no_more_digits_than_a_plant_is_linear_to(rng):
    log = truth.open_loop(rng, PLANT, 300, noise=0.001)
    low, high = run(f"fit fopdt {write(log)}")["fit"]["intervals"]["gain"]
    assert (low, high) == approx((2 * 0.996, 2 * 1.004), abs=0.001)


def test_the_view_shows_the_numbers_with_their_units(rng):
    log = truth.open_loop(rng, PLANT, 170, noise=0)
    shown = view(
        f"fit fopdt {write({'time': log['time'], 'OP [%]': log['op'], 'PV [bar]': log['pv']})}"
    )
    assert "2 bar per %" in shown and "40 s" in shown and "8.4 s" in shown


def test_two_real_tests_of_one_heater_agree():
    first, second = (
        run(f"fit fopdt {real(name)} --op Q1 --pv T1 --op-before 0")["model"]
        for name in ("heater_step.csv", "heater_step_repeat.csv")
    )
    assert parameters(first) == approx(parameters(second), rel=0.1)


def test_a_slow_cycle_does_not_stall_the_search(rng):
    """Its noise model has two roots near 1. A start beyond their limit could take no step."""
    plant, hits = truth.lags(5.6, 67, delay=5.8), 0
    for phase in range(4):
        sp = np.convolve(truth.steps(rng, 3500, 600, 4), np.ones(150) / 150)[:3500]
        upset = 0.3 * np.sin(np.arange(3500) / 180 + phase) + rng.normal(0, 0.05, 3500)
        log = truth.closed_loop(plant, 0.38, 67, sp, upset)
        low, high = run(f"fit fopdt {write(log)}")["fit"]["intervals"]["delay_s"]
        hits += low < 5.8 < high < low + 2
    assert hits >= 3


@pytest.mark.parametrize(("tau", "damping"), [(2, 0.1), (6, 0.04)])
def test_a_resonance_that_dies_slowly_but_rings_within_a_few_dozen_rows(rng, tau, damping):
    plant = truth.Plant((2,), (tau**2, 2 * damping * tau, 1), 2)
    model = run(f"fit auto {write(truth.open_loop(rng, plant, 100, holds=12))}")["model"]
    assert (model["tau_s"], model["damping"]) == approx((tau, damping), rel=0.05)


def test_parameters_without_effect_leave_the_others_step_as_it_was(rng):
    """Such as a corner's place while its rise is zero: its derivative is a speck, and not 0."""
    for _ in range(50):
        terms = rng.normal(size=(4, 30))
        specks = np.vstack([terms, np.full((2, 30), 1e-100)])[[0, 4, 1, 5, 2, 3]]
        kept = np.ix_([0, 2, 4, 5], [0, 2, 4, 5])
        assert inverted(specks @ specks.T)[kept] == approx(np.linalg.inv(terms @ terms.T))


@pytest.mark.parametrize("seed", [19, 25, 57, 106, 133])
def test_an_early_step_under_a_slow_cycle_is_not_taken_for_a_drift(seed):
    """In these draws the noise's roots run to the unit circle, and can spoil the right fit."""
    rng, time = np.random.default_rng(seed), np.arange(630)
    op, plant = 10.0 * (time > 30), truth.Plant((6.0,), (35**2, 2 * 0.75 * 35, 1), 2.4)
    cycle = 4 * np.sin(2 * np.pi * (time / rng.uniform(400, 900) + rng.random()))
    pv = 120 + plant.respond(op) + cycle + rng.normal(0, 1.2, len(time))
    model = run(f"fit auto {write({'time': time, 'op': 50 + op, 'pv': pv})}")["model"]
    assert model["gain"] == approx(6, rel=0.1)
