"""A member with a pocket calculator checks the printed statements of sites drawn at random."""

import json
import re
from decimal import ROUND_HALF_UP, Decimal

import pytest

from commonwatt import load_site
from commonwatt.errors import CheckError
from commonwatt_sim import settle
from commonwatt_sim.report.statement import render_statement
from commonwatt_sim.settlement.lines import Charge, once, priced, section
from support.community import write_community
from support.random_sites import SITES, Dice, draw_batteries, draw_rules, draw_site, load
from support.sites import PLAIN

CENT = Decimal("0.01")


def read(page, language):
    """By part: its lines as (label, VAT, quantity, price, amount), and its total."""

    def number(text):
        if language != "en":
            text = text.replace(".", "").replace(",", ".")
        value = Decimal(text.replace(",", "").removesuffix(" %"))
        return value / 100 if text.endswith("%") else value

    parts = {}
    for name, part in re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL):
        lines = []
        for row in re.findall(r'<tr><th scope="row">(.*?)</tr>', part):
            label, vat, quantity, _, price, amount = re.findall(r"([^<>]*)</t[hd]>", row)
            lines.append((label, vat and number(vat), *map(number, (quantity, price, amount))))
        parts[name] = lines, number(re.search(r'class="total">(.*?)<', part)[1])
    return parts


def check_by_hand(page, language):
    """The total of each part, from nothing but the quantities and prices."""
    parts, totals = read(page, language), {}
    for name, (lines, total) in parts.items():
        amounts = [(line[2] * line[3]).quantize(CENT, ROUND_HALF_UP) for line in lines]
        assert amounts == [line[4] for line in lines], name
        assert sum(amounts) == total, name
        totals[name] = total
        for rate in {vat for _, vat, *_ in lines if vat}:
            taxed = sum(amount for _, vat, _, _, amount in lines if vat == rate)
            assert ("", taxed, rate) in [line[1:4] for line in lines], name
        for label, *_, amount in lines:
            if label in ("Rounding", "Arrotondamento", "Rundung"):
                assert abs(amount) <= CENT * len(lines) / 2 + CENT, name
    saved = totals["alone"] - totals["supplier"] - totals["community"]
    carried = [line[4] for line in parts["account"][0]]
    assert carried[:3] == [totals["community"], saved, -totals["share"]]
    assert parts["divided"][0][0][4] == totals["benefit"]
    return totals


def draw(seed):
    dice = Dice(f"statements {seed}")
    tables, start, prices = draw_site(dice, 2 if seed % 2 else 1)
    if dice.random() < 0.8:
        draw_rules(dice, tables)
    if dice.random() < 0.25:
        draw_batteries(dice, tables)
    if tariff := tables.get("tariff"):
        tariff |= dice.some(0.3, export_cap="energy_cost")
    if dice.random() < 0.25:
        split = {"producers": 0.5, "consumers": 0.3, "fund": 0.2}
        tables["community"] |= {"key": "split", "split": split}
    tables["site"]["language"] = dice.choice(["en", "it", "de"])
    tables["replay"]["foresight"] = "perfect"
    return tables, start, prices


@pytest.mark.parametrize("seed", range(SITES))
def test_a_statement_adds_up_by_plain_arithmetic(tmp_path, seed):
    site = load(tmp_path, *draw(seed))
    settled = settle(site)
    if seed % 2:  # A later part of a month pays for what the earlier part left.
        settled = settle(site, settled.statements()[0]["last_day"])
    summary, shares = settled.summary(), 0
    documents = json.loads(json.dumps(settled.statements(), allow_nan=False))
    for document, row in zip(documents, summary["members"], strict=True):
        page = render_statement(document)
        totals = check_by_hand(page, site.site.language)
        assert float(totals["account"]) == row["due_eur"]
        assert float(totals["supplier"]) == row["supplier_bill_eur"]
        last_sentence = re.search(r'<p class="verdict">(.*?)</p>\s*</footer>\s*</body>', page)[1]
        assert not row["due_eur"] or site.money.amount(abs(row["due_eur"])) in last_sentence
        shares += totals["share"]
    assert shares == totals["divided"]


def test_a_mean_price_gets_the_digits_that_a_large_quantity_needs():
    line = priced(Charge("energy", "kwh", 300_000, 100_000))
    assert (line["price"], line["eur"]) == ("0.33333333", 100_000)


def test_a_tariffs_own_price_is_shown_whole():
    assert priced(Charge("energy", "kwh", 2, 0.24691))["price"] == "0.123455"


def test_a_missing_line_does_not_pass_for_rounding():
    with pytest.raises(CheckError, match="No statement is made"):
        section("supplier", [once("energy", 10)], 10.5)


def test_an_owners_credit_is_a_line(tmp_path):
    """Alone, the battery would move 10 kWh from an export at 0.05 to an import at 0.20."""
    members = {"a": {"pv": [10, 0], "load": [0, 10]}, "b": {"load": [1, 1]}}
    battery = {"id": "own", "behind": "a", "owner": "a", "control": "own_meter", "soc_min": 0}
    battery |= {"capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 10}
    battery |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    settings = {key: None for key in PLAIN if key.startswith("battery.")}
    settings |= {"batteries": [battery], "community.key": "equal"}
    settings["tariff"] = {"import_eur_per_mwh": 200, "export_eur_per_mwh": 50}
    site = load_site(write_community(tmp_path, members, settings, price=[100, 100]))
    check_by_hand(page := render_statement(settle(site).statements()[0]), "en")
    label, *_, amount = read(page, "en")["share"][0][0]
    assert (label, amount) == ("Credit as a battery&#39;s owner", Decimal("1.50"))
