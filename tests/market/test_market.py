import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.activation_cost import with_activation_cost
from commonwatt.conditions import Spread
from commonwatt.market.ledger import cash_eur
from commonwatt.market.market import Market
from commonwatt.planning.exact import ExactSolver
from commonwatt.planning.problem import CHARGE, Limits, Problem
from commonwatt.series.history import load_history
from commonwatt_sim.economics import appraise
from commonwatt_sim.replay.compiled import fastest_lifetime
from support.bench import Bench
from support.sites import START, bare_site, conditions, paper_site

CER = {"incentive.scheme": "italy_cer", "incentive.storage_credit": 1}


def settle(settings, charged, minutes=60, **series):
    flows = np.array(charged, float)
    window = conditions(minutes=minutes, **series)
    money = Market(bare_site(settings)).value(window, flows.clip(0), (-flows).clip(0), flows)
    return {name: values.sum() for name, values in money.items()}


@pytest.mark.parametrize(
    ("settings", "price", "rate"),
    [
        ({}, 100, 120 + 10.57),
        ({}, 165, 95 + 10.57),
        ({}, 250, 80 + 10.57),
        ({"incentive.plant_kw": 600, "incentive.region": "north"}, 165, 85 + 10 + 10.57),
        ({"incentive.plant_kw": 601, "incentive.region": "centre"}, -20, 100 + 4 + 10.57),
        ({"incentive.capital_grant": 0.4, "incentive.region": "north"}, 100, 130 / 2 + 10.57),
        ({"incentive.capital_grant": 0.2, "incentive.valorisation_eur_per_mwh": 0}, 100, 90),
    ],
)
def test_the_italian_premium(settings, price, rate):
    money = settle(CER | settings, [10], price=[price], pv=[50])
    assert money["incentive_eur"] == pytest.approx(rate / 100)


def test_shared_energy_is_settled_by_the_hour_on_the_hours_mean_price():
    quarters = {"price": [150, 150, 190, 190], "pv": [20, 0, 0, 0], "load": [0, 5, 0, 0]}
    money = settle(CER | {"planner.step_minutes": 15}, [0, 0, 0, 25], 15, **quarters)
    assert money["shared_by_battery_kwh"] == pytest.approx(15)
    assert money["incentive_eur"] == pytest.approx(15 * (90 + 10.57) / 1000)
    assert money["arbitrage_eur"] == pytest.approx(-25 * 0.19)


def test_fees_and_the_storage_credit():
    settings = {"market.buy_fee_eur_per_mwh": 8, "market.sell_fee_eur_per_mwh": 3}
    settings |= {"incentive.eur_per_mwh": 100, "incentive.storage_credit": 0.8}
    money = settle(settings, [10, 10, -20], price=[0, 0, 0], pv=[50, 5, 0])
    assert (money["fees_eur"], money["incentive_eur"]) == pytest.approx((-0.22, 1.3))


@given(st.integers(0, 10**6))
def test_the_ledger_pays_what_the_planner_expected(seed):
    random = np.random.default_rng(seed)
    settings = {
        "incentive.scheme": str(random.choice(["flat", "italy_cer"])),
        "incentive.eur_per_mwh": 110,
        "incentive.storage_credit": float(random.choice([0, 0.8, 1])),
        "market.buy_fee_eur_per_mwh": random.uniform(0, 20),
        "market.sell_fee_eur_per_mwh": random.uniform(0, 20),
        "planner.activation_cost_eur_per_mwh": random.uniform(0, 60),
        "planner.mode": str(random.choice(["arbitrage", "self_consumption"])),
    }
    series = {
        "price": random.normal(120, 80, 12),
        "pv": random.uniform(0, 90, 12),
        "load": [30] * 12,
    }
    site = bare_site(settings)
    ladders = Market(site).ladders(conditions(**series))
    plan = ExactSolver().solve(
        Problem(ladders, 0, 12, START, 3600, Limits.of(site.battery, 100), 40.0)
    )
    money = settle(settings, plan.power_kw, **series)
    assert cash_eur(money) - money["activation_penalty_eur"] == pytest.approx(plan.objective_eur)


def test_quantiles_make_a_ladder_of_the_expected_incentive():
    window, outcomes = conditions(price=[0]), np.array([[-5.0, 10, 20, 40]])
    window.spread = Spread(outcomes, outcomes, outcomes)
    kwh, cost = Market(bare_site({"incentive.eur_per_mwh": 1000})).ladders(window)[0, CHARGE].T
    for charged in (5, 15, 30, 60):
        filled = np.diff(np.minimum(kwh.cumsum(), charged), prepend=0)
        assert -filled @ cost == pytest.approx(np.minimum(outcomes.clip(0), charged).mean())


def test_the_guard_follows_the_meter_in_self_consumption():
    settings = {"planner.mode": "self_consumption", "planner.horizon_hours": 2}
    bench = Bench(settings, price=[10, 200], pv=[50, 0], load=[0, 90])
    bench.read(0)
    bench.manager.replan()
    assert bench.beat() == (50, "plan")
    for meter, expected in [((30, 12), (18, "metered_surplus")), ((5, 12), (0, "metered_surplus"))]:
        bench.read_meter(*meter)
        assert bench.beat() == expected
    bench.read(0.45, after=3600)
    assert bench.beat() == (0, "stale_meter")
    bench.read_meter(0, 20)
    assert bench.beat() == (-20, "metered_need")


AUTO = {"planner.activation_cost_eur_per_mwh": "auto"}


def npv_star(site):
    lifetime = fastest_lifetime(site, load_history(site), 175_200)
    return appraise(lifetime, site.economics, 100).npv_star_eur


@pytest.mark.slow
def test_auto_prices_wear_at_the_best_npv_star():
    site = with_activation_cost(paper_site(AUTO))
    cost = site.planner.activation_cost_eur_per_mwh
    for other in (0.6 * cost, 1.5 * cost):
        assert npv_star(paper_site(dict.fromkeys(AUTO, other))) < npv_star(site)
    assert site.battery.soc_max == 1


@pytest.mark.slow
def test_auto_avoids_deep_cycles_where_they_wear_more():
    wears = {"ageing.depth_exponent": 2, "ageing.cycle_life": 3000}
    site = with_activation_cost(paper_site(wears | AUTO))
    assert site.battery.soc_max < 1
    at_full_depth = [npv_star(paper_site(wears | dict.fromkeys(AUTO, c))) for c in (60, 85, 110)]
    assert npv_star(site) > 1.1 * max(at_full_depth)
