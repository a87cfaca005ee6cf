"""`commonwatt commission` against simulated sites, sound and miswired."""

import io
import json
import math
import signal
import time
from contextlib import closing
from threading import Thread

import pytest

from commonwatt import load_site
from commonwatt.adapters.devices.catalogue import shipped_file
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.daemon.commissioning import trial
from commonwatt.daemon.commissioning.record import require_pass
from commonwatt.daemon.storage.folder import sole_use
from commonwatt.errors import InputError
from commonwatt_sim.hardware.habits import parse_habits
from commonwatt_sim.standalone import StandaloneBattery
from commonwatt_sim.sunspec import server
from commonwatt_sim.sunspec.battery import SunSpecBattery
from support.cli import background, call, refusal
from support.live import journal_rows, write_live_site
from support.servers import free_port, wait_for
from support.sites import bare_site
from support.sunspec_site import as_if_commissioned, serving, write_sunspec_site

pytestmark = pytest.mark.slow

TEST_KW = 2
QUICK = {"mqtt.heartbeat_seconds": 0.1, "battery.max_discharge_kw": 10}
SMALL = {"battery.capacity_kwh": 1}
"""Its SoC moves within a second."""
NO_STAIRS = {"battery.min_power_kw": 1}
"""The small steps are left out, which saves a second."""
IN_METER, SEES = "meter-includes-battery", {"includes_battery": True}


@pytest.fixture(autouse=True)
def own_signal_handlers(monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)


def checks_of(capsys, site):
    code, output, errors = call(capsys, "commission", site, "--yes", "--json")
    assert output, errors
    result = json.loads(output)
    assert code == (0 if result["ok"] else 1)
    return result["checks"]


def failures(checks):
    return {check["subject"]: check for check in checks if check["verdict"] == "fail"}


@pytest.fixture
def attempt(tmp_path, capsys):
    """Returns the checks that failed, and the truth. Each must end at 0 kW."""

    def commission(*habits, settings=None, meter=None, soc=0.5):
        site = write_sunspec_site(tmp_path, free_port(), QUICK | (settings or {}), meter)
        with serving(site, *habits, soc=soc) as truth:
            failed = failures(checks_of(capsys, site))
        assert truth.orders[-1][1] == 0
        passes = journal_rows(tmp_path, "SELECT * FROM events WHERE kind = 'commissioned'")
        assert len(passes) == (not failed)
        return failed, truth

    return commission


def test_a_sound_site_passes_within_its_limits(attempt):
    limit = {"grid.import_limit_kw": 1.5, "battery.min_power_kw": 1}
    failed, truth = attempt("noise=0.05", "delay=0.1", settings=SMALL | limit)
    assert not failed
    assert {round(kw, 2) for _, kw in truth.orders} == {0, 1.5, -1.5}


def test_a_timer_that_any_message_restarts_passes(attempt, monkeypatch):
    answer = server._answer

    async def restart_the_timer(device, *request):
        if isinstance(device, SunSpecBattery) and time.time() < device._reverts_at < math.inf:
            device._reverts_at = time.time() + 1
        return await answer(device, *request)

    monkeypatch.setattr(server, "_answer", restart_the_timer)
    failed, _ = attempt(IN_METER, settings=NO_STAIRS, meter=SEES)
    assert not failed


def test_a_pass_of_the_last_release_holds_for_a_shipped_file_that_was_corrected():
    controller = {"dialect": "modbus", "device": "huawei-smartlogger", "host": "127.0.0.1"}
    checksum = "2655e4c4c4e5ae0e979e1fc6d96d98cf75f70491c77d70c138b6a8ce1ebd8805"
    site = bare_site({"controller": controller})
    require_pass(site, {"commissioned": {"wiring": controller | {"device_file": checksum}}})
    with pytest.raises(InputError, match="device_file changed"):
        require_pass(site, {"commissioned": {"wiring": controller | {"device_file": "other"}}})


def test_a_site_with_bids_and_reserve_passes_too(attempt):
    price = {"file": "price.csv", "column": "value", "unit": "EUR/MW/h"}
    markets = {"market.bids": True, "reserve.max_kw": 1, "inputs.reserve_price": price}
    failed, truth = attempt(settings=SMALL | NO_STAIRS | markets)
    assert not failed
    assert {round(kw, 2) for _, kw in truth.orders} == {0, TEST_KW, -TEST_KW}


@pytest.mark.parametrize(
    ("habit", "keys"),
    [
        ("reversed-sign", ["read_factor", "write_factor"]),
        ("reversed-reading", ["read_factor"]),
        ("reversed-setpoint", ["write_factor"]),
    ],
)
def test_the_soc_shows_which_sign_is_reversed(attempt, habit, keys):
    failed, _ = attempt(habit, settings=SMALL | NO_STAIRS)
    assert list(failed) == ["sign"]
    assert failed["sign"]["change"] == [f"controller.{key} = -1" for key in keys]


def test_a_meter_shows_a_reversed_sign_when_the_soc_cannot(attempt, monkeypatch):
    monkeypatch.setattr(trial, "SOC_BEATS", 3)
    failed, _ = attempt("reversed-sign", "soc-step", IN_METER, settings=NO_STAIRS, meter=SEES)
    assert "meter's own direction" in failed["sign"]["detail"]
    assert len(failed["sign"]["change"]) == 2


def test_an_unconfirmed_sign_does_not_pass_on_a_flickering_soc(attempt, monkeypatch):
    monkeypatch.setattr(trial, "SOC_BEATS", 15)
    failed, _ = attempt("flicker", "soc-step", settings=NO_STAIRS)
    assert list(failed) == ["sign"]
    assert "Neither the SoC nor a meter" in failed["sign"]["detail"]


def test_a_reading_in_watts_is_named(attempt, monkeypatch):
    monkeypatch.setattr(trial, "SOC_BEATS", 3)
    failed, _ = attempt("watts", IN_METER, meter=SEES)
    assert "Watts are taken for kilowatts" in failed["scale"]["detail"]
    assert failed["scale"]["change"] == ["controller.read_factor = 0.001"]


@pytest.mark.parametrize("read_factor", [1, 0.001])
def test_a_setpoint_in_watts_never_runs_at_high_power(attempt, read_factor):
    wrong = {"controller.write_factor": 1000, "controller.read_factor": read_factor}
    failed, truth = attempt(IN_METER, settings=SMALL | wrong, meter=SEES)
    assert failed["scale"]["change"][-1] == "controller.write_factor = 1"
    assert ("controller.read_factor = 1" in failed["scale"]["change"]) == (read_factor != 1)
    assert truth.highest_kw == pytest.approx(TEST_KW)


def test_one_wrong_unit_both_ways_is_stopped_with_no_meter_to_show_it(attempt):
    wrong = {"controller.write_factor": 1000, "controller.read_factor": 0.001}
    failed, truth = attempt(settings=wrong)
    assert "read_factor = 1 and controller.write_factor = 1" in failed["test"]["detail"]
    assert len([kw for _, kw in truth.orders if abs(kw) > 2 * TEST_KW]) <= 8


def test_an_undeclared_battery_in_a_reversed_meter_and_a_dead_timer_are_named(attempt):
    failed, _ = attempt(
        IN_METER, "no-timeout", settings=SMALL | NO_STAIRS, meter={"read_factor": -1}
    )
    assert list(failed) == ["meters.0", "time-out"]
    changes = ["meters.0.includes_battery = true", "meters.0.read_factor = 1"]
    assert failed["meters.0"]["change"] == changes
    assert "no time-out" in failed["time-out"]["detail"]


def test_a_battery_at_its_soc_limit_is_not_moved(attempt):
    failed, truth = attempt(settings={"battery.soc_min": 0.2}, soc=0.2)
    assert "soc_min" in failed["test"]["detail"]
    assert truth.highest_kw == 0


def test_a_native_battery_and_its_meter_are_tried_too(tmp_path, mosquitto, capsys, stack):
    settings = SMALL | QUICK | {"mqtt.heartbeat_seconds": 0.15}
    site = write_live_site(tmp_path, mosquitto, settings | NO_STAIRS)
    habits = parse_habits([IN_METER])
    battery = StandaloneBattery(load_site(site), 0.5, with_meter=True, habits=habits)
    (thread := Thread(target=battery.run)).start()
    stack.callback(thread.join)
    stack.callback(battery.stop)
    checks = checks_of(capsys, site)
    assert {check["verdict"] for check in checks} == {"pass"}, checks
    details = [check["detail"] for check in checks]
    assert details[0].startswith("SoC 50.0%")
    assert "It includes the battery." in details


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_at_0_kw(tmp_path, number):
    site = write_sunspec_site(tmp_path, free_port(), QUICK | NO_STAIRS)
    with (
        serving(site, "no-timeout") as truth,
        background(tmp_path / "log", "commission", site, "--yes") as process,
    ):
        wait_for(lambda: truth.power_kw)
        process.send_signal(number)
        assert process.wait(30) == 1
        assert truth.orders[-1][1] == 0
    assert "interrupted" in (tmp_path / "log").read_text()


def test_it_sends_nothing_without_a_yes_or_beside_a_daemon(tmp_path, capsys, monkeypatch):
    site = write_sunspec_site(tmp_path, free_port())
    with serving(site) as truth:
        monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
        code, _, errors = call(capsys, "commission", site)
        assert code == 1
        assert "at up to 2.0 kW" in errors
        with sole_use(tmp_path / "state"):
            assert "running daemon" in refusal(capsys, "commission", site, "--yes")
    assert not truth.orders


def test_a_battery_that_is_not_there_is_named(tmp_path, capsys):
    failed = failures(checks_of(capsys, write_sunspec_site(tmp_path, free_port())))
    assert "Nothing accepts a connection" in failed["controller"]["detail"]


def test_a_pass_is_for_one_wiring_and_leaves_the_saved_state(tmp_path):
    file, port = tmp_path / "own.toml", free_port()
    file.write_text(shipped_file("sunspec").read_text())
    own = {"controller.device": file.name}
    (tmp_path / "state").mkdir()
    with closing(Journal(tmp_path / "state" / "journal.sqlite")) as journal:
        journal.write(Batch(state={"manager": {"kept": 1}}))
        as_if_commissioned(write_sunspec_site(tmp_path, port, own))
        saved = journal.state()
    assert saved["manager"] == {"kept": 1}

    def start(settings):
        require_pass(load_site(write_sunspec_site(tmp_path, port, own | settings)), saved)

    start({"controller.on_exit": "release", "battery.capacity_kwh": 5})
    for key, value in [("port", port + 1), ("unit_id", 9), ("write_factor", -1)]:
        with pytest.raises(InputError, match=f"{key} changed"):
            start({f"controller.{key}": value})
    file.write_text(file.read_text().replace('"-power_kw"', '"power_kw"'))
    with pytest.raises(InputError, match="device_file changed"):
        start({})
