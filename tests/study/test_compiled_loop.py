from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.forecast.learner import PAST_HOURS
from commonwatt.series.history import load_history
from commonwatt.settings.loading import with_overrides
from commonwatt_sim import example_site
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.compiled import compiled_lifetime
from support.sites import START, at, bare_site, conditions

pytestmark = pytest.mark.slow


def assert_same_lifetime(site, history, steps):
    quick, managed = (
        compiled_lifetime(site, history, steps),
        run_backtest(site, history, steps).lifetime,
    )
    assert (quick.plans, quick.replacement_years) == (managed.plans, managed.replacement_years)
    for a, b in zip(quick.years, managed.years, strict=True):
        assert a == pytest.approx(b, abs=1e-6)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_the_loop_and_the_manager_give_the_same_lifetime(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    minutes = pick(60, 60, 15)
    site = bare_site(
        {
            "battery.soc_min": pick(0, 0.1),
            "battery.max_charge_kw": pick(None, 30),
            "battery.discharge_efficiency": pick(1, 0.93),
            "grid.export_limit_kw": pick(None, 20),
            "grid.import_limit_kw": pick(None, 35),
            "grid.includes_meter": pick(False, True),
            "battery.min_power_kw": pick(0, 0, 12),
            "ageing.cycle_life": pick(15, 8000),
            "ageing.depth_exponent": pick(1, 1.6),
            "ageing.update_days": pick(0.3, 1, 7),
            "ageing.calendar_fade_per_year": pick(0, 0.3),
            "incentive.scheme": pick("flat", "italy_cer"),
            "planner.activation_cost_eur_per_mwh": pick(0, 30),
            "planner.mode": pick("arbitrage", "self_consumption"),
            "planner.terminal": pick("free", "hold"),
            "planner.discharge_into_surplus": pick(True, False),
            "planner.step_minutes": minutes,
            "planner.horizon_hours": pick(6, 24),
            "planner.replan_minutes": pick(minutes, 180),
        }
    )
    steps = pick(48, 120) * 60 // minutes
    series = {"price": random.normal(100, 70, steps).round(), "pv": random.uniform(0, 60, steps)}
    history = conditions(START + 3600 * pick(0, 5), minutes, load=[25] * steps, **series)
    if compiled_lifetime(site, history, length := 20 * 24 * 60 // minutes) is None:
        # The loop leaves thinning to the manager.
        site = with_overrides(site, {"planner.solver": "exact"})
    assert_same_lifetime(site, history, length)


@pytest.mark.parametrize("mode", ["arbitrage", "self_consumption"])
def test_they_agree_with_realistic_foresight_too(mode):
    site = example_site({"replay.foresight": "realistic", "planner.mode": mode})
    assert_same_lifetime(site, load_history(site), 8760 + 24 * 60)


@pytest.mark.parametrize("foresight", ["perfect", "realistic"])
def test_they_agree_while_the_incentive_and_the_tariff_change(foresight):
    """The valorisation changes as the first pass ends, and the fees and the premium in the next.
    The third must not keep ladders from before any of these."""
    hours = 4 * PAST_HOURS
    start = at("2025-01-01T00:00+01:00") - 3600 * (hours + 3)
    fees, ends = (date(2025, 1, 1) + timedelta(days) for days in (20, hours // 24 - 20))
    changes = [{"valid_from": fees, "distribution_eur_per_mwh": 25}]
    site = bare_site(
        {
            "replay.foresight": foresight,
            "planner.horizon_hours": 6,
            "incentive.scheme": "italy_cer",
            "incentive.years_from": ends.replace(year=ends.year - 20),
            "tariff": {"sharing": "virtual", "changes": changes},
        }
    )
    random = np.random.default_rng(0)
    series = {"price": random.normal(100, 70, hours).round(), "pv": random.uniform(0, 60, hours)}
    assert_same_lifetime(site, conditions(start, load=[25] * hours, **series), 2 * hours + 24 * 30)


def test_kept_forecasts_serve_other_money_and_prices_but_not_other_load_or_auctions():
    hours, random = 4 * PAST_HOURS, np.random.default_rng(1)
    prices, pv = random.normal(100, 70, hours).round(), random.uniform(0, 60, hours)
    for changes, price, load in (
        ({}, prices, 25),
        ({"planner.mode": "self_consumption", "incentive.eur_per_mwh": 50}, prices, 25),
        ({}, prices[::-1], 25),
        ({}, prices, 15),
        ({"replay.prices_published_hour": 23}, prices, 15),
    ):
        site = bare_site({"replay.foresight": "realistic", "planner.horizon_hours": 14} | changes)
        assert_same_lifetime(site, conditions(price=price, pv=pv, load=[load] * hours), 24 * 5)


def test_they_agree_where_a_step_has_both_surplus_and_need():
    """A meter nets the two, but the books are those of the data."""
    hours, random = 4 * PAST_HOURS, np.random.default_rng(2)
    inputs = {f"inputs.{name}": {"file": "unread.csv"} for name in ("surplus", "need")}
    site = bare_site({"replay.foresight": "realistic", "planner.horizon_hours": 6} | inputs)
    series = {name: random.uniform(0, 60, hours) for name in ("price", "surplus", "need")}
    assert_same_lifetime(site, conditions(**series), 24 * 5)
