"""Every command that the product suggests works as it is spelt."""

import ast
import re
import shlex
from pathlib import Path
from unittest.mock import Mock

import pytest
import typer

from commonwatt.cli import build_app
from commonwatt.daemon.alerts.incidents import Notice, Watched
from commonwatt.daemon.alerts.remedies import remedies
from commonwatt.daemon.alerts.wording import describe
from commonwatt.daemon.orders.orders import Order, obey
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.words import LANGUAGES, words
from commonwatt_sim import example_site
from support.bench import Bench
from support.cli import call
from support.sites import PLAIN, make_site

ROOT = Path(__file__).parents[1]
COMMANDS = typer.main.get_command(build_app()).commands
NAMED = re.compile(rf"commonwatt (?:{'|'.join(COMMANDS)})\b")
QUOTED = re.compile(r"`(commonwatt [^`]*)`")
SEVERAL = {key: None for key in PLAIN if key.startswith("battery.")} | {
    "batteries": [{"id": name, "capacity_kwh": 10} for name in "ab"]
}


def parse(line):
    _, name, *arguments = shlex.split(line)
    return COMMANDS[name].make_context(name, arguments).params


def messages_in_the_source():
    """Text that stands alone is documentation, and text after # is a comment that is written."""
    for file in [*ROOT.glob("service/**/*.py"), *ROOT.glob("simulator/**/*.py")]:
        if "`commonwatt " in (source := file.read_text()):
            nodes = list(ast.walk(ast.parse(source)))
            alone = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in alone)
            yield from (text for text in texts if isinstance(text, str) and text[:1] != "#")


def test_each_command_in_a_message_has_its_arguments():
    lines = [line for text in messages_in_the_source() for line in QUOTED.findall(text)]
    assert len(lines) > 5
    for line in lines:
        parse(line)


@pytest.mark.parametrize("language", LANGUAGES)
def test_only_remedies_name_commands_and_in_each_language_the_same(language):
    """Nothing fills in the site file anywhere else."""
    for table, texts in words(language).items():
        for key, text in texts.items():
            lines = QUOTED.findall(text) if table == "remedies" else []
            assert len(NAMED.findall(text)) == len(lines), key
            assert lines == QUOTED.findall(words()[table][key])


@pytest.mark.parametrize(("settings", "battery"), [({}, None), (SEVERAL, "b")], ids=["one", "two"])
def test_each_remedy_parses_and_its_orders_are_taken(tmp_path, capsys, settings, battery):
    site = make_site(tmp_path / "Anna's site", settings, price=[1])
    texts = [
        remedies(code, battery, site)["en"] for code in words()["remedies"].keys() - {"meter_blind"}
    ]
    lines = {line for text in texts for line in QUOTED.findall(text)}
    assert {line.split()[1] for line in lines} >= {"resume", "record", "commission", "reload"}
    for line in lines:
        given = parse(line)
        assert (Path(given["site_file"]), given.get("battery", battery)) == (site.file, battery)
        if line.split()[1] in ("resume", "record"):
            assert call(capsys, *shlex.split(line)[1:])[0] == 0


def test_an_alarm_of_no_battery_still_names_one_where_its_command_needs_it(tmp_path):
    site = make_site(tmp_path, SEVERAL, price=[1])
    [line] = QUOTED.findall(remedies("plant_not_following", None, site)["it"])
    assert parse(line)["battery"] == "a"


def test_the_remedy_for_a_blind_meter_resumes_no_battery(tmp_path):
    site = make_site(tmp_path, SEVERAL, price=[1])
    [line] = QUOTED.findall(remedies("meter_blind", None, site)["en"])
    order = Order(resume=True, battery=parse(line)["battery"])
    manager = Bench(site=site).manager
    manager.alarms.raise_("meter_blind", "Synthetic.", 0)
    manager.meters.with_battery[None] = Mock(steps=Mock(is_faulty=True))
    manager.kept_for["a"] = "another site", 5
    assert obey(order, manager, BatchRecorder(None), 0, "command line")
    assert (manager.meters.with_battery, manager.kept_for["a"]) == ({}, ("another site", 5))


def test_an_alert_spells_its_command(tmp_path):
    site = make_site(tmp_path, SEVERAL | {"site.language": "de"}, price=[1])
    notice = Notice("began", [Watched("readings_disagree/b", "Synthetic.", 0, 0)])
    body = describe(notice, site, shadow=False).body
    assert f"`commonwatt resume {site.file} --battery b`" in body


def test_the_demo_sends_no_command_to_the_bundled_file():
    assert "`commonwatt resume SITE`" in remedies("readings_disagree", None, example_site())["en"]
