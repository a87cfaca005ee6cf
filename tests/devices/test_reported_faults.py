"""What users of other programs have reported of real devices."""

import itertools
import time
from types import SimpleNamespace

import pytest

from commonwatt.adapters.devices import commands
from commonwatt.adapters.devices.probe import Probe
from commonwatt.adapters.devices.values import MeterPower
from commonwatt.daemon.process.clock import WallClock
from support.device_files import FRONIUS, SUNSPEC, OverModbus, setpoint
from support.modbus_server import (
    BUSY,
    HANG_UP,
    ILLEGAL_VALUE,
    SILENCE,
    ModbusServer,
    spread,
    sunspec,
)
from support.sites import bare_site

W, W_SF, WSET, TIMER = 40079, 40185, 40026, 40033


@pytest.fixture
def server(stack):
    return stack.enter_context(ModbusServer(SUNSPEC))


@pytest.fixture
def clock(monkeypatch):
    """The time by which settings are checked and rationed."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(commands, "time", clock)
    return clock


def start(stack, port, meters=()):
    """With its threads, as the daemon has it."""
    place = {"host": "127.0.0.1", "port": port}
    settings = {
        "controller": {"dialect": "modbus", "device": "sunspec"} | place,
        "mqtt.heartbeat_seconds": 0.05,
    }
    if meters:
        settings["meters"] = [{"device": name} | place for name in meters]
    probe = Probe(bare_site(settings), [], WallClock())
    probe.devices.start(stack)
    return probe


def wait_for(condition):
    deadline = time.monotonic() + 10
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_scale_factor_that_changes_between_requests(server, stack):
    pairs = itertools.cycle([(3000, 0), (30000, -1)])

    def alternate(request):
        server.words |= spread(dict(zip((W, W_SF), next(pairs), strict=True)))
        return server.obey(request)

    server.script = alternate
    battery, powers = OverModbus(stack, "sunspec", server.port), []
    for _ in range(4):
        powers.append(battery.read()["power_kw"])
        next(pairs)
    assert powers == [-3] * 4


def test_a_power_that_is_not_implemented_is_no_reading(stack):
    blocks = {30775: [0x8000, 0], 30845: [0, 57], 40210: [0, 1079]}
    server = stack.enter_context(ModbusServer(blocks, unit=3))
    battery = OverModbus(stack, "sma-sunny-island", server.port)
    assert battery.read() == {"power_kw": None, "soc": 0.57}
    assert battery.fault == "It gives no value for power_kw."


@pytest.mark.parametrize("glitch", [[0xFFFF, 0xFFFF], [0, 0]])
def test_a_counter_that_glitches_books_no_energy(glitch, stack):
    server = stack.enter_context(ModbusServer(sunspec((103, 50, {14: 0x8000}))))
    inverter = OverModbus(stack, "sunspec-inverter", server.port)
    inverter.unit.locate()
    meter, powers = MeterPower(inverter.values, 60), []
    for now, words in [(0, [0, 5000]), (36, glitch), (72, [0, 5020])]:
        server.words |= spread({40026: words})
        powers.append(meter.take(inverter.unit.poll(), now))
    assert powers == [None, None, pytest.approx(-1)]


def test_a_device_that_takes_one_connection(stack):
    blocks = sunspec((701, 153, {10: 300}), (713, 7, {4: 50}), (203, 105, {18: 700}))
    server = stack.enter_context(ModbusServer(blocks, most_clients=1))
    first = start(stack, server.port, meters=["sunspec-meter"])
    wait_for(lambda: all(one.heard_at for one in first.devices.described.values()))
    assert (server.connections, first.devices.faults()) == (1, {})

    second = start(stack, server.port)
    wait_for(second.devices.faults)
    assert "is another client using it?" in second.devices.faults()["controller"]


@pytest.mark.parametrize(("pause_seconds", "power_kw"), [(0, None), (0.7, -3)])
def test_a_device_that_is_deaf_just_after_connecting(pause_seconds, power_kw, server, stack):
    connected = []
    server.on_connect = lambda: connected.append(time.monotonic())
    server.script = lambda r: server.obey(r) if time.monotonic() > connected[-1] + 0.3 else SILENCE
    terms = {"pause_seconds": pause_seconds, "timeout_seconds": 0.5}
    assert OverModbus(stack, "sunspec", server.port, **terms).read()["power_kw"] == power_kw


def test_a_device_that_hangs_up_and_then_is_busy(server, stack):
    times = []

    def recover(request):
        times.append(time.monotonic())
        if len(times) == 1:
            return HANG_UP
        return request.refusal(BUSY) if len(times) <= 4 else server.obey(request)

    server.script = recover
    probe = start(stack, server.port)
    assert probe.readings.get(timeout=10).power_kw == -3
    assert server.connections == 2
    waits = [after - before for before, after in itertools.pairwise(times[:5])]
    assert all(wait >= least for wait, least in zip(waits, [0.05, 0.1, 0.2, 0.4], strict=True))


def test_a_slow_device_is_waited_for_and_delays_no_heartbeat(server, stack):
    probe = start(stack, server.port)
    probe.devices.send(setpoint(1))
    wait_for(lambda: (40024, [1]) in server.writes)
    asked = []

    def slowly(request):
        asked.append(request)
        time.sleep(0.6)
        return server.obey(request)

    server.script = slowly
    wait_for(lambda: asked)
    server.take_writes()
    before = time.monotonic()
    for power_kw in (-2, -3, -4):
        probe.devices.send(setpoint(power_kw))
    assert time.monotonic() - before < 0.3
    wait_for(lambda: server.writes)
    assert server.writes == [(WSET, [0, 400])]
    assert (server.connections, probe.devices.faults()) == (1, {})


@pytest.mark.parametrize("then_answers", [True, False])
@pytest.mark.parametrize("field", ["transaction", "unit"])
def test_an_answer_to_another_request_is_not_taken(field, then_answers, server, stack):
    battery = OverModbus(stack, "sunspec", server.port, timeout_seconds=0.5)
    battery.unit.locate()

    def confused(request):
        other = request._replace(**{field: getattr(request, field) + 7})
        stray = other.registers([1] * request.count)
        return stray + server.obey(request) if then_answers else stray

    server.script = confused
    assert battery.read()["power_kw"] == (-3 if then_answers else None)


def test_a_device_that_refuses_rates_that_cross(stack):
    server = stack.enter_context(ModbusServer(FRONIUS))

    def strict(request):
        words = server.words | spread({request.address: request.words})
        rates = [(words[address] ^ 0x8000) - 0x8000 for address in (40014, 40015)]
        return request.refusal(ILLEGAL_VALUE) if sum(rates) < 0 else server.obey(request)

    server.script = strict
    battery = OverModbus(stack, "fronius-gen24", server.port, on_exit="release")
    for power_kw in (5, -5, 3.3333, 12, -12):
        battery.send(power_kw)
        assert battery.fault is None
    assert server.writes[-1] == (40014, [10000, 0x10000 - 10000])
    battery.exit()
    assert battery.fault is None


def test_another_clients_time_out_is_replaced_before_the_first_setpoint_and_later(
    server, stack, clock
):
    battery = OverModbus(stack, "sunspec", server.port)
    for _ in range(2):
        server.words[TIMER + 1] = 3600
        battery.send(-1)
        writes = server.take_writes()
        assert writes.index((TIMER, [0, 30])) < writes.index((WSET, [0, 100]))
        clock.now += 61


def ignore_the_timer(server):
    """Returns the list of the writes that it acknowledges and drops."""
    ignored = []

    def script(request):
        if request.words and request.address == TIMER:
            ignored.append(request)
            return request.acknowledgement()
        return server.obey(request)

    server.script = script
    return ignored


def test_a_time_out_that_is_acknowledged_and_ignored_stops_all_setpoints(server, stack, clock):
    ignored, battery = ignore_the_timer(server), OverModbus(stack, "sunspec", server.port)
    for _ in range(40):
        battery.send(5)
        clock.now += 10
    assert "does not keep the setting WSetRvrtTms = 30" in battery.fault
    assert WSET not in dict(server.writes)
    assert len(ignored) == commands.MOST_SETTINGS_A_DAY
    assert battery.read()["soc"] == 0.575


def test_a_battery_that_loses_its_time_out_is_left_at_rest(server, stack, clock):
    battery = OverModbus(stack, "sunspec", server.port)
    battery.send(5)
    ignore_the_timer(server)
    server.words[TIMER + 1], clock.now = 0, 61
    battery.send(5)
    assert server.writes[-1] == (WSET, [0, 0])


@pytest.mark.parametrize("code", [BUSY, ILLEGAL_VALUE])
def test_refused_settings_do_not_use_up_the_days_writes(code, server, stack, clock):
    server.script = lambda r: r.refusal(code) if r.words else server.obey(r)
    battery = OverModbus(stack, "sunspec", server.port)
    for _ in range(40):
        battery.send(-1)
        clock.now += 10
    assert f"(code {code})" in battery.fault
    server.script = server.obey
    battery.send(-1)
    assert (WSET, [0, 100]) in server.writes


def test_a_setting_may_take_a_moment_to_read_back(server, stack, clock):
    ignore_the_timer(server)
    clock.sleep = lambda seconds: server.words.update({TIMER + 1: 30} if seconds >= 1 else {})
    OverModbus(stack, "sunspec", server.port, settle_seconds=1).send(-1)
    assert (WSET, [0, 100]) in server.writes
