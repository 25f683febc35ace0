"""The present settings, read from the log."""

import json

import numpy as np
import pytest
from pytest import approx

import truth
from driver import call, codes, run, view, write
from pid_loops import PLANT, pid_loop


def shown(log, options=""):
    return run(f"diagnose {write(log)} {options}")["health"]["controller"]


def assert_holds(found, **settings):
    for name, value in settings.items():
        low, high = found["intervals"][name]
        assert low <= value <= high and found[name] == approx(value, rel=0.06, abs=0.02), name


@pytest.mark.parametrize(
    "gain, kc, ti, td", [(2, 0.8, 40, 0), (-2, -0.3, 25, 0), (2, 1.2, 40, 4), (2, 0.8, 900, 0)]
)
def test_the_settings_and_their_intervals(rng, gain, kc, ti, td):
    found = shown(pid_loop(rng, truth.lags(gain, 40, delay=8), kc, ti, td))
    assert_holds(found, kc=kc, ti_s=ti, td_s=td)
    assert found["p_weight"] is None and found["before"] is None


def test_an_integral_time_of_two_rows(rng):
    found = shown(pid_loop(rng, truth.lags(2, 10, delay=10), 0.08, 2))
    low, high = found["intervals"]["kc"]
    assert low <= 0.08 <= high < 0.13 and found["kc"] / found["ti_s"] == approx(0.04, rel=0.01)


def test_a_controller_without_integral_action(rng):
    found = shown(pid_loop(rng, ti=np.inf))
    assert found["ti_s"] is None and found["kc"] == approx(0.8, rel=0.01)


@pytest.mark.parametrize("weight", [0, 0.5, 1])
def test_the_set_point_weight(rng, weight):
    log = pid_loop(rng, sp=truth.steps(rng, 3000, 500, 4), p_weight=weight)
    assert_holds(shown(log), kc=0.8, p_weight=weight)


@pytest.mark.parametrize("damage", ["no sp", "slow", "filter", "late", "limits", "manual"])
def test_logs_as_they_come(rng, damage):
    log = pid_loop(rng, pv_filter=4 * (damage == "filter"), limit=0.2 if damage == "limits" else 9)
    if damage == "no sp":
        del log["sp"]
    elif damage == "slow":
        log = {name: column[::5] for name, column in log.items()}
    elif damage == "late":
        log["op"] = np.r_[50, log["op"][:-1]]
    elif damage == "manual":
        log["mode"] = np.where(log["time"] // 1000 == 1, "MAN", "AUTO")
        log["op"][1000:2000] = 50 + truth.steps(rng, 1000, 100, 2)
    found = shown(log)
    assert (found["kc"], found["ti_s"], found["td_s"]) == approx((0.8, 40, 0), rel=0.08)


@pytest.mark.parametrize("moves", ["steps", "sine", "wander"])
@pytest.mark.parametrize("plant", [PLANT, truth.lags(2, 2), truth.tank(0.02)])
def test_a_test_in_manual_shows_no_controller(rng, plant, moves):
    op = {
        "steps": truth.steps(rng, 2000, 200, 5),
        "sine": 5 * np.sin(np.arange(2000) / 40),
        "wander": truth.wander(rng, 2000, 0.98, 3),
    }[moves]
    log = {"sp": 120, "op": 50 + op, "pv": plant.respond(op) + rng.normal(120, 0.02, 2000)}
    assert shown(log, "--dt 1") is None


@pytest.mark.parametrize("before, after, at", [(0.4, 1, 1800), (1, 0.7, 2700), (0.8, 0.4, 400)])
def test_a_retune_within_the_log(rng, before, after, at):
    bundle = run(
        f"diagnose {write(pid_loop(rng, kc=np.where(np.arange(3000) < at, before, after)))}"
    )
    found = bundle["health"]["controller"]
    assert codes(bundle, "warning") == {"settings-changed"}
    assert (found["before"]["kc"], found["kc"]) == approx((before, after), rel=0.03)
    assert found["changed_s"] == approx(at, abs=15)


def test_the_vendors_fields(rng):
    name, spans = write(pid_loop(rng)), "--pv-span 0:200 --op-span 0:100"
    terms = run(f"diagnose {name} --vendor deltav {spans}")["health"]["controller"]["vendor"][
        "terms"
    ]
    assert [term["value"] for term in terms[:2]] == approx([1.6, 40], rel=0.03)
    assert "needs-span" in codes(run(f"diagnose {name} --vendor deltav"), "warning")
    for given, differs in (("GAIN=1.6,RESET=40", False), ("GAIN=0.8,RESET=40", True)):
        bundle = run(f"diagnose {name} --vendor deltav {spans} --controller {given}")
        assert ("settings-differ" in codes(bundle, "warning")) == differs


def test_a_tuning_is_set_beside_the_settings_of_the_log(rng):
    name = write(pid_loop(rng, kc=2.2, sp=truth.steps(rng, 3000, 400, 8), p_weight=0))
    call(f"fit fopdt {name} -o fit.parquet")
    bundle = run("tune simc fit.parquet")
    present = bundle["tuning"]["present"]
    true_ms = truth.peak_sensitivity(PLANT, {"kc": 2.2, "ti_s": 40, "td_s": 0})
    assert present["margins"]["ms"] == approx(true_ms, rel=0.15) and present["p_weight"] == 0
    assert "settings-inferred" in codes(bundle)
    assert "Present (inferred)" in view("tune simc fit.parquet")

    bundle = run("tune simc fit.parquet --controller kc=2.2,ti_s=2400")
    assert bundle["tuning"]["present"]["ti_s"] == 2400
    assert codes(bundle) & {"settings-differ", "settings-inferred"} == {"settings-differ"}
    found = run(f"auto {name} --controller kc=1,ti_s=40")["findings"]
    assert [f["code"] for f in found].count("settings-differ") == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_model_that_the_logs_controller_could_not_hold_gets_no_settings(rng, sign):
    plant, sp = truth.lags(2 * sign, 40, delay=8), truth.steps(rng, 3000, 400, 8)
    bundle = run(f"auto {write(pid_loop(rng, plant, 0.8 * sign, sp=sp))} --kind fopdt")
    assert "wrong-sign" not in codes(bundle)
    bundle["model"]["gain"] *= -1
    turned = json.dumps(bundle).encode()
    assert codes(run("tune simc", turned, exit=4), "error") == {"wrong-sign"}
    assert run("tune simc --force", turned)["tuning"]["verdict"]["trust"] == "poor"
