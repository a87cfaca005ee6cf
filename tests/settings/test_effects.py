"""Change each key, run the commands, and hold the outcome against the table of effects."""

import json
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pytest

import commonwatt
import commonwatt_sim
from commonwatt import InputError, load_site
from commonwatt.series.read import Files
from commonwatt.settings.effects.ignored import classify, ignored_settings
from support.cli import call
from support.keys import key_of, recording_reads
from support.trials import (
    COMMANDS,
    FRONT,
    ONLY_READ,
    PLAN_AT,
    TRIALS,
    write_files,
)

ABOUT_SETTINGS = " no effect on | is implausible"
SHORTCUTS = {
    "steps_per_year": len,  # A study replays whole years, so let the short history be one.
    "ProcessPoolExecutor": lambda *_: ThreadPoolExecutor(1),  # A fork takes longer than a run.
}


@pytest.fixture(scope="module")
def site_file(tmp_path_factory):
    for name in commonwatt_sim.__all__:
        getattr(commonwatt_sim, name)
    read, series = Files.read, {}

    def read_once(files, request):
        """No file changes, and parsing would take most of the time."""
        if repr(request) not in series:
            series[repr(request)] = read(files, request)
        return series[repr(request)]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Files, "read", read_once)
        for module in [m for name, m in sys.modules.items() if name.startswith("commonwatt")]:
            for name in SHORTCUTS.keys() & vars(module):
                patch.setattr(module, name, SHORTCUTS[name])
        yield write_files(tmp_path_factory.mktemp("effects"))


def result_of(command, site, years=1):
    if command == "plan":
        table = commonwatt.plan(site, PLAN_AT, 0.5)
        return [table.to_csv(), table.attrs]
    with tempfile.TemporaryDirectory() as folder:
        options = {"backtest": {"years": years}, "settle": {}}.get(command, {"folder": folder})
        return getattr(commonwatt_sim, command)(site, **options).summary()


def keys_warned_of(caplog):
    subjects = [re.match(r"(.*) ha(s|ve) no effect on ", text) for text in caplog.messages]
    return sorted(key for found in subjects if found for key in re.split(", | and ", found[1]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "command"), [(name, c) for name, trial in TRIALS.items() for c in trial.commands]
)
def test_each_key_does_what_the_table_says(site_file, caplog, name, command):
    given, changes, _, years = TRIALS[name]

    def site_with(changed):
        return load_site(site_file, {"study.years": years} | given | changed)

    def outcome(changed):
        """A refusal or a warning about the data is an effect too."""
        site = site_with(changed)
        caplog.clear()
        try:
            result = result_of(command, site, years)
        except InputError as error:
            assert changed, error
            result = str(error)
        others = {text for text in caplog.messages if not re.search(ABOUT_SETTINGS, text)}
        if isinstance(result, dict):  # To say that a key is not followed is no effect of it.
            others -= set(result.pop("caveats", []))
        return json.dumps([result, sorted(others)], default=str)

    warned = [
        path
        for path, value in changes.items()
        if any(path in found.paths for found in ignored_settings(site_with({path: value}), command))
    ]
    idle = [p for p in changes if p in warned or classify(key_of(p), command) == "irrelevant"]
    before = outcome({})
    if idle:
        assert outcome({path: changes[path] for path in idle}) == before, f"one of {idle} matters"
        assert [path for path in keys_warned_of(caplog) if path in idle] == sorted(warned)
    ignored = [p for p, value in changes.items() if p not in idle and outcome({p: value}) == before]
    assert not ignored, f"{command} ignores {ignored}"


@pytest.mark.parametrize("command", COMMANDS)
def test_keys_that_leave_the_answer_as_it_is_are_read(site_file, tmp_path, capsys, command):
    options = {"plan": ["--at", PLAN_AT, "--soc", 0.5], "backtest": ["--days", 1]}
    arguments = options.get(command, ["--out", tmp_path])
    settings = ["tariff={}", "sizing.method=decomposed", "members.1.max_battery_kwh=8"]
    with recording_reads() as was_read:
        code, _, errors = call(
            capsys, command, site_file, *arguments, *(f"--set={s}" for s in settings)
        )
    assert code == 0, errors
    assert {key for key in ONLY_READ if was_read(key)} >= {
        key for key in ONLY_READ if classify(key, command) == "effect"
    }


def test_a_key_at_its_default_gets_no_warning(site_file, caplog):
    defaults = {"incentive.plant_kw": 200, "replay.warm_up_days": 90, "tariff.changes": []}
    result_of("backtest", load_site(site_file, defaults))
    assert keys_warned_of(caplog) == []


def test_a_warning_names_the_key_the_cause_and_the_remedy_once(site_file, caplog):
    site = load_site(site_file, {"incentive.region": "north"})
    for _ in range(2):
        result_of("plan", site)
    assert caplog.messages == [
        "incentive.region has no effect on `plan`, because the flat scheme pays only "
        'incentive.eur_per_mwh. Set incentive.scheme = "italy_cer".'
    ]


def test_the_study_inside_a_sizing_repeats_no_warning(site_file, caplog):
    result_of("size", load_site(site_file, FRONT | {"incentive.region": "north"}))
    assert keys_warned_of(caplog) == ["incentive.region"]


def test_a_study_warns_only_of_keys_that_all_its_runs_ignore(site_file, tmp_path, caplog):
    site = load_site(site_file, {"incentive.region": "north"})
    vary = {"incentive.scheme": ["flat", "italy_cer"], "economics.tax_credit_years": [5, 10]}
    commonwatt_sim.study(site, vary, folder=tmp_path)
    assert keys_warned_of(caplog) == ["economics.tax_credit_years"]


@pytest.mark.parametrize(
    ("arguments", "warned"),
    [
        (["plan", "--at", PLAN_AT, "--soc", 0.5], ["incentive.region"]),
        (["backtest", "--days", 1], ["incentive.region", "replay.warm_up_days"]),
        (["backtest", "--days", 1, "--compare"], ["incentive.region"]),
        (["settle"], ["incentive.region", "replay.warm_up_days"]),
    ],
)
def test_the_command_line_warns_once(site_file, capsys, caplog, arguments, warned):
    settings = ["--set=incentive.region=north", "--set=replay.warm_up_days=1"]
    assert call(capsys, arguments[0], site_file, *arguments[1:], *settings)[0] == 0
    assert keys_warned_of(caplog) == warned
