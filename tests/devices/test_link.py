"""What reaches a battery over a link that is slow, refuses, or hears nothing from control."""

from types import SimpleNamespace

import pytest

from commonwatt.adapters.devices import commands
from commonwatt.adapters.devices.catalogue import shipped
from commonwatt.adapters.devices.probe import Probe
from commonwatt.adapters.devices.values import BatteryReadings, DeviceValues, MeterPower
from commonwatt.adapters.modbus import link
from commonwatt.control.messages import Setpoint
from commonwatt.daemon.process.clock import WallClock
from support.cli import call
from support.device_files import FRONIUS, SUNSPEC, OverModbus, setpoint
from support.modbus_server import ILLEGAL_VALUE, ModbusServer
from support.servers import wait_for
from support.sites import bare_site, write_site

WSET, WSET_SF, TIMER, DEVICE_FAILURE = 40026, 40057, 40033, 4


@pytest.fixture
def server(stack):
    return stack.enter_context(ModbusServer(SUNSPEC))


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    for module in (commands, link):
        monkeypatch.setattr(module, "time", clock)
    return clock


def powers(server):
    """The kW of each setpoint that it took. Its register counts 10 W of discharge."""
    numbers = [(high << 16 | low) for at, (high, low, *_) in _pairs(server) if at == WSET]
    return [-((number ^ 1 << 31) - (1 << 31)) / 100 for number in numbers]


def _pairs(server):
    return [(address, words) for address, words in server.writes if len(words) == 2]


@pytest.mark.parametrize("requests", range(1, 17))
def test_a_hold_overtakes_a_setpoint_at_any_request_before_its_write(
    requests, server, stack, clock
):
    battery, seen = OverModbus(stack, "sunspec", server.port), []
    battery.unit.locate()

    def slowly(request):
        clock.now += 1
        seen.append(request)
        if len(seen) == requests:
            assert not powers(server) and not (request.words and request.address == WSET)
            battery.link.send(setpoint(0, "hold"))
        return server.obey(request)

    server.script = slowly
    battery.send(40)
    battery.read()
    assert powers(server) == [0]


def test_a_hold_does_not_wait_for_the_check_of_settings(server, stack, clock):
    battery = OverModbus(stack, "sunspec", server.port)
    battery.send(40)
    clock.now, seen = 61, []
    server.script = lambda request: seen.append(request.address) or server.obey(request)
    battery.send(0, "hold")
    assert seen.index(WSET) < seen.index(TIMER)


def test_a_setpoint_that_expires_on_the_way_is_never_written(server, stack, clock):
    def slowly(request):
        clock.now += 2.5
        return server.obey(request)

    server.script = slowly
    battery = OverModbus(stack, "sunspec", server.port)
    battery.send(40)
    battery.read()
    assert powers(server) == [0]


def test_a_refused_setpoint_is_followed_by_nothing_at_once(server, stack):
    battery = OverModbus(stack, "sunspec", server.port)
    battery.send(-5)
    server.script = lambda r: (
        r.refusal(ILLEGAL_VALUE) if r.words[:1] == [0xFFFF] else server.obey(r)
    )
    battery.send(5)
    assert powers(server) == [-5, 0]
    assert "refused" in battery.fault


def test_over_modbus_an_expired_setpoint_is_replaced_though_control_hangs(server, stack):
    place = {"host": "127.0.0.1", "port": server.port}
    controller = {"dialect": "modbus", "device": "sunspec"} | place
    probe = Probe(bare_site({"controller": controller}), [], WallClock())
    probe.start(stack)
    probe.devices.send(Setpoint(1, -5, 0, 1.0, "plan"))
    wait_for(lambda: powers(server) == [-5, 0])


def test_over_mqtt_too(mosquitto, stack):
    topics = {name: {"topic": name, "unit": "kW"} for name in ("power", "setpoint")}
    controller = {"dialect": "mapped", "soc": {"topic": "soc", "unit": "%"}} | topics
    probe = Probe(
        bare_site({"controller": controller, "mqtt.port": mosquitto.port}), [], WallClock()
    )
    seen = []
    probe.broker.subscribe("setpoint", lambda message: seen.append(float(message.payload)))
    probe.start(stack)
    probe.devices.take_command(stack)

    def is_heard():
        probe.devices.send(Setpoint(1, -5, 0, 0.5, "plan"))
        return seen

    wait_for(is_heard)
    wait_for(lambda: seen[-2:] == [-5, 0])


@pytest.mark.parametrize("refused_at", [40002, 40069, 40224])
def test_models_are_looked_for_again_after_one_failure(refused_at, server, stack):
    def fail_once(request):
        if request.address != refused_at:
            return server.obey(request)
        server.script = server.obey
        return request.refusal(DEVICE_FAILURE)

    server.script = fail_once
    battery = OverModbus(stack, "sunspec", server.port)
    battery.send(5)
    battery.send(5)
    assert (battery.read()["soc"], battery.fault, powers(server)[-1]) == (0.575, None, 5)
    assert server.connections == 1


def test_a_setting_that_the_devices_timer_resets_is_set_again(stack, clock):
    server = stack.enter_context(ModbusServer(FRONIUS))
    battery = OverModbus(stack, "fronius-gen24", server.port)
    for _ in range(50):
        server.words[40007] = 0
        clock.now += 600
        battery.send(5)
        assert (server.words[40007], battery.fault) == (3, None)


@pytest.mark.parametrize(
    ("lowest_kw", "highest_kw", "allowed_kw"), [(-8, 10, (8, 10)), (-8, -5, (8, 0)), (2, 9, (0, 9))]
)
def test_a_forced_charge_allows_no_discharge(lowest_kw, highest_kw, allowed_kw):
    readings = BatteryReadings(DeviceValues(shipped("openems"), 60), 60)
    limits = {"lowest_setpoint": lowest_kw, "highest_setpoint": highest_kw}
    reading = readings.take({"Soc": 0.5, "ActivePower": 0} | limits, 0)
    assert (reading.max_charge_kw, reading.max_discharge_kw) == allowed_kw


def test_a_turned_sign_leaves_the_counters_as_they_are():
    values = DeviceValues(shipped("shelly-pro-3em"), 60, factor=-1)
    meter = MeterPower(values, 60)
    meter.take({"drawn": 12, "returned": 3}, 0)
    assert meter.take({"drawn": 12.1, "returned": 3}, 36) == pytest.approx(-10)
    assert meter.take({"power": 4}, 37) == -4
    assert values.quantities(37) == {"power_kw": -4, "import_kwh": 12.1, "export_kwh": 3}


def test_counters_show_a_step_in_full_after_half_a_minute():
    meter = MeterPower(DeviceValues(shipped("shelly-pro-3em"), 60), 60)
    kwh = [max(second - 45, 0) / 100 for second in range(80)]
    shown = [meter.take({"drawn": kwh[second], "returned": 0}, second) for second in range(80)]
    assert (shown[45], shown[60], shown[75]) == pytest.approx((0, 18, 36))


@pytest.mark.parametrize(("has_timer", "code"), [(True, 0), (False, 1)])
def test_check_reads_the_registers_of_the_set_up(has_timer, code, stack, tmp_path, capsys):
    blocks = {30775: [0, 0], 30845: [0, 57], 40210: [0, 1079]}
    blocks |= {41193: [0, 2506, 0, 600]} if has_timer else {}
    server = stack.enter_context(ModbusServer(blocks, unit=3))
    place = {"host": "127.0.0.1", "port": server.port}
    controller = {"dialect": "modbus", "device": "sma-sunny-island"} | place
    site = write_site(tmp_path, {"controller": controller}, price=[100] * 24)
    result, output, _ = call(capsys, "check", site)
    assert (result, server.writes) == (code, [])
    assert ("at 41193" in output and "firmware" in output) != has_timer
