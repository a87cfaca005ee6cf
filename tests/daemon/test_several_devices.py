"""Several batteries on a real broker and on Modbus."""

import time
from contextlib import closing

import pytest

from commonwatt.adapters.devices.probe import Probe
from commonwatt.adapters.journal.journal import Journal
from commonwatt.control.messages import Setpoint
from commonwatt.daemon.commissioning.record import lacking_a_pass, record_pass, require_any_pass
from commonwatt.daemon.process.clock import WallClock
from commonwatt.errors import InputError
from commonwatt.timebase import iso
from support.cli import call, document, refusal
from support.device_files import SUNSPEC
from support.modbus_server import SILENCE, ModbusServer
from support.servers import LOOPBACK, wait_for
from support.sites import bare_site


def on_modbus(name, server, **more):
    place = {"host": LOOPBACK, "port": server.port} | more
    controller = {"dialect": "modbus", "device": "sunspec"} | place
    return {"id": name, "capacity_kwh": 100, "controller": controller}


def probe_of(*batteries):
    return Probe(bare_site({"batteries": [*batteries]}, without="battery"), [], WallClock())


def test_a_unit_that_hangs_holds_up_no_other_at_its_address(stack):
    server = stack.enter_context(ModbusServer(SUNSPEC))
    server.script = lambda request: SILENCE if request.unit == 2 else server.obey(request)
    probe = probe_of(on_modbus("hung", server, unit_id=2), on_modbus("sound", server))
    hung = probe.devices.described["batteries.hung.controller"]
    probe.start(stack)
    probe.devices.send(Setpoint(1, -5, 0, 30, "plan"), "sound")
    wait_for(lambda: server.writes)
    assert hung.fault is None  # Its first request has yet to time out.


def test_one_device_cannot_be_two_batteries(stack):
    server = stack.enter_context(ModbusServer(SUNSPEC))
    with pytest.raises(InputError, match="Battery 'b': Its controller is that of 'a'"):
        probe_of(on_modbus("a", server), on_modbus("b", server, unit_id=1))


def test_a_pass_is_for_one_battery(tmp_path, stack):
    server = stack.enter_context(ModbusServer(SUNSPEC))
    batteries = [on_modbus("a", server), on_modbus("b", server, unit_id=2)]
    site = bare_site({"batteries": batteries}, without="battery")
    journal = stack.enter_context(closing(Journal(tmp_path / "journal.sqlite")))
    with pytest.raises(InputError, match="commonwatt commission SITE --battery a"):
        require_any_pass(site, journal.state())
    record_pass(journal, site.of_battery("b"), 0, "b")
    require_any_pass(site, journal.state())
    assert lacking_a_pass(site, journal.state()) == {"a"}


@pytest.mark.slow
def test_the_others_run_beside_a_silent_and_an_uncommissioned_one(
    tmp_path, stack, listener, start, capsys
):
    server = stack.enter_context(ModbusServer(SUNSPEC))
    native = [{"id": name, "capacity_kwh": 500, "max_charge_kw": 4} for name in ("shed", "dead")]

    def report():
        listener.report(0.5)
        listener.publish(
            "batteries/shed/battery", {"time": iso(time.time()), "soc": 0.5, "power_kw": 0}
        )

    start({"batteries": [*native, on_modbus("new", server)]})
    stack.enter_context(listener.reporting(report))
    listener.next("setpoint", lambda setpoint: setpoint["power_kw"] == pytest.approx(10))
    listener.next("batteries/shed/setpoint", lambda one: one["power_kw"] == pytest.approx(4))
    expected = {("battery_silent", "dead"), ("not_commissioned", "new")}
    listener.next("state", lambda s: expected <= {(a["code"], a["battery"]) for a in s["alarms"]})
    assert [one["id"] for one in listener.heard("plan")[-1]["batteries"]] == ["battery", "shed"]
    site = tmp_path / "site.toml"
    assert "--battery" in refusal(capsys, "override", site, "--power-kw", 1, "--minutes", 5)
    call(capsys, "override", site, "--hold", "--minutes", 5, "--battery", "shed")
    assert document(capsys, "status", site, "--battery", "shed")["setpoint"]["reason"] == "hold"
    assert listener.next("setpoint")["reason"] == "plan"
    assert {one["power_kw"] for one in listener.heard("batteries/dead/setpoint")} == {0}
    assert server.connections and not server.writes
