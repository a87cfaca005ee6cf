import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.series.history import load_history
from commonwatt_sim import example_site
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.compiled import compiled_lifetime
from support.sites import START, bare_site, conditions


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
    assert_same_lifetime(site, history, 20 * 24 * 60 // minutes)


@pytest.mark.parametrize("mode", ["arbitrage", "self_consumption"])
def test_they_agree_with_realistic_foresight_too(mode):
    site = example_site({"replay.foresight": "realistic", "planner.mode": mode})
    assert_same_lifetime(site, load_history(site), 8760 + 24 * 60)
