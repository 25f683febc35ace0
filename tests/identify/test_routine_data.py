"""Closed loops, and finding the few useful rows among many."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import truth
from driver import codes, real, run, view, write

PLANT = truth.lags(2, 40, delay=8)
TRUE = approx((2, 40, 8), rel=0.15)


def parameters(bundle):
    return tuple(bundle["model"][name] for name in ("gain", "tau_s", "delay_s"))


def loop(rng, sp, plant=PLANT, **options):
    upsets = truth.wander(rng, len(sp), 0.99, 0.3) + rng.normal(0, 0.05, len(sp))
    return truth.closed_loop(plant, 0.8, 40, sp, upsets, **options)


def bursts(rng, length, *starts):
    sp = np.zeros(length)
    for start in starts:
        sp[start : start + 1600] = truth.steps(rng, 1600, 300, 5)
    return sp


def usable(bundle):
    return [window for window in bundle["windows"] if window["usable"]]


@pytest.mark.parametrize("logged", ["sp", "nothing", "mode"])
def test_set_point_steps_under_upsets(rng, logged):
    log = loop(rng, truth.steps(rng, 4000, 400, 4))
    if logged != "sp":
        del log["sp"]
    bundle = run(f"fit fopdt {write(log | ({'mode': 'AUTO'} if logged == 'mode' else {}))}")
    assert parameters(bundle) == TRUE and bundle["fit"]["closed_loop"]


@pytest.mark.parametrize("lag", [2, 3, 4, 5])
def test_a_flow_loop_logged_too_slowly_gives_its_gain_with_a_warning(rng, lag):
    sp = 2.0 * (np.arange(4000) > 1855)
    log = truth.closed_loop(
        truth.lags(1.7, lag, delay=1.5), 0.15, 12, sp, truth.wander(rng, 4000, 0.7, 0.4)
    )
    bundle = run(f"fit fopdt {write({n: c.reshape(-1, 10).mean(1) for n, c in log.items()})}")
    assert bundle["fit"]["intervals"]["gain"] == approx([1.7, 1.7], rel=0.2)
    assert "undersampled" in codes(bundle, "warning")


def test_a_noise_free_loop_of_high_order_is_not_whitened_away(rng):
    plant = truth.lags(1, 2.2, 1.5, 1.1, 0.9, delay=30.6)
    log = truth.closed_loop(plant, 0.043, 4.4, truth.steps(rng, 3000, 450, 5), np.zeros(3000))
    model = run(f"fit auto {write(log)}")["model"]
    nearest = model.get("equivalent") or model
    assert (nearest["gain"], nearest["tau_s"] + nearest["delay_s"]) == approx((1, 36.3), rel=0.02)


def test_a_level_loop_in_automatic(rng):
    upsets = np.cumsum(truth.wander(rng, 6000, 0.995, 0.002)) + rng.normal(0, 0.03, 6000)
    log = truth.closed_loop(
        truth.tank(0.004, 0, 10), 6, 160, truth.steps(rng, 6000, 700, 2), upsets
    )
    model = run(f"fit auto {write(log)}")["model"]
    assert (model["slope_per_s"], model["delay_s"]) == approx((0.004, 10), rel=0.1)


def test_windows_are_found_pooled_and_compared(rng):
    name = write(loop(rng, bursts(rng, 30_000, 5000, 20_000)))
    bundle = run(f"segment {name} | fit fopdt")
    spans = [(window["start_s"], window["end_s"]) for window in usable(bundle)]
    assert np.ravel(spans) == approx([5000, 7000, 20_000, 22_000], abs=700)
    assert all("set-point moves" in window["reason"] for window in usable(bundle))
    assert "steady set point" in bundle["windows"][0]["reason"]
    assert parameters(bundle) == TRUE
    assert [window["agrees"] for window in bundle["fit"]["windows"]] == [True, True]
    assert run(f"fit fopdt {name}")["model"] == bundle["model"]
    assert "2 of 5 windows" in view(f"segment {name}")


def test_windows_that_disagree_are_named(rng):
    days = [
        loop(rng, bursts(rng, 9000, 3000), truth.lags(gain, 40, delay=8)) for gain in (1.2, 2.6)
    ]
    log = {name: np.r_[days[0][name], days[1][name]] for name in ("sp", "op", "pv")}
    bundle = run(f"fit fopdt {write(log)} --dt 1")
    gains = [window["ratio"] * bundle["model"]["gain"] for window in bundle["fit"]["windows"]]
    assert gains == approx([1.2, 2.6], rel=0.15)
    assert "windows-disagree" in codes(bundle, "warning")


def test_a_fit_keeps_to_windows_that_the_user_edited(rng):
    bundle = run(f"segment {write(loop(rng, bursts(rng, 30_000, 5000, 20_000)))}")
    first, second = usable(bundle)
    first["usable"] = False
    Path("edited.json").write_text(json.dumps(bundle))
    assert run("fit fopdt edited.json")["fit"]["rows"] == second["end_s"] - second["start_s"] + 1


@pytest.mark.parametrize("has_mode", [True, False])
def test_a_bump_in_manual_amid_automatic(rng, has_mode):
    manual = np.full(9000, np.nan)
    manual[4000:5200] = truth.steps(rng, 1200, 170, 5)
    log = loop(rng, np.zeros(9000), manual=manual)
    log |= {"mode": np.where(np.isnan(manual), "AUTO", "MAN")} if has_mode else {}
    bundle = run(f"segment {write(log)} | fit fopdt")
    (window,) = usable(bundle)
    assert (window["start_s"], window["end_s"]) == approx((4000, 5200), abs=5)
    assert "open loop" in window["reason"] and parameters(bundle) == TRUE


def test_a_shutdown_is_not_a_bump(rng):
    log = loop(rng, bursts(rng, 12_000, 2000))
    down = slice(7000, 9000)
    log["mode"] = np.full(12_000, "AUTO")
    log["mode"][6900:9000], log["op"][6900:7000], log["op"][down] = "MAN", 50, 0
    log["pv"][down] = 15 + 105 * np.exp(-np.arange(2000) / 300) + rng.normal(0, 0.05, 2000)
    bundle = run(f"segment {write(log)} | fit fopdt")
    assert max(window["end_s"] for window in usable(bundle)) < 6900
    assert any("shutdown" in window["reason"] for window in bundle["windows"])
    assert parameters(bundle) == TRUE


def test_a_saturated_stretch_is_left_out(rng):
    log = loop(rng, bursts(rng, 8000, 1000))
    log["op"][5000:6000] = 100
    log["mode"] = "AUTO"
    windows = run(f"segment {write(log)}")["windows"]
    (pinned,) = (window for window in windows if "limit" in window["reason"])
    assert (pinned["start_s"], pinned["end_s"], pinned["usable"]) == (5000, 5999, False)


def test_a_slaves_moving_set_point_is_excitation(rng):
    bundle = run(f"segment {write(loop(rng, truth.wander(rng, 4000, 0.99, 2)))} | fit fopdt")
    assert "cascade" in usable(bundle)[0]["reason"] and parameters(bundle) == TRUE


def test_segment_says_when_nothing_is_usable(rng):
    bundle = run(f"segment {write(loop(rng, np.zeros(3000)))}")
    assert not usable(bundle) and "feedback-only" in codes(bundle, "warning")


def test_a_real_flow_loop_has_the_gain_of_its_steady_states():
    # OP rests near 13.0 and 15.4 for set points of 54 and 58.
    model = run(f"fit auto {real('plant_flow_setpoint_steps.txt')}")["model"]
    assert model["gain"] == approx(4 / 2.4, rel=0.1)


def test_a_window_lasts_until_pv_has_followed_a_ramp(rng):
    sp = np.convolve(np.repeat([0.0, 4, -3, 2], 3000), np.ones(600) / 600)[:12_000]
    upsets = truth.wander(rng, len(sp), 0.9, 0.3) + rng.normal(0, 0.05, len(sp))
    log = truth.closed_loop(truth.lags(2, 150, delay=100), 0.15, 150, sp, upsets)
    bundle = run(f"auto {write(log)}")
    # The last ramp ends at 9600 s, and the loop's own time constant is about 400 s.
    assert usable(bundle)[-1]["end_s"] > 9600 + 3 * 400
    assert bundle["model"]["gain"] == approx(2, rel=0.05)
