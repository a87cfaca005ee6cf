"""The daemon as a process, between real servers."""

import os
import time
from itertools import pairwise

import pytest

from commonwatt.timebase import iso
from support.cli import background, call
from support.live import influx_settings, write_live_site
from support.servers import Version2Proxy, wait_for
from support.sites import at, write_series

pytestmark = pytest.mark.slow


def test_the_daemon_commands_the_simulated_battery(tmp_path, stack, listener, mosquitto, influxdb):
    site = write_live_site(tmp_path, mosquitto, influx_settings(influxdb))
    stack.enter_context(background(tmp_path / "log", "run", site))
    stack.enter_context(background(tmp_path / "log", "battery-sim", site, "--soc", 0.2))

    setpoint = listener.next_setpoint("plan")
    assert setpoint["power_kw"] == pytest.approx(10)
    released = {"schema", "id", "power_kw", "issued_at", "valid_until", "reason"}
    assert set(setpoint) == released | {"reserve_kw"}
    assert listener.heard("plan")[-1]["steps"][0]["power_kw"] == pytest.approx(10)
    assert listener.raw("status")[-1][1].payload == b"online"

    def charging_spans():
        rows = influxdb.query("SELECT * FROM battery WHERE site = 'test'")
        spans = [(a, b) for a, b in pairwise(rows) if b["power_kw"] > 9.99]
        return spans if len(spans) >= 3 else None

    spans = wait_for(charging_spans)
    _, last = spans[-1]
    assert last["setpoint_kw"] == pytest.approx(10)
    for before, after in spans:
        hours = (after["time"] - before["time"]) / 3.6e12
        assert 1000 * (after["soc"] - before["soc"]) == pytest.approx(9 * hours, rel=0.001)
    [audit, *_] = wait_for(lambda: influxdb.query("SELECT gap_eur FROM plan"))
    assert audit["gap_eur"] < 1e-4


@pytest.mark.parametrize("version", [1, 2])
def test_soc_and_cycles_are_read_back_as_floats(
    tmp_path, stack, listener, mosquitto, influxdb, version
):
    server, environment = influxdb, dict(os.environ)
    if version == 2:
        server = stack.enter_context(Version2Proxy(tmp_path / "nginx", influxdb, "s3cret"))
        environment["COMMONWATT_INFLUXDB_TOKEN"] = "s3cret"
    settings = {"mqtt.telemetry_timeout_seconds": 3600, "battery.charge_efficiency": 1}
    site = write_live_site(tmp_path, mosquitto, settings | influx_settings(server))
    stack.enter_context(background(tmp_path / "log", "run", site, env=environment))
    listener.next("setpoint")
    # Five minutes apart, with the power that moves 1,000 kWh so. 0.95 closes two cycles at once.
    socs, began = [1, 1, 0.96, 0.99, 0.97, 0.98, 0.95, 0.75, 0.6, 0.5], int(time.time()) - 3000
    for number, (before, soc) in enumerate(pairwise(socs)):
        reading = {"time": iso(began + 300 * number), "power_kw": 12_000 * (soc - before)}
        listener.publish("battery", reading | {"soc": soc})

    wait_for(lambda: influxdb.query("SELECT soc FROM battery WHERE soc = 0.5"))
    assert influxdb.query("SELECT soc FROM battery")[0]["soc"] == 1
    wait_for(lambda: len(influxdb.query("SELECT * FROM rainflow_cycle")) >= 2)
    depths = [row["depth"] for row in influxdb.query("SELECT * FROM rainflow_cycle")]
    assert sorted(depths) == pytest.approx([0.01, 0.03])
    assert {row["fieldType"] for row in influxdb.query("SHOW FIELD KEYS")} == {"float"}
    assert wait_for(lambda: influxdb.query("SELECT soh FROM ageing WHERE soh < 1"))


def test_old_retained_telemetry_gives_0_kw_with_the_reason(tmp_path, stack, listener, mosquitto):
    listener.report(0.5, age=7200, retain=True)
    stack.enter_context(background(tmp_path / "log", "run", write_live_site(tmp_path, mosquitto)))
    assert "s old" in listener.next_alarm("telemetry_rejected")
    wait_for(lambda: listener.heard("plan"))
    listener.next("setpoint")
    assert {(s["power_kw"], s["reason"]) for s in listener.heard("setpoint")} == {
        (0, "no_telemetry")
    }


def test_a_changed_file_is_reread_and_a_broken_one_keeps_its_values(
    tmp_path, stack, listener, mosquitto
):
    site = write_live_site(tmp_path, mosquitto)
    stack.enter_context(background(tmp_path / "log", "run", site))
    stack.enter_context(background(tmp_path / "log", "battery-sim", site))
    listener.next_setpoint("plan")
    prices = tmp_path / "price.csv"
    start = at(prices.read_text().splitlines()[1].split(",")[0])

    prices.write_text("time,value\nnonsense")
    assert "price.csv" in listener.next_alarm("input_failed")
    assert listener.next_setpoint("plan")["power_kw"] == pytest.approx(10)

    write_series(prices, range(400, 0, -10), start)
    listener.next("setpoint", lambda setpoint: setpoint["power_kw"] < 0)
    listener.await_clear("input_failed")


def test_the_simulated_battery_idles_when_its_setpoint_expires(
    tmp_path, stack, listener, mosquitto
):
    site = write_live_site(tmp_path, mosquitto)
    daemon = stack.enter_context(background(tmp_path / "log", "run", site))
    stack.enter_context(background(tmp_path / "log", "battery-sim", site))
    listener.next("battery", lambda reading: reading["power_kw"] > 9.99)
    daemon.kill()
    wait_for(lambda: listener.raw("status")[-1][1].payload == b"offline")
    idle = listener.next("battery", lambda reading: reading["power_kw"] == 0)
    assert listener.heard("setpoint")[-1]["power_kw"] > 0
    assert listener.next("battery")["soc"] == idle["soc"]


def test_check_tries_each_connection(tmp_path, capsys, mosquitto, influxdb):
    site = write_live_site(tmp_path, mosquitto, influx_settings(influxdb))
    code, output, _ = call(capsys, "check", site)
    assert (code, "failed" in output) == (0, False), output
    mosquitto.stop()
    code, output, _ = call(capsys, "check", site, "--set", "influxdb.bucket=absent")
    assert code == 1
    assert "failed  mqtt" in output
    assert "failed  influxdb" in output
