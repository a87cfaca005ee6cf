"""The commands that need a wall clock or a connection, by the keys that they read.

A key that is never read has no effect. That a key which is read has the right effect is for the
tests of the daemon. Nothing is started here, so keys that only a running daemon reads are not seen.
"""

import pytest

from commonwatt.control.messages import Telemetry
from commonwatt.daemon.service import Daemon
from commonwatt.settings.effects.ignored import classify
from commonwatt.settings.effects.keys import all_keys, match_length
from commonwatt.settings.effects.table import ORDERS
from commonwatt_sim.standalone import StandaloneBattery
from support.books import book, hours
from support.cli import call
from support.keys import field_of, recording_reads
from support.sites import START, toml
from support.trials import BIDS, LIVE_WARNINGS, PLACE, PV_AND_LOAD, RESERVE, write_files

KEYS = list(all_keys())
THE_PLANNER = "planner market grid incentive tariff members member_table inputs site.country"
THE_GUARD = "battery.min_power_kw"
READ_IN_PASSING = {
    "run": "tariff.fixed_eur_per_month replay.prices_published_hour community.key",
    "fetch": "inputs.price",
    **dict.fromkeys(ORDERS, f"{THE_PLANNER} {THE_GUARD}"),
    "correct": f"{THE_PLANNER} {THE_GUARD} battery ageing",
}
"""These are read by an object that the command builds, for a job that it does not give it."""


class StoppedClock:
    def now(self):
        return START


@pytest.fixture
def command_line(tmp_path, capsys, caplog, monkeypatch, providers):
    """Runs a command. The daemon and the battery are built, and the daemon makes one plan."""

    def plan_once(daemon):
        daemon.manager.observe(Telemetry(START, 0.5, 0.0))
        daemon.manager.replan()

    monkeypatch.setattr(Daemon, "run", plan_once)
    monkeypatch.setitem(Daemon.__init__.__kwdefaults__, "clock", StoppedClock())
    monkeypatch.setattr(StandaloneBattery, "run", lambda _: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    monkeypatch.setattr("commonwatt.cli.service.exit_past_busy_threads", lambda: None)
    for package in ("commonwatt", "commonwatt_sim"):  # So that their levels are put back.
        caplog.set_level("WARNING", package)
    file = write_files(tmp_path)

    def run(command, settings=None, *arguments):
        assignments = [f"--set={key}={toml(value)}" for key, value in (settings or {}).items()]
        code, _, errors = call(capsys, command, file, *arguments, *assignments)
        assert code == (command == "status"), errors

    return run


def irrelevant_but_read(command, was_read):
    """Reads are known by the table's class, so a key counts only if it is irrelevant everywhere."""
    relevant = {field_of(key) for key in KEYS if classify(key, command) != "irrelevant"}
    relevant |= {
        field_of(key) for key in KEYS if match_length(READ_IN_PASSING.get(command, "none"), key)
    }
    return [key for key in KEYS if was_read(key) and field_of(key) not in relevant]


def test_the_daemon_reads_no_key_that_is_irrelevant_to_it(command_line):
    with recording_reads() as was_read:
        command_line(
            "run", {"tariff": {"vat": 0.1}, "battery.behind": "a", "sharing.rule": "fixed"}
        )
    assert irrelevant_but_read("run", was_read) == []
    planning = [key for key in KEYS if key.startswith(("battery.", "planner.", "grid."))]
    assert [key for key in planning if not was_read(key)] == []


def test_the_daemon_reads_the_keys_of_its_markets(command_line):
    gates = {"market.gate_hour": 2, "reserve.gate_hour": 2}  # They are open at START.
    with recording_reads() as was_read:
        command_line("run", BIDS | RESERVE | gates)
    assert irrelevant_but_read("run", was_read) == []
    markets = [key for key in KEYS if key.startswith(("market.", "reserve."))]
    assert [key for key in markets if not was_read(key)] == []


def test_the_simulated_battery_reads_no_key_that_is_irrelevant_to_it(command_line):
    with recording_reads() as was_read:
        command_line("battery-sim")
    assert was_read("mqtt.username")
    assert irrelevant_but_read("battery-sim", was_read) == []


def test_fetch_reads_no_key_that_is_irrelevant_to_it(command_line, providers):
    feed = {"provider": "energy-charts", "zone": "SI", "url": providers.url}
    providers.replies["/price"] = {
        "unix_seconds": [START, START + 3600],
        "price": [1, 2],
        "unit": "EUR / MWh",
    }
    settings = {"inputs.price.file": "new.csv", "inputs.price.feeds": [feed]}
    with recording_reads() as was_read:
        command_line("fetch", PV_AND_LOAD | PLACE | settings, "--year", 2023)
    assert was_read("inputs.price.feeds.zone")
    assert irrelevant_but_read("fetch", was_read) == []


def test_operator_commands_read_no_key_that_is_irrelevant_to_them(command_line, tmp_path):
    book(tmp_path / "site.toml", [(1, 0)])
    for command, *arguments in [
        ("correct", *hours(0, 1), "--charged-kwh", 2, "--discharged-kwh", 0, "--reason", "Meter"),
        ("resume",),
        ("record", "--soh", 0.9),
        ("override", "--hold", "--minutes", 5),
        ("limit", "--import-kw", 4, "--minutes", 5),
        ("status",),
        ("backup", tmp_path / "copy"),
        ("restore", tmp_path / "copy"),
    ]:
        with recording_reads() as was_read:
            command_line(command, {}, *arguments)
        assert was_read("storage.directory")
        assert irrelevant_but_read(command, was_read) == [], command


@pytest.mark.parametrize(("command", "settings", "path"), LIVE_WARNINGS)
def test_live_commands_warn(command_line, caplog, command, settings, path):
    command_line(
        command, settings, *(["--at", "2023-06-01T06:00", "--soc", 1] * (command == "plan"))
    )
    assert sum(f"{path} has no effect on `{command}`" in text for text in caplog.messages) == 1
