"""The sharing presets, the sites that `init` writes from them, and defaults that do not fit."""

import re
import shutil
from datetime import datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from commonwatt import InputError, load_site
from commonwatt.settings import sharing_presets
from commonwatt.settings.effects.cautions import cautions
from commonwatt.settings.effects.ignored import warnings_of_any_command
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.sharing_presets import preset_names, sharing_preset
from commonwatt_sim import backtest, example_site, settle
from support.cli import call, document, refusal
from support.sites import PLAIN, at, bare_site, write_series, write_site

BILLS = ["supplier_bill_eur", "community_bill_eur"]
VIENNA = {"site.timezone": "Europe/Vienna"}


def worked_example(folder, name, start=None):
    preset = sharing_preset(name)
    noon = datetime.combine(preset.valid_from, time(12), ZoneInfo(preset.timezone))
    start, members = start or int(noon.timestamp()), []
    for member, keys in preset.example["members"].items():
        [role] = keys.keys() & {"load", "pv"}
        file = write_series(folder / f"{member}.csv", keys[role], start, 15)
        members.append({"id": member, role: {"file": file.name, "unit": "kWh"}})
    settings = dict.fromkeys(PLAIN) | {"site.id": "test", "members": members}
    settings |= {"site.timezone": preset.timezone, "site.currency": preset.currency}
    for table in preset.illustration.keys() - {"planner", "economics"}:
        settings |= {f"{table}.{key}": v for key, v in preset.illustration[table].items()}
    price = {"price": preset.example["price"]} if "price" in preset.example else {}
    return write_site(folder, settings | {"sharing.preset": name}, start=start, minutes=15, **price)


def about_presets(caplog):
    return [text for text in caplog.messages if text.startswith("sharing.preset")]


@pytest.mark.parametrize("name", preset_names())
def test_each_preset_gives_the_bills_of_its_worked_example(tmp_path, caplog, name):
    example = sharing_preset(name).example
    result = settle(load_site(worked_example(tmp_path, name)))
    assert result.members.set_index("id")[BILLS].to_dict("index") == {
        member: {bill: keys[bill] for bill in BILLS} for member, keys in example["members"].items()
    }
    assert result.summary()["community_cash"]["incentive_eur"] == example.get("incentive_eur", 0)
    assert about_presets(caplog) == []


def test_the_manual_lists_every_preset():
    page = (Path(__file__).parents[2] / "docs/countries.md").read_text("utf-8")
    assert [name for name in preset_names() if f"[`{name}`]" not in page] == []


def test_own_keys_replace_the_presets_one_by_one():
    own = {"preset": "spain", "rule": "pro_rata", "fee_factors": {"tax": 1}}
    site = bare_site({"sharing": own, "tariff": {"vat_on_sales": False}, "tariffs": {"b": {}}})
    terms = with_overrides(site, {"sharing.fee_factors.distribution": 0.5}).sharing_terms
    assert (terms.rule, terms.leftover) == ("pro_rata", "consumer")
    assert terms.fee_factors.model_dump() == {"transmission": 0, "distribution": 0.5, "tax": 1}
    for [tariff] in (site.tariff_periods(), site.tariff_periods("b")):
        assert (tariff.export_cap, tariff.vat_on_sales) == ("energy_cost", False)


def test_a_tariffs_preset_comes_before_the_countrys():
    assert bare_site({"sharing.preset": "italy", "tariff.preset": "slovenia-2025"}).is_netted
    assert not bare_site({"sharing.preset": "italy", "tariff": {}}).is_netted


@pytest.mark.parametrize("name", ["austria", "", "../presets/italy-2025"])
def test_an_unknown_preset_gets_the_known_ones(name):
    with pytest.raises(InputError, match=r"sharing\.preset: .*austria-local, .*spain"):
        example_site({"sharing.preset": name})


def test_a_new_country_is_one_file(tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(sharing_presets.FOLDER, tmp_path / "countries")
    text = (folder / "france.toml").read_text("utf-8").replace("tax = 0 ", "tax = 0.25 ")
    text = text.replace('"FR"', '"LU"').replace("Paris", "Luxembourg")
    (folder / "luxembourg.toml").write_text(text, "utf-8")
    monkeypatch.setattr(sharing_presets, "FOLDER", folder)
    assert call(capsys, "init", tmp_path, "--country", "lu")[0] == 0
    site = load_site(tmp_path / "site.toml")
    assert (site.country, site.sharing_terms.fee_factors.tax) == ("LU", 0.25)


@pytest.mark.parametrize(
    ("start", "warned"),
    [
        ("2021-10-31T23:00+01:00", True),
        ("2021-11-01T00:00+01:00", False),
        ("2026-12-31T23:00+01:00", False),
        ("2027-01-01T00:00+01:00", True),
    ],
)
def test_use_outside_the_dates_gets_a_warning(tmp_path, caplog, start, warned):
    settle(load_site(worked_example(tmp_path, "austria-local", at(start))))
    expected = f"holds from 2021-11-01 to 2026-12-31, but is used from {start[:10]}"
    assert [expected in text for text in about_presets(caplog)] == [True] * warned


@pytest.mark.parametrize(
    ("members", "rounds", "warned"), [(49, 5, False), (50, 5, True), (50, 1, False)]
)
def test_czech_rounds_are_for_fifty_meters(tmp_path, caplog, members, rounds, warned):
    """The battery's own meter is one more."""
    header = ",".join(f"home{number}" for number in range(members))
    rows = (f"2025-06-01T{hour:02}:00Z{',1' * members}\n" for hour in range(24))
    (tmp_path / "homes.csv").write_text(f"time,{header}\n" + "".join(rows))
    settings = {"site.timezone": "Europe/Prague", "site.currency": "CZK", "tariff": {}}
    settings["member_table"] = {"file": "homes.csv", "unit": "kWh"}
    settings["sharing"] = {"preset": "czechia", "rounds": rounds}
    backtest(load_site(write_site(tmp_path, settings)), days=1)
    expected = "only for up to 50 meters, and the site has 51. Set sharing.rounds = 1."
    assert [expected in text for text in about_presets(caplog)] == [True] * warned


NO_INCENTIVE = {"incentive": {}}
KORUNY = {"site.timezone": "Europe/Prague", "site.currency": "CZK", "incentive.eur_per_mwh": 0}
AUSTRIAN = {"sharing.preset": "austria-local", "incentive.eur_per_mwh": 0}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (NO_INCENTIVE, []),
        (NO_INCENTIVE | {"site.timezone": "UTC"}, []),
        (NO_INCENTIVE | VIENNA, ["Italy's 110 EUR/MWh, but the site is in AT"]),
        (NO_INCENTIVE | VIENNA | {"site.country": "IT"}, []),
        (NO_INCENTIVE | {"site.currency": "CHF"}, ["110 EUR/MWh, but the site's amounts are in"]),
        (VIENNA, []),
        (VIENNA | {"incentive": {"scheme": "italy_cer"}}, ["pays Italy's premium"]),
        (VIENNA | {"economics": {}, "planner": {}}, []),
        (KORUNY | {"economics.battery_eur_per_kwh": 15_000}, []),
        (KORUNY | {"economics": {}}, ["economics.battery_eur_per_kwh is 400 by default"]),
        (KORUNY | {"planner": {}}, ["planner.activation_cost_eur_per_mwh is 30 by default"]),
        (KORUNY | {"tariff.preset": "italy-2025"}, ["has prices in euros"]),
        (AUSTRIAN | {"tariff": {}}, ["has the rules of AT, but the site is in IT"]),
        (AUSTRIAN | VIENNA | {"tariff": {}}, []),
        (AUSTRIAN | VIENNA, ["this site's sharing is virtual"]),
        (AUSTRIAN | VIENNA | {"tariff": {}, "site.currency": "CHF"}, ["is for bills in EUR"]),
        (NO_INCENTIVE | {"sharing.preset": "italy"}, ["does not choose the incentive"]),
    ],
)
def test_what_does_not_fit_the_country_gets_a_warning(settings, expected):
    found = list(cautions(example_site(settings)))
    assert len(found) == len(expected), found
    assert all(part in text for part, text in zip(expected, found, strict=True)), found


def test_a_site_in_vienna_is_told_that_it_earns_italys_incentive(tmp_path, caplog):
    settings = VIENNA | {"incentive.eur_per_mwh": None}
    file = write_site(tmp_path, settings, price=[100] * 24, pv=[1] * 24)
    backtest(load_site(file), days=1)
    assert sum("Italy's 110 EUR/MWh" in text for text in caplog.messages) == 1


def test_an_incentive_that_is_not_paid_gets_no_warning(tmp_path):
    settings = VIENNA | {"incentive.eur_per_mwh": None}
    trader = write_site(tmp_path / "a", settings, price=[100])
    netted = write_site(tmp_path / "b", settings | {"tariff": {}}, price=[100], pv=[1])
    assert [*cautions(load_site(trader)), *cautions(load_site(netted))] == []


@pytest.mark.parametrize("name", preset_names())
def test_init_writes_a_site_that_fits_the_preset(tmp_path, capsys, name):
    assert call(capsys, "init", tmp_path, "--country", name)[0] == 0
    site, preset = load_site(tmp_path / "site.toml"), sharing_preset(name)
    assert site.sharing_terms.preset == name
    assert (site.site.timezone, site.site.currency) == (preset.timezone, preset.currency)
    assert site.paid_incentive.pays == (name == "italy")
    assert warnings_of_any_command(site) == []


def test_nobody_pays_a_neighbour_for_free_energy_on_the_first_spanish_site(tmp_path, capsys):
    assert call(capsys, "init", tmp_path, "--country", "ES")[0] == 0
    file = tmp_path / "site.toml"
    file.write_text(
        re.sub(r"(?s)\[battery\].*?(?=\[\[members)", "", file.read_text("utf-8")), "utf-8"
    )
    result = settle(load_site(file), "2023-06-01", "2023-06-30")
    assert result.totals["benefit_eur"] > 0
    assert result.members["due_eur"].abs().max() <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize("country", sorted({sharing_preset(n).country for n in preset_names()}))
def test_the_commands_work_on_a_countrys_first_site(tmp_path, capsys, caplog, country):
    assert call(capsys, "init", tmp_path, "--country", country)[0] == 0
    file = tmp_path / "site.toml"
    assert call(capsys, "check", file, "--offline")[0] == 0
    assert document(capsys, "settle", file)["benefit_eur"] > 0
    assert document(capsys, "backtest", file, "--days", 7)["years"]
    assert about_presets(caplog) == []


def test_init_names_the_countries_that_it_knows(tmp_path, capsys):
    assert "AT, CH, CZ" in refusal(capsys, "init", tmp_path, "--country", "XX")
    assert list(tmp_path.iterdir()) == []
