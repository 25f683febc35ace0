"""Logs as people make them, each with a trait that could pass for something else."""

import numpy as np
import pytest
from pytest import approx

import truth
from driver import codes, real, run, write

KILN = truth.lags(3.1, 300, 45, delay=9)
PLANT = truth.lags(2, 40, delay=8)


def gain(bundle):
    return bundle["model"].get("gain") or bundle["model"]["equivalent"]["gain"]


def trust(bundle):
    return bundle["fit"]["verdict"]["trust"]


def kiln_step(rng, wander=0.0):
    """One step after a short rest, held for three lags, and read in tenths of a degree."""
    op = 60.0 * (np.arange(1100) >= 40)
    slow = truth.lags(1, 30).respond(truth.wander(rng, 1100, 0.97, wander))
    return {"op": op, "pv": (21 + KILN.respond(op) + slow + rng.normal(0, 0.2, 1100)).round(1)}


def chamber(rng, sp, law, plant=KILN, drift=0.0):
    """A heated chamber from cold, under `law`(error, its sum, PV's slope), with OP in 0 to 100."""
    a, now, late, c, whole = plant.sampled(1.0)
    op, pv, state, total = np.zeros(len(sp) + whole + 1), np.zeros(len(sp)), np.zeros(len(a)), 0.0
    upsets = drift + truth.wander(rng, len(sp), 0.98, 0.3) + rng.normal(0, 0.05, len(sp))
    for k, wanted in enumerate(sp):
        pv[k] = 20 + c @ state + upsets[k]
        asked = law(wanted - pv[k], total, (pv[k] - pv[max(k - 5, 0)]) / 5)
        total += (wanted - pv[k]) * (0 < asked < 100)
        op[k + whole + 1] = np.clip(asked, 0, 100)
        state = a @ state + now * op[k + 1] + late * op[k]
    return {"sp": sp, "op": op[whole + 1 :], "pv": pv.round(2)}


@pytest.mark.parametrize("draw", range(8))
def test_one_step_under_a_slight_wander(draw):
    bundle = run(f"fit auto {write(kiln_step(np.random.default_rng(draw), 2.5))} --dt 1")
    assert gain(bundle) == approx(3.1, rel=0.1)


def test_a_weak_wander_is_not_taken_for_a_slow_tail():
    for rng in map(np.random.default_rng, range(4)):
        log = truth.open_loop(rng, truth.lags(-3, 28, delay=4), 200, noise=0.06)
        log["pv"] += truth.wander(rng, 1200, 0.997, 0.4)
        bundle = run(f"fit auto {write(log)}")
        assert bundle["model"]["kind"] == "fopdt" and gain(bundle) == approx(-3, rel=0.04)


@pytest.mark.parametrize("draw", range(3))
def test_a_tank_whose_log_begins_in_the_middle_of_the_test(draw):
    rng = np.random.default_rng(draw)
    moves = np.repeat(rng.permutation([-4.0, 4.0] * 15), 100)
    pv = truth.tank(0.001, 30, 60).respond(moves) + truth.wander(rng, 3000, 0.8, 0.04)
    model = run(f"fit auto {write({'op': 50 + moves[420:], 'pv': pv[420:]})} --dt 1")["model"]
    assert model["slope_per_s"] == approx(0.001, rel=0.1)


@pytest.mark.parametrize("row, reading", [(0, 0.5), (0, 85), (slice(2), 85), (-1, 2)])
def test_a_bad_reading_at_either_end(rng, row, reading):
    log = kiln_step(rng)
    log["pv"][row] = reading
    bundle = run(f"fit auto {write(log)} --dt 1")
    assert gain(bundle) == approx(3.1, rel=0.02) and "outliers" in codes(bundle)


@pytest.mark.parametrize("command", ["fit auto", "fit oe", "fit ar-mimo"])
def test_pv_that_answers_in_the_row_of_the_move(rng, command):
    op = np.repeat(rng.uniform(30, 60, 300), 4)
    fast = truth.lags(0.8, 1.5).respond(np.append(op[1:], op[-1]) - op[0])
    bundle = run(f"{command} {write({'op': op, 'pv': fast + rng.normal(0, 0.1, 1200)})} --dt 1")
    pairs = (bundle["fit"].get("multivariable") or {}).get("pairs")
    assert (pairs[0]["gain"] if pairs else gain(bundle)) == approx(0.8, rel=0.02)
    assert "same-row" in codes(bundle) and not bundle["fit"]["closed_loop"]


def test_op_in_whole_percent_is_still_a_controller(rng):
    sp = np.repeat([80.0, 88, 78, 86, 80], 500)
    log = chamber(rng, sp, lambda error, total, _: round(30 + error + total / 45), PLANT)
    bundle = run(f"fit auto {write({'op': log['op'], 'pv': log['pv'], 'sp': sp})} --dt 1")
    assert bundle["fit"]["closed_loop"] and gain(bundle) == approx(2, rel=0.05)


def test_an_on_off_cycle_is_not_a_test_in_manual(rng):
    log = chamber(rng, np.full(4000, 120.0), lambda error, *_: 100.0 * (error > 0))
    steady = {name: log[name][1000:] for name in ("op", "pv")}
    assert "feedback-only" in codes(run(f"fit auto {write(steady)} --dt 1", exit=4), "error")


def test_a_ramp_and_soak_profile_with_op_often_at_a_limit(rng):
    sp = np.interp(np.arange(1800), [0, 150, 500, 600, 900, 1000], [40, 140, 150, 260, 260, 20])
    log = chamber(rng, sp, lambda error, _, slope: 30 + 4 * error - 80 * slope)
    assert np.isin(log["op"], [0, 100]).mean() > 0.45
    assert truth.peak_sensitivity(KILN, run(f"auto {write(log)} --dt 1")["tuning"]) < 1.8


@pytest.mark.parametrize("draw", [1, 6, 8])
def test_a_slow_furnace_is_not_taken_for_a_level_of_another_slope(draw):
    """In these draws an integrator fits almost as well, with its noise model doing the work."""
    rng, furnace = np.random.default_rng(draw), truth.lags(6, 900, 80, 15)
    sp = np.interp(np.arange(1300), [0, 350, 600, 800, 950, 1300], [50, 50, 140, 150, 220, 30])
    drift = truth.lags(1, 30, 30).respond(rng.normal(0, 16, len(sp)))
    log = chamber(rng, sp, lambda error, _, slope: 12 + 2 * error - 110 * slope, furnace, drift)
    model = run(f"fit auto {write(log)} --dt 1")["model"]
    assert model["equivalent"]["gain"] == approx(6, rel=0.25)


def test_a_batch_that_heats_up_at_full_power(rng):
    log = chamber(rng, np.full(900, 270.0), lambda error, total, _: 3 * error + total / 40)
    assert np.mean(log["op"] == 100) > 0.4
    assert truth.peak_sensitivity(KILN, run(f"auto {write(log)} --dt 1")["tuning"]) < 1.8


def test_a_rounded_pv_that_rests_on_its_top_value_is_not_clipped():
    op = np.repeat([20.0, 35, 20, 35], [100, 500, 400, 500])
    bundle = run(
        f"fit auto {write({'op': op, 'pv': (50 + PLANT.respond(op - 20)).round()})} --dt 1"
    )
    assert "saturated" not in codes(bundle) and gain(bundle) == approx(2, rel=0.02)


def test_the_zero_of_the_scale_changes_nothing(rng):
    log = truth.closed_loop(
        PLANT, 0.8, 40, truth.steps(rng, 3000, 400, 3), truth.wander(rng, 3000, 0.9, 0.1)
    )
    first, *others = (
        run(f"auto {write(log | {n: log[n] + shift for n in ('sp', 'pv')})}")
        for shift in (0, -118, -120, -300)
    )
    for bundle in others:
        assert bundle["windows"] == first["windows"] and trust(bundle) == trust(first) == "good"
        assert gain(bundle) == approx(gain(first), rel=1e-4)


@pytest.mark.parametrize("kind", ["oe", "armax", "bj"])
def test_a_gain_that_varies_a_little_leads_no_kind_of_fit_astray(rng, kind):
    """A heater whose losses grow with its temperature, read by a quiet sensor."""
    moves = truth.steps(rng, 3000, 500, 20)
    rise = truth.lags(0.6, 140, 20, delay=4).respond(moves)
    log = {"op": 50 + moves, "pv": 60 + rise - 0.004 * rise**2 + rng.normal(0, 0.01, 3000)}
    assert gain(run(f"fit {kind} {write(log)} --dt 1")) == approx(0.6, rel=0.05)


@pytest.mark.parametrize("kind", ["oe", "armax", "bj"])
def test_the_kinds_of_fit_agree_on_a_real_heater(kind):
    source = f"{real('heater_steps.xlsx')} --op 2 --pv 3"
    assert gain(run(f"fit {kind} {source}")) == approx(gain(run(f"fit auto {source}")), rel=0.1)


@pytest.mark.parametrize(
    "command, own_fault",
    [("fit arx --na 1 --nb 1 --nk 9", "biased"), ("fit fopdt --min-delay 14", "delay-at-limit")],
)
def test_a_fits_own_bias_is_not_blamed_on_the_plant(rng, command, own_fault):
    first, second = (truth.open_loop(rng, PLANT, hold, noise=0.08) for hold in (50, 250))
    second["time"] += 5000
    found = codes(run(f"{command} {write({n: np.r_[first[n], second[n]] for n in first})}"))
    assert own_fault in found and "windows-disagree" not in found


def test_ar_mimo_goes_by_the_windows(rng):
    sp = np.zeros(12_000)
    sp[5000:6600] = truth.steps(rng, 1600, 300, 5)
    upsets = truth.wander(rng, 12_000, 0.98, 0.3)
    bundle = run(f"fit ar-mimo {write(truth.closed_loop(PLANT, 0.8, 40, sp, upsets))}")
    assert bundle["fit"]["rows"] < 4000
    assert bundle["fit"]["multivariable"]["pairs"][0]["gain"] == approx(2, rel=0.1)


def test_a_fit_that_explains_less_than_the_mean_gives_no_settings(rng):
    """A controller holds PV against large slow upsets, so OP alone makes a wild free run."""
    sp = truth.steps(rng, 6000, 200, 1)
    upsets = truth.lags(1, 100).respond(truth.wander(rng, 6000, 0.999, 12))
    name = write(truth.closed_loop(PLANT, 1.2, 40, sp, upsets + rng.normal(0, 0.02, 6000)))
    refused, forced = run(f"auto {name}", exit=4), run(f"auto {name} --force")
    assert "poor-fit" in codes(refused, "error") and "tuning" not in refused
    assert forced["fit"]["simulation_pct"] < 0
    assert trust(forced) == forced["tuning"]["verdict"]["trust"] == "poor"


def test_a_cycle_that_op_does_not_explain_lowers_the_verdict(rng):
    log = truth.open_loop(rng, PLANT, 400)
    log["pv"] += 2.5 * np.sin(2 * np.pi * log["time"] / 70)
    bundle = run(f"fit auto {write(log)}")
    [cycle] = (each for each in bundle["findings"] if each["code"] == "unexplained-cycle")
    assert "70 s" in cycle["message"] and trust(bundle) == "fair"


@pytest.mark.parametrize("kind", ["auto", "oe", "bj", "ar-mimo"])
def test_whatever_is_forced_is_poor(rng, kind):
    log = {"op": 50 + truth.steps(rng, 900, 150, 5), "pv": truth.wander(rng, 900, 0.5, 1)}
    line = f"fit {kind} {write(log)} --dt 1"
    run(line, exit=4)
    assert trust(run(f"{line} --force")) == "poor"


def test_a_forced_prony_fit_is_poor(rng):
    op = 5.0 * (np.arange(130) >= 40)
    line = f"fit prony {write({'op': op, 'pv': PLANT.respond(op) + rng.normal(0, 0.02, 130)})}"
    assert "record-too-short" in codes(run(f"{line} --dt 1", exit=4), "error")
    assert trust(run(f"{line} --dt 1 --force")) == "poor"


def test_a_sensors_glitch_at_the_step_is_not_a_resonance(rng):
    """A tachometer that overreads for two samples, on a motor that answers within one."""
    op = 200.0 * (np.arange(300) >= 100)
    pv = np.r_[0, 0.05 * op[:-1]] + rng.normal(0, 0.3, 300)
    pv[101:104] *= 1.5, 1.5, 0.7
    model = run(f"fit auto {write({'op': op, 'pv': pv})} --dt 1")["model"]
    assert model["gain"] == approx(0.05, rel=0.03)
    assert model.get("damping", 1) >= 0.5 or model["tau_s"] >= 1


@pytest.mark.parametrize("draw", range(4))
def test_a_drift_back_after_one_step_does_not_turn_the_sign(draw):
    rng, rows = np.random.default_rng(draw), np.arange(60)
    op = 10.0 * (rows >= 4)
    pv = truth.lags(-1.2, 6, delay=0.5).respond(op) + rng.normal(0, 0.15, 60)
    pv += np.sin(2 * np.pi * (rows - 40) / 70)
    bundle = run(f"fit auto {write({'op': op, 'pv': pv})} --dt 1", exit=(0, 4))
    assert "model" not in bundle or gain(bundle) == approx(-1.2, rel=0.3)


@pytest.mark.parametrize("draw", [41, 62, 94])
def test_a_ramp_that_an_upset_bends_is_no_integrator_of_the_other_sign(draw):
    rng, rows = np.random.default_rng(draw), np.arange(168)
    op = 10.0 * (rows > 20)
    pv = truth.tank(0.0105, 4).respond(op) + np.sin(rows / 35 - 1.4) + rng.normal(0, 0.35, 168)
    bundle = run(f"auto {write({'op': op, 'pv': pv})} --dt 1", exit=(0, 4))
    assert "tuning" not in bundle or bundle["tuning"]["kc"] > 0


def test_a_quick_first_answer_under_large_upsets_is_not_taken_for_the_gain():
    op = np.repeat(np.tile([0.0, 0.5], 8), 150)
    response = truth.lags(0.15, 2).respond(op) + truth.lags(0.35, 20, 15, delay=3).respond(op)
    for rng in map(np.random.default_rng, range(8)):
        upsets = truth.lags(1, 10, 10, 8).respond(truth.wander(rng, 2400, 0.9, 0.9))
        bundle = run(f"fit auto {write({'op': op, 'pv': response + upsets})} --dt 1", exit=(0, 4))
        low, high = bundle["fit"]["intervals"]["gain"] if "fit" in bundle else (0, 1)
        assert low < 0.5 < high


def test_a_controllers_echo_of_smooth_noise_is_no_inverse_response(rng):
    sp = np.convolve(np.repeat([0.0, 4, -3, 2, -4, 1], 800), np.ones(200) / 200)[:4800]
    noise = truth.lags(1, 3, 1.5).respond(rng.normal(0, 0.4, len(sp)))
    log = truth.closed_loop(truth.lags(2, 45, delay=50), 0.11, 45, sp, noise)
    model = run(f"fit auto {write(log | {'pv': np.round(log['pv'] * 20) / 20})}")["model"]
    assert (model["kind"], model["gain"]) == ("fopdt", approx(2, rel=0.02))
    assert model["delay_s"] == approx(50, rel=0.15)


def test_the_interval_of_a_simple_model_holds_the_gain_of_a_richer_plant(rng):
    log = truth.open_loop(rng, truth.lags(2, 60, 15, 7, 4, delay=5), 50, holds=30, noise=0.02)
    low, high = run(f"fit fopdt {write(log)}")["fit"]["intervals"]["gain"]
    assert 1.7 < low < 2 < high < 2.3


def test_a_drums_quick_shrink_is_no_echo(rng):
    drum = truth.Plant((-0.15, 0.0035), (12, 1, 0), 2)
    sp, noise = truth.steps(rng, 1500, 250, 3), rng.normal(0, 0.05, 1500)
    model = run(f"fit auto {write(truth.closed_loop(drum, 1.2, 600, sp, noise, dt=6))}")["model"]
    assert model["num"] == approx(drum.num, rel=0.15)
