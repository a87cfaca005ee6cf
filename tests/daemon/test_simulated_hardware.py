"""The daemon against `battery-sim` with faults, through a real broker."""

import threading
import time
from contextlib import contextmanager

import pytest

from commonwatt import load_site
from commonwatt.timebase import HOUR, floor_to
from commonwatt_sim.hardware.habits import parse_habits
from commonwatt_sim.standalone import StandaloneBattery
from support.cli import background
from support.live import alarm_codes
from support.servers import wait_for
from support.sites import write_series


@pytest.fixture
def order(tmp_path, start, listener):
    """Start the daemon with an override in force. Returns the site file."""

    def start_daemon(settings, power_kw):
        start(settings | {"mqtt.allow_override": True})
        listener.next("setpoint")
        listener.publish("override", {"action": "power", "power_kw": power_kw, "minutes": 5})
        return tmp_path / "site.toml"

    return start_daemon


@contextmanager
def playing(site_file, soc, *habits):
    """As `battery-sim`, but in this process, which saves seconds."""
    battery = StandaloneBattery(load_site(site_file), soc, habits=parse_habits(habits))
    thread = threading.Thread(target=battery.run)
    thread.start()
    try:
        yield
    finally:
        battery.stop()
        thread.join()


def two_members(folder):
    """Settings for members who draw a steady 35 and 1 kW."""
    start = floor_to(time.time(), HOUR) - 3 * HOUR
    members = []
    for name, load_kw in (("big", 35), ("small", 1)):
        file = write_series(folder / f"{name}.csv", [load_kw] * 40, start)
        members.append({"id": name, "load": {"file": file.name, "column": "value", "unit": "kW"}})
    return {"members": members}


def test_a_shared_limit_closes_when_one_member_falls_silent(tmp_path, stack, order, listener):
    shared = {
        "grid.import_limit_kw": 40,
        "grid.includes_meter": True,
        "battery.max_charge_kw": 100,
        "mqtt.telemetry_timeout_seconds": 1.5,
    }
    site = order(shared | two_members(tmp_path), 30)
    flags = "--members", "--habit", "meter-silent=1.5", "--seed", 1
    stack.enter_context(background(tmp_path / "log", "battery-sim", site, *flags))
    assert listener.next_setpoint("grid_limit")["power_kw"] == pytest.approx(4)
    assert listener.next_setpoint("stale_meter")["power_kw"] == 0
    assert not listener.next("state")["healthy"]
    assert max(setpoint["power_kw"] for setpoint in listener.heard("setpoint")) < 4.001


def test_a_reversed_sign_is_stopped_within_five_percent_and_a_step(stack, order, listener):
    small = {
        "battery.capacity_kwh": 1.5,
        "battery.max_charge_kw": 15,
        "battery.max_discharge_kw": 15,
    }
    stack.enter_context(playing(order(small, 15), 0.5, "reversed-sign", "soc-step"))
    assert "sign" in listener.next_alarm("readings_disagree")
    at_rest = listener.next("battery", lambda reading: reading["power_kw"] == 0)
    assert 0.44 <= at_rest["soc"] < 0.5
    assert listener.next_setpoint("readings_disagree")["power_kw"] == 0


def test_an_idle_battery_does_not_wear_whatever_its_soc_says(stack, order, listener):
    habits = ["soc-step", "flicker=2", "zeros=1.5", "false-full=1"]
    quick = {"mqtt.heartbeat_seconds": 0.1, "battery.soc_min": 0.1}
    stack.enter_context(playing(order(quick, 0), 0.3, *habits))

    def has_shown_all():
        socs = [reading["soc"] for reading in listener.heard("battery")]
        return len(socs) > 30 and {0, 1} < set(socs) and len(set(socs)) > 5

    wait_for(has_shown_all)
    state = listener.next("state", lambda state: 0.25 < state["soc"] < 0.35)
    assert state["equivalent_full_cycles"] == 0
    assert not any("readings_disagree" in alarm_codes(one) for one in listener.heard("state"))
