"""Backtests against figures from independent programs."""

import pandas as pd
import pytest

from commonwatt import load_site
from commonwatt.series.history import load_history
from commonwatt_sim import backtest
from support.bench import Bench


def test_three_peers_earn_31_733_in_100_hours(shared):
    prices = pd.read_csv(shared / "data/paper/florence.csv")["price_2023_eur_per_mwh"]
    bench, soc, earned = Bench(price=prices), 0.5, 0.0
    for price in prices[:100]:
        assert any(bench.read(soc) for _ in range(10))  # A SoC of 0 is believed when it stays.
        plan = bench.manager.replan().plan
        earned -= plan.power_kw[0] * price / 1000
        soc, bench.time = plan.soc[0], bench.time + 3600
    assert earned == pytest.approx(31.733, abs=0.0005)


@pytest.mark.parametrize(
    ("prices", "homes", "kwh", "cost", "expected"),
    [
        ("High", 80, 100, 30, (3164.94, 6227.00, 815.00)),
        ("Low", 135, 60, 20, (494.44, 3893.54, 724.41)),
        ("High", 205, 200, 45, (6115.74, 2975.54, 407.09)),
    ],
)
def test_the_authors_code_to_the_cent(shared, prices, homes, kwh, cost, expected):
    changes = {
        "inputs.price.file": f"../data/paper/{prices}.xlsx",
        "inputs.surplus.file": f"../data/paper/100kWp {homes}c surplus.csv",
        "inputs.need.file": f"../data/paper/100kWp {homes}c needs.csv",
        "battery.capacity_kwh": kwh,
        "planner.activation_cost_eur_per_mwh": cost,
    }
    result = backtest(load_site(shared / "reference/authors-code.toml", changes), years=1)
    [year] = result.summary()["years"]
    figures = year["arbitrage_eur"], year["incentive_eur"], year["equivalent_full_cycles"]
    assert figures == pytest.approx(expected, abs=0.005)
    assert year["self_consumption_index"] is None


LOW_PRICES = {
    "inputs.price.column": "price_2020_eur_per_mwh",
    "inputs.load.scale": 135,
    "battery.capacity_kwh": 60,
    "planner.activation_cost_eur_per_mwh": 20,
}
SELF_CONSUMPTION = {
    "inputs.load.scale": 135,
    "planner.mode": "self_consumption",
    "planner.activation_cost_eur_per_mwh": 5,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "first_year", "replaced", "npv", "optimum"),
    [
        ({}, (1918.1, 6322.4, 2134.1, 710.4), [11.81], 35_816, 6151.3),
        (LOW_PRICES, (275.7, 3939.5, 781.9, 650.8), [12.70], 14_440, 3444.2),
        (SELF_CONSUMPTION, (1184.6, 2871.4, 123.9, 247.5), [], 8879, 3973.3),
    ],
)
def test_twenty_years(shared, changes, first_year, replaced, npv, optimum):
    summary = backtest(load_site(shared / "reference/florence.toml", changes)).summary()
    keys = ("arbitrage_eur", "incentive_eur", "activation_penalty_eur", "equivalent_full_cycles")
    arbitrage, incentive, penalty, _ = figures = [summary["years"][0][key] for key in keys]
    assert summary["plans"] == 175_200
    assert figures == pytest.approx(first_year, rel=0.005)
    assert summary["replacement_years"] == pytest.approx(replaced, abs=0.1)
    assert summary["npv_eur"] == pytest.approx(npv, rel=0.01)
    best = (arbitrage + incentive - penalty) / summary["capture_rate"]
    assert best == pytest.approx(optimum, abs=0.05)


@pytest.mark.parametrize(
    ("homes", "indices", "surplus_mwh", "need_mwh"),
    [
        (80, (0.399, 0.380), 82.32, 89.30),
        (135, (0.598, 0.337), 55.11, 161.06),
        (205, (0.797, 0.296), 27.80, 259.71),
    ],
)
def test_table_3_of_the_paper(shared, homes, indices, surplus_mwh, need_mwh):
    idle = {"inputs.load.scale": homes, "battery.max_charge_kw": 0}
    site = load_site(shared / "reference/florence.toml", idle)
    [year] = backtest(site, years=1).summary()["years"]
    found = year["self_consumption_index"], year["self_sufficiency_index"]
    assert found == pytest.approx(indices, abs=0.0005)
    history = load_history(site)
    totals = history.surplus_kwh.sum() / 1000, history.need_kwh.sum() / 1000
    assert totals == pytest.approx((surplus_mwh, need_mwh), abs=0.005)
