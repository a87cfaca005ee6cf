"""Replays with curtailable plants, against plain loops. All load and PV is synthetic."""

import random

import numpy as np
import pandas as pd
import pytest

from commonwatt import load_site
from commonwatt.market.ledger import battery_cash_eur, cash_eur
from commonwatt_sim import backtest, settle
from support.cli import call
from support.community import write_community
from support.random_limits import backtest_with_orders, draw_limits
from support.random_sites import SITES
from support.sites import START, at, make_site, write_series

IDLE = {"planner.activation_cost_eur_per_mwh": 10_000, "battery.capacity_kwh": 1}
ONE_PLAN = {"planner.replan_minutes": 1440, "planner.horizon_hours": 24, "site.timezone": "UTC"}
SPOT = {"sharing": "virtual", "import_eur_per_mwh": 300, "export_market_factor": 1}


def member(folder, name, start=START, **keys):
    for key in keys.keys() & {"pv", "load"}:
        file = write_series(folder / f"{name}-{key}.csv", keys[key], start)
        keys[key] = {"file": str(file), "column": "value", "unit": "kWh"}
    return {"id": name, **keys}


def sun(hours):
    return np.maximum(np.cos((np.arange(hours) % 24 - 11) / 12 * np.pi), 0)


@pytest.mark.slow
def test_on_german_prices_a_plant_saves_what_its_exports_would_have_cost(tmp_path, shared):
    price = pd.read_csv(shared / "data/markets/de-2024.csv")["day_ahead_eur_per_mwh"].to_numpy()
    start, pv = at("2023-12-31T23:00Z"), 50 * sun(len(price))
    farm = member(tmp_path, "farm", start, pv=pv, load=0 * pv + 5, curtailable=True)
    settings = IDLE | {"tariff": SPOT, "members": [farm], "replay.foresight": "perfect"}
    settings |= ONE_PLAN
    year = backtest(make_site(tmp_path, settings, start=start, price=price), years=1)
    year, exported = year.lifetime.years[0], (pv - 5).clip(0) * (price < 0)
    assert year["charged_kwh"] == 0
    assert year["curtailment_eur"] == pytest.approx(-exported @ price / 1000, abs=1e-6)
    assert year["curtailment_eur"] > 100
    assert year["plant.farm.curtailed_kwh"] == pytest.approx(exported.sum())
    assert year["curtailed_estimated_kwh"] == 0
    assert battery_cash_eur(year) == pytest.approx(0, abs=1e-6)


def plain_hour(price, incentive, draws, limit):
    """The first meter's plant is curtailable. Try each amount at which the cost may bend.

    Returns the community's cost, the kWh that are cut, and the overload.
    """
    able, surplus = max(-draws[0], 0), -sum(draws)

    def cost(cut):
        flows = [draws[0] + cut, *draws[1:]]
        drawn, fed = sum(max(x, 0) for x in flows), sum(max(-x, 0) for x in flows)
        return 0.3 * drawn - price / 1000 * fed - incentive / 1000 * min(drawn, fed)

    least = min(max(surplus - limit, 0), able)
    cut = min([least, min(max(surplus, least), able), able], key=cost)
    return cost(cut), cut, max(surplus - cut - limit, 0), cost(0)


@pytest.mark.parametrize("seed", range(SITES))
def test_random_sites_are_curtailed_and_booked_as_a_plain_loop_does(tmp_path, seed):
    dice, draws = random.Random(seed), np.random.default_rng(seed)
    price, pv = draws.uniform(-150, 150, 24), draws.uniform(-10, 40, (2, 24)).clip(0)
    load, pv[1] = draws.uniform(0, 15, (2, 24)), pv[1] * dice.choice([0, 0.5])
    incentive = dice.choice([0, 60])
    limits, orders, [limit] = draw_limits(dice, tmp_path, export_kw=dice.choice([None, 0, 10]))
    members = [member(tmp_path, n, pv=pv[i], load=load[i]) for i, n in enumerate("ab")]
    members[0]["curtailable"] = True
    settings = {"tariff": SPOT, "members": members, "incentive.eur_per_mwh": incentive}
    settings |= limits | {"grid.includes_meter": True, "grid.hold_limit": dice.random() < 0.5}
    settings |= {"battery.capacity_kwh": 15, "battery.behind": (behind := dice.choice("ab"))}
    settings["replay.foresight"] = dice.choice(["perfect", "realistic"])
    site = make_site(tmp_path, settings, price=price)
    result = backtest_with_orders(site, orders)
    steps, year = result.steps, result.lifetime.years[0]
    moved = (steps["charged_kwh"] - steps["discharged_kwh"]).to_numpy()
    idle, real = (
        np.array([plain_hour(price[h], incentive, kwh[:, h], limit[h]) for h in range(24)]).T
        for kwh in (load - pv, load - pv + np.outer([n == behind for n in "ab"], moved))
    )
    if behind == "a":  # A plant cannot cut what the battery beside it feeds in.
        assert (steps["plant.a.curtailed_kwh"] <= pv[0] + 1e-6).all()
    rows = real[1] <= pv[0]
    assert steps["plant.a.curtailed_kwh"][rows].tolist() == pytest.approx(real[1][rows], abs=1e-6)
    saved = (real[3] - real[0])[rows]
    assert steps["curtailment_eur"][rows].tolist() == pytest.approx(saved, abs=1e-6)
    assert year["curtailment_without_battery_eur"] == pytest.approx((idle[3] - idle[0]).sum())
    assert year["overload_kwh"] == pytest.approx(real[2].sum(), abs=1e-5)
    assert year.get("overload_without_battery_kwh", 0) == pytest.approx(idle[2].sum(), abs=1e-5)
    settle(site)  # It checks its own cash.


@pytest.mark.parametrize("behind", ["a", "b"])
@pytest.mark.parametrize("seed", range(4))
def test_the_plan_is_as_good_as_trying_every_schedule(tmp_path, seed, behind):
    draws = np.random.default_rng(seed)
    price, pv = draws.uniform(-400, 250, 24), draws.integers(0, 9, 24) * (draws.random(24) < 0.7)
    load = draws.integers(0, 4, (2, 24))
    members = [member(tmp_path, "a", pv=pv, load=load[0], curtailable=True)]
    members += [member(tmp_path, "b", load=load[1])]
    settings = {"tariff": SPOT, "members": members, "replay.foresight": "perfect"}
    settings |= {"grid.includes_meter": True, "grid.export_limit_kw": 3, "battery.behind": behind}
    settings |= {"battery.capacity_kwh": 4, "battery.charge_efficiency": 1}
    settings |= ONE_PLAN
    settings |= {"planner.terminal": "free", "ageing.update_days": 36_500}
    year = backtest(make_site(tmp_path, settings, price=price), days=1).lifetime.years[0]
    best, idle_eur = {0: 0.0}, 0.0
    for hour, draw in enumerate((load - [pv, 0 * pv]).T):
        idle_eur += plain_hour(price[hour], 0, draw, 3)[3]
        reached = {}
        for before, eur in best.items():
            for after in range(5):
                if before - after <= max(3 + draw.sum(), 0):
                    flows = draw + (after - before) * np.array([behind == "a", behind == "b"])
                    cost, cut, _, uncut = plain_hour(price[hour], 0, flows, 3)
                    if cut > (able := max(-draw[0], 0)):  # No plan cuts PV to discharge.
                        cost = uncut + (cost - uncut) * able / cut
                    reached[after] = min(reached.get(after, np.inf), eur + cost)
        best = reached
    assert cash_eur(year) >= idle_eur - min(best.values()) - 1e-3


@pytest.mark.parametrize("fleet", [False, True])
def test_a_surplus_beyond_the_limit_is_stored_first_and_settled_as_a_fact(tmp_path, fleet):
    pv = np.where(np.arange(24) == 12, 30.0, 0)
    members = [member(tmp_path, "a", pv=pv, curtailable=True)]
    members += [member(tmp_path, "b", load=np.where(np.arange(24) == 20, 20.0, 0))]
    settings = {"tariff": SPOT, "members": members, "replay.foresight": "perfect"}
    settings |= {"grid.includes_meter": True, "grid.export_limit_kw": 10}
    settings |= {"battery.capacity_kwh": 9, "battery.behind": "a", "planner.terminal": "free"}
    settings |= {"planner.activation_cost_eur_per_mwh": 5, "ageing.update_days": 36_500}
    settings |= ONE_PLAN | {"battery.max_charge_kw": 20}
    if fleet:
        settings["batteries"] = [{"id": "far", "capacity_kwh": 0.001, "behind": "b"}]
    site = make_site(tmp_path, settings, price=[100] * 24)
    year = backtest(site, days=1).lifetime.years[0]
    assert year["charged_kwh"] == pytest.approx(10, abs=0.01)
    assert year["plant.a.curtailed_kwh"] == pytest.approx(10, abs=0.01)
    assert year["overload_kwh"] == 0
    assert cash_eur(year) == pytest.approx(0.9 - 2, abs=0.01)
    assert battery_cash_eur(year) == pytest.approx(0.9, abs=0.01)
    assert settle(site).members["metered_bill_eur"][0] == pytest.approx(-1.9, abs=0.01)


@pytest.mark.parametrize("behind", ["a", "b", None])
def test_what_a_members_own_limit_holds_back_is_not_booked_as_a_saving(tmp_path, behind):
    pv, price = 0 * sun(24) + 30, np.where(np.arange(24) < 2, -100, 100)
    members = [member(tmp_path, "a", pv=pv, curtailable=True, export_limit_kw=10)]
    members += [member(tmp_path, "b", load=0 * pv + 4)]
    settings = IDLE | {"tariff": SPOT, "members": members, "battery.behind": behind}
    site = make_site(tmp_path, settings | {"incentive.eur_per_mwh": 110}, price=price)
    year = backtest(site, days=1).lifetime.years[0]
    assert year["plant.a.curtailed_kwh"] == pytest.approx(2 * 6)
    assert year["curtailment_eur"] == pytest.approx(1.2)
    assert year["curtailment_without_battery_eur"] == pytest.approx(1.2)
    assert year["pv_kwh"] == pytest.approx(24 * 10 - 12)
    assert settle(site).totals["shared_kwh"] == pytest.approx(24 * 4)


def two_plants(folder, settings, quarters=(1, 1, 1, 1), **series):
    """They make 30 and 10 kWh in the hour from noon, and a home then uses 4."""
    noon = np.concatenate([np.zeros(48), np.divide(quarters, sum(quarters)), np.zeros(44)])
    members = {
        name: {"pv": kwh * noon, "curtailable": True} for name, kwh in (("a", 30), ("b", 10))
    }
    members["home"] = {"load": 4 * noon}
    keys = IDLE | ONE_PLAN | {"tariff": SPOT, "replay.foresight": "perfect"}
    keys |= {"grid.includes_meter": True} | settings
    return load_site(write_community(folder, members, keys, minutes=15, **series))


@pytest.mark.parametrize("quarters", [(1, 1, 1, 1), (0, 1, 1, 6)])
@pytest.mark.parametrize("step_minutes", [15, 60])
def test_curtailed_pv_is_not_paid_where_meters_bill_quarter_hours(tmp_path, quarters, step_minutes):
    settings = {"grid.export_limit_kw": 8, "planner.step_minutes": step_minutes}
    members = settle(two_plants(tmp_path, settings, quarters)).members
    fed_kwh = 4 + 2 * (4 if step_minutes == 60 else np.count_nonzero(quarters))
    assert members["export_kwh"].tolist() == pytest.approx([0.75 * fed_kwh, 0.25 * fed_kwh, 0])
    assert members["metered_bill_eur"].sum() == pytest.approx(1.2 - 0.1 * fed_kwh)


def test_a_limit_from_an_input_is_warned_of_unless_plants_keep_it(tmp_path, caplog):
    settings = {f"inputs.{side}_limit.unit": "kW" for side in ("import", "export")}
    limits = {"import_limit": [2] * 96, "export_limit": [8] * 96}
    backtest(two_plants(tmp_path, settings, **limits), days=1)
    assert "passes" not in caplog.text
    assert "no limit to share" not in caplog.text
    fixed = {"members.0.curtailable": False}
    backtest(load_site(tmp_path / "site.toml", fixed), days=1)
    assert "passes its export limit in 1 h" in caplog.text


def test_a_summary_tells_of_curtailing_once(tmp_path, capsys):
    two_plants(tmp_path, {"grid.export_limit_kw": 8})
    output = " ".join(call(capsys, "backtest", tmp_path / "site.toml", "--days", 1)[1].split())
    assert output.count("Curtailed") == 1
    assert "Curtailed 28 kWh; with no battery, curtailing 28 kWh would earn -3 EUR" in output


def test_the_size_that_holds_a_limit_leaves_out_what_plants_hold_back(tmp_path):
    members = {"a": {"pv": 30 * np.eye(24)[12], "curtailable": True}}
    members["home"] = {"load": 20 * np.eye(24)[20]}
    settings = IDLE | {"grid.includes_meter": True}
    settings |= {"grid.import_limit_kw": 10, "grid.export_limit_kw": 4}
    result = backtest(load_site(write_community(tmp_path, members, settings)), days=1)
    assert result.needed == [(None, 10, 10)]
