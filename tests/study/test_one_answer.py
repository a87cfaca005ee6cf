"""The terminal, the JSON and the report give one answer, which is read back from each of them."""

import html
import json
import re

import pytest

from commonwatt import load_site
from commonwatt.series.history import load_history
from commonwatt.settings.effects.keys import all_keys
from commonwatt.settings.loading import with_overrides
from commonwatt_sim import backtest
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.lifetime import Lifetime
from commonwatt_sim.replay.optimism import optimism
from commonwatt_sim.report.left_out import left_out_parts
from commonwatt_sim.studies.expectation import expect
from commonwatt_sim.studies.what_if import other_markets
from commonwatt_sim.verdict import Verdict
from support import random_sites
from support.browser import open_page
from support.cli import call, document
from support.community import two_members
from support.sites import make_site, write_site

pytestmark = pytest.mark.slow

DAY = {"price": [0] * 24, "pv": [0] * 8 + [30] * 8 + [0] * 8, "load": [10] * 24}
ENDING = {
    "incentive.eur_per_mwh": 110,
    "incentive.years": 1,
    "planner.replan_minutes": 1440,
    "planner.discharge_into_surplus": False,
    "economics.battery_eur_per_kwh": 200,
}
"""It earns the incentive, some 4,400 EUR, only once. At that price it costs 1,600 a year."""


@pytest.fixture
def one_replay(monkeypatch):
    """A command is run for its text and again for its JSON, and need not replay twice."""
    results = []

    def once(*arguments, **options):
        results[:] = results or [run_backtest(*arguments, **options)]
        return results[0]

    monkeypatch.setattr("commonwatt_sim.replay.backtest.run_backtest", once)


def amount_in(sentence):
    amount, side = re.search(r"earns ([\d,]+) EUR (?:a year )?(more|less) than", sentence).groups()
    return int(amount.replace(",", "")) * (1 if side == "more" else -1)


def agreed_answer(capsys, folder, command, *arguments):
    """The JSON and the report's text, once all three outputs are seen to agree."""
    arguments = command, *arguments, "--out", folder
    code, terminal, errors = call(capsys, *arguments)
    assert code == 0, errors
    page = (folder / "report.html").read_text(encoding="utf-8")
    result = document(capsys, *arguments)
    [result] = result["best"] if command == "study" else [result]
    tone, headline = re.search(r'<p class="answer (\w+)">(.*?)</p>', page).groups()
    [printed] = re.findall(r"^Answer +(.*)", terminal, re.MULTILINE)
    assert printed == html.unescape(headline) == result["verdict"]

    value, pays = result["value_eur"], result["value_eur"] > 0
    assert amount_in(printed) == round(value)
    assert result["worth_buying"] is pays
    assert ("does not pay" in terminal, tone) == (not pays, "pays" if pays else "loses")
    assert (" a year more" in printed or " a year less" in printed) == result["value_is_per_year"]
    tile = re.search(r"<b>([-\d,]+) EUR</b><span>(?:Left a year|Value after all costs)", page)[1]
    assert int(tile.replace(",", "")) == round(value)

    charts = re.findall(r'<script type="application/json">(.*?)</script>', page)
    bridge, changes = (json.loads(chart)["data"][0] for chart in charts[:2])
    assert (sum(bridge["x"][:-1]), bridge["x"][-1]) == pytest.approx((value, value), abs=0.05)
    assert (changes["y"][0], changes["x"][0]) == ("As it is", round(value))
    cheaper, dearer = changes["x"][1:3]
    assert cheaper >= round(value) >= dearer
    assert cheaper + dearer == pytest.approx(2 * value, abs=1.01)

    for_the_board = page.split("<body>")[1].split("For those who edit the site file")[0]
    assert [key for key in all_keys() if key in for_the_board and "." in key] == []
    assert "paper" not in for_the_board
    return result, page


@pytest.mark.parametrize("seed", range(max(random_sites.SITES // 18, 1)))
def test_a_random_site_gets_one_answer(tmp_path, capsys, seed, one_replay):
    dice = random_sites.Dice(seed)
    tables, start, prices = random_sites.draw_site(dice, length=1)
    while tables["planner"]["step_minutes"] < 60:
        tables, start, prices = random_sites.draw_site(dice, length=1)
    tables["planner"] |= {"horizon_hours": 24, "replan_minutes": 1440}
    tables["economics"] = {
        "battery_eur_per_kwh": dice.choice([20, 300, 3000]),
        "om_share_per_year": 0.01,
        **dice.some(fixed_cost_eur=dice.uniform(100, 2000), inflation_rate=0.02),
    }
    tables["ageing"] = {"cycle_life": dice.choice([150, 8000])}
    random_sites.load(tmp_path, tables, start, prices)
    command = ["backtest", tmp_path / "site.toml", "--years", 1 + (seed % 4 > 1)]
    if seed % 2:
        command[0] = "study"
        command += ["--vary", "battery.capacity_kwh=5,10"]
    agreed_answer(capsys, tmp_path / "out", *command)


def test_an_incentive_that_ends_does_not_pay_anywhere(tmp_path, capsys, one_replay):
    file = write_site(tmp_path, ENDING | {"economics.battery_eur_per_kwh": 400}, **DAY)
    result, page = agreed_answer(capsys, tmp_path, "backtest", file, "--years", 2)
    assert (result["worth_buying"], result["value_is_estimate"]) == (False, True)
    assert "only the first year, and then scaled to the answer" in page
    with open_page(
        (tmp_path / "report.html").as_uri(), viewport={"width": 390, "height": 800}
    ) as tab:
        colour = tab.evaluate("getComputedStyle(document.querySelector('.answer')).borderLeftColor")
        red, green, _ = map(int, re.findall(r"\d+", colour))
        assert red > 2 * green
        assert tab.locator(".plot .plot-container").count() == tab.locator(".plot").count() > 2
        assert tab.evaluate("document.documentElement.scrollWidth") <= 390
        assert tab.errors == []


def test_scaled_cases_come_close_to_whole_replays(tmp_path):
    """Three years of which one has the incentive. A short replay alone sees it in all three."""
    site = make_site(tmp_path, ENDING | {"battery.standby_kw": 0.2}, **DAY | {"price": [20] * 24})
    whole = backtest(site, years=3).lifetime
    history = load_history(site)
    expected = expect(site, history, 3, tmp_path, replayed={"perfect": whole})
    assert expected.shortened_to == 1

    def replayed(changes):
        return backtest(with_overrides(site, changes), years=3).summary()["value_eur"]

    assert dict(expected.markets)["No incentive"] == pytest.approx(
        replayed({"incentive.scale": 0}), abs=50
    )
    assert dict(expected.bars)["Standby power"] == pytest.approx(-0.2 * 8760 * 0.02, abs=1)
    assert dict(expected.levels)["Standby power"] == pytest.approx(replayed({}))


def test_the_days_beyond_a_whole_year_count_in_the_answer(tmp_path):
    """The incentive is earned once in two years, so about 2,200 EUR a year stand against 3,210."""
    site = make_site(tmp_path, ENDING | {"economics.battery_eur_per_kwh": 400}, **DAY)
    first = {"incentive_eur": 4400.0}
    whole = Lifetime([first, {}], 729 / 365, [], 0)
    verdict = expect(site, load_history(site), 1, tmp_path, replayed={"perfect": whole}).verdict
    assert verdict.value_eur == pytest.approx(2203 - 3210, abs=25)
    assert verdict.estimate


def verdict_on(folder, keys, length, replaced=(), eur=1000.0):
    site = make_site(folder, {"incentive.eur_per_mwh": 110} | keys, **DAY)
    life = Lifetime([{"incentive_eur": eur}] * length, length, list(replaced), 0, 2.5)
    return Verdict(site, life, "perfect")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"incentive.years": 3}, "though the incentive ends 3 years after the start"),
        ({"incentive.years": 20, "incentive.years_from": "2010-01-01"}, "after 2010-01-01"),
        ({"economics.inflation_rate": -0.05}, "leaves out inflation"),
        ({"economics.battery_price_change": 0.05}, "leaves out the change in battery prices"),
    ],
)
def test_a_short_run_says_what_it_cannot_count(tmp_path, keys, words):
    assert words in verdict_on(tmp_path, keys, 2).text
    assert "short run" not in verdict_on(tmp_path, keys, 20).text
    assert "short run" not in verdict_on(tmp_path, {"incentive.years": 20}, 2).text


def test_a_replacement_does_not_bring_the_whole_fixed_cost_into_a_short_run(tmp_path):
    """Each year earns 1,000 EUR, and bears 500 / 2.5 of a battery and 10,000 / 20 of the rest."""
    keys = {"battery_eur_per_kwh": 5, "fixed_cost_eur": 10_000, "discount_rate": 0}
    keys = {f"economics.{key}": value for key, value in keys.items()}
    assert verdict_on(tmp_path, keys, 2).value_eur == pytest.approx(300)
    assert verdict_on(tmp_path, keys, 3, [2.5]).value_eur == pytest.approx(3 * 300)
    assert verdict_on(tmp_path, keys, 25, [2.5]).value_eur == pytest.approx(25 * 800 - 10_000)
    assert "pays. It earns under 1 EUR a year more" in verdict_on(tmp_path, keys, 2, eur=700.2).text


def test_a_battery_that_is_there_already_has_no_price_in_the_report(tmp_path):
    keys = {"economics.battery_eur_per_kwh": 300, "economics.om_eur_per_kwh_year": 5}
    load = {"file": "load.csv", "column": "value", "unit": "kWh"}
    keys |= {"members": [{"id": "m", "load": load}]}
    keys |= {"batteries": [{"id": "b", "capacity_kwh": 30, "existing": True, "behind": "m"}]}
    keys |= {key: None for key in all_keys() if key.startswith(("battery.", "inputs.load."))}
    site = make_site(tmp_path, keys, price=[20, 90] * 12, load=DAY["load"])
    [plain], _ = left_out_parts([site], "backtest", [], realistic=True)
    assert "ignore battery price, upkeep, because every battery is there" in " ".join(plain.points)
    assert not [case for case in other_markets(site, load_history(site)) if "Battery" in case.name]


def test_reserve_that_is_never_called_on_is_named_as_optimistic(tmp_path):
    for share in (0, 0.05):
        site = make_site(
            tmp_path, {"reserve.activation_share": share}, reserve_price=[9] * 24, **DAY
        )
        assert ("reserve is never called on" in optimism(site)) == (share == 0)


def test_less_than_a_year_gets_no_answer_and_no_colour(tmp_path, capsys):
    file = write_site(tmp_path, ENDING, **DAY)
    result = document(capsys, "backtest", file, "--days", 2, "--out", tmp_path)
    assert (result["worth_buying"], result["value_eur"]) == (None, None)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f'<p class="answer">{result["verdict"]}' in page
    assert "optimistic in this: " in page


def test_a_report_names_what_is_ignored_or_optimistic_in_a_preset_too(tmp_path):
    keys = {"tariff.preset": "italy-2025", "tariff.import_eur_per_mwh": None}
    keys |= {"community.costs_eur_per_year": 400, "ageing.temperature_c": 30}
    site = load_site(two_members(tmp_path, 1, keys))
    [plain], by_key = left_out_parts([site], "backtest", [], realistic=True)
    named = " ".join(f"{kind}: {text}" for kind, text in by_key.facts)
    assert "pays no network fees" in optimism(site)
    assert "Optimistic: tariff.battery_pays_network_fees" in named
    for key in ("tariff.distribution_eur_per_mwh", "ageing.temperature_c", "costs_eur_per_year"):
        assert key in named
    said = " ".join(plain.points)
    assert "ignore temperature (ageing), because the linear model knows no temperature" in said
    assert "running costs are not counted" in said
    assert "_" not in said
