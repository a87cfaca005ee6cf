import numpy as np
import pytest
from pytest import approx

from commonwatt import load_site, plan
from commonwatt.conditions import Conditions
from commonwatt.market.incentives import IncentiveRates
from commonwatt.market.market import Market
from commonwatt.series.history import load_history, load_with_members
from commonwatt_sim import settle
from commonwatt_sim.economics import appraise
from commonwatt_sim.replay.compiled import compiled_lifetime
from commonwatt_sim.sizing.inputs import sizing_inputs
from support.cli import call
from support.community import LOSSLESS, write_community
from support.sites import at, bare_site, conditions, make_site

CER = {"incentive.scheme": "italy_cer"}
GRANT = {"incentive.capital_grant": 0.4, "incentive.region": "north"}
FLAT = {"incentive.scheme": "flat", "incentive.eur_per_mwh": 110}


def live_rate(settings, time):
    hour = Conditions.from_inputs(at(time), 3600, {"price": np.array([100.0])})
    return 1000 * IncentiveRates(bare_site(CER | settings)).eur_per_kwh(hour)[0]


@pytest.mark.parametrize(
    ("settings", "time", "rate"),
    [
        (GRANT, "2024-06-01T12:00Z", 75.57),
        (GRANT | {"incentive.grant_exempt_share": 1}, "2024-06-01T12:00Z", 140.57),
        (GRANT | {"incentive.grant_exempt_share": 0.2}, "2024-06-01T12:00Z", 88.57),
        ({"incentive.plant_kw": 1000}, "2024-06-01T12:00Z", 110.57),
        ({"incentive.plant_kw": 1001, "incentive.region": "north"}, "2024-06-01T12:00Z", 10.57),
        ({}, "2019-06-01T12:00Z", 130.57),
        ({}, "2024-12-31T23:00+01:00", 130.57),
        ({}, "2025-01-01T00:00+01:00", 131.89),
        ({}, "2026-01-01T00:00+01:00", 131.90),
        ({"incentive.years": 1}, "2090-01-01T00:00Z", 131.90),
        ({"incentive.valorisation_eur_per_mwh": 10.57}, "2026-06-01T12:00Z", 130.57),
        ({"incentive.years_from": "2024-05-01"}, "2044-04-30T23:00+02:00", 131.90),
        ({"incentive.years_from": "2024-05-01"}, "2044-05-01T00:00+02:00", 11.90),
        (FLAT | {"incentive.years_from": "2024-05-01"}, "2090-01-01T00:00Z", 110),
        (
            FLAT | {"incentive.years_from": "2024-02-29", "incentive.years": 1},
            "2025-03-01T00:00Z",
            0,
        ),
    ],
)
def test_what_a_shared_mwh_earns(settings, time, rate):
    assert live_rate(settings, time) == approx(rate)


@pytest.mark.parametrize("hours", [8760, 8784])
def test_twenty_replayed_years_keep_the_premium_to_their_last_hour(hours):
    history = conditions(at("2024-01-01T00:00Z"), price=[100] * hours)
    rates = IncentiveRates(bare_site(CER)).eur_per_kwh(history.played(20 * hours - 1, 2))
    assert 1000 * rates == approx([131.90, 11.90])


@pytest.mark.parametrize(
    ("settings", "shared_kwh"), [(CER, 9), (CER | {"incentive.storage_credit": 1}, 10), (FLAT, 10)]
)
def test_the_storage_credit_is_the_round_trip_efficiency(settings, shared_kwh):
    kwh = np.array([10.0])
    money = Market(bare_site(settings)).value(conditions(price=[100], pv=[50]), kwh, 0 * kwh, kwh)
    assert money["shared_by_battery_kwh"] == approx([shared_kwh])


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        (GRANT, "Set incentive.grant_exempt_share"),
        (GRANT | {"incentive.grant_exempt_share": 0}, None),
        ({"incentive.plant_kw": 1001}, "gets no premium"),
        ({"incentive.years": 20}, "Set incentive.years_from"),
        ({"incentive.years": 20, "incentive.years_from": "2023-01-01"}, None),
    ],
)
def test_warnings(tmp_path, caplog, settings, warning):
    settings = CER | settings | {"incentive.eur_per_mwh": None}
    site = make_site(tmp_path, settings, price=[100] * 24, pv=[1] * 24)
    plan(site, "2023-06-01T00:00Z", 0.5)
    assert [warning in text for text in caplog.messages] == ([True] if warning else [])


def two_days_at_new_year(folder, settings):
    """Each hour a roof feeds 10 kWh. A home draws 8 of them in 2024, and 5 in 2025."""
    members = {"roof": {"pv": [10] * 48}, "home": {"load": [8] * 24 + [5] * 24}}
    settings = CER | LOSSLESS | {"battery.max_charge_kw": 0} | settings
    return write_community(folder, members, settings, start=at("2024-12-31T00:00+01:00"))


@pytest.mark.parametrize(
    ("settings", "excess_eur"),
    [
        ({}, [0.25 * 192 * 0.12, 0]),
        ({"incentive.capital_grant": 0.4}, [0.35 * 192 * 0.06, 0.05 * 120 * 0.06]),
        ({"incentive.capital_grant": 0.4, "incentive.years_from": "2005-01-01"}, [4.03, 0]),
        ({"incentive.plant_kw": 1001}, [0, 0]),
    ],
)
def test_the_earmarked_excess_of_each_year(tmp_path, settings, excess_eur):
    years = settle(load_site(two_days_at_new_year(tmp_path, settings))).totals["earmarked_excess"]
    assert [(year["year"], year["whole_year"]) for year in years] == [(2024, False), (2025, False)]
    assert [year["excess_eur"] for year in years] == approx(excess_eur, abs=0.005)


def test_the_terminal_names_the_excess_only_under_italys_rules(tmp_path, capsys):
    file = two_days_at_new_year(tmp_path, {})
    assert "of the premium for this part of 2024 only" in call(capsys, "settle", file)[1]
    assert "Earmarked" not in call(capsys, "settle", file, "--set=incentive.scheme=flat")[1]


def test_sizing_takes_its_own_batterys_credit_and_each_years_rate(tmp_path, caplog):
    battery = {"eur_per_kwh": 100, "round_trip_efficiency": 0.8, "life_years": 21}
    site = load_site(two_days_at_new_year(tmp_path, {"sizing.battery": battery}))
    inputs = sizing_inputs(site, *load_with_members(site))
    assert inputs.central(inputs.meters).connection.storage_credit == approx(0.8)
    assert 1000 * inputs.billing.incentive[23:25] == approx([130.57, 131.89])
    assert "premium ends after 20 years" in caplog.text


def test_the_battery_takes_florence_from_40_to_about_80_percent(shared, tmp_path):
    history = load_history(load_site(shared / "reference/florence.toml"))
    members = {"roof": {"pv": history.pv_kwh}, "homes": {"load": history.load_kwh}}
    settings = CER | {"battery.soc_min": 0.1, "planner.activation_cost_eur_per_mwh": 30}
    settings |= dict.fromkeys(["battery.charge_efficiency", "battery.discharge_efficiency"], 0.95)
    start, price = at("2023-01-01T00:00+01:00"), history.price_eur_per_mwh
    totals = settle(
        load_site(write_community(tmp_path, members, settings, start=start, price=price))
    ).totals
    [year] = totals["earmarked_excess"]
    assert year["whole_year"]
    assert totals["shared_without_battery_kwh"] / year["fed_in_kwh"] == approx(0.40, abs=0.005)
    assert year["ratio"] == approx(0.80, abs=0.02)


def test_what_the_storage_credit_costs_florence(shared):
    site = load_site(shared / "reference/florence.toml", {"incentive.storage_credit": 0.9025})
    lifetime = compiled_lifetime(site, load_history(site), 20 * 8760)
    first = lifetime.years[0]
    assert first["arbitrage_eur"] + first["incentive_eur"] == approx(7916, abs=1)
    assert appraise(lifetime, site.economics, 100).npv_star_eur == approx(35_729, abs=1)
