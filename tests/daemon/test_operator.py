import os
import socket
import sys

import pytest

from commonwatt.adapters.journal.schema import VERSION
from support.cli import background, call, document, refusal
from support.live import journal_rows, write_live_site
from support.servers import wait_for

pytestmark = pytest.mark.slow


def test_orders_from_the_command_line(tmp_path, capsys, listener, start):
    site = tmp_path / "site.toml"
    start({"storage.directory": "a-folder-with-a-long-name-" * 5})
    with listener.reporting():
        listener.next_setpoint("plan")
        assert "Idle. It is set to +10.0 kW" in call(capsys, "status", site)[1]
        assert "in use by a running daemon" in refusal(capsys, "run", site)

        assert "expiry" in refusal(capsys, "override", site, "--hold")
        assert "7 days" in refusal(capsys, "override", site, "--hold", "--minutes", 1e6)
        assert "on hold" in call(capsys, "override", site, "--hold", "--minutes", 5)[1]
        assert listener.next_setpoint("hold")["power_kw"] == 0
        call(capsys, "override", site, "--power-kw", 99, "--minutes", 5)
        assert listener.next_setpoint("power_limit")["power_kw"] == 10
        call(capsys, "override", site, "--power-kw", -3, "--minutes", 0.03)
        [brief, *_] = wait_for(
            lambda: [s for s in listener.heard("setpoint") if s["reason"] == "override"]
        )
        assert brief["power_kw"] == -3
        listener.next_setpoint("plan")

        call(capsys, "record", site, "--soh", 0.75)
        listener.next_alarm("end_of_life")
        assert document(capsys, "status", site)["capacity_kwh"] == 750
        call(capsys, "record", site, "--replacement")
        assert listener.await_clear("end_of_life")["soh"] == 1


@pytest.mark.parametrize("allowed", [True, False])
def test_overrides_over_mqtt_need_enabling_and_are_never_retained(listener, start, allowed):
    listener.publish("override", {"action": "power", "power_kw": -50, "minutes": 60}, retain=True)
    start({"mqtt.allow_override": allowed})
    with listener.reporting():
        listener.next_setpoint("plan")
        listener.publish("override", {"action": "hold", "minutes": 60})
        later = [listener.next("setpoint") for _ in range(3)][-1]
        assert later["reason"] == ("hold" if allowed else "plan")
        if allowed:
            listener.publish("override", {"action": "power", "power_kw": -5})
            assert "expiry" in listener.next_alarm("override_rejected")
    assert min(setpoint["power_kw"] for setpoint in listener.heard("setpoint")) == 0


def test_sigterm_sends_0_kw_then_offline_and_systemd_hears_of_it(tmp_path, listener, start):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"commonwatt-test-{os.getpid()}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        daemon = start(env=os.environ | {"NOTIFY_SOCKET": f"@{name}"})
        assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        with listener.reporting():
            listener.next_setpoint("plan")
            daemon.terminate()
            assert daemon.wait(60) == 0
    wait_for(lambda: listener.raw("status")[-1][1].payload == b"offline")
    last = listener.heard("setpoint")[-1]
    assert (last["power_kw"], last["reason"]) == (0, "shutdown")
    assert listener.raw("setpoint")[-1][0] <= listener.raw("status")[-1][0]


def test_shadow_mode_plans_and_logs_but_commands_nothing(tmp_path, capsys, listener, start):
    daemon = start(None, "--shadow")
    with listener.reporting():
        listener.next("state", lambda state: state["setpoint"]["power_kw"] > 9.99)
        wait_for(lambda: journal_rows(tmp_path, "SELECT * FROM telemetry WHERE setpoint_kw > 9"))
        assert "Would charge 10.0 kW" in call(capsys, "status", tmp_path / "site.toml")[1]
        daemon.terminate()
        daemon.wait()
    assert listener.heard("state")[-1]["shadow"]
    assert listener.heard("setpoint") == []


def test_backup_restore_and_orders_to_a_stopped_daemon(
    tmp_path, capsys, mosquitto, listener, start
):
    site, backup = write_live_site(tmp_path, mosquitto), tmp_path / "backup.sqlite"
    assert call(capsys, "status", site)[0] == 1
    assert "next start" in call(capsys, "record", site, "--soh", 0.9)[1]
    call(capsys, "override", site, "--hold", "--minutes", 5)
    daemon = start()
    assert listener.next("state")["soh"] == pytest.approx(0.9)
    assert call(capsys, "backup", site, backup)[0] == 0
    assert "exists already" in refusal(capsys, "backup", site, backup)
    assert "in use" in refusal(capsys, "restore", site, backup)
    call(capsys, "record", site, "--replacement")
    daemon.terminate()
    daemon.wait()

    assert "not a database" in refusal(capsys, "restore", site, site)
    assert "is kept as" in call(capsys, "restore", site, backup)[1]
    start()
    with listener.reporting():
        listener.next_setpoint("hold")
    assert listener.next("state")["soh"] == pytest.approx(0.9)


def test_a_journal_from_a_later_release_is_refused_and_left_alone(tmp_path, capsys, mosquitto):
    site = write_live_site(tmp_path, mosquitto)
    call(capsys, "record", site, "--soh", 0.9)
    journal_rows(tmp_path, f"PRAGMA user_version = {VERSION + 1}")
    assert "Upgrade commonwatt" in refusal(capsys, "run", site)
    assert journal_rows(tmp_path, "SELECT count(*) FROM events WHERE kind = 'order'") == [(1,)]


def test_a_solve_under_way_does_not_abort_the_exit(tmp_path, mosquitto):
    script = """if True:
        import threading, highspy
        from commonwatt.cli import main
        from commonwatt.daemon.service import Daemon

        def solve_for_ever(solving):
            model = highspy.Highs()
            model.silent()
            model.addVariable(0, 1)
            while True:
                model.run()
                solving.set()

        def run(_daemon):
            solving = threading.Event()
            threading.Thread(target=solve_for_ever, args=[solving], daemon=True).start()
            solving.wait()

        Daemon.run = run
        main()
    """
    site = write_live_site(tmp_path, mosquitto)
    with background(
        tmp_path / "log", "run", site, command=[sys.executable, "-c", script]
    ) as daemon:
        assert daemon.wait(120) == 0, (tmp_path / "log").read_text()
