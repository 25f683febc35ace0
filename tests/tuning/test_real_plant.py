"""Settings that hold on the plant as it is: curved, worn, unstable, or logged too slowly."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import procident_core as pi
import truth
from driver import SAMPLES, call, codes, rows, run, view, write, write_model

STAIRS = np.repeat([40.0, 50, 60, 70, 80, 65, 55, 45, 35, 40], 100)
LAGS = truth.lags(1, 15, delay=4)
CURVES = {
    "equal percentage": (
        lambda op: 150 * 30 ** (op / 100 - 1),
        lambda op: 5.102 * 30 ** (op / 100 - 1),
    ),
    "split range": (
        lambda op: np.where(op < 57, 0.5, 1.5) * (op - 57),
        lambda op: 0.5 if op < 57 else 1.5,
    ),
}
REACTOR = truth.Plant((0.8,), (-500, 1), 30 + 5)  # the sample's, with half of its 10 s scan


def staircase(rng, curve, op=STAIRS, noise=0.03):
    pv = 100 + LAGS.respond(curve(op) - curve(op[0])) + rng.normal(0, noise, len(op))
    return write({"time": np.arange(len(op)), "op": op, "pv": pv})


def ms_at(gain, tuning):
    """On the staircase's plant, under a controller that runs at the log's period."""
    return truth.peak_sensitivity(truth.lags(gain, 15, delay=4.5), tuning)


def gain_at(model, value, axis="op"):
    return np.interp(value, *np.array([(p[axis], p["gain"]) for p in model["curve"]]).T)


def with_backlash(op, band):
    stem = op.copy()
    for row in range(1, len(op)):
        stem[row] = min(max(stem[row - 1], op[row] - band / 2), op[row] + band / 2)
    return stem


@pytest.fixture(scope="module")
def curved(tmp_path_factory):
    """The sample with an equal-percentage valve and backlash, fitted."""
    path = tmp_path_factory.mktemp("curved") / "model.json"
    call(f"fit auto {SAMPLES / 'curved-valve.csv'} -o {path}")
    return path


@pytest.fixture(scope="module")
def reactor():
    return call(f"auto {SAMPLES / 'reactor.csv'}").stdout


# The log's period


@pytest.mark.parametrize(("kind", "scan"), [("snapshots", ""), ("averages", "--scan 1")])
def test_a_log_slower_than_the_controller_keeps_the_ms(rng, kind, scan):
    plant, sp = truth.lags(2, 150, delay=10), truth.steps(rng, 7200, 900, 4)
    log = truth.closed_loop(plant, 1.5, 90, sp, rng.normal(0, 0.02, len(sp)))
    blocks = {name: values.reshape(-1, 12) for name, values in log.items()}
    slow = {n: b.mean(axis=1) if kind == "averages" else b[:, 0] for n, b in blocks.items()}
    bundle = run(f"auto {write(slow)} {scan}")
    assert bundle["model"]["delay_s"] < 7
    true_ms = truth.peak_sensitivity(truth.lags(2, 150, delay=10.5), bundle["tuning"])
    assert true_ms == approx(1.6, abs=0.12)
    assert bundle["simulation"]["margins"]["ms"] == approx(bundle["tuning"]["margins"]["ms"])
    assert bundle["tuning"]["present"]["margins"]["ms"] == approx(
        truth.peak_sensitivity(truth.lags(2, 150, delay=10.5), {"kc": 1.5, "ti_s": 90, "td_s": 0}),
        abs=0.05,
    )


def test_a_stated_model_gets_no_allowance_for_a_log():
    tuning = run("tune simc --model K=2,T=40,L=8")["tuning"]
    assert tuning["kc"] == approx(40 / (2 * 2 * 8))


@pytest.mark.parametrize("lag", [10, 150])
def test_an_analyser_that_holds_its_reading(rng, lag):
    plant, hold = truth.lags(2, lag, delay=20), 40
    log = truth.open_loop(rng, plant, 5 * lag + 233, holds=10, noise=0.005)
    log["pv"] = np.repeat(log["pv"][::hold], hold)[: len(log["pv"])]
    tuning = run(f"auto {write(log)}")["tuning"]
    # The true loop, seen at the readings: between two of them the integral goes on moving OP.
    angles, kc, ti = np.geomspace(1e-4, np.pi, 2000), tuning["kc"], tuning["ti_s"]
    s = 1j * (angles + 2 * np.pi * np.arange(-60, 61)[:, None]) / hold
    folded = (kc * (1 + 1 / (ti * s)) * plant.at(s.imag) / s).sum(axis=0)
    loop = folded * (1 - np.exp(-1j * angles)) / hold
    assert 1.25 < 1 / np.abs(1 + loop).min() < 1.85


def test_a_fast_slave_logged_slowly_is_tuned_for_the_worst(rng):
    plant, length = truth.lags(2, 8, delay=4), 20_000
    # Its master cycles slowly, and passes on its own noise.
    sp = 8 * np.sin(np.arange(length) / 70) + truth.wander(rng, length, 0.99, 1)
    sp += rng.normal(0, 0.1, length)
    upset = truth.wander(rng, length, 0.99, 0.3) + rng.normal(0, 0.2, length)
    log = truth.closed_loop(plant, 0.25, 10, sp, upset, dt=2)
    bundle = run(f"auto {write({name: each[::5] for name, each in log.items()})} --scan 2")
    assert truth.peak_sensitivity(truth.lags(2, 8, delay=5), bundle["tuning"]) < 1.8
    assert bundle["tuning"]["verdict"]["trust"] == "fair"
    assert any("every 2 s" in f["hint"] for f in bundle["findings"] if f["code"] == "undersampled")


# Curves


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_before_the_lags_is_found_tuned_for_and_straightened(rng, name):
    curve, slope = CURVES[name]
    fitted = call(f"fit auto {staircase(rng, curve)}").stdout
    bundle = run("tune robust", fitted)
    model = bundle["model"]
    assert (model["kind"], model["curve_of"], model.get("valve")) == ("fopdt", "op", None)
    assert [gain_at(model, op) for op in (37, 52, 62, 78)] == approx(
        [*map(slope, (37, 52, 62, 78))], rel=0.05
    )
    assert slope(35) < model["gain"] < slope(80) and bundle["fit"]["simulation_pct"] > 99
    assert ms_at(slope(80), bundle["tuning"]) == approx(1.6, abs=0.05)
    assert bundle["tuning"]["verdict"]["trust"] == "good" and "nonlinear" in codes(bundle, "info")
    narrow = run("tune robust --op-range 35:50", fitted)["tuning"]
    assert ms_at(slope(50), narrow) == approx(1.6, abs=0.05)

    straight = run("tune characteriser | simulate", fitted)
    table = straight["characteriser"]
    assert (
        (table["input"][0], table["input"][-1])
        == (table["output"][0], table["output"][-1])
        == (0, 100)
    )
    asked = np.linspace(*np.interp([35, 80], table["output"], table["input"]), 9)
    gains = np.diff(curve(np.interp(asked, table["input"], table["output"]))) / np.diff(asked)
    assert gains.max() / gains.min() < 1.12
    assert ms_at(gains.max(), straight["tuning"]) == approx(1.6, abs=0.08)
    assert table["speed_ratio"] == approx(slope(80) / slope(35), rel=0.15)
    assert straight["simulation"]["margins"]["ms"] == approx(1.6, abs=0.01)


def test_a_curve_after_the_lags_as_of_ph(rng):
    op = 50 + np.repeat([0.0, 6, -6, 2, 8, -2, -8, 3, 0], 120)
    pv = 7 + np.arcsinh(LAGS.respond(op - 50) / 2) + rng.normal(0, 0.005, len(op))
    bundle = run(f"auto {write({'time': np.arange(len(op)), 'op': op, 'pv': pv})}")
    model, at = bundle["model"], np.array([5.5, 7, 8.5])
    assert model["curve_of"] == "pv" and bundle["fit"]["simulation_pct"] > 97
    assert gain_at(model, at, "pv") == approx(0.5 / np.cosh(at - 7), rel=0.15)
    assert 1.4 < ms_at(0.5, bundle["tuning"]) < 1.75


def test_a_level_whose_tank_narrows(rng):
    op = 50 + np.repeat([0.0, 5, 0, 5, -5, 0, -5, -5, 5, 0], 80)
    volume = truth.tank(0.02, delay=5).respond(op - 50)
    pv = 50 + 20 * np.expm1(volume / 20) + rng.normal(0, 0.02, len(op))
    log = write({"time": np.arange(len(op)), "op": op, "pv": pv})
    bundle = run(f"auto {log}")
    assert gain_at(bundle["model"], [45, 70], "pv") == approx([0.015, 0.04], rel=0.1)
    resting, step = bundle["model"]["operating_point"]["pv"], rows(f"fit auto {log} --table step")
    assert np.gradient(step.iloc[:, 1], step.time)[-1] == approx(0.001 * (resting - 30), rel=0.1)
    steepest = truth.tank(0.001 * (pv.max() - 30), delay=5.5)
    assert truth.peak_sensitivity(steepest, bundle["tuning"]) == approx(1.6, abs=0.1)


def test_a_level_is_tuned_where_its_valve_rests_and_not_where_it_fills(rng):
    sp, pv, op, reset = np.repeat([50.0, 70, 50, 70, 50], 500), [50.0] * 4, [60.0] * 4, 60.0
    for wanted in sp:
        pv.append(pv[-1] + 0.1 * (30 ** ((op[-4] - 60) / 100) - 1))
        op.append(float(np.clip(reset + 15 * (wanted - pv[-1]), 0, 100)))
        reset += (op[-1] - reset) / 150
    log = {"sp": sp, "op": op[4:], "pv": pv[4:] + rng.normal(0, 0.01, len(sp))}
    bundle = run(f"auto {write(log)} --dt 1")
    assert all(45 < point["op"] < 75 for point in bundle["model"]["curve"] if point["held"])
    assert bundle["tuning"]["ti_s"] < 60


def test_a_linear_kind_warns_of_the_curve_and_is_still_tuned_for_it(rng):
    curve, slope = CURVES["equal percentage"]
    bundle = run(f"fit oe {staircase(rng, curve)} | tune robust")
    assert "curve" not in bundle["model"] and "nonlinear" in codes(bundle, "warning")
    assert 1.5 < ms_at(slope(80), bundle["tuning"]) < 1.8


def test_a_range_that_was_not_tested_is_refused(curved):
    for rule in ("robust", "characteriser"):
        refusal = run(f"tune {rule} {curved} --op-range 60:95", exit=4)
        assert codes(refusal, "error") == {"untested-range"}
    assert "option-ignored" in codes(run("tune robust --model K=2,T=40,L=8 --op-range 30:40"))
    assert codes(run("tune characteriser --model K=2,T=40,L=8", exit=4)) == {"no-rule"}


@pytest.mark.parametrize(("axis", "rise"), [("op", 40), ("pv", 30)])
def test_a_simulation_follows_the_curve(axis, rise):
    # Between its points the gain is straight in OP, or its inverse in PV.
    points = [{"op": 40, "pv": 0, "gain": 1}, {"op": 60, "pv": rise, "gain": 3}]
    model = write_model(
        kind="fopdt",
        gain=2,
        tau_s=30,
        delay_s=5,
        curve=points,
        curve_of=axis,
        operating_point={"op": 40, "pv": 0},
    )
    late = rows(f"tune robust --model {model} | simulate --sp-step {rise} --duration 3000").iloc[-1]
    assert (late.op, late.pv) == approx((20, rise), rel=1e-3)


def test_validation_at_one_end_of_a_curve_finds_no_drift(rng):
    curve, _ = CURVES["equal percentage"]
    call(f"fit auto {staircase(rng, curve)} -o model.json")
    high = 72 + np.repeat([0.0, 3, -3, 3, -3, 0], 100)
    same = run(f"validate {staircase(rng, curve, high)} --model model.json")["validation"]
    assert same["drifted"] is False and same["simulation_pct"] > 97
    fouled = staircase(rng, lambda op: 0.6 * curve(op), high)
    assert run(f"validate {fouled} --model model.json", exit=(0, 5))["validation"]["drifted"]


def test_the_page_and_the_terminal_show_the_curve_and_the_table(curved):
    shown = view(f"tune characteriser {curved} -o page.html")
    assert "From the controller" in shown and "untested" in shown
    page = Path("page.html").read_text()
    assert "The curve: nothing is known beyond its ends" in page and "backlash" in page


def test_vendors_the_library_and_the_fleet_take_a_curved_model(curved):
    tuned = run(f"tune robust {curved} --op-range 30:50 --vendor deltav --pv-span 0:200")["tuning"]
    assert tuned["vendor"]["terms"][0]["value"] == approx(2 * tuned["kc"], rel=1e-3)
    bundle = pi.tune(pi.read(curved), op_range=(30, 50), vendor="deltav", pv_span=(0, 200))
    assert bundle.tuning.kc == tuned["kc"]
    assert pi.margins(bundle.model, bundle.tuning).ms == approx(1.6, abs=0.03)
    files = SAMPLES / "curved-valve.csv", SAMPLES / "reactor.csv"
    Path("loops.csv").write_text("loop,file,op_range\nA,{},30 to 50\nB,{},\n".format(*files))
    call("batch --loops loops.csv --out out --jobs 0")
    summary = pd.read_csv("out/summary.csv").set_index("loop")
    assert summary.kc["A"] == approx(tuned["kc"], rel=0.02)
    assert summary.slope_per_s["B"] == approx(-0.8 / 500, rel=0.05)


def test_a_master_allows_for_its_slaves_curve(rng):
    length, (curve, slope) = 4000, CURVES["equal percentage"]
    target = 100 + np.repeat([0.0, 8, 20, 4, -8, -16, 10, 0], length // 8)
    log, stems, flow, level = [], [50.0] * 3, curve(50), 100.0
    flows, asked, op, errors = [flow] * 9, flow, 50.0, (0, 0)
    for sp, noise in zip(target, rng.normal(0, 0.02, (length, 2)), strict=True):
        outer = sp - level - noise[0]
        asked += 0.8 * (outer - errors[0] + outer / 60)
        inner = asked - flow - noise[1]
        op += 0.3 * (inner - errors[1] + inner / 5)
        errors = outer, inner
        log.append([sp, level + noise[0], asked, asked, flow + noise[1], op])
        stems.append(op)
        flows.append(flow)
        flow += (curve(stems[-3]) - flow) * (1 - np.exp(-1 / 5))
        level += (100 + flows[-9] - curve(50) - level) * (1 - np.exp(-1 / 60))
    names = [f"{tag}.{role}" for tag in ("TIC1", "FIC2") for role in ("SP", "PV", "OP")]
    bundle = run(f"tune cascade {write(pd.DataFrame(log, columns=names))} --dt 1")
    slave, highest = (
        bundle["cascade"]["slave"],
        np.log((curve(50) + 20) / 150) / np.log(30) * 100 + 100,
    )
    assert gain_at(slave["model"], [35, 60]) == approx([slope(35), slope(60)], rel=0.1)
    assert truth.peak_sensitivity(truth.lags(slope(highest), 5, delay=2.5), slave["tuning"]) < 1.65

    class BehindTheSlowestSlave:
        den = (1,)

        def at(self, omega):
            loop = slave["tuning"]["kc"] * (1 + 1 / (slave["tuning"]["ti_s"] * 1j * omega))
            loop = loop * truth.lags(slope(24), 5, delay=2.5).at(omega)
            return loop / (1 + loop) * truth.lags(1, 60, delay=8.5).at(omega)

    assert 1.4 < truth.peak_sensitivity(BehindTheSlowestSlave(), bundle["tuning"]) < 1.7

    # To raise the flow by 15 takes less of the valve than to lower it, as the true curve has it.
    rest = slave["model"]["operating_point"]["op"]
    for step in (15, -15):
        end = rows(f"simulate --sp-step {step}", json.dumps(bundle).encode()).iloc[-1]
        assert curve(rest + end["slave_op"]) - curve(rest) == approx(step, rel=0.05)


def test_a_curve_that_makes_no_sense_is_named():
    points = [{"op": 60, "pv": 0, "gain": 1}, {"op": 40, "pv": 9, "gain": 3}]
    model = write_model(kind="fopdt", gain=2, tau_s=30, delay_s=5, curve=points)
    assert "rising OP" in call(f"tune robust --model {model}", exit=3).stderr


# Valves


def test_backlash_and_a_curve_are_told_apart(curved):
    model = json.loads(curved.read_text())["model"]
    assert (model["valve"]["kind"], model["valve"]["band"]) == ("backlash", approx(1.5, rel=0.1))
    assert gain_at(model, [30, 75]) == approx(
        1.8 * np.log(30) * 30 ** np.array([-0.7, -0.25]), rel=0.05
    )
    assert (model["tau_s"], model["delay_s"]) == approx((60, 14), rel=0.05)


def test_backlash_does_not_shrink_the_gain(rng):
    op = 50 + np.repeat([0.0, 3, 6, 1, -4, -1, 2, -5, 4, 0], 100)
    log = write(
        {"op": op, "pv": LAGS.respond(with_backlash(op, 2.5) - 50) + rng.normal(0, 0.05, 1000)}
    )
    model = run(f"fit fopdt {log} --dt 1")["model"]
    assert (model["gain"], model["valve"]["band"]) == approx(
        (1, 2.5), rel=0.04
    ) and "curve" not in model


def test_a_drift_left_by_backlash_does_not_turn_the_sign():
    """A simulated conical tank of gain 1.75. Beside its backlash, a wander fits a falling level."""
    log = Path(__file__).parents[1] / "fixtures" / "tank-with-backlash.csv.gz"
    assert "other sign fits the rows about as well" in call(f"auto {log}", exit=4).stderr


def test_stiction_does_not_pass_for_dead_time_and_its_cycle_is_foreseen(rng):
    plant, sp = truth.lags(2, 30, delay=6), truth.steps(rng, 3000, 500, 5)
    log = truth.closed_loop(plant, 0.6, 25, sp, rng.normal(0, 0.03, len(sp)), stiction=1.5)
    bundle = run(f"fit auto {write(log)}")
    model = bundle["model"]
    assert (model["valve"]["kind"], model["valve"]["band"]) == ("stiction", approx(1.5, rel=0.05))
    assert (model["gain"], model["tau_s"], model["delay_s"]) == approx((2, 30, 6), rel=0.05)

    line = "simulate --controller kc=0.6,ti_s=25 --scan 1 --sp-step 4 --duration 3000"
    true = truth.closed_loop(plant, 0.6, 25, np.full(3000, 4.0), np.zeros(3000), stiction=1.5)
    assert np.ptp(rows(line, json.dumps(bundle).encode()).query("time > 1000").op) == approx(
        np.ptp(true["op"][1000:]), rel=0.15
    )
    assert "valve-cycle" in codes(
        run("tune robust | simulate", json.dumps(bundle).encode()), "warning"
    )


def test_a_linear_plant_with_a_sound_valve_stays_plain(rng):
    for _ in range(3):
        log = truth.open_loop(rng, LAGS, 90, holds=8, noise=0.05, pole=0.9)
        assert not {"curve", "valve"} & run(f"fit auto {write(log)}")["model"].keys()
    # Here a wander looks a little more like backlash, and that alone accuses no valve.
    model = run(f"fit auto {SAMPLES / 'slow-scan.csv'}")["model"]
    assert "valve" not in model and model["gain"] == approx(-3.2, rel=0.02)


# Plants that run away


def test_a_reactor_is_found_to_run_away(reactor):
    bundle = json.loads(reactor)
    model, tuning = bundle["model"], bundle["tuning"]
    assert np.roots(model["den"]).real.max() == approx(1 / 500, rel=0.1)
    assert model["gain"] == approx(0.8, rel=0.1) and "runs-away" in codes(bundle)
    assert runaway_ms(REACTOR, tuning) == approx(1.6, abs=0.05)
    least, most = (10 ** (tuning["margins"][end] / 20) for end in ("least_gain_db", "gain_db"))
    for multiple, stable in ((0.85 * least, False), (1.15 * least, True), (1.1 * most, False)):
        assert np.isfinite(runaway_ms(REACTOR, tuning | {"kc": multiple * tuning["kc"]})) == stable
    assert "Least gain" in call("report --format html", reactor).text


def test_a_runaway_that_no_plain_integrator_resembles():
    """Among the plants that do not run away, only those with an inverse response fit this log."""
    rng = np.random.default_rng(0)
    plant = truth.Plant((1,), tuple(np.polymul([-200, 1], [250, 35, 1])), 8)
    sp = truth.steps(rng, 12_000, 1500, 1)
    upset = rng.normal(0, 0.02, len(sp)) + truth.wander(rng, len(sp), 0.999, 0.03)
    log = pd.DataFrame(truth.closed_loop(plant, -3, 600, sp, upset))[::2]
    model = run(f"fit auto {write(log)}")["model"]
    assert np.roots(model["den"]).real.max() == approx(1 / 200, rel=0.05)


def test_a_runaway_is_found_though_every_stable_model_has_the_wrong_sign_or_dead_time():
    """A simulated polymeriser. Its balance has a pole at 0.00343/s, and a slope of -0.00166/s."""
    log = Path(__file__).parents[1] / "fixtures" / "reactor-with-backlash.csv.gz"
    model = run(f"fit auto {log}")["model"]
    assert np.roots(model["den"]).real.max() == approx(0.00343, rel=0.05)
    assert model["gain"] == approx(0.00166 / 0.00343, rel=0.05)


def runaway_ms(plant, tuning):
    """By Nyquist: the pole on the right takes a half turn more."""
    omega = np.geomspace(1e-7, 1e2, 30_000)
    td = 1j * omega * tuning["td_s"]
    law = tuning["kc"] * (1 + 1 / (tuning["ti_s"] * 1j * omega) + td / (1 + td / 10))
    distance = 1 + law * plant.at(omega)
    turned = np.unwrap(np.angle(distance))
    return 1 / np.abs(distance).min() if abs(turned[-1] - turned[0] - 1.5 * np.pi) < 1 else np.inf


def test_a_gentler_ms_does_not_take_away_the_gain_that_it_needs(reactor):
    bundle = run("tune robust --ms 1.1", reactor)
    assert "ms-unreachable" in codes(bundle, "warning")
    assert runaway_ms(REACTOR, bundle["tuning"]) < 1.5 and 0.8 * -bundle["tuning"]["kc"] > 2
    quiet = run("tune robust --max-op-noise 0.001", reactor)
    assert runaway_ms(REACTOR, quiet["tuning"]) < 1.65 and "noisy-valve" in codes(quiet)


@pytest.mark.parametrize("rule", ["robust", "robust --pid", "mdpid", "compare"])
def test_rules_hold_a_plant_that_runs_away(rule):
    tuned = call(f"tune {rule} --model K=-2,T=-200,L=15").stdout
    late = rows("simulate --sp-step 1 --load-step 0.2 --duration 20000", tuned).iloc[-1]
    assert (late.pv, late.op) == approx((1, -0.7), abs=0.005)
    if rule != "mdpid":
        plant = truth.Plant((-2,), (-200, 1), 15)
        assert runaway_ms(plant, json.loads(tuned)["tuning"]) == approx(1.6, abs=0.02)


def test_a_slow_runaway_is_tuned_as_the_level_that_it_resembles():
    level = write_model(kind="integrator", slope_per_s=1e-3, delay_s=20)
    slow, level = (run(f"tune robust --model {m}") for m in ("K=-20,T=-20000,L=20", level))
    assert slow["tuning"]["kc"] == approx(level["tuning"]["kc"], rel=0.05)


def test_a_levels_slow_load_that_goes_with_its_set_point_is_no_runaway(rng):
    sp = np.repeat([0.0, 3, -3, 2, -2, 0], 400)
    upset = np.cumsum(sp) / 1500 + rng.normal(0, 0.05, len(sp))
    tank = truth.tank(0.004, delay=10)
    bundle = run(f"auto {write(truth.closed_loop(tank, 6, 120, sp, upset))}")
    assert bundle["model"]["slope_per_s"] == approx(0.004, rel=0.05)
    assert truth.peak_sensitivity(truth.tank(0.004, delay=10.5), bundle["tuning"]) < 1.7


def test_a_valve_at_its_limit_lets_it_run_away():
    line = "simulate --sp-step 0 --load-step 1 --op-limits=-0.5:5"
    assert rows(f"tune robust --model K=-2,T=-200,L=15 | {line}").pv.iloc[-1] > 10


def test_other_rules_and_kinds_say_that_they_cannot_serve(reactor):
    refusal = run("tune simc", reactor, exit=4)
    assert any("runs away" in f["message"] for f in refusal["findings"] if f["code"] == "no-rule")
    assert "unstable" in codes(run("excite", reactor, exit=4), "error")  # no test in manual
    bundle = run(f"auto {SAMPLES / 'reactor.csv'} --kind integrator --ms 1.2")
    assert "runs-away" in codes(bundle, "warning") and runaway_ms(REACTOR, bundle["tuning"]) < 1.7


def test_a_runaway_is_validated_by_its_predictor(reactor):
    Path("model.json").write_bytes(reactor)
    found = run(f"validate {SAMPLES / 'reactor.csv'} --model model.json")["validation"]
    assert found["drifted"] is False and found["simulation_pct"] > 70
    # The same slope at first, but four times as quick to run away.
    found = run(f"validate {SAMPLES / 'reactor.csv'} --model K=0.2,T=-125,L=30")["validation"]
    assert [c["name"] for c in found["changes"] if c["moved"]] == ["runaway_per_s"]


# Doubts


def test_settings_hold_in_each_of_two_windows_that_disagree(rng):
    moves = truth.steps(rng, 1200, 100, 5)
    pv = np.r_[LAGS.respond(moves)[:600], 1.8 * LAGS.respond(moves)[600:]] + rng.normal(
        0, 0.05, 1200
    )
    pv[590:610] = np.nan
    bundle = run(f"auto {write({'time': np.arange(1200), 'op': 50 + moves, 'pv': pv})}")
    assert "windows-disagree" in codes(bundle) and "curve" not in bundle["model"]
    assert 1.5 < ms_at(1.8, bundle["tuning"]) < 1.8


def test_a_curve_that_is_only_suspected_is_tuned_for_with_its_own_doubt():
    """The rival's best fit alone gives an Ms of 2.05 at the top of the range."""
    rng, op = np.random.default_rng(28), np.repeat([50.0, 54, 50, 46, 50, 53, 47, 51], 120)
    pv = truth.lags(7, 14, delay=3).respond(np.expm1((op - 50) / 7))
    pv += 100 + truth.wander(rng, len(op), 0.98, 0.9) + rng.normal(0, 0.6, len(op))
    bundle = run(f"auto {write({'time': np.arange(len(op)), 'op': op, 'pv': pv})}")
    assert "curve" not in bundle["model"]
    assert truth.peak_sensitivity(truth.lags(np.exp(4 / 7), 14, delay=3.5), bundle["tuning"]) < 1.7


@pytest.mark.parametrize("noise, trust", [(0.05, "good"), (0.35, "fair")])
def test_a_sure_gain_with_an_unsure_lag_is_not_good(rng, noise, trust):
    """Long holds fix the gain, but only the few rows after each step show the lag."""
    log = truth.open_loop(rng, truth.lags(1, 3, delay=1), 400, 2, noise=noise)
    bundle = run(f"auto {write(log)}")
    assert np.ptp(bundle["fit"]["intervals"]["gain"]) < 0.15
    verdict = bundle["tuning"]["verdict"]
    assert verdict["trust"] == trust and ("The lag" in verdict["reason"]) == (trust == "fair")


def test_a_drums_shrink_is_not_taken_for_dead_time():
    """Here an integrator gains nothing by a lag alone, and by itself it gives an Ms of 1.94."""
    rng, drum = np.random.default_rng(18), truth.Plant((-0.004 * 35, 0.004), (18, 1, 0), 4)
    sp = truth.steps(rng, 6000, 900, 4)
    load = truth.wander(rng, 6000, 0.998, 0.06) + 0.3 * np.sin(np.arange(6000) / 90)
    upset = drum.respond(load, 2.0) + rng.normal(0, 0.08, 6000)
    log = truth.closed_loop(drum, 1.0, 1500, sp, upset, dt=2.0, stiction=0.27)
    assert truth.peak_sensitivity(drum, run(f"auto {write(log)}")["tuning"]) == approx(1.6, abs=0.1)
