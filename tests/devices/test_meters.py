"""Meters of the site file, from their messages to the manager."""

import json
from contextlib import closing
from types import SimpleNamespace

import pytest
from paho.mqtt.client import MQTTMessage

from commonwatt import load_site
from commonwatt.adapters.devices.wiring import SiteDevices
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.sources import LiveSources
from commonwatt.control.manager import Manager
from commonwatt.control.messages import Override, Timing
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.planning.solvers import make_solver
from commonwatt.timebase import HOUR
from commonwatt_sim import settle
from support.bench import Bench
from support.cli import background, refusal
from support.live import Listener, write_live_site
from support.sites import START, write_site


def shelly(topic, **keys):
    return {"device": "shelly-pro-3em", "topic": topic, **keys}


class Wired:
    """Stands in for the broker and the daemon's queue, so that messages reach a bench at once."""

    def __init__(self, bench):
        self.bench, self.handlers = bench, {}
        site = bench.manager.site
        self.asked = []
        broker = SimpleNamespace(subscribe=self.subscribe, publish=lambda *a: self.asked.append(a))
        self.devices = SiteDevices(site, [one.id for one in site.members], broker, bench, self)

    def subscribe(self, topic, handler):
        self.handlers[topic] = handler

    def battery(self, battery_id):
        return None

    def meter(self, senders=1):
        return lambda read: (reading := read()) and self.bench.manager.observe_meter(reading)

    def send(self, topic, **payload):
        self.publish(topic, json.dumps(payload).encode())

    def publish(self, topic, payload):
        message = MQTTMessage(topic=topic.encode())
        message.payload = payload
        self.handlers[topic](message)

    def report(self, **kilowatts):
        for prefix, kw in kilowatts.items():
            self.send(f"{prefix}/status/em:0", total_act_power=1000 * kw)
        latest = self.bench.manager.meters.latest
        return latest and (round(latest.pv_kw, 6), round(latest.load_kw, 6))


def test_a_pv_meter_tells_load_from_the_net_flow_and_may_fall_silent():
    bench = Bench({"meters": [shelly("grid"), shelly("roof", measures="pv")]})
    wired = Wired(bench)
    assert wired.report(grid=-3) == (3, 0)
    assert wired.report(roof=-8, grid=-3) == (8, 5)
    bench.time += 61
    assert wired.report(grid=2) == (0, 2)


def test_one_of_two_grid_meters_does_not_hide_that_the_other_is_silent():
    shared = {"grid.import_limit_kw": 40, "grid.includes_meter": True}
    bench = Bench(shared | {"meters": [shelly("a"), shelly("b", read_factor=-1)]})
    bench.manager.set_override(Override(30, START + 600, START))
    wired = Wired(bench)
    sent = []
    for meters in [{"a": 1, "b": -35}] * 2 + [{"a": 1}] * 3:
        bench.read(0.5, after=10)
        wired.report(**meters)
        sent.append(bench.beat())
    assert sent == [(4, "grid_limit")] * 4 + [(0, "stale_meter")]


def test_counters_stand_in_for_a_power_that_is_absent_and_survive_a_reset():
    bench = Bench({"meters": [shelly("grid")]})
    wired, seen = Wired(bench), []
    for drawn_wh, returned_wh in [(5000, 10), (5050, 10), (0, 0), (0, 25)]:
        wired.send("grid/status/emdata:0", total_act=drawn_wh, total_act_ret=returned_wh)
        seen.append(wired.report())
        bench.time += 30
    assert seen == [None, (0, 6), (0, 6), (3, 0)]


@pytest.mark.slow
@pytest.mark.parametrize("includes_battery", [False, True])
def test_net_meters_alone_serve_forecasts_plans_limits_and_settlement(tmp_path, includes_battery):
    """No file but the price. The host exports 4 kW from 10 to 12, and a flat draws 2 kW always."""
    settings = {
        "members": [{"id": "host", "connection_kw": 3}, {"id": "flat"}],
        "meters": [
            shelly("host", member="host", includes_battery=includes_battery),
            shelly("flat", member="flat"),
        ],
        "battery.behind": "host",
        "battery.capacity_kwh": 4,
        "battery.charge_efficiency": 1,
        "planner.activation_cost_eur_per_mwh": 1,
        "tariff": {"import_eur_per_mwh": 200},
        "site.timezone": "UTC",
    }
    site = load_site(write_site(tmp_path, settings, price=[100] * 96))
    bench, recorder = Bench(site=site), BatchRecorder(None)
    bench.manager = manager = Manager(
        site,
        clock=bench,
        forecasts=Forecaster(site, LiveSources(site)),
        solver=make_solver("exact"),
        controller=bench,
        recorder=recorder,
        timing=Timing(180, 120),
    )
    wired, soc, power_kw = Wired(bench), 0.0, 0.0
    for minute in range(72 * 60 + 1):
        bench.read(soc, power_kw, after=60 * bool(minute))
        own_kw = -4 * (minute // 60 % 24 in (10, 11))
        wired.report(flat=2, host=own_kw + power_kw * includes_battery)
        if step := manager.meters.members.closed_step(bench.time):
            recorder.members(step)
        if minute % 60 == 1:
            manager.close_hours()
            manager.replan()
        power_kw = bench.beat()[0]
        assert own_kw + power_kw <= 3 + 1e-6
        soc += power_kw / 240
    manager.close_hours()
    (tmp_path / "state").mkdir()
    with closing(Journal(tmp_path / "state/journal.sqlite")) as journal:
        journal.write(recorder.cut(manager, bench.time))
    day = settle(site, "2023-06-03", "2023-06-03", journal=True)
    assert day.members["pv_kwh"].tolist() == pytest.approx([8, 0], abs=0.1)
    assert day.members["load_kwh"].tolist() == pytest.approx([0, 48], abs=0.1)
    # The flat takes 4 kWh at once. The battery has learned to keep the other 4 for it.
    assert day.totals["benefit_without_battery_eur"] == pytest.approx(0.8, abs=0.02)
    assert day.totals["benefit_eur"] == pytest.approx(1.6, abs=0.15)


def test_a_member_with_a_meter_and_no_file_runs_beside_one_with_a_file(tmp_path, stack, mosquitto):
    filed = {"id": "old", "load": {"file": "price.csv", "column": "value", "unit": "Wh"}}
    settings = {"members": [filed, {"id": "new"}], "meters": [shelly("new", member="new")]}
    listener = stack.enter_context(Listener(mosquitto))
    site = write_live_site(tmp_path, mosquitto, settings)
    stack.enter_context(background(tmp_path / "log", "run", site))

    def report():
        listener.report(0.5)
        listener.publish("/new/status/em:0", {"total_act_power": 40_000})

    with listener.reporting(report):
        assert "1 members are silent, such as old" in listener.next_alarm("members_silent")
        listener.next_setpoint("plan")
        listener.publish("/new/status/emdata:0", {"total_act": "soon"})
        assert "total_act is not a number" in listener.next_alarm("meter_rejected")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"meters": [{"device": "shelly-pro3em", "topic": "a"}]}, "Did you mean 'shelly-pro-3em'"),
        ({"meters": [{"device": "shelly-pro-3em"}]}, "needs topic"),
        ({"meters": [{"device": "shelly-pro-3em", "host": "127.0.0.1"}]}, "speaks MQTT"),
        ({"meters": [{"device": "sunspec", "host": "127.0.0.1"}]}, "is a battery"),
        ({"meters": [{"device": "mine.toml", "topic": "a"}]}, "mine.toml: No such file"),
        ({"meters": [shelly("a", member="b")]}, "'b' is no member"),
        ({"meters": [shelly("a"), shelly("a")]}, "same device"),
        ({"meters": [shelly("a/#")]}, "wildcards"),
        ({"meters": [shelly("a"), shelly("b", measures="load")]}, "remove its load meter"),
        ({"meters": [shelly("a", measures="pv")], "inputs.load.file": "x"}, "nothing measures"),
        (
            {"meters": [shelly("a", member="b", includes_battery=True)], "members": [{"id": "b"}]},
            "is not behind 'b'",
        ),
    ],
)
def test_a_meter_that_cannot_work_is_explained(tmp_path, capsys, settings, words):
    site = write_site(tmp_path, settings, price=[100] * 24)
    assert words in refusal(capsys, "check", site, "--offline")


def test_what_an_inverter_draws_at_night_is_load():
    meters = [shelly("house", measures="load"), shelly("roof", measures="pv")]
    wired = Wired(Bench({"meters": meters}))
    assert wired.report(house=10, roof=-0.5) == (0, 10.5)
    wired.bench.time += 10 * HOUR
    assert wired.report(house=10, roof=8) == (8, 10)
    assert wired.report(house=10, roof=-0.5) == (0, 10.5)
    wired.bench.time += 8 * HOUR
    assert wired.report(house=10, roof=0.5) == (0.5, 10)


@pytest.mark.parametrize(
    ("hour", "last_kw", "place", "sent"),
    [
        (23, 0.2, {}, (30, "grid_limit")),
        (12, 0.2, {}, (0, "stale_meter")),
        (18, 20, {}, (0, "stale_meter")),
        (8, 0.2, {}, (30, "grid_limit")),
        (8, 0.2, {"site.latitude": 43.8, "site.longitude": 11.2}, (0, "stale_meter")),
    ],
)
def test_a_silent_inverter_is_asleep_only_when_it_may_be(hour, last_kw, place, sent):
    meters = [shelly("house", measures="load"), shelly("roof", measures="pv")]
    limit = {"grid.import_limit_kw": 40, "grid.includes_meter": True, "meters": meters}
    bench = Bench(limit | place)
    bench.time = START + (hour - 2) * HOUR
    bench.manager.confirm_direction()
    bench.manager.set_override(Override(50, bench.time + HOUR, bench.time))
    wired = Wired(bench)
    wired.report(house=10, roof=last_kw)
    wired.devices.described["meters.1"].fault = "It gave no answer."
    for _ in range(12):
        bench.read(0.5, after=10)
        wired.devices.poll()
        wired.report(house=10)
    assert bench.beat() == sent
    assert bool(wired.devices.faults()) == (sent[0] == 0)


@pytest.mark.parametrize(
    ("device", "topic"), [("home-assistant", "grid/state"), ("evcc", "grid")], ids=str
)
def test_a_meter_that_promises_half_a_minute_stops_nothing(device, topic):
    limit = {"grid.import_limit_kw": 40, "grid.includes_meter": True}
    bench = Bench(limit | {"meters": [{"device": device, "topic": "grid"}]})
    bench.manager.set_override(Override(10, START + HOUR, START))
    wired, sent = Wired(bench), set()
    for second in range(400):
        bench.read(0.5, after=1)
        if second < 100 or second % 30 == 0:
            wired.publish(topic, b"10000")
        sent.add(bench.beat()[0])
    assert sent == {10}


def test_a_shelly_is_asked_with_each_heartbeat():
    wired = Wired(Bench({"meters": [shelly("grid")]}))
    wired.devices.poll()
    assert wired.asked == [("grid/command", "status_update")]
