import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.market.ledger import cash_eur
from commonwatt.series.history import load_history
from commonwatt.settings.loading import with_overrides
from commonwatt_sim import backtest, example_site, study
from commonwatt_sim.replay.optimism import optimism
from commonwatt_sim.replay.summary import summary_lines
from commonwatt_sim.report.expectation import expectation_parts
from commonwatt_sim.report.study import scenario_facts
from commonwatt_sim.studies.expectation import expect
from commonwatt_sim.studies.what_if import each_year, from_the_ideal, other_markets
from support.community import EVENING, NEW_YEAR, NOON, two_members, write_community
from support.sites import at, bare_site, conditions, make_site, paper_site

pytestmark = pytest.mark.slow

SIZE, COST = "battery.capacity_kwh", "planner.activation_cost_eur_per_mwh"
DAY = {"price": [50] * 12 + [150] * 12, "pv": [0] * 8 + [30] * 8 + [0] * 8, "load": [10] * 24}
PRUDENT = {
    "incentive.storage_credit": 0.9025,
    "planner.discharge_into_surplus": False,
    "economics.om_share_per_year": 0.015,
}


def text_of(expected):
    return " ".join(text for part in expectation_parts(expected) for text in part.text)


def left_a_year(site):
    """By hand, from what a backtest of one year prints."""
    summary = backtest(site, years=1).summary()
    annuity = 40_000 * 0.05 / (1 - 1.05 ** -min(summary["expected_life_years"], 20))
    return cash_eur(summary["years"][0]) - 40_000 * site.economics.om_share_per_year - annuity


def test_the_bridge_on_the_florence_data(shared, tmp_path, monkeypatch):
    monkeypatch.setattr("commonwatt_sim.studies.expectation.other_markets", lambda *_: [])
    site = load_site(shared / "reference/florence.toml", PRUDENT | {"planner.follow_meter": False})
    expected = expect(site, load_history(site), 20, tmp_path)
    levels = [amount for _, amount in expected.levels]
    assert levels == pytest.approx([41_194, 35_729, 22_636, 15_159, 8_828], abs=1)
    assert not (expected.shortened_to or expected.estimated or expected.verdict.per_year)
    assert "rests on one whole year" in text_of(expected)


def test_the_bars_add_up_to_the_difference_between_two_backtests(tmp_path):
    daily = {"incentive.eur_per_mwh": 110, "planner.replan_minutes": 1440}
    ideal = make_site(tmp_path, daily, **DAY)
    site = with_overrides(ideal, PRUDENT | {"battery.standby_kw": 0.5, "ageing.cell": "nmc"})
    expected = expect(site, load_history(site), 20, tmp_path)
    real = left_a_year(with_overrides(site, {"replay.foresight": "realistic"}))
    assert len(expected.bars) == 6
    assert sum(bar for _, bar in expected.bars) == pytest.approx(real - left_a_year(ideal))
    assert expected.value_eur == pytest.approx(real)
    # A day of data is too little for the compiled loop to repeat its forecasts.
    assert expected.verdict.lifetime.length_years == 1
    assert "are estimates" in text_of(expected)


def test_each_market_is_worth_what_a_site_with_it_is(tmp_path):
    def expected(settings, **series):
        site = make_site(tmp_path, {"incentive.eur_per_mwh": 110} | settings, **DAY | series)
        return expect(site, load_history(site), 1, tmp_path, realistic=False)

    others = [
        expected({"economics.battery_eur_per_kwh": 300}),
        expected({"economics.battery_eur_per_kwh": 500}),
        expected({}, price=[37.5] * 12 + [162.5] * 12),
        expected({}, price=[62.5] * 12 + [137.5] * 12),
        expected({"incentive.eur_per_mwh": 55}),
        expected({"incentive.eur_per_mwh": 0}),
    ]
    amounts = [amount for _, amount in expected({}).markets]
    assert amounts == pytest.approx([other.value_eur for other in others])
    assert len(set(amounts)) == 6


@pytest.mark.parametrize(
    ("rules", "eur_per_mwh"),
    [
        ({}, 120 + 10.57),
        ({"region": "north", "capital_grant": 0.4, "grant_exempt_share": 0}, 65 + 10.57),
        ({"years_from": "2001-01-01"}, 10.57),
        ({"plant_kw": 2000}, 10.57),
    ],
    ids=["plain", "a grant", "the premium has ended", "too large"],
)
def test_half_of_italys_incentive_is_half_of_what_it_pays(tmp_path, rules, eur_per_mwh):
    """Free surplus fills the battery at noon. Dear hours have a lower premium, and no surplus."""
    keys = {"incentive.eur_per_mwh": None, "incentive.scheme": "italy_cer"}
    keys |= {f"incentive.{key}": value for key, value in rules.items()}
    keys |= {"planner.mode": "self_consumption", "planner.replan_minutes": 1440}
    site = make_site(tmp_path, keys, **DAY | {"price": [0] * 16 + [300] * 8})
    *_, half, none = other_markets(site, load_history(site))
    for case, share in ((half, 0.5), (none, 0)):
        [day] = backtest(case.site, days=1).summary()["years"]
        assert day["charged_kwh"] > 80
        paid = share * eur_per_mwh / 1000 * 0.9 * day["charged_kwh"]
        assert day["incentive_eur"] == pytest.approx(paid)


@pytest.mark.parametrize(
    ("settings", "has_bar", "is_optimistic"),
    [
        ({"incentive.eur_per_mwh": 110}, False, True),
        ({"incentive.scheme": "italy_cer", "battery.charge_efficiency": 0.9}, True, False),
        ({"incentive.scheme": "italy_cer", "battery.behind": "roof"}, False, False),
        ({"incentive.eur_per_mwh": 110, "battery.behind": "roof"}, False, False),
    ],
)
def test_the_storage_credit_counts_only_where_it_applies(
    tmp_path, settings, has_bar, is_optimistic
):
    site = load_site(two_members(tmp_path, 1, settings | {"tariff.sharing": "virtual"}))
    assert (
        "No incentive on losses" in [case.name for case in from_the_ideal(site, None)]
    ) == has_bar
    assert ("storage losses" in optimism(site)) == is_optimistic


def test_a_site_with_the_papers_settings_has_no_bars():
    site = paper_site()
    assert [case.site for case in from_the_ideal(site, None)] == [site]


def test_each_year_of_prices_has_its_own_answer(tmp_path):
    site, start = bare_site(), at("2023-01-01T00:00+01:00")
    years = [np.tile(DAY["price"], 365), np.tile([99] * 12 + [101] * 12, 366)]

    def of(prices, start):
        return expect(site, conditions(start, price=prices), 2, tmp_path, realistic=False)

    both = of(np.concatenate(years), start)
    alone = of(years[0], start).value_eur
    idle = -40_000 * 0.05 / (1 - 1.05**-20)
    assert dict(both.price_years) == pytest.approx({"2023": alone, "2024": idle})
    assert "of the 2 years of prices" in text_of(both)


def test_each_year_of_prices_meets_the_same_changes_of_members(tmp_path):
    """The two years are alike, and the home leaves after the first."""
    members = {"roof": {"pv": np.tile(NOON, 731)}, "home": {"load": np.tile(EVENING, 731)}}
    members["home"]["leaves"] = "2024-01-01"
    site = load_site(write_community(tmp_path, members, {"site.timezone": "UTC"}, start=NEW_YEAR))
    cases = each_year(site, load_history(site))
    assert [case.name for case in cases] == ["2023", "2024"]
    # The second starts a day later, which keeps its weekdays.
    for case, days in zip(cases, (365, 364), strict=True):
        assert case.history.load_kwh.sum() == 10 * days
        assert case.history.column("load", 0, 30_000).sum() == 10 * days


def test_a_study_breaks_even_at_the_price_of_its_realistic_figure(tmp_path):
    """Without upkeep, NPV* falls by the annuities of each further EUR/kWh."""
    site = paper_site({"study.years": 1, "economics.battery_eur_per_kwh": 10})
    [scenario] = study(site, {SIZE: [100]}, folder=tmp_path).scenarios
    price = 10 + scenario.row["realistic_npv_star_eur"] / 100
    assert scenario.row["break_even_eur_per_kwh"] > price + 1
    assert f"{price:.0f} EUR/kWh" in dict(scenario_facts(scenario))["Breaks even"]


def test_the_summary_names_what_is_still_optimistic():
    assert len(optimism(paper_site()).split("; ")) == 6
    assert optimism(example_site()) == "the incentive is paid on storage losses; perfect forecasts"
    assert optimism(example_site(PRUDENT | {"replay.foresight": "realistic"})) == ""
    assert "incentive" not in optimism(paper_site({"incentive.eur_per_mwh": 0}))


def test_a_short_run_is_judged_against_the_annuity():
    result = backtest(paper_site(), years=1)
    summary, lines = result.summary(), dict(summary_lines(result))
    annuity = 40_000 * 0.05 / (1 - 1.05 ** -summary["expected_life_years"])
    assert summary["npv_star_eur"] < -30_000
    assert "NPV*" not in lines
    assert lines["Answer"].startswith("With perfect forecasts, this battery pays.")
    assert f"against {annuity:,.0f} EUR a year" in lines["At this rate"]
    assert f"{summary['years'][0]['net_self_consumption_index']:.1%}" in lines["Independence"]
    assert "no upkeep" in lines["Optimistic"]


def small_study(folder, settings, vary=None):
    """The best size is about 200 kWh, which a day's surplus fills. The site has 10 kWh."""
    keys = {SIZE: 10, "planner.mode": "self_consumption", "economics.battery_eur_per_kwh": 10}
    keys |= {"study.years": 1, "study.realistic": False}
    site = make_site(folder, keys | settings, **DAY | {"load": [0] * 16 + [25] * 8})
    return study(site, vary, scenarios={"one cost": {COST: 0}}, folder=folder)


def test_a_default_range_is_widened_until_the_best_is_inside(tmp_path, caplog):
    scaled = {"study.scale_with_size": True, "battery.max_charge_kw": 6.5, "ageing.cell": "lfp"}
    result = small_study(tmp_path, scaled)
    [best], runs = result.summary()["best"], result.runs
    assert best["at_edge"] == []
    assert 30 < best["capacity_kwh"] < runs[SIZE].max()
    assert runs[SIZE].is_unique
    assert runs["battery.max_charge_kw"].tolist() == pytest.approx((0.65 * runs[SIZE]).tolist())
    assert "was measured" not in caplog.text
    assert small_study(tmp_path, scaled).summary() == result.summary()


@pytest.mark.parametrize(
    ("settings", "vary", "largest"),
    [
        ({}, {SIZE: [10, 20]}, 20),
        ({"economics.battery_eur_per_kwh": 4000}, None, 30),
        ({"planner.mode": "arbitrage"}, None, 30 * 2**4),
    ],
    ids=["the user's range", "buy none", "no best size"],
)
def test_widening_stops(tmp_path, settings, vary, largest):
    assert small_study(tmp_path, settings, vary).runs[SIZE].max() == largest
