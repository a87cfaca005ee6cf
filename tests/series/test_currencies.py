"""Prices are read in the site's currency, and in no other."""

import json

import pytest
from pytest import approx

from commonwatt import load_site
from commonwatt.adapters.sources import LiveSources
from commonwatt.errors import InputError
from commonwatt.settings.effects.implausible import implausible_values
from support.cli import call, document, refusal
from support.reading import write
from support.sites import bare_site, write_site

TIMES = "2025-06-02T00:00Z", "2025-06-02T01:00Z"


def table(header, *cells):
    return [f"time,{header}", *map(",".join, zip(TIMES, cells or ("4", "5"), strict=True))]


def prices(folder, currency, lines, name="price", **keys):
    source = {"file": write(folder, *lines).name, **keys}
    site = load_site(write_site(folder, {"site.currency": currency, "inputs.price": source}))
    return LiveSources(site).files[name].series


@pytest.mark.parametrize(
    ("currency", "lines", "first"),
    [
        ("CHF", table("CHF/MWh"), 4),
        ("CHF", table("Preis [Rp./kWh]"), 40),
        ("CHF", table("Fr./kWh"), 4000),
        ("GBP", table("p/kWh"), 40),
        ("GBP", table("GBp/kWh"), 40),
        ("GBP", table("Price (£/MWh)"), 4),
        ("CZK", table("Cena (Kč/MWh)"), 4),
        ("USD", table("price_usd_kwh"), 4000),
        ("USD", table("US cents/kWh"), 40),
        ("AUD", table("$/MWh"), 4),
        ("NOK", table("øre/kWh"), 40),
        ("SEK", table("PriceSEK (c/kWh)"), 40),
        ("PLN", table("zł/MWh"), 4),
        ("VND", table("VND/kWh"), 4000),
        ("EUR", table("€/MWh"), 4),
        ("EUR", table("ct/kWh"), 40),
        ("CHF", table("price", "4 Rp/kWh", "50 CHF/MWh"), 40),
        ("CHF", table("price,unit", "4,CHF/MWh", "5,CHF/MWh"), 4),
        ("CHF", table("price,what", "4,CHF/MWh", "5,CHF/MWh"), 4),
        ("CHF", ["Prices in CHF/MWh", *table("price")], 4),
        ("CHF", [json.dumps({"unix_seconds": [0, 3600], "price": [4, 5], "unit": "CHF / MWh"})], 4),
    ],
)
def test_a_price_reads_only_on_a_site_of_its_currency(tmp_path, currency, lines, first):
    assert prices(tmp_path, currency, lines).values[0] == approx(first)
    for keys in ({}, {"unit": "HUF/MWh"}, {"unit": "HUF/MWh", "scale": 2}):
        with pytest.raises(InputError, match=r"must be in HUF, as site\.currency says"):
            prices(tmp_path, "HUF", lines, **keys)


@pytest.mark.parametrize(
    ("currency", "header", "unit"),
    [
        ("DKK", "SpotPriceEUR", "DKK/MWh"),
        ("EUR", "SpotPriceDKK", "EUR/MWh"),
        ("SEK", "DKK price (kr/MWh)", "SEK/MWh"),
        ("CHF", "price", "EUR/MWh"),
        ("EUR", "price", "Rp/kWh"),
    ],
)
def test_a_unit_does_not_override_a_currency(tmp_path, currency, header, unit):
    with pytest.raises(InputError, match="Nothing is converted"):
        prices(tmp_path, currency, table(header), unit=unit)


def test_a_site_in_euros_may_give_its_own_exchange_rate(tmp_path):
    series = prices(tmp_path, "EUR", table("DKK/MWh", "800", "960"), unit="EUR/MWh", scale=0.125)
    assert (series.values.tolist(), series.notes) == ([100, 120], ())
    with pytest.raises(InputError, match="exchange rate"):
        prices(tmp_path, "EUR", table("DKK/MWh"), scale=0.125)


def test_of_two_currencies_the_sites_column_is_read(tmp_path):
    both = table("EUR/MWh,CZK/MWh", "4,100", "5,125")
    assert [prices(tmp_path, code, both).values[0] for code in ("EUR", "CZK")] == [4, 100]


def test_rows_in_several_currencies_are_refused(tmp_path):
    with pytest.raises(InputError, match="several currencies"):
        prices(tmp_path, "EUR", table("price", "4 EUR/MWh", "5 CHF/MWh"), unit="EUR/MWh", scale=2)


def test_a_register_keeps_the_currency_of_its_header(tmp_path):
    rows = ["time,zone,CHF/MWh", *(f"{t},{zone},4" for t in TIMES for zone in ("north", "south"))]
    assert prices(tmp_path, "CHF", rows, column="north").values.tolist() == [4, 4]
    with pytest.raises(InputError, match="is in chf"):
        prices(tmp_path, "EUR", rows, column="north")


@pytest.mark.parametrize("header", ["ron_kwh", "bob_kwh", "Franken (kWh)", "all_kwh", "p_kwh"])
def test_a_name_that_is_also_a_currency_stays_energy(tmp_path, capsys, header):
    found = document(capsys, "inspect", write(tmp_path, *table(header)))
    assert (found["unit"], found["sum"], found["currency"]) == ("kWh", 9, None)


def test_inspect_takes_a_currency(tmp_path, capsys):
    file = write(tmp_path, *table("Rp/kWh"))
    found = document(capsys, "inspect", file, "--currency", "CHF")
    assert (found["unit"], found["currency"], found["sum"]) == ("CHF/MWh", "CHF", 90)
    assert "'CHX' is no currency" in refusal(capsys, "inspect", file, "--currency", "CHX")


def test_an_unknown_code_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"site\.currency.*'EUO' is no currency"):
        load_site(write_site(tmp_path, {"site.currency": "EUO"}, price=[1]))


@pytest.mark.parametrize(
    ("currency", "usual"), [("CZK", 2500), ("HUF", 42_000), ("SEK", 900), ("JPY", 13_000)]
)
def test_doubts_allow_for_the_size_of_the_currency(tmp_path, currency, usual):
    def doubts(price):
        lines = table(f"{currency}/MWh", str(price), str(5 * price))
        settings = {"tariff.import_eur_per_mwh": 3 * price, "tariff.export_eur_per_mwh": 0}
        site = bare_site(settings | {"site.currency": currency})
        return [*prices(tmp_path, currency, lines).notes, *implausible_values(site)]

    assert doubts(usual) == []
    in_file, in_site = doubts(usual / 1000)
    assert f"{currency}/MWh, which is implausible" in in_file
    assert f"If it is in {currency}/kWh, write {3 * usual}." in in_site


@pytest.mark.parametrize(("said", "code"), [("GBP / MWh", 0), ("EUR / MWh", 1), ("No Unit", 1)])
def test_fetch_writes_only_the_sites_currency(tmp_path, capsys, providers, said, code):
    start = 1_748_822_400
    reply = {"unix_seconds": [start, start + 3600], "price": [80, 90], "unit": said}
    providers.replies["/price"] = reply
    feed = {"provider": "energy-charts", "url": providers.url, "zone": "GB"}
    price = {"file": "fetched.csv", "feeds": [feed]}
    site = write_site(tmp_path, {"site.currency": "GBP", "inputs.price": price})
    ended, _, errors = call(capsys, "fetch", site, "--year", 2025)
    assert ended == code
    if code:
        assert "is in eur, and amounts must be in GBP" in errors
    else:
        assert (tmp_path / "fetched.csv").read_text().endswith(",90,GBP/MWh\n")
