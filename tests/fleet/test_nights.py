"""Drift, reuse and the history, from one night to the next."""

import json
import os
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace
from pytest import approx

import truth
from driver import call, rows, run, view
from fleet.site import batch, bump, export, idle, regulating, side_by_side, summary
from procident_core.fleet.drift import confirmed
from procident_core.fleet.history import SCHEMA_VERSION
from procident_core.values.validation import Change, Drift

FIXTURES = Path(__file__).with_name("fixtures")


def night(log, arguments="in"):
    export(log, "in/FIC1.csv")
    batch(arguments)
    return summary().loc["FIC1"]


def sql(script):
    with closing(sqlite3.connect("out/history.sqlite")) as database:
        database.executescript(script)


def test_a_narrow_change_waits_for_a_second_model():
    change = Change(name="gain", before=1, after=1.25, doubt=0.2, moved=True)
    narrow = Drift(drifted=True, reason="", changes=(change,))
    plain = Drift(drifted=True, reason="", changes=(replace(change, doubt=0.1),))
    first = confirmed(narrow, None)
    assert first.drifted is None and confirmed(narrow, first).drifted
    assert confirmed(plain, None).drifted
    for other in (replace(change, after=0.75), replace(change, name="tau_s")):
        assert confirmed(replace(narrow, changes=(other,)), first).drifted is None


def test_a_second_look_at_the_same_rows_confirms_nothing(rng):
    night(bump(rng, 1, day=1))
    with mock.patch("procident_core.fleet.drift._is_plain", return_value=False):
        assert not night(bump(rng, 1.5, day=2)).drifted
        assert batch("in --ms 1.4")["drifted"] == 0
        assert night(bump(rng, 1.5, day=3)).drifted


def test_a_model_that_its_controller_could_not_hold_is_not_kept(rng):
    night(bump(rng, 1, day=1))
    plant, sp = truth.lags(1.6, 20, delay=4), truth.steps(rng, 2400, 300, 8)
    row = night(regulating(rng, plant=plant, kc=-0.2, ti=600, sp=sp, day=2))
    assert row.reason.startswith("wrong-sign") and row.gain == approx(1, rel=0.05)


def test_a_cycle_stays_listed_until_a_night_could_have_seen_it(rng):
    def needs(day, sp, swing):
        upset = swing * np.sin(np.arange(3000) / 25) + rng.normal(0, 0.05, 3000)
        log = truth.closed_loop(truth.lags(1, 20, delay=4), 1.2, 20, sp, upset)
        log["time"] = pd.date_range(f"2025-03-0{day}", periods=3000, freq="s")
        return night(log).needs

    assert "oscillating" in needs(1, np.zeros(3000), 1)
    assert "oscillating" in needs(2, truth.steps(rng, 3000, 300, 5), 0)
    assert "oscillating" not in needs(3, np.zeros(3000), 0)


def test_slow_drift_is_caught_until_it_is_accepted(rng):
    gains = [1, 1.08, 1.16, 1.26]
    drifted = [night(bump(rng, gain, day=day)).drifted for day, gain in enumerate(gains, 1)]
    assert drifted == [False, False, False, True]
    page = Path("out/loops/FIC1.html").read_text("utf-8")
    assert "Against the baseline of 2025-03-01" in page and "The gain, night by night" in page
    done = call("batch in --out out --quiet --fail-on unsafe,drift", exit=5)
    assert "FIC1: The gain went from" in done.stderr and not done.stdout

    past = rows("history out fic1")
    assert past.gain.tolist() == approx(gains, rel=0.02)
    assert past.baseline.tolist() == [True, False, False, False]
    assert "yes. The gain went from" in view("history out FIC1")
    assert run("history out FIC1 --accept")["baseline_run"] == 4
    done = call("batch in --out out --quiet --fail-on drift")
    assert not (done.stdout or done.stderr or summary().drifted["FIC1"])
    assert run("history out FIC1 --accept --run 1")["drifted"] is True
    assert rows("history out").reused.tolist() == [0, 0, 0, 0, 1, 1]


def test_a_change_within_the_uncertainty_is_no_drift(rng):
    night(bump(rng))
    noisy = [night(bump(rng, noise=0.6)) for _ in range(6)]
    assert max(abs(row.tau_s / 20 - 1) for row in noisy) > 0.2
    assert not any(row.drifted for row in noisy)


def test_a_doubtful_first_model_yields_to_a_sure_one(rng):
    assert night(bump(rng, day=1, noise=0.25, pole=0.9)).trust == "fair"
    baselines = [night(bump(rng, day=day)).baseline_date[:10] for day in (2, 3)]
    assert baselines == ["2025-03-02"] * 2


def test_a_night_without_excitation_keeps_the_last_good_model(rng):
    Path("loops.csv").write_text('loop,controller\nFIC1,"kc=2,ti_s=20"\n')
    assert not night(bump(rng, 1, day=1), "in --loops loops.csv").unsafe
    night(bump(rng, 2.5, day=2), "in --loops loops.csv")
    saved = Path("out/loops/FIC1.json").read_bytes()
    row = night(idle(rng, day=3), "in --loops loops.csv")
    assert (row.status, row.needs, row.gain) == ("refused", "unsafe drift", approx(2.5, rel=0.03))
    assert (row.data_date, row.model_date) == ("2025-03-03T00:06:39", "2025-03-02T00:06:39")
    assert Path("out/loops/FIC1.json").read_bytes() == saved

    # A retune is judged on that model too.
    Path("loops.csv").write_text('loop,controller\nFIC1,"kc=0.8,ti_s=20"\n')
    assert batch("in --loops loops.csv --fail-on unsafe")["unsafe"] == 0


def test_only_what_has_changed_is_computed_again(rng):
    export(side_by_side(A1=idle(rng), A2=idle(rng)), "in/unit.csv")
    Path("loops.csv").write_text("loop,scan,note\nA1,1\nA2,1\n")

    def computed(options=""):
        return batch(f"in --loops loops.csv {options}")["computed"]

    assert [computed(), computed("--max-age 9w")] == [2, 0]
    Path("loops.csv").write_text("loop,scan,note\nA1,2\nA2,1,a remark\n")
    assert computed() == 1
    Path("out/loops/A2.html").unlink()
    assert [computed(), computed("--ms 1.4")] == [1, 2]
    with mock.patch("procident_core.fleet.coordinator.VERSION", "99"):
        assert computed("--ms 1.4") == 2


def test_exports_that_stop_arriving(rng):
    fresh = pd.date_range(end=pd.Timestamp.now("UTC"), periods=400, freq="s")
    export(idle(rng) | {"time": fresh}, "in/fresh.csv")
    export(idle(rng, day=1), "in/old-rows.csv")
    export(idle(rng), "in/new-file.csv")
    os.utime(export(idle(rng), "in/old-file.csv"), (time.time() - 3 * 86400,) * 2)
    assert batch("in --max-age 36h --fail-on stale", exit=5)["stale"] == 2
    assert summary().query("stale").index.tolist() == ["old-rows", "old-file"]

    Path("in/old-rows.csv").unlink()
    batch("in --max-age 1w")
    row = summary().loc["old-rows"]
    assert row.needs == "unreadable stale" and row.reason.startswith("no-export")
    call("history out old-rows --retire")
    assert batch("in --max-age 1w --fail-on stale --fail-on unreadable")["loops"] == 3


def test_a_broken_export_that_is_removed_is_forgotten(rng):
    export(idle(rng), "in/a.csv")
    Path("in/broken.csv").touch()
    assert batch()["loops"] == 2
    Path("in/broken.csv").unlink()
    assert batch()["loops"] == 1


@pytest.mark.parametrize(
    "arguments, exit, said",
    [
        ("out FIC2", 2, "Did you mean FIC1?"),
        ("out FIC1 --accept", 2, "no good model"),
        ("out --accept", 2, "No loop is named"),
        ("out FIC1 --run 1", 2, "Give --accept"),
        ("in", 3, "There is no"),
    ],
)
def test_slips_with_history(rng, arguments, exit, said):
    night(idle(rng))
    assert said in call(f"history {arguments}", exit=exit).stderr


@pytest.mark.parametrize("version", range(1, SCHEMA_VERSION + 1))
def test_a_history_of_each_schema_is_carried_on(rng, version):
    """The fixture has FIC1 with a gain of 1, then 1.5, then at rest."""
    Path("out").mkdir()
    sql((FIXTURES / f"history-{version}.sql").read_text("utf-8"))
    past = run("history out FIC1")
    assert past["drifted"] and [r["status"] for r in past["results"]] == ["ok", "ok", "refused"]
    assert len(run("history out")["runs"]) == 3
    row = night(bump(rng, 1, day=4))
    assert not row.drifted and row.baseline_date.startswith("2025-03-01")
    assert json.loads(Path("out/loops/FIC1.json").read_text())["model"]


@pytest.mark.parametrize(
    "spoil, said",
    [
        (lambda: sql(f"pragma user_version = {SCHEMA_VERSION + 1}"), "newer-format"),
        (lambda: sql("pragma application_id = 0"), "not a fleet's history"),
        (lambda: Path("out/history.sqlite").write_text("text" * 100), "is damaged"),
        (lambda: sql("drop table loops"), "is damaged"),
    ],
)
def test_a_history_that_cannot_be_used_is_left_alone(rng, spoil, said):
    night(idle(rng))
    spoil()
    before = Path("out/history.sqlite").read_bytes()
    assert said in call("batch in --out out", exit=3).stderr
    assert Path("out/history.sqlite").read_bytes() == before


@pytest.mark.parametrize(
    "lose",
    [
        lambda: Path("out/history.sqlite").unlink(),
        lambda: Path("out/history.sqlite").write_bytes(b""),
        lambda: sql("delete from results where run = 1"),
        lambda: sql("delete from loops; delete from results"),
    ],
)
def test_a_history_that_has_lost_a_baseline_stops_every_run_until_told(rng, lose):
    night(bump(rng, day=1))
    night(idle(rng, day=2))
    lose()
    export(bump(rng, 2, day=3), "in/FIC1.csv")
    for _ in range(2):
        assert "history-lost" in call("batch in --out out --quiet", exit=3).stderr
    batch("in --start-afresh")
    assert batch()["drifted"] == 0 and summary().baseline_date["FIC1"].startswith("2025-03-03")


def test_results_that_nothing_rests_on_may_be_pruned(rng):
    for day, log in enumerate((bump, idle, idle), 1):
        night(log(rng, day=day))
    sql("delete from results where run = 2; delete from runs where id < 3")
    assert night(bump(rng, 2, day=4)).drifted


def dump():
    with closing(sqlite3.connect("out/history.sqlite")) as database:
        return list(database.iterdump()), database.execute("pragma user_version").fetchone()[0]


def test_schema_1_migrates_whole_or_not_at_all(rng):
    Path("out").mkdir()
    sql((FIXTURES / "history-1.sql").read_text("utf-8"))
    before, past = dump(), run("history out FIC1")["results"]
    export(idle(rng, day=4), "in/FIC1.csv")
    with mock.patch("procident_core.fleet.schema._open_needs", side_effect=KeyboardInterrupt):
        call("batch in --out out --jobs 0", exit=130)
    assert dump() == before
    assert batch()["new"] == [] and dump()[1] == SCHEMA_VERSION
    assert run("history out FIC1")["results"][:3] == past
    assert summary().loc["FIC1", ["needs", "since"]].tolist() == ["drift", "2025-03-02"]
