"""A journal keeps its currency, and whatever reads it shows that currency."""

import json
import sqlite3
from contextlib import closing
from unittest.mock import Mock

import pytest

from commonwatt import load_site
from commonwatt.adapters.mqtt.home_assistant import announce_sensors
from commonwatt.daemon.reloading.site_file import WatchedSiteFile
from commonwatt.errors import InputError
from support.books import book, hours
from support.cli import call, document, refusal, run
from support.sites import write_site

PRICES = [100_000, 200_000, 300_000]
VOID = *hours(0, 3), "--void", "--reason", "A test"


def site_in(folder, currency, language="en"):
    settings = {"site.currency": currency, "site.language": language, "members": [{"id": "a"}]}
    settings |= {"inputs.price.unit": f"{currency}/MWh", "web.enabled": False, "mqtt.port": 1}
    return write_site(folder, settings | {"mqtt.host": "127.0.0.1"}, price=PRICES)


def booked(folder, currency, language="en"):
    """It earns -1,000 - 6,000 + 6,000."""
    return book(site_in(folder, currency, language), [(10, 0), (30, 0), (0, 20)], price=PRICES)


def test_a_correction_is_shown_in_the_sites_money(tmp_path, capsys):
    code, output, errors = call(capsys, "correct", booked(tmp_path, "HUF", "de"), *VOID)
    assert code == 0, errors
    assert "out, -1.000,00 HUF" in output


def test_a_journal_in_another_currency_is_refused(tmp_path, capsys):
    call(capsys, "backup", booked(tmp_path, "HUF"), backup := tmp_path / "backup.sqlite")
    site, why = site_in(tmp_path, "JPY"), "holds amounts in HUF, but site.currency is JPY"
    for command, *more in [
        ("correct", *VOID),
        ("correct", "--list"),
        ("settle", "--journal"),
        ("restore", backup),
        ("resume",),
    ]:
        assert why in refusal(capsys, command, site, *more)
    ended = run("run", site, "--shadow")
    assert (ended.returncode, why in ended.stderr) == (2, True)
    assert call(capsys, "restore", site_in(tmp_path, "HUF"), backup)[0] == 0


def test_a_journal_that_names_no_currency_is_in_euros(tmp_path, capsys):
    site = booked(tmp_path, "HUF")
    with closing(sqlite3.connect(load_site(site).storage.directory / "journal.sqlite")) as db, db:
        db.execute("UPDATE state SET json = json_remove(json, '$.currency') WHERE key = 'manager'")
    assert "holds amounts in EUR" in refusal(capsys, "correct", site, *VOID)
    assert call(capsys, "correct", site_in(tmp_path, "EUR"), *VOID)[0] == 0


def test_a_reload_cannot_change_the_currency(tmp_path):
    file = WatchedSiteFile(site_in(tmp_path, "HUF"), {})
    site_in(tmp_path, "JPY")
    with pytest.raises(InputError, match=r"site\.currency needs a restart"):
        file.load()


def test_home_assistant_gets_the_currency(tmp_path):
    announce_sensors(load_site(site_in(tmp_path, "HUF")), broker := Mock())
    configs = [json.loads(sent.args[1]) for sent in broker.retain.call_args_list]
    [earned] = [config for config in configs if config.get("device_class") == "monetary"]
    assert earned["unit_of_measurement"] == "HUF"


def test_a_plan_names_its_currency(tmp_path, capsys):
    arguments = "plan", site_in(tmp_path, "HUF", "it"), "--at", "2023-06-01T00:00Z", "--soc", 0
    plan = document(capsys, *arguments)
    worth = f"{plan['objective_eur']:_.2f}".replace(".", ",").replace("_", ".")
    assert (plan["currency"], plan["objective_eur"] > 1000) == ("HUF", True)
    assert f"Worth {worth} HUF" in call(capsys, *arguments)[1]
