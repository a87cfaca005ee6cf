"""The table of effects covers every key and command, and the trials cover the table."""

import inspect
from pathlib import Path

import pytest
import typer

from commonwatt import load_site
from commonwatt.cli import build_app
from commonwatt.settings.effects.ignored import (
    classify,
    ignored_settings,
    warnings_of_any_command,
)
from commonwatt.settings.effects.keys import all_keys, expand, match_length
from commonwatt.settings.effects.rules import RULES
from commonwatt.settings.effects.table import COMMANDS, ROWS, WIRE, row_of
from commonwatt_sim import example_site
from support.cli import document
from support.keys import field_of, key_of
from support.trials import LIVE_WARNINGS, MAPPED, ONLY_READ, TRIALS, write_files

KEYS = list(all_keys())


def test_every_key_is_classified_for_every_command():
    verdicts = {command: {classify(key, command) for key in KEYS} for command in COMMANDS}
    assert [command for command, found in verdicts.items() if "effect" not in found] == []


def test_every_command_that_takes_a_site_file_is_in_the_table():
    commands = typer.main.get_command(build_app()).commands.items()
    taking = {n for n, c in commands if "site_file" in inspect.signature(c.callback).parameters}
    assert taking == {"check", *(command.split()[0] for command in COMMANDS)}


def test_every_pattern_matches_a_key():
    patterns = {pattern for entry in (*ROWS, *RULES) for pattern in expand(entry.keys)}
    assert [p for p in patterns if not any(match_length(p, key) for key in KEYS)] == []


def test_every_key_has_a_trial():
    """The keys of a table that occurs in several places, such as a file's, are tried in one."""
    tried = {key_of(path) for trial in TRIALS.values() for path in trial.changes} | {*ONLY_READ}
    fields = set(map(field_of, tried))
    assert [key for key in KEYS if field_of(key) not in fields] == []
    assert set(ROWS) - set(map(row_of, tried)) == set()


def test_every_rule_has_a_trial(tmp_path):
    file = write_files(tmp_path)
    cases = [
        (trial.given | {path: value}, trial.commands)
        for trial in TRIALS.values()
        for path, value in trial.changes.items()
    ]
    cases += [(settings, [command]) for command, settings, _ in LIVE_WARNINGS]
    cases.append(({"controller": MAPPED}, [WIRE]))  # It would need a broker to run.
    met = {
        found.rule
        for settings, commands in cases
        for site in [load_site(file, settings)]
        for command in commands
        for found in ignored_settings(site, command)
    }
    # Every trial has a `[battery]`, which is always bought.
    owned = [{"id": "home", "capacity_kwh": 5, "behind": "a", "existing": True}]
    site = load_site(file, {"batteries": owned, "economics.battery_eur_per_kwh": 100})
    site.model_fields_set.remove("battery")
    met |= {found.rule for found in ignored_settings(site, "backtest")}
    assert [rule.keys for rule in RULES if rule not in met] == []


def test_check_lists_the_warnings_of_the_commands_that_the_site_can_run(tmp_path, capsys):
    def notes(*settings):
        arguments = ["--offline", "--set=battery.soc_min=0.2", "--set=incentive.region=north"]
        checks = document(capsys, "check", write_files(tmp_path), *arguments, *settings)["checks"]
        return [c["detail"] for c in checks if "no effect" in c["detail"]]

    region, soc_min = notes()
    assert region.startswith("incentive.region has no effect on `plan`, `run`, `backtest`, ")
    assert soc_min.startswith("battery.soc_min has no effect on `size`'s own model, because")
    assert len(notes("--set=sizing={}")) == 1


def test_the_shipped_sites_get_no_warning():
    sites = map(load_site, Path(__file__).parents[2].glob("config/*.toml"))
    assert [
        text for site in (example_site(), *sites) for text in warnings_of_any_command(site)
    ] == []


@pytest.mark.parametrize("name", ["florence", "four-homes", "authors-code"])
def test_the_reference_sites_get_no_warning(shared, name):
    assert warnings_of_any_command(load_site(shared / f"reference/{name}.toml")) == []
