"""Limiting PV inverters. pysunspec2 is the witness. The sun gives 8 kW on a rating of 10 kW."""

import json
import re
import signal
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from commonwatt import load_site
from commonwatt.adapters.devices.catalogue import find_device, shipped_file
from commonwatt.adapters.devices.probe import Probe
from commonwatt.control.messages import PlantLimit
from commonwatt.daemon.process.clock import WallClock
from commonwatt.errors import InputError
from commonwatt.timebase import HOUR, floor_to
from support.cli import background, call
from support.live import Listener, write_live_site
from support.modbus_server import ILLEGAL_VALUE, ModbusServer, sunspec
from support.servers import LOOPBACK, free_port, wait_for
from support.sites import write_site
from support.sunspec_site import as_if_commissioned, serving

pytestmark = pytest.mark.slow

OLD, LEGAL = "inverter-model-123", "inverter-own-limit=0.7"
BOTH_MODELS = pytest.mark.parametrize("model", [(), (OLD,)], ids=["704", "123"])
CRASHING = """
import sys, time
from contextlib import ExitStack
from commonwatt import load_site
from commonwatt.adapters.devices.probe import Probe
from commonwatt.control.messages import PlantLimit
from commonwatt.daemon.process.clock import WallClock

probe = Probe(load_site(sys.argv[1]), [], WallClock())
probe.start(ExitStack())
while True:
    probe.devices.plants[None].limit(PlantLimit(None, 3, sys.argv[2] == "grid", 0, 2))
    time.sleep(0.1)
"""


def inverter_at(port, unit=2):
    place = {"host": LOOPBACK, "port": port, "unit_id": unit}
    return {"device": "sunspec-inverter", "measures": "pv", "curtail": True} | place


def write_plant_site(folder, settings=None, price=50):
    place = {"host": LOOPBACK, "port": (port := free_port())}
    keys = {
        "controller": {"dialect": "modbus", "device": "sunspec"} | place,
        "meters": [inverter_at(port), {"device": "sunspec-meter", "unit_id": 3} | place],
        "mqtt.heartbeat_seconds": 0.3,
        "mqtt.telemetry_timeout_seconds": 10,
        "web.enabled": False,
    } | (settings or {})
    start = floor_to(time.time(), HOUR) - 3 * HOUR
    return write_site(folder, keys, start=start, price=[price] * 40, load=[1] * 40, pv=[8] * 40)


class Witness:
    def __init__(self, site):
        port = load_site(site).controller.port
        self._device = SunSpecModbusClientDeviceTCP(2, LOOPBACK, port, timeout=10)
        self._device.scan()

    def close(self):
        self._device.close()

    def _points(self, number):
        (model := self._device.models[number][0]).read()
        return {name: point.cvalue for name, point in model.points.items()}

    @property
    def limit(self):
        """The percentage, or None if it is off, and the timer."""
        if 704 in self._device.models:
            points = self._points(704)
            is_on, timer = points["WMaxLimPctEna"], points["WMaxLimPctRvrtTms"]
        else:
            points = self._points(123)
            is_on, timer = points["WMaxLim_Ena"], points["WMaxLimPct_RvrtTms"]
        return points["WMaxLimPct"] if is_on else None, timer

    def sees(self, percent, watts):
        wait_for(lambda: (self.limit[0], self._points(103)["W"]) == (percent, watts), 30)


@contextmanager
def witnessed(site, *habits):
    with serving(site, *habits), closing(Witness(site)) as witness:
        yield witness


@contextmanager
def commanding(site):
    with ExitStack() as stack:
        probe = Probe(load_site(site), [], WallClock())
        load_site(site).storage.directory.mkdir(exist_ok=True)
        probe.start(stack)
        probe.devices.take_command(stack)
        yield probe.devices.plants[None]


def limit(plant, limit_kw, *, for_grid=False, seconds=600):
    plant.limit(PlantLimit(None, limit_kw, for_grid, 0, seconds))


def reads_back(plant, output_kw, limit_kw):
    def agrees():
        reading = plant.reading(time.time())
        pair = reading and (reading.output_kw, reading.limit_kw)
        return pair == pytest.approx((output_kw, limit_kw))

    wait_for(agrees, 30)


def noted(folder):
    return json.loads((folder / "state/inverters.json").read_text())["inverters"]


@BOTH_MODELS
def test_a_limit_is_set_with_its_timer_read_back_and_ended(tmp_path, model):
    site = write_plant_site(tmp_path)
    with witnessed(site, *model) as witness, commanding(site) as plant:
        reads_back(plant, 8, None)
        limit(plant, 3.25)
        witness.sees(32.5, 3250)
        assert witness.limit == (32.5, 600)
        reads_back(plant, 3.25, 3.25)
        limit(plant, 0)
        witness.sees(1, 100)
        limit(plant, None)
        witness.sees(None, 8000)
        reads_back(plant, 8, None)


@BOTH_MODELS
def test_a_legal_limit_is_never_passed_and_is_back_after_the_exit(tmp_path, model):
    site = write_plant_site(tmp_path)
    with witnessed(site, LEGAL, *model) as witness:
        with commanding(site) as plant:
            limit(plant, 3)
            witness.sees(30, 3000)
            limit(plant, 9)
            witness.sees(70, 7000)
            limit(plant, 2)
            witness.sees(20, 2000)
        witness.sees(70, 7000)
        assert witness.limit == (70, 0)
    assert noted(tmp_path) == {}


@pytest.mark.parametrize(
    ("habits", "cause", "after_crash", "own"),
    [
        ((LEGAL,), "price", (70, 7000), (70, 7000)),
        ((OLD,), "price", (None, 8000), (None, 8000)),
        ((OLD, LEGAL), "price", (30, 3000), (70, 7000)),
        ((LEGAL,), "grid", (20, 2000), (70, 7000)),
        ((OLD,), "grid", (30, 3000), (None, 8000)),
    ],
)
def test_what_holds_after_a_kill_and_after_the_restart(tmp_path, habits, cause, after_crash, own):
    site = write_plant_site(tmp_path, {"grid.export_limit_kw": 2})
    (tmp_path / "state").mkdir()
    python = [sys.executable, "-c", CRASHING]
    with witnessed(site, *habits) as witness:
        with background(tmp_path / "log", site, cause, command=python):
            wait_for(lambda: witness.limit[0] == 30)
        time.sleep(2.5)  # The timer is 2 s.
        witness.sees(*after_crash)
        with commanding(site) as plant:
            limit(plant, None)
            witness.sees(*own)


def plain_inverter(rating_w):
    """Model 123 has its id at 40002: the limit is at 40007, the timer 40009, the switch 40011."""
    return ModbusServer(
        sunspec((123, 24, {5: 100}), (121, 30, {2: rating_w}), (103, 50, {14: 2000}))
    )


def site_of(folder, *servers):
    return write_plant_site(
        folder, {"meters": [grid_meter(), *(inverter_at(s.port, 1) for s in servers)]}
    )


def grid_meter():
    return {"device": "sunspec-meter", "host": LOOPBACK, "port": free_port()}


def test_inverters_share_a_limit_by_their_ratings(tmp_path):
    with plain_inverter(5000) as small, plain_inverter(15000) as large:
        site = site_of(tmp_path, small, large)
        with commanding(site) as plant:
            reads_back(plant, 4, None)
            limit(plant, 8)
            reads_back(plant, 4, 8)
            assert small.writes == large.writes == [(40009, [600]), (40007, [40]), (40011, [1])]


def test_only_the_limit_is_repeated_and_it_ends_when_commands_stop(tmp_path):
    with plain_inverter(10000) as server, commanding(site_of(tmp_path, server)) as plant:

        def is_repeated():
            limit(plant, 5, seconds=2)
            return server.writes.count((40007, [50])) >= 3

        wait_for(is_repeated)
        assert server.writes.count((40009, [2])) == 1
        wait_for(lambda: server.words[40011] == 0 and server.words[40007] == 100)


def test_an_inverter_that_drops_its_timer_gets_no_limit_for_a_price(tmp_path):
    with plain_inverter(10000) as server, commanding(site_of(tmp_path, server)) as plant:
        server.script = lambda r: (
            r.acknowledgement() if r.words and r.address == 40009 else server.obey(r)
        )
        limit(plant, 5)
        fault = wait_for(lambda: plant.inverters[0].values.fault)
        assert "does not keep WMaxLimPct_RvrtTms = 600" in fault
        assert server.writes == []
        reads_back(plant, 2, None)


def test_a_limit_for_the_grid_is_set_even_if_the_timer_is_refused(tmp_path):
    with plain_inverter(10000) as server, commanding(site_of(tmp_path, server)) as plant:
        server.words[40009] = 60
        server.script = lambda r: (
            r.refusal(ILLEGAL_VALUE) if r.words and r.address == 40009 else server.obey(r)
        )
        limit(plant, 5, for_grid=True)
        assert "refused writing register 40009" in wait_for(lambda: plant.inverters[0].values.fault)
        assert server.writes == [(40007, [50]), (40011, [1])]


def test_nothing_is_written_while_its_own_limit_is_unknown(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/inverters.json").write_text('{"format": 2, "inverters": {}}')
    with plain_inverter(10000) as server, commanding(site_of(tmp_path, server)) as plant:
        limit(plant, 5)
        assert "its own limit is unknown" in wait_for(lambda: plant.inverters[0].values.fault)
        assert server.writes == []


def test_the_manuals_inverter_is_limited_over_mqtt(tmp_path, mosquitto):
    manual = (Path(__file__).parents[2] / "docs/devices.md").read_text()
    (tmp_path / "mine.toml").write_text(re.search(r"format = 2\n[^`]+", manual)[0])
    meter = {"device": "mine.toml", "topic": "pv", "measures": "pv", "curtail": True}
    site = write_live_site(tmp_path, mosquitto, {"meters": [meter]})

    def report():
        cap = [{"cap": 10000}, *listener.heard("pv/cap")][-1]["cap"]
        listener.publish("/pv/state", {"watts": min(cap, 8000), "cap": cap})

    with Listener(mosquitto) as listener, listener.reporting(report), commanding(site) as plant:
        limit(plant, 3)
        reads_back(plant, 3, 3)
        limit(plant, None)
        reads_back(plant, 8, None)
        assert listener.heard("pv/cap") == [{"cap": 3000}, {"cap": 10000}]
        assert listener.heard("pv/timer") == [600, 0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"device": "eastron-sdm630"}, "cannot be limited, since its file has no"),
        ({"measures": "grid"}, 'curtail goes with measures = "pv"'),
    ],
)
def test_a_meter_that_cannot_limit_is_refused(tmp_path, keys, words):
    site = write_plant_site(tmp_path, {"meters": [grid_meter(), inverter_at(1) | keys]})
    with pytest.raises(InputError, match=words):
        Probe(load_site(site), [], WallClock())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 2", "", "needs format = 2"),
        ('value = "WMaxLimPct"', 'value = "Limit"', "'Limit' is no point"),
        ('scale_factor = 23, unit = "%"', "scale_factor = 23", "need a unit"),
        ("address = 9,", "address = 9, write_only = true,", "must be readable"),
        ('timer = "WMaxLimPctRvrtTms"', "", "fallback needs timer"),
    ],
)
def test_a_bad_limit_in_a_file_is_refused(tmp_path, old, new, words):
    (tmp_path / "a.toml").write_text(shipped_file("sunspec-inverter").read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        find_device("a.toml", tmp_path)


@pytest.mark.parametrize(
    ("habits", "verdicts", "own"),
    [
        ((LEGAL,), ["pass", "pass"], 70),
        ((LEGAL, OLD), ["pass", "note"], 70),
        (("inverter-ignores-limit", "inverter-no-timeout"), ["fail", "fail"], None),
    ],
)
def test_commission_tries_it(tmp_path, capsys, monkeypatch, habits, verdicts, own):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr("commonwatt.daemon.commissioning.procedure._try_battery", lambda *_: [])
    site = write_plant_site(tmp_path)
    with witnessed(site, *habits) as witness:
        code, output, _ = call(capsys, "commission", site, "--yes", "--json")
        checks = [c for c in json.loads(output)["checks"] if c["subject"].startswith("meters.0 ")]
        assert [check["verdict"] for check in checks] == verdicts, checks
        assert code == ("fail" in verdicts)
        assert witness.limit == (own, 0)


def plant_state(capsys, site):
    _, output, _ = call(capsys, "status", site, "--json")
    return next(iter(json.loads(output).get("plants", [])), {}) if output else {}


IDLE_BATTERY = {"battery.max_charge_kw": 0.01, "battery.max_discharge_kw": 0.01}


def test_the_daemon_curtails_at_a_negative_price_and_a_kill_ends_that(tmp_path, capsys):
    site = write_plant_site(tmp_path, IDLE_BATTERY, price=-500)
    as_if_commissioned(site)
    with witnessed(site, LEGAL) as witness:
        with background(tmp_path / "log", "run", site):

            def curtailed():
                state = plant_state(capsys, site)
                return state.get("limit_kw") and state["output_kw"] < 1.5 and state

            assert wait_for(curtailed)["cause"] == "price"
            wait_for(lambda: witness.limit[0] < 15)
        witness.sees(70, 7000)


def test_a_daemon_in_shadow_mode_reads_it_and_writes_nothing(tmp_path, capsys):
    site = write_plant_site(tmp_path, IDLE_BATTERY, price=-500)
    with witnessed(site) as witness, background(tmp_path / "log", "run", site, "--shadow"):
        wait_for(lambda: plant_state(capsys, site).get("output_kw") == 8)
        wait_for(lambda: "Planned" in (tmp_path / "log").read_text())
        time.sleep(1)  # Three heartbeats, in which it could write.
        assert witness.limit == (None, 0)
        assert not (tmp_path / "state/inverters.json").exists()
