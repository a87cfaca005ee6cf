"""What `settle` says on the terminal and in statements."""

import pytest

from commonwatt import load_site
from commonwatt_sim import settle
from commonwatt_sim.report.statement import render_statement
from support.browser import report_text
from support.cli import call
from support.community import write_community
from support.sites import PLAIN

BARE = {key: None for key in PLAIN if not key.startswith("site.")} | {"inputs": None}
PRICES = {
    "tariff": {"import_eur_per_mwh": 200, "export_eur_per_mwh": 50},
    "sharing": {"buyer_eur_per_mwh": 100, "seller_eur_per_mwh": 90},
}
MEMBERS = {"home": {"imported": [2000, 0]}, "roof": {"pv": [2000, 0]}}


def settled(folder, capsys, settings):
    """The home saves 200, the roof gains 80, and the community's margin is 20."""
    file = write_community(folder, MEMBERS, BARE | PRICES | settings)
    code, terminal, *_ = call(capsys, "settle", file, "--out", folder)
    assert code == 0
    pages = (report_text(page, charts=0) for page in sorted(folder.glob("statements/*")))
    return [" ".join(text.split()) for text in (terminal, *pages)]


def test_the_fund_is_named(tmp_path, capsys):
    community = {"key": "split", "split": {"consumers": 0.75, "fund": 0.25}}
    terminal, home, _ = settled(tmp_path, capsys, {"community": community})
    assert "Fund 5.00 EUR more" in terminal
    assert "Kept for the community's fund 1 -5.00 -5.00" in home
    assert "Less your payout from the community 15.00 EUR" in home


def test_a_payout_below_zero_is_called_a_payment(tmp_path, capsys):
    terminal, _, roof = settled(tmp_path, capsys, {})
    assert "Plus your payment to the community 80.00 EUR" in roof
    assert "Fund" not in terminal


def test_registers_are_not_called_use_or_generation(tmp_path, capsys):
    _, home, roof = settled(tmp_path, capsys, {})
    assert "Drawn through your meter 2,000.0 kWh" in home
    assert "you used" not in home.lower()
    assert "You generated 2,000.0 kWh" in roof


def test_only_the_origins_that_figures_have_are_listed(tmp_path, capsys):
    _, home, roof = settled(tmp_path, capsys, {})
    assert "Taken from a file of your meter's readings 2,000.0 kWh (100%)" in home
    assert "Taken from a file 2,000.0 kWh (100%)" in roof
    assert "(0%)" not in home + roof


@pytest.mark.parametrize("key", ["metered", "split"])
def test_a_share_is_explained_without_batteries_where_there_are_none(tmp_path, capsys, key):
    community = {"key": key} | ({"split": {"consumers": 1}} if key == "split" else {})
    _, home, _ = settled(tmp_path, capsys, {"community": community})
    assert "280.00 EUR goes first to what members keep." in home
    assert "batter" not in home


def test_energy_has_the_same_marks_as_money(tmp_path, capsys):
    terminal, home, _ = settled(tmp_path, capsys, {"site.language": "de"})
    assert "Shared 2.000 kWh Benefit 300,00 EUR" in terminal
    assert "Über Ihren Zähler bezogen 2.000,0 kWh" in home


def test_lines_have_the_tariffs_prices_and_the_end_says_who_pays(tmp_path, capsys):
    """With VAT the home saves 480 - 240, the roof gains 80, and the margin is 20."""
    tariff = PRICES["tariff"] | {"vat": 0.2, "vat_on_sales": False}
    settings = {"tariff": tariff, "site.name": "Hall", "community": {"key": "equal"}}
    _, home, roof = settled(tmp_path, capsys, settings)
    assert "Energy drawn 20 % 2,000.000 kWh 0.2000 400.00 VAT 400.00 EUR 20 % 80.00" in home
    assert "from the community 20 % 2,000.000 kWh 0.1000 200.00 VAT 200.00 EUR 20 % 40.00" in home
    assert "Energy to the community 0 % -2,000.000 kWh 0.0900 -180.00" in roof
    assert "340.00 EUR is divided by time as a member" in home
    assert "which is 50.00 %" in home
    assert "no tax invoice" in home
    assert home.endswith("home pays 310.00 EUR to Hall.")
    assert roof.endswith("Hall pays 270.00 EUR to roof.")


def test_the_heading_and_corrections_keep_users_text_as_text(tmp_path):
    name = "<b>Ann</b> {amount} & Co"
    members = MEMBERS | {"home": MEMBERS["home"] | {"name": name, "leaves": "2024-01-01"}}
    battery = {"battery": {"capacity_kwh": 10, "behind": "home"}, "site.name": "<i>Hall"}
    file = write_community(tmp_path, members, BARE | PRICES | battery)
    document = settle(load_site(file)).statements()[0]
    correction = {"period": "<u>May", "eur": -document["due_eur"] - 12.5}
    page = tmp_path / "page.html"
    page.write_text(render_statement(document | {"number": "2023-7", "corrections": [correction]}))
    text = " ".join(report_text(page, charts=0).split())
    assert text.startswith(f"Statement for {name} Number 2023-7")
    assert "Membership up to and including 2023-12-31" in text
    assert "Battery behind your meter 10.0 kWh, not yours" in text
    assert "Correction for <u>May" in text
    assert text.endswith(f"<i>Hall pays 12.50 EUR to {name}.")
