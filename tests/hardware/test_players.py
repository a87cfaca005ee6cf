"""`battery-sim` on a site with several batteries."""

import threading
import time
from contextlib import closing

import pytest
from pymodbus.client import ModbusTcpClient

from commonwatt import load_site
from commonwatt.control.messages import Setpoint
from commonwatt.errors import InputError
from commonwatt.timebase import iso
from commonwatt_sim.hardware.fleet import SimulatedFleet
from commonwatt_sim.hardware.habits import Habits
from commonwatt_sim.players import Players
from support.live import Listener, write_live_site
from support.servers import LOOPBACK, Mosquitto, free_port, is_listening, wait_for
from support.sites import bare_site

HOMES = {
    "members": [{"id": name} for name in "xyz"],
    "batteries": [
        {"id": name, "capacity_kwh": 10, "behind": home} for name, home in ["ax", "bx", "cy"]
    ],
}


@pytest.mark.slow
def test_each_battery_is_played_where_the_daemon_looks_for_it(tmp_path):
    port = free_port()
    sunspec = {"dialect": "modbus", "device": "sunspec", "host": LOOPBACK, "port": port}
    batteries = [{"id": name, "capacity_kwh": 10} for name in "abcd"]
    batteries[2]["controller"], batteries[3]["controller"] = sunspec, sunspec | {"unit_id": 7}
    with Mosquitto(tmp_path / "broker") as broker, Listener(broker) as listener:
        site = load_site(write_live_site(tmp_path, broker, {"batteries": batteries}))
        players = Players(site, 0.5, habits=["b:reversed-reading"])
        thread = threading.Thread(target=players.run)
        thread.start()
        try:
            listener.next("batteries/a/battery")
            times = {"issued_at": iso(time.time()), "valid_until": iso(time.time() + 60)}
            for start, kw in {"": 1, "batteries/a/": 2, "batteries/b/": 3}.items():
                order = {"id": 1, "power_kw": kw, "reason": "plan"} | times
                listener.publish(f"{start}setpoint", order)
            for start, kw in {"": 1, "batteries/a/": 2, "batteries/b/": -3}.items():
                listener.next(
                    f"{start}battery", lambda one, kw=kw: abs(one["power_kw"] - kw) < 0.01
                )
            wait_for(lambda: is_listening(port))
            with closing(ModbusTcpClient(LOOPBACK, port=port)) as client:
                for unit in (1, 7):
                    marker = client.read_holding_registers(40000, count=2, device_id=unit)
                    assert marker.registers == [0x5375, 0x6E53]
            assert not listener.raw("batteries/c/battery")
        finally:
            players.stop()
            thread.join()


@pytest.mark.parametrize(
    ("meters", "loads_kw"), [([None], [25]), (["x", "y", "z"], [16, 18, 10])], ids=["one", "each"]
)
def test_a_meter_includes_the_batteries_behind_it(meters, loads_kw):
    fleet = SimulatedFleet(bare_site(HOMES), 0.5, Habits(meter_includes_battery=1), 0)
    for battery, kw in zip(fleet.batteries.values(), (1, 2, 4, 8), strict=True):
        battery.send(Setpoint(1, kw, 0, 60, "plan"), 0)
        battery.read(10)
    readings = fleet.meters(dict.fromkeys(meters, lambda _: (0, 10)), 0).read(10)
    assert [one.load_kw for one in readings] == pytest.approx(loads_kw)
    assert [one.includes_battery for one in readings] == [meter != "z" for meter in meters]


def test_a_meter_cannot_include_a_battery_that_is_not_played():
    habits = Habits(meter_includes_battery=1)
    fleet = SimulatedFleet(bare_site(HOMES), 0.5, habits, 0, played={"a": habits})
    with pytest.raises(InputError, match="'b', which is not played"):
        fleet.meters({"x": lambda _: (0, 10)}, 0)


def test_only_the_named_batteries_are_played():
    players = Players(bare_site(HOMES), 0.5, only=["a", "c"], habits=["delay=3", "c:delay=4"])
    assert {name: one.delay for name, one in players.fleet.habits.items()} == {"a": 3, "c": 4}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": ["e"]}, "no battery 'e'"),
        ({"habits": ["e:delay"]}, "no battery 'e'"),
        ({"only": ["a"], "habits": ["b:delay"]}, "leaves out"),
        ({"habits": ["a:meter-lag"]}, "a meter's habit"),
        ({"habits": ["meter-lag"]}, "needs a meter"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        Players(bare_site(HOMES), 0.5, **options)
