"""`battery-sim` as a SunSpec device, against an independent client and against the daemon."""

import time
from contextlib import contextmanager

import psutil
import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from commonwatt import load_site
from commonwatt.errors import InputError
from commonwatt_sim.sunspec.server import SunSpecServer
from support.cli import background
from support.live import Listener
from support.servers import LOOPBACK, free_port, is_listening, wait_for
from support.sunspec_site import LOAD_KW, as_if_commissioned, serving, write_sunspec_site

pytestmark = pytest.mark.slow


def scanned(port, unit):
    device = SunSpecModbusClientDeviceTCP(unit, LOOPBACK, port, timeout=10)
    device.scan()
    return device


def read(device, model, point):
    device.models[model][0].read()
    return device.models[model][0].points[point].cvalue


def write(device, **values):
    controls = device.models[704][0]
    for name, value in values.items():
        controls.points[name].cvalue = value
        controls.write()


@contextmanager
def running(site):
    as_if_commissioned(site)
    with background(site.parent / "log", "run", site) as daemon:
        yield daemon


def await_power(truth, power_kw):
    wait_for(lambda: truth.power_kw == pytest.approx(power_kw, abs=0.01))


def test_pysunspec2_finds_it_and_reads_the_right_values(tmp_path):
    site = write_sunspec_site(
        tmp_path, free_port(), {"battery.max_charge_kw": 50, "battery.max_discharge_kw": 10}
    )
    port = free_port()
    flags = "--sunspec", port, "--soc", 0.37, "--meter", "--habit", "meter-includes-battery"
    with background(tmp_path / "log", "battery-sim", site, *flags) as process:
        wait_for(lambda: is_listening(port))
        sockets = psutil.Process(process.pid).net_connections()
        assert {one.laddr.ip for one in sockets} == {LOOPBACK}
        battery, meter = scanned(port, 1), scanned(port, 2)
        assert [model.model_id for model in battery.model_list] == [1, 701, 702, 704, 713, 802]
        assert read(battery, 1, "Mn") == "commonwatt"
        assert read(battery, 713, "SoC") == read(battery, 802, "SoC") == 37
        assert read(battery, 713, "WHRtg") == read(battery, 802, "WHRtg") == 1_000_000
        assert read(battery, 702, "WChaRteMaxRtg") == 50_000
        assert read(battery, 702, "WDisChaRteMaxRtg") == 10_000
        assert read(meter, 203, "W") == 1000 * LOAD_KW

        write(battery, WSetMod=1, WSetRvrtTms=600, WSet=-42_500, WSetEna=1)
        wait_for(lambda: read(battery, 701, "W") == read(battery, 802, "W") == -42_500)
        wait_for(lambda: read(meter, 203, "W") == 42_500 + 1000 * LOAD_KW)
        assert 500 < read(battery, 704, "WSetRvrtRem") <= 600

        write(battery, WSetRvrt=3000, WSetEnaRvrt=1, WSetRvrtTms=1, WSet=-1000)
        wait_for(lambda: read(battery, 701, "W") == 3000)


def test_a_port_in_use_is_explained(tmp_path):
    site = write_sunspec_site(tmp_path, port := free_port())
    with serving(site), pytest.raises(InputError, match="in use"):
        SunSpecServer(load_site(site), 0.5, port).run()


def test_the_daemon_needs_no_broker_outlives_a_dropped_link_and_can_be_killed(tmp_path):
    site = write_sunspec_site(tmp_path, free_port(), meter={"includes_battery": True})
    with running(site) as daemon:
        with serving(site, "meter-includes-battery") as truth:
            await_power(truth, 10)
        time.sleep(0.5)
        # This one has forgotten its mode and its timer, as after a power cut.
        with serving(site, "meter-includes-battery") as truth:
            await_power(truth, 10)
            daemon.kill()
            daemon.wait()
            await_power(truth, 0)
            (sent_at, sent_kw), (stopped_at, _) = truth.orders[-2:]
            assert (sent_kw, stopped_at - sent_at) == (10, pytest.approx(1, abs=0.001))


@pytest.mark.parametrize(("on_exit", "enabled"), [("hold", 1), ("release", 0)])
def test_the_exit_holds_or_releases_and_a_broker_hears_all(tmp_path, mosquitto, on_exit, enabled):
    settings = {"controller.on_exit": on_exit, "mqtt.port": mosquitto.port}
    site = write_sunspec_site(tmp_path, port := free_port(), settings)
    # With no timer, only the daemon can have stopped it.
    with (
        serving(site, "no-timeout") as truth,
        Listener(mosquitto) as heard,
        running(site) as daemon,
    ):
        await_power(truth, 10)
        assert heard.next_setpoint("plan")["power_kw"] == pytest.approx(10)
        heard.next("state", lambda state: state["healthy"])
        daemon.terminate()
        assert daemon.wait(30) == 0
        await_power(truth, 0)
        assert read(scanned(port, 1), 704, "WSetEna") == enabled
