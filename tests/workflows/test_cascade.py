"""A slave and its master, from one export, against the true plants."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from procident_samples import SAMPLES as CATALOGUE
from pytest import approx

import truth
from driver import SAMPLES, call, codes, rows, run, write

TRUE = CATALOGUE["cascade"].truth
EXPORT = SAMPLES / "cascade.csv"
NAMES = ("gain", "tau_s", "delay_s")
HOLD_S = 1  # each controller holds its output for a row, which is as half a row of dead time
INNER, OUTER = (
    truth.lags(TRUE[loop]["gain"], TRUE[loop]["tau_s"], delay=TRUE[loop]["delay_s"] + HOLD_S)
    for loop in ("slave", "master")
)


@dataclass
class BehindTheSlave:
    """The master's true plant, with the slave's loop closed by `tuning`."""

    tuning: dict
    den = (1,)

    def at(self, omega):
        loop = self.tuning["kc"] * (1 + 1 / (self.tuning["ti_s"] * 1j * omega)) * INNER.at(omega)
        return loop / (1 + loop) * OUTER.at(omega)


@pytest.mark.parametrize("ms", [1.3, 1.6])
def test_both_loops_keep_the_ms_asked_for(ms):
    bundle = run(f"tune cascade {EXPORT} --ms {ms}")
    slave = bundle["cascade"]["slave"]["tuning"]
    assert ms - 0.15 < truth.peak_sensitivity(INNER, slave) < ms + 0.05
    assert ms - 0.1 < truth.peak_sensitivity(BehindTheSlave(slave), bundle["tuning"]) < ms + 0.05


def test_both_plants_are_found_and_the_time_out_of_cascade_is_left_out():
    bundle = run(f"auto {EXPORT} -o r.html -o -")
    cascade = bundle["cascade"]
    for model, loop in ((cascade["slave"]["model"], "slave"), (cascade["outer"], "master")):
        assert [model[n] for n in NAMES] == approx([TRUE[loop][n] for n in NAMES], rel=0.12)
    start_s, end_s = TRUE["out_of_cascade_s"]
    windows = cascade["outer_fit"]["windows"]
    assert all(w["end_s"] <= start_s or w["start_s"] >= end_s for w in windows) and windows
    assert bundle["simulation"]["offset"] == approx(0, abs=0.01)
    assert "FIC602.OP" in Path("r.html").read_text(encoding="utf-8")


def test_columns_without_tags_or_modes_and_a_master_in_percent():
    frame = pd.read_csv(EXPORT).iloc[:, [0, 1, 2, 3, 5, 6, 7]]
    frame.columns = ["time", "aim", "temperature", "demand", "flow_SP", "flow_PV", "valve"]
    name = write(frame.assign(demand=frame.demand / 25))
    roles = "--op demand --pv temperature --sp aim --slave-op valve --slave-pv flow_PV"
    outer = run(f"tune cascade {name} {roles}")["cascade"]["outer"]
    assert outer["gain"] == approx(TRUE["master"]["gain"], rel=0.1)


def test_the_masters_output_span_is_the_slaves_pv_span():
    line = f"tune cascade {EXPORT} --slave FIC602 --vendor deltav --pv-span 50:200"
    assert "--slave-pv-span" in call(line, exit=4).stderr
    assert "--slave-pv-span" in call(f"{line} --op-span 0:100", exit=2).stderr
    bundle = run(f"{line} --slave-pv-span 0:2500")
    master, slave = bundle["tuning"], bundle["cascade"]["slave"]["tuning"]
    assert master["vendor"]["terms"][0]["value"] == approx(master["kc"] * 150 / 2500)
    assert slave["vendor"]["terms"][0]["value"] == approx(slave["kc"] * 2500 / 100)


def test_a_slave_that_is_not_fast_enough():
    assert "slow-slave" not in codes(run(f"tune cascade {EXPORT}"))
    assert "slow-slave" in codes(run(f"tune cascade {EXPORT} --slave-scan 60"), "warning")


def test_a_slave_that_is_not_there():
    assert "TIC601, FIC602" in call(f"tune cascade {EXPORT} --slave FIC9", exit=3).stderr


def test_a_cascade_is_not_refitted_without_its_slave():
    tuned = call(f"tune cascade {EXPORT}").stdout
    for line in ("auto", "fit fopdt", "tune cascade"):
        assert "Start from the export" in call(line, tuned, exit=2).stderr


FLOW, HEATER = truth.lags(2, 6, delay=2), truth.lags(0.8, 80, delay=12)


def logged(rng, stiction=0.0):
    sp = truth.steps(rng, 4000, 500, 6)
    noise = rng.normal(0, 0.03, (2, len(sp)))
    return truth.cascade(FLOW, HEATER, (0.3, 6), (1.5, 80), sp, noise, stiction)


def test_the_slaves_sticking_valve_is_simulated_inside_the_master(rng):
    tuned = call(f"tune cascade {write(logged(rng, stiction=1.5))}").stdout
    bundle = run("simulate --sp-step 3 --duration 4000", tuned)
    slave = bundle["cascade"]["slave"]
    assert slave["model"]["valve"]["band"] == approx(1.5, rel=0.05)
    assert "valve" not in bundle["cascade"]["outer"]
    assert "valve-cycle" in codes(bundle, "warning")

    settings = [(each["kc"], each["ti_s"]) for each in (slave["tuning"], bundle["tuning"])]
    true = truth.cascade(FLOW, HEATER, *settings, np.full(4000, 3.0), np.zeros((2, 4000)), 1.5)
    ours = rows("simulate --sp-step 3 --duration 4000", tuned).query("time > 1000")
    for column, tag in (("slave_op", "FIC2.OP"), ("slave_pv", "FIC2.PV"), ("pv", "TIC1.PV")):
        assert ours[column].std() == approx(true[tag][1000:].std(), rel=0.25)
        assert ours[column].mean() == approx(true[tag][1000:].mean() - 50, rel=0.1)
    assert "valve-cycle" in codes(run("simulate", tuned), "warning")
    said = call("report --format md", tuned).text
    assert "Use these settings with care" in said and "valve has stiction" in said


def test_a_prefilter_takes_a_hum_out_of_both_fits(rng):
    log = logged(rng)
    for tag in ("TIC1.PV", "FIC2.PV"):
        log[tag] += 1.5 * np.sin(2.2 * log["time"])
    name = write(log)
    bundle = run(f"prefilter {name} --pv TIC1.PV --tau-min 2 | tune cascade")
    cascade = bundle["cascade"]
    assert [cascade["slave"]["model"][n] for n in NAMES] == approx([2, 6, 2], rel=0.1)
    assert [cascade["outer"][n] for n in NAMES] == approx([0.8, 80, 12], rel=0.1)
    for fit in (cascade["slave"]["fit"], cascade["outer_fit"]):
        assert fit["verdict"]["trust"] == "good"
        assert fit["filtered_pct"] > 90 > fit["simulation_pct"]
    call(f"prefilter {name} --pv TIC1.PV --tau-min 2 -o filtered.csv")
    by_csv = run("tune cascade filtered.csv")
    assert by_csv["tuning"] == bundle["tuning"]
    assert by_csv["cascade"]["slave"]["tuning"] == cascade["slave"]["tuning"]
