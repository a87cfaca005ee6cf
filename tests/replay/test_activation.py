"""A replay's answers to the frequency: how they drift, wear the battery and cost reserve."""

import numpy as np
import pandas as pd
import pytest

from commonwatt import load_site
from commonwatt_sim import backtest
from commonwatt_sim.replay import activation
from commonwatt_sim.replay.lifetime import objective_eur
from support.sites import at, make_site


@pytest.fixture
def nrel(shared):
    """NREL's year of frequency reserve, as `activation.answers` gives one."""
    soc = pd.read_csv(shared / "data/soc/nrel-frequency-reserve.csv")
    moved = np.diff(np.interp(np.arange(0, soc["Time_s"].max(), 900), soc["Time_s"], soc["SOC"]))
    return (moved / np.abs(moved).mean()).tolist()


def reserve_alone(tmp_path, days, settings=None, minutes=60):
    """200 kWh and 100 kW, with nothing to gain by trading. The first day has sold nothing."""
    keys = {"capacity_kwh": 200, "max_charge_kw": 100, "max_discharge_kw": 100, "soc_min": 0.1}
    keys |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    battery = {f"battery.{key}": value for key, value in keys.items()}
    planner = {"planner.step_minutes": minutes, "planner.activation_cost_eur_per_mwh": 30}
    prices = [100] * (days * 24 * 60 // minutes)
    site = make_site(
        tmp_path,
        battery | planner | {"reserve.block_hours": 24} | (settings or {}),
        start=at("2023-06-01T00:00+02:00"),
        minutes=minutes,
        price=prices,
        reserve_price=prices,
    )
    return backtest(site, days=days)


def drift(answers, hours):
    energy, slots = np.cumsum(answers) / 4, round(4 * hours)
    return energy[slots:] - energy[:-slots]


@pytest.mark.parametrize("hours", [0.25, 1, 4, 24, 72])
def test_the_synthetic_year_drifts_as_far_as_the_recorded_one(nrel, hours):
    made, real = (np.abs(drift(answers, hours)) for answers in (activation.answers(), nrel))
    assert made.mean() == pytest.approx(real.mean(), rel=0.12)
    assert np.quantile(made, 0.99) == pytest.approx(np.quantile(real, 0.99), rel=0.15)


def test_reserve_wears_the_battery_alike_at_any_step(tmp_path):
    """Nine days of 80 kW at 4.85% move 838 kWh, which is 2.1 cycles of 200 kWh."""
    cycles = [
        reserve_alone(tmp_path, 10, minutes=minutes).lifetime.years[0]["equivalent_full_cycles"]
        for minutes in (60, 30, 15)
    ]
    assert cycles == pytest.approx([2.08] * 3, rel=0.08)
    assert cycles == pytest.approx([cycles[0]] * 3, rel=0.01)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("settings", [{}, {"battery.min_power_kw": 5}], ids=str)
def test_plans_keep_the_reserve_through_a_drift_of_two_hours_worth(
    tmp_path, monkeypatch, way, settings
):
    """Every eighth hour runs one way at twice the mean, which is 7.7 kWh at 80 kW."""
    monkeypatch.setattr(activation, "answers", lambda: [2 * way] * 4 + [0] * 28)
    held_kw = reserve_alone(tmp_path, 4, settings).steps["reserve_held_kwh"].iloc[24:]
    assert held_kw.min() > 75


@pytest.mark.parametrize("way", [1, -1])
def test_an_answer_that_never_turns_ends_at_the_soc_limit_and_is_not_paid(
    tmp_path, monkeypatch, way
):
    monkeypatch.setattr(activation, "answers", lambda: [100 * way])
    steps = reserve_alone(tmp_path, 3, {"battery.soc_max": 0.9, "ageing.update_days": 0.3}).steps
    assert steps["soc"].between(0.1 - 1e-9, 0.9 + 1e-9).all()
    assert steps["soc"].iloc[24:].agg("max" if way > 0 else "min") == pytest.approx(0.5 + 0.4 * way)
    assert steps["reserve_held_kwh"].iloc[24:].mean() < 80 / 4


def test_the_recorded_year_earns_what_the_replay_shows(shared, nrel, monkeypatch):
    site = load_site(shared / "reference/germany.toml", {"reserve.activation_share": 0.0485})
    shown = backtest(site, days=60).lifetime.years[0]
    monkeypatch.setattr(activation, "answers", lambda: nrel)
    real = backtest(site, days=60).lifetime.years[0]
    assert real["reserve_eur"] == pytest.approx(shown["reserve_eur"], rel=0.02)
    assert objective_eur(real) == pytest.approx(objective_eur(shown), rel=0.02)
