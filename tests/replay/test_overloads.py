"""Replays under held limits, against the least overload that a plain LP finds."""

import random

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from commonwatt import load_site
from commonwatt_sim import backtest
from support.cli import call
from support.random_limits import backtest_with_orders, draw_limits
from support.random_sites import SITES
from support.sites import at, make_site, write_site

HELD = {"grid.includes_meter": True, "grid.hold_limit": True, "ageing.update_days": 36_500}


def least_overload_kwh(draw, most_in, most_out, kwh, kw, efficiency):
    """Hourly. Variables: charged, discharged, and beyond the limit. The battery begins empty."""
    one, sums = np.eye(len(draw)), np.tri(len(draw))
    stored = np.hstack([efficiency * sums, -sums, 0 * one])
    rows = np.vstack([stored, -stored, np.hstack([one, -one, -one]), np.hstack([-one, one, -one])])
    tops = np.concatenate([0 * draw + kwh, 0 * draw, most_in - draw, most_out + draw])
    # A battery never adds to an overload.
    charge, discharge = (np.clip(room, 0, kw) for room in (most_in - draw, most_out + draw))
    bounds = [(0, top) for top in (*charge, *discharge, *[None] * len(draw))]
    return linprog(np.repeat([0, 0, 1], len(draw)), rows, tops, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(SITES))
def test_with_perfect_foresight_the_overload_is_the_least_there_is(tmp_path, seed):
    dice, draws = random.Random(seed), np.random.default_rng(seed)
    load, pv = draws.uniform(0, 30, 24), draws.uniform(-20, 40, 24).clip(0)
    kwh, kw, parts = dice.uniform(5, 60), dice.uniform(3, 20), dice.choice([1, 1, 2, 3])
    settings, orders, (most_in, most_out) = draw_limits(
        dice,
        tmp_path,
        import_kw=dice.choice([None, dice.uniform(5, 25), dice.uniform(5, 25)]),
        export_kw=dice.choice([None, None, 8, 15]),
    )
    settings |= HELD
    cabinet = {
        "capacity_kwh": kwh / parts,
        "max_charge_kw": kw / parts,
        "max_discharge_kw": kw / parts,
    }
    # With losses and an export limit, an LP would burn energy by running both ways at once.
    cabinet["charge_efficiency"] = efficiency = 0.9 if most_out.min() > 100 else 1
    plain = {"soc_min": 0, "discharge_efficiency": 1}
    settings |= {f"battery.{key}": value for key, value in cabinet.items()}
    settings["batteries"] = [cabinet | plain | {"id": str(n)} for n in range(1, parts)]
    settings |= {"site.timezone": "UTC", "planner.replan_minutes": 1440}
    site = make_site(tmp_path, settings, price=draws.uniform(-50, 300, 24), load=load, pv=pv)
    [day] = (result := backtest_with_orders(site, orders)).summary()["years"]
    flow = load - pv + result.steps["power_kw"].to_numpy()
    beyond = np.maximum(flow - most_in, -flow - most_out).clip(0).sum()
    assert day["overload_kwh"] == pytest.approx(beyond, abs=1e-6)
    least = least_overload_kwh(load - pv, most_in, most_out, kwh, kw, efficiency)
    assert beyond == pytest.approx(least, abs=1e-4)


def test_the_report_says_how_large_a_battery_would_hold_the_limit(tmp_path, capsys):
    load = [2] * 18 + [12, 15, 12] + [2] * 3
    settings = HELD | {"grid.import_limit_kw": 5, "battery.capacity_kwh": 10}
    file = write_site(tmp_path, settings, price=[100] * 24, load=load)
    _, shown, _ = call(capsys, "backtest", file, "--days", 1)
    assert "14.0 kWh beyond the limits, against 24.0 kWh without the battery" in shown
    assert "takes 10.0 kW and 24.0 kWh at least" in shown
    [day] = backtest(load_site(file, {"battery.capacity_kwh": 24}), days=1).summary()["years"]
    assert day["overload_kwh"] == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_real_forecasts_remove_nearly_all_of_a_chargers_overload(shared, tmp_path):
    """The 15 measured homes, and a synthetic charger that takes 22 kW on half of the evenings."""
    homes, draws = (
        pd.read_csv(shared / "data/community/citylearn-15-homes.csv"),
        np.random.default_rng(1),
    )
    load, pv = (
        homes.filter(like=f"_{role}_").sum(axis=1).to_numpy().copy() for role in ("load", "pv")
    )
    for day in np.flatnonzero(draws.random(364) < 0.5):
        start = 24 * day + draws.integers(16, 23)
        load[start : start + draws.integers(1, 4)] += 22
    price = pd.read_csv(shared / "data/paper/florence.csv")["price_2023_eur_per_mwh"]
    settings = HELD | {"grid.import_limit_kw": 35, "battery.capacity_kwh": 60}
    file = write_site(tmp_path, settings, start=at(homes["time"][0]), price=price, load=load, pv=pv)
    removed = []
    for foresight in ("perfect", "realistic"):
        [year] = backtest(load_site(file, {"replay.foresight": foresight}), years=1).summary()[
            "years"
        ]
        removed.append(year["overload_without_battery_kwh"] - year["overload_kwh"])
    print(removed, year["overload_without_battery_kwh"])
    assert removed[1] >= 0.95 * removed[0] > 500
