"""Faults, on real processes."""

import os
import resource
import signal
import sqlite3
import time
from datetime import UTC, datetime, timedelta

import psutil
import pytest

from commonwatt.daemon.orders import command_socket
from commonwatt.daemon.planning.scheduler import replan_trigger
from commonwatt.daemon.process.clock import Pace, WallClock
from commonwatt.timebase import HOUR, floor_to
from support.cli import call
from support.live import (
    HEARTBEAT,
    Listener,
    alarm_codes,
    influx_settings,
    journal_rows,
    keep_clear_of_the_hour,
)
from support.rigged import rig
from support.servers import wait_for
from support.sites import at, bare_site

pytestmark = pytest.mark.slow


def test_the_broker_is_absent_at_start_then_stops_and_returns(tmp_path, stack, mosquitto, start):
    mosquitto.stop()
    start()
    wait_for(lambda: "broker_unreachable" in (tmp_path / "log").read_text())
    mosquitto.start()
    listener = stack.enter_context(Listener(mosquitto))
    stack.enter_context(listener.reporting())
    listener.next_setpoint("plan")

    mosquitto.stop()
    time.sleep(10 * HEARTBEAT)
    before, returned_at = len(listener.heard("setpoint")), time.time()
    mosquitto.start()
    listener.next_setpoint("plan")  # It takes fresh telemetry, so the subscription is back.
    issued = [at(setpoint["issued_at"]) for setpoint in listener.heard("setpoint")[before:]]
    assert min(issued) > returned_at
    assert listener.raw("status")[-1][1].payload == b"online"
    listener.assert_setpoints_were_safe()


def test_setpoints_do_not_pile_up_behind_a_frozen_broker(mosquitto, listener, start):
    keep_clear_of_the_hour()
    start()
    wait_for(lambda: listener.heard("plan"))
    for _ in range(2):  # A new plan brings one setpoint out of turn.
        listener.next("setpoint")
    with mosquitto.frozen():
        frozen_at = time.time()
        time.sleep(10 * HEARTBEAT)
        thawed_at = time.time()
    listener.next("setpoint", lambda setpoint: at(setpoint["issued_at"]) > thawed_at)
    issued = [at(setpoint["issued_at"]) for setpoint in listener.heard("setpoint")]
    assert len([t for t in issued if frozen_at < t < thawed_at - HEARTBEAT]) <= 2


def test_points_wait_for_influxdb_and_a_refused_one_blocks_none(
    tmp_path, listener, influxdb, start
):
    influxdb.post("/write?db=test", b'ageing,site=other soh="text"')
    influxdb.stop()
    daemon = start(influx_settings(influxdb))
    listener.next_alarm("influxdb_unavailable")
    for number in range(20):
        listener.report(0.5 + number / 1000)
        time.sleep(0.003)
    wait_for(lambda: len(journal_rows(tmp_path, "SELECT * FROM telemetry")) == 20)
    daemon.kill()
    daemon.wait()

    influxdb.start()
    start(influx_settings(influxdb))
    listener.next_alarm("points_refused")
    stored = [row["soc"] for row in influxdb.query("SELECT soc FROM battery")]
    assert stored == pytest.approx([0.5 + number / 1000 for number in range(20)])
    assert {line[:6] for (line,) in journal_rows(tmp_path, "SELECT line FROM refused")} == {
        "ageing"
    }
    wait_for(lambda: not journal_rows(tmp_path, "SELECT * FROM outbox"))


def test_bad_telemetry_raises_an_alarm_and_silence_gives_0_kw(listener, start):
    start()
    with listener.reporting():
        listener.next_setpoint("plan")
    template = '{"time": "2026-01-01T00:00:00Z", "power_kw": 0, "soc": %s}'
    for soc, word in [
        ("57", "percent"),
        ("null", "soc: Input should be a valid number"),
        ("NaN", "finite"),
        ('"0.5"', "valid number"),
        ("[" * 5000, "Invalid JSON"),
        (" " * 300_000, "limit"),
    ]:
        listener.publish("battery", template % soc)
        listener.next("state", lambda s, w=word: any(w in a["message"] for a in s["alarms"]))
    assert listener.next_setpoint("stale_telemetry")["power_kw"] == 0
    state = listener.next("state", lambda state: "battery_silent" in alarm_codes(state))
    assert (state["soc"], state["healthy"]) == (0.5, False)
    listener.assert_setpoints_were_safe()


@pytest.mark.parametrize(
    ("fault", "word"), [("fail", "rigged"), ("hang", "time limit"), ("overdo", "power limits")]
)
def test_a_faulty_solver_leaves_the_last_plan_in_force(tmp_path, listener, start, fault, word):
    start({"planner.time_limit_seconds": 1.5}, rig=True)
    with listener.reporting():
        listener.next_setpoint("plan")
        rig(tmp_path, "solver-fault", fault)
        os.utime(tmp_path / "price.csv")
        assert word in listener.next_alarm("planning_failed")
        assert listener.next_setpoint("plan")["power_kw"] == pytest.approx(10)
        rig(tmp_path, "solver-fault", "")
        listener.await_clear("planning_failed")
    ids = [setpoint["id"] for setpoint in listener.heard("setpoint")]
    assert ids == list(range(ids[0], ids[-1] + 1))
    listener.assert_setpoints_were_safe()


def test_the_clock_steps_forward_and_back(tmp_path, listener, start):
    offset = 0
    start(rig=True)
    with listener.reporting(lambda: listener.report(0.5, age=-offset)):
        for offset in (0, 5 * HOUR, -2 * HOUR):
            rig(tmp_path, "clock-offset", offset)

            def is_now(text, offset=offset):
                return abs(at(text) - time.time() - offset) < 100

            listener.next("setpoint", lambda s: is_now(s["issued_at"]) and s["power_kw"] > 9.99)
            wait_for(lambda: is_now(listener.heard("plan")[-1]["steps"][0]["start"]))
    assert max(setpoint["power_kw"] for setpoint in listener.heard("setpoint")) <= 10


@pytest.mark.parametrize("change", ["2026-03-29T01:00:00Z", "2026-10-25T01:00:00Z"])
def test_it_replans_on_the_hour_of_a_clock_change(change):
    """The scheduler reads the system's clock, so its trigger is asked directly."""
    trigger, due, times = replan_trigger(bare_site(), Pace(WallClock())), None, []
    trigger.start_date -= timedelta(weeks=2000)
    now = datetime.fromtimestamp(at(change) - 2.5 * HOUR, UTC)
    for _ in range(5):
        now = due = trigger.get_next_fire_time(due, now)
        times.append(due.timestamp() - at(change))
    assert times == pytest.approx([HOUR * n for n in range(-2, 3)], abs=0.5)


def test_the_scheduler_replans_when_its_time_comes(tmp_path, listener, start):
    """APScheduler runs on the true clock, so the site's periods are moved to begin shortly."""
    due = floor_to(time.time(), 1) + 8
    rig(tmp_path, "anchor", due)
    start(rig=True)
    wait_for(lambda: any(at(plan["steps"][0]["start"]) >= due for plan in listener.heard("plan")))
    assert len(listener.heard("plan")) <= 3


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux")
def test_a_full_disk_raises_an_alarm_and_control_goes_on(tmp_path, listener, start):
    daemon = psutil.Process(start().pid)
    with listener.reporting():
        listener.next_setpoint("plan")
        daemon.rlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        listener.next_alarm("journal_unwritable")
        listener.report(0.512)
        assert listener.next_setpoint("plan")["power_kw"] == pytest.approx(10)
        daemon.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        listener.await_clear("journal_unwritable")
    assert journal_rows(tmp_path, "SELECT count(*) FROM telemetry WHERE soc = 0.512") == [(1,)]
    listener.assert_setpoints_were_safe()


@pytest.mark.parametrize("damage", ["bytes", "state"])
def test_a_damaged_journal_is_kept_and_control_goes_on(tmp_path, capsys, listener, start, damage):
    daemon = start()
    listener.next("setpoint")
    daemon.terminate()
    daemon.wait()
    file = tmp_path / "state/journal.sqlite"
    if damage == "bytes":
        file.write_bytes(b"not a database" * 500)
    else:
        journal = sqlite3.connect(file)
        journal.executescript("UPDATE state SET json = '{\"health\": 7}'")
        journal.close()
    damaged = file.read_bytes()
    start()
    with listener.reporting():
        listener.next_alarm("journal_damaged")
        listener.next_setpoint("plan")
    [kept] = file.parent.glob("*.damaged-*[0-9]")
    assert kept.read_bytes() == damaged
    assert "Restore a backup" in call(capsys, "status", tmp_path / "site.toml")[1]


def test_an_order_that_was_reported_as_failed_never_runs(
    tmp_path, capsys, listener, start, monkeypatch
):
    daemon, site = start(), tmp_path / "site.toml"
    with listener.reporting():
        listener.next_setpoint("plan")
        daemon.send_signal(signal.SIGSTOP)
        with monkeypatch.context() as patch:
            patch.setattr(command_socket, "ANSWER_SECONDS", 0.3)
            code, _, errors = call(capsys, "override", site, "--hold", "--minutes", 10)
        daemon.send_signal(signal.SIGCONT)
        assert (code, "nothing was changed" in errors) == (1, True)
        assert call(capsys, "record", site, "--soh", 0.9)[0] == 0
        assert listener.next("state", lambda state: state["soh"] < 0.95)["override"] is None
    assert journal_rows(tmp_path, "SELECT count(*) FROM events WHERE kind = 'order'") == [(1,)]


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux")
def test_a_hold_on_a_full_disk_is_obeyed_with_a_warning(tmp_path, capsys, listener, start):
    daemon, hold = start(), ("override", tmp_path / "site.toml", "--hold", "--minutes", 10)
    with listener.reporting():
        listener.next_setpoint("plan")
        assert "warning" not in call(capsys, *hold)[2]
        # The log is smaller than this, and the journal's own log is larger.
        psutil.Process(daemon.pid).rlimit(resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
        code, _, errors = call(capsys, *hold)
        assert (code, "will not last past a restart" in errors) == (0, True)
        listener.next_setpoint("hold")
    daemon.terminate()
    daemon.wait()
    [lost] = [line for line in (tmp_path / "log").read_text().splitlines() if "is lost" in line]
    assert "'action': 'hold'" in lost


def test_a_plan_that_the_second_solver_can_beat_raises_an_alarm(tmp_path, listener, start):
    rig(tmp_path, "solver-fault", "idle")
    start(rig=True)
    with listener.reporting():
        listener.next_alarm("solvers_disagree")
