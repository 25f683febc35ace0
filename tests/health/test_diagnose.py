"""Loop health, through the command line, on loops whose faults are known."""

import numpy as np
import pytest
from pytest import approx

import truth
from driver import SAMPLES, call, codes, real, run, view, write

PLANT, FLOW = truth.lags(2, 40, delay=8), truth.lags(2, 5, delay=2)
TANK = truth.tank(0.02, delay=3)
SOUND, TIGHT = 0.8, 3.4  # PLANT's ultimate gain, with Ti = 40, is about 3.7


def loop(rng, plant=PLANT, kc=SOUND, ti=40, rows=3000, sp=0.0, upset=0.3, added=0.0, **fault):
    disturbance = added + truth.wander(rng, rows, 0.99, upset) + rng.normal(0, upset / 6, rows)
    return truth.closed_loop(plant, kc, ti, np.zeros(rows) + sp, disturbance, **fault)


def sticky(rng, rows=3000):
    return loop(rng, FLOW, 0.15, 5, rows, upset=0.05, added=1.5, stiction=1.5)


def cycling_upset(rng, period=200, rows=3000):
    return loop(rng, rows=rows, upset=0.1, added=3 * np.sin(2 * np.pi * np.arange(rows) / period))


def diagnosed(log, options="", without=()):
    columns = {name: column for name, column in log.items() if name not in without}
    bundle = run(f"diagnose {write(columns)} {options}")
    warned = {
        f["code"] for f in bundle["findings"] if (f["part"], f["level"]) == ("health", "warning")
    }
    return bundle["health"], warned


@pytest.mark.parametrize("without", [(), ("sp",)])
def test_a_sound_loop_draws_no_warning(rng, without):
    health, warned = diagnosed(loop(rng), without=without)
    assert not warned and not health["oscillating"] and not health["stiction"]
    assert health["judged_s"] > 2900 and health["advice"] is None


@pytest.mark.parametrize("without", [(), ("sp",)])
def test_a_sticking_valve_and_its_size(rng, without):
    health, warned = diagnosed(sticky(rng), without=without)
    assert warned == {"stiction"} and health["oscillating"] and health["stiction"]
    assert health["stiction_size"] == approx(1.5, rel=0.25)
    assert health["amplitude"] == approx(1.5, rel=0.25)  # half a jump, times a gain of 2


def test_a_sticking_valve_on_a_tank(rng):
    inflow = 0.02 * 1.0 * np.arange(4000)  # balanced half way between two places of the valve
    health, _ = diagnosed(loop(rng, TANK, 1.5, 200, 4000, upset=0.01, added=inflow, stiction=2))
    assert health["stiction"] and health["stiction_size"] == approx(2, rel=0.3)


def test_tight_tuning_rings_at_the_phase_crossover(rng):
    health, warned = diagnosed(loop(rng, kc=TIGHT))
    assert warned == {"oscillating"} and not health["stiction"]
    # Ti cancels the lag, so the phase is -180° at a period of four dead times, hold included.
    assert health["period_s"] == approx(4 * 8.5, rel=0.06)


@pytest.mark.parametrize("period, rows", [(12, 1000), (200, 3000), (2500, 20_000)])
def test_a_cycling_upset_is_no_stiction(rng, period, rows):
    health, _ = diagnosed(cycling_upset(rng, period, rows))
    assert health["period_s"] == approx(period, rel=0.03) and not health["stiction"]
    s = 2j * np.pi / period
    sensitivity = 1 / (1 + SOUND * (1 + 1 / (40 * s)) * PLANT.at(s.imag))
    assert health["amplitude"] == approx(3 * abs(sensitivity), rel=0.15)


def test_a_smooth_cycle_clears_the_valve(rng):
    assert diagnosed(cycling_upset(rng))[0]["stiction"] is False


def test_a_historians_straight_lines_are_not_stiction(rng):
    log = cycling_upset(rng)
    peaks = np.r_[0, np.arange(np.argmax(log["pv"][:200]), 3000, 100), 2999]
    log["pv"] = np.interp(log["time"], peaks, log["pv"][peaks])
    health, warned = diagnosed(log)
    assert warned == {"oscillating"} and health["stiction"] is None


def test_a_coarse_sensor_is_not_stiction(rng):
    log = cycling_upset(rng)
    log["pv"] = np.round(log["pv"] / 3) * 3
    assert diagnosed(log)[1] == {"oscillating"}


def test_a_cycle_that_comes_and_goes(rng):
    wave = np.sin(np.arange(12_000) / 8) * (np.arange(12_000) > 6000)
    health, _ = diagnosed(loop(rng, rows=12_000, added=wave))
    assert health["period_s"] == approx(16 * np.pi, rel=0.03)
    assert health["oscillating_pct"] == approx(50, abs=12)


@pytest.mark.parametrize("without", [(), ("sp",)])
@pytest.mark.parametrize("hold", [60, 400])
def test_regular_set_point_steps_are_no_oscillation(rng, hold, without):
    sp = 4.0 * (np.arange(4000) // hold % 2)
    health, warned = diagnosed(loop(rng, rows=4000, sp=sp, upset=0.1), without=without)
    assert not warned and not health["oscillating"]


def test_the_error_leaves_out_the_answers_to_set_point_steps(rng):
    upsets = truth.wander(rng, 6000, 0.99, 0.3)
    stepped, still = (
        diagnosed(loop(rng, rows=6000, sp=sp, upset=0, added=upsets))[0]
        for sp in (truth.steps(rng, 6000, 1000, 10), 0)
    )
    assert stepped["error_rms"] == approx(still["error_rms"], rel=0.1)


@pytest.mark.parametrize("extra", [{}, {"sp": 120}, {"mode": "MAN"}])
def test_a_bump_test_is_not_judged(rng, extra):
    bundle = run(f"diagnose {write(truth.open_loop(rng, PLANT, 200, holds=14) | extra)}")
    assert codes(bundle) == {"not-regulating"} and not codes(bundle, "warning")
    assert not bundle["health"]["oscillating"] and bundle["health"]["judged_s"] == 0


def test_a_sine_test_is_no_oscillation(rng):
    op = np.round(5 * np.sin(np.arange(3000) / 40), 1)
    log = {"op": 50 + op, "pv": PLANT.respond(op) + rng.normal(120, 0.05, 3000)}
    assert not diagnosed(log, "--dt 1")[1]


def test_gaps_and_manual_do_not_hide_a_fault(rng):
    log = sticky(rng, 6000)
    log["mode"] = np.where(log["time"] // 1500 == 1, "MAN", "AUTO")
    log["op"][1500:3000] = 20
    kept = (log["time"] < 4000) | (log["time"] >= 4500)
    health, warned = diagnosed({name: column[kept] for name, column in log.items()})
    assert warned == {"stiction"} and health["manual_pct"] == approx(100 * 1500 / 5500, abs=0.1)
    assert health["judged_s"] == approx(4000, rel=0.03)


@pytest.mark.parametrize("dead_from, reading", [(0, 0), (2000, 0), (2000, 119.9)])
def test_a_dead_sensor(rng, dead_from, reading):
    log = loop(rng)
    log["pv"][dead_from:] = reading
    log["op"][dead_from:] = np.linspace(50, 90, 3000 - dead_from)
    health, warned = diagnosed(log)
    assert warned == {"dead-sensor"} and health["dead_sensor"]


def test_a_sensor_that_freezes_at_the_set_point_is_dead_though_op_rests(rng):
    log = loop(rng)
    log["pv"][1200:], log["op"][1200:] = 120, log["op"][1200]
    assert diagnosed(log)[0]["dead_sensor"]


@pytest.mark.parametrize("pole, delay", [(0.9, 2), (0.9, 0), (0.98, 20), (0.0, 5)])
def test_harris_index_and_recovery_of_a_first_order_error(rng, pole, delay):
    log = {"sp": 0, "op": rng.normal(40, 1, 40_000), "pv": truth.wander(rng, 40_000, pole, 1)}
    health, _ = diagnosed(log, f"--dt 1 --delay {delay}")
    assert health["harris"] == approx(1 - pole ** (2 * (delay + 1)), abs=0.05)
    assert health["error_rms"] == approx(1, rel=0.1)
    assert health["recovery_s"] == approx(1 - 1 / np.log(pole) if pole else 1, rel=0.2)


def test_a_sluggish_loop_shows_in_both_figures(rng):
    sound, slow = (diagnosed(loop(rng, kc=kc, rows=8000), "--delay 8")[0] for kc in (1.2, 0.1))
    assert slow["harris"] < 0.6 * sound["harris"] and slow["recovery_s"] > 3 * sound["recovery_s"]


def test_the_dead_time_comes_down_the_pipe(rng):
    name = write(loop(rng, sp=truth.steps(rng, 3000, 500, 6)))
    assert run(f"diagnose {name}")["health"]["delay_s"] is None
    bundle = run(f"fit fopdt {name} | diagnose")
    assert bundle["health"]["delay_s"] == bundle["model"]["delay_s"]
    assert 0 < bundle["health"]["harris"] < 1


def test_travel_of_a_known_wave(rng):
    wave = np.sin(2 * np.pi * np.arange(3601) / 120)
    log = {"sp": 0, "mode": "AUTO", "op": 50 + 2 * wave, "pv": rng.normal(0, 1, 3601)}
    health, _ = diagnosed(log, "--dt 1")
    assert health["travel_per_h"] == approx(30 * 8) and health["reversals_per_h"] == 60


@pytest.mark.parametrize(
    "top, extra, options",
    [(100, {}, ""), (70, {"mode": "AUTO"}, ""), (70, {"mode": "AUTO"}, "--op-limits 0:70")],
)
def test_time_at_a_limit(rng, top, extra, options):
    log = loop(rng) | extra
    log["op"][2100:] = top
    health, warned = diagnosed(log, options)
    assert not warned and health["at_limit_pct"] == approx(30, abs=0.1)
    assert health["judged_s"] == approx(2100, rel=0.03)


def test_a_loop_that_swings_from_limit_to_limit(rng):
    a, now, _, c, whole = PLANT.sampled(1)
    pv, op, state = rng.normal(0, 0.05, 3000), np.zeros(3000), np.zeros(1)
    for k in range(3000):
        pv[k] += c @ state
        op[k] = np.clip(-6 * pv[k], -20, 20)
        state = a @ state + now * op[k - whole]
    assert diagnosed({"sp": 0, "op": 50 + op, "pv": pv}, "--dt 1")[1] == {"oscillating"}


def test_clipping_is_not_stiction(rng):
    log = cycling_upset(rng) | {"mode": "AUTO"}
    log["op"], log["pv"] = np.clip(log["op"], 49.5, 50.5), np.clip(log["pv"], 119.3, 120.7)
    health, _ = diagnosed(log | {"pv": log["pv"] + rng.normal(0, 0.02, 3000)})
    assert health["oscillating"] and health["stiction"] is None


def test_units_change_only_the_sizes(rng):
    log = sticky(rng)
    scaled = (
        log | {name: 1e6 - 1e3 * log[name] for name in ("sp", "pv")} | {"time": 60 * log["time"]}
    )
    base, moved = diagnosed(log, "--delay 2")[0], diagnosed(scaled, "--delay 2min")[0]
    for key, factor in {"period_s": 60, "amplitude": 1e3, "stiction_size": 1, "harris": 1}.items():
        assert moved[key] == approx(factor * base[key], rel=1e-3)


@pytest.mark.parametrize("rows", [3, 31, 33, 70])
def test_a_scrap_of_data_claims_nothing(rng, rows):
    name = write(loop(rng, rows=rows))
    assert not run(f"diagnose {name} --delay 8")["health"]["harris"]
    assert "warning" not in view(f"diagnose {name}")


def test_the_report_needs_no_rows():
    call(f"diagnose '{SAMPLES}/sticky-valve.csv' -o health.json")
    assert "yes, about 2." in call("report health.json --format md").text


@pytest.mark.parametrize(
    "name, warned",
    [
        ("flow_dead_sensor", {"dead-sensor"}),
        ("flow_limit_cycle", {"stiction"}),
        ("flow_setpoint_steps", set()),
        ("level_oscillating", {"oscillating"}),
        ("level_quiet", set()),
    ],
)
def test_refinery_loops(name, warned):
    found = run(f"diagnose {real(f'plant_{name}.txt')}")["findings"]
    assert {f["code"] for f in found if f["part"] == "health"} == warned


@pytest.mark.parametrize("name", ["routine", "surge-tank", "drifting", "historian"])
def test_the_sound_samples(name):
    found = run(f"diagnose '{SAMPLES}/{name}.csv'")["findings"]
    assert not [f for f in found if (f["part"], f["level"]) == ("health", "warning")]


@pytest.mark.parametrize("limits", ["0:1", "1000:2000"])
def test_limits_in_the_wrong_units(limits):
    done = call(f"diagnose {SAMPLES / 'sticky-valve.csv'} --op-limits {limits}", exit=2)
    assert "far outside" in done.stderr


def test_steps_of_the_load_do_not_accuse_the_valve():
    for rng in map(np.random.default_rng, range(12)):
        steps = np.cumsum(rng.normal(0, 3, 1500) * (np.arange(1500) % 450 == 200))
        log = loop(rng, rows=1500, upset=0.1, added=PLANT.respond(steps))
        assert not diagnosed(log)[0]["stiction"]


def test_an_error_that_stands_behind_a_stuck_valve_is_no_pulse():
    sp = np.repeat([0, 1.0, -0.8], [250, 600, 500])
    for rng in map(np.random.default_rng, range(14)):
        assert diagnosed(loop(rng, FLOW, 0.1, 20, len(sp), sp, 0.1, stiction=2))[0]["stiction"]
