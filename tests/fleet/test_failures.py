"""Workers that die, runs that are killed or overlap, and disks that fill."""

import errno
import os
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import pytest

from driver import PROCIDENT, call, run
from fleet import site
from fleet.site import (
    LOOPS,
    assert_as_undisturbed,
    batch,
    export,
    idle,
    models,
    summary,
    wait_until,
)
from procident_core.fleet.folder import Folder
from procident_core.fleet.workers import CRASHED, LocalPool, overdue

psutil = pytest.importorskip("psutil")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")
exports = site.exports


@contextmanager
def started(arguments):
    """A run in a process of its own, once it has finished two loops, with its workers."""
    line = [*PROCIDENT, "batch", "in", "--out", "other", "--quiet", *arguments.split()]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's `&` leaves it ignored
    with psutil.Popen(line, stderr=subprocess.PIPE) as process:
        wait_until(lambda: models("other") >= 2 or process.poll() is not None)
        yield process, [c for c in process.children() if "spawn_main" in " ".join(c.cmdline())]


def test_a_worker_that_dies_is_replaced(exports):
    with started("--jobs 2") as (process, workers):
        workers[0].kill()
        assert len(workers) == 2 and models("other") < LOOPS
        assert process.communicate()[1] == b"" and process.returncode == 0
    assert_as_undisturbed("other")


def test_a_task_that_kills_or_hangs_every_worker_fails_alone():
    results = {}
    with closing(LocalPool(3, 0.5, int)) as pool:
        pool.submit("fatal", partial(os._exit, 9))
        pool.submit("endless", partial(time.sleep, 3600))
        pool.submit("sound", partial(abs, -3))
        while len(results) < 3:
            results |= pool.collect()
    assert results == {"fatal": CRASHED, "endless": overdue(0.5), "sound": 3}


def test_a_worker_that_hangs_is_replaced(exports):
    with started("--jobs 1 --time-limit 4") as (process, [worker]):
        worker.suspend()
        assert process.communicate()[1] == b"" and process.returncode == 0
    assert not worker.is_running() and "unreadable" not in set(summary("other").status)


@posix
def test_the_time_limit_holds_with_no_workers_and_for_a_read(rng):
    export(idle(rng), "in/L1.csv")
    os.mkfifo("share.csv")
    with mock.patch("procident_core.fleet.analysis.auto", lambda *_: time.sleep(3600)):
        call("batch in share.csv --out out --jobs 0 --time-limit 0.3", exit=3)
    assert summary().reason.str[:10].to_dict() == {"L1": "time-limit", "share": "time-limit"}


@posix
def test_ctrl_c_ends_a_hung_run_and_keeps_the_finished_loops(exports):
    with started("--jobs 1") as (process, [worker]):
        worker.suspend()
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == b"" and process.returncode == 130
    assert not worker.is_running()
    assert run("batch in --out other --jobs 0")["batch"]["reused"] >= 1


def test_a_killed_run_leaves_no_lock_and_no_workers_and_is_resumed(exports):
    with started("--jobs 1") as (process, workers):
        process.suspend()
        try:
            assert "error[busy]" in call("batch in --out other", exit=2).stderr
        finally:
            process.kill()
    [worker] = workers
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    draft = Path("other/loops/.L1.html.77.tmp")
    draft.touch()
    counts = run("batch in --out other --jobs 0")["batch"]
    assert counts["reused"] >= 1 and counts["computed"] >= 1 and not draft.exists()
    assert [one["finished"] for one in run("history other")["runs"]] == [False, True]
    assert_as_undisturbed("other")


def test_the_history_can_be_read_but_not_changed_during_a_run(rng):
    export(idle(rng), "in/L1.csv")
    batch()
    with Folder(Path("out")).history(write=True):
        assert run("history out L1")["results"]
        assert "error[busy]" in call("history out L1 --retire", exit=2).stderr


def no_room_for_files():
    return mock.patch("os.fsync", side_effect=[None] * 5 + [OSError(errno.ENOSPC, "Disk is full")])


def no_room_for_the_history():
    def connect(*arguments, plain=sqlite3.connect, **options):
        database = plain(*arguments, **options)
        [pages] = database.execute("pragma page_count").fetchone()
        database.execute(f"pragma max_page_count = {pages + 2}")  # it fills during the run
        return database

    return mock.patch("sqlite3.connect", connect)


@pytest.mark.parametrize("full_disk", [no_room_for_files, no_room_for_the_history])
def test_a_full_disk_loses_nothing(exports, full_disk):
    batch("in/L0.csv")
    before = Path("out/summary.csv").read_bytes()
    with full_disk():
        said = call("batch in --out out --jobs 0", exit=2).stderr
    assert "is full" in said and "next run goes on" in said
    assert Path("out/summary.csv").read_bytes() == before and not list(Path().rglob("*.tmp"))
    assert batch()["reused"] >= 2 and len(summary()) == LOOPS
    with closing(sqlite3.connect("out/history.sqlite")) as database:
        assert database.execute("pragma integrity_check").fetchone() == ("ok",)
        assert database.execute("select count(*) from results").fetchone() == (LOOPS,)
