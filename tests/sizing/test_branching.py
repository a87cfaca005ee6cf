"""The bound and design of branching, against a MILP with a binary for each either-or."""

import os
from pathlib import Path

import highspy
import numpy as np
import pytest

from commonwatt import load_site
from commonwatt_sim import size
from support.community import write_community
from support.sites import at, write_series

pytestmark = pytest.mark.slow

SITES = int(os.environ.get("COMMONWATT_TEST_SITES", "4"))
START, HOURS, BIG_KWH = at("2023-06-01T00:00Z"), 24, 20
SUN = np.sin((np.arange(HOURS) - 6) * np.pi / 12).clip(0).round(3)
MAX_KW, MAX_KWH = 4, 6


def draw_site(seed):
    """A day of two members. The incentive is above the gap between their prices."""
    random = np.random.default_rng(seed)
    return {
        "loads": random.gamma(2, 0.6, (2, HOURS)).round(3),
        "price": random.uniform(-30, 200, HOURS).round(),
        "wind": random.uniform(0, 0.6, HOURS).round(3) * (seed % 3 == 2),
        "netted": seed % 4 == 3,
        "incentive": random.uniform(90, 180),
        "credit": float(random.choice([1, 0.6])),
        "eur_per_kw": random.uniform(3000, 6000),
        "eur_per_kwh": random.uniform(200, 900),
        "c_rate": float(random.choice([0.3, 1])),
        "module_kwh": float(random.choice([0, 0, 1.5])),
        "grid_kw": float(random.choice([2, 100])),
        "cap_kw": float(random.choice([3, 100])),
    }


def write_site(folder, drawn):
    plants = {}
    for name, profile in (("pv", SUN), ("wind", drawn["wind"])):
        if profile.any():
            write_series(folder / f"{name}.csv", profile, START)
            plants[f"sizing.{name}"] = {
                "profile": {"file": f"{name}.csv", "unit": "kWh"},
                "eur_per_kw": drawn["eur_per_kw"],
                "max_kw": MAX_KW,
            }
    members = {
        "roof": {"load": drawn["loads"][0], "pv": 5 * SUN, "export_limit_kw": 5},
        "flat": {"load": drawn["loads"][1]},
    }
    settings = {
        "site.timezone": "UTC",
        "tariff": {
            "scheme": "indexed",
            "sharing": "netted" if drawn["netted"] else "virtual",
            "import_eur_per_mwh": 30,
            "distribution_eur_per_mwh": 40,
            "export_market_factor": 1,
        },
        "incentive.eur_per_mwh": drawn["incentive"],
        "incentive.storage_credit": drawn["credit"],
        "grid.import_limit_kw": drawn["grid_kw"],
        "sizing.placement": "central",
        "sizing.compare": False,
        "sizing.replay": False,
        "sizing.max_generation_kw": drawn["cap_kw"],
        "sizing.battery": {
            "eur_per_kwh": drawn["eur_per_kwh"],
            "max_kwh": MAX_KWH,
            "c_rate": drawn["c_rate"],
            "round_trip_efficiency": 0.81,
        },
    }
    if drawn["module_kwh"]:
        settings["sizing.battery"]["module_kwh"] = drawn["module_kwh"]
    return write_community(folder, members, settings | plants, start=START, price=drawn["price"])


def optimum_eur(drawn):
    """The least cost of a year, from the rules in docs/members.md and docs/sizing.md."""
    milp = highspy.Highs()
    milp.silent()
    milp.setOptionValue("mip_rel_gap", 1e-6)

    def either_or(most_kwh=BIG_KWH):
        one, other, is_one = milp.addVariable(), milp.addVariable(), milp.addBinary()
        milp.addConstrs(one <= BIG_KWH * is_one, other <= most_kwh * (1 - is_one))
        return one, other

    pv, wind = (milp.addVariables(2, ub=MAX_KW) for _ in range(2))
    milp.addConstrs(pv + wind <= drawn["cap_kw"])
    kwh = milp.addVariable(ub=2 * MAX_KWH)
    if drawn["module_kwh"]:
        milp.addConstr(kwh == drawn["module_kwh"] * milp.addIntegral())
    stored, per_mwh = milp.addVariables(HOURS), 0
    supplier = 30 * drawn["netted"]
    for hour, price in enumerate(drawn["price"].tolist()):
        curtailed, room_left = either_or()
        (roof_in, roof_out), (flat_in, flat_out) = either_or(5), either_or()
        made = SUN[hour] * pv + drawn["wind"][hour] * wind
        roof, flat = drawn["loads"][:, hour] - [5 * SUN[hour], 0]
        charged, discharged = either_or()
        shared = milp.addVariable()
        milp.addConstrs(
            roof_out + room_left == 5,
            roof_in - roof_out - curtailed + made[0] == roof,
            flat_in - flat_out + made[1] == flat,
            stored[hour] == stored[(hour - 1) % HOURS] + 0.9 * charged - discharged / 0.9,
            stored[hour] <= 0.9 * kwh,
            charged + discharged <= drawn["c_rate"] * kwh,
            charged <= drawn["grid_kw"],
            shared <= roof_in + flat_in + charged * (1 if drawn["netted"] else drawn["credit"]),
            shared <= roof_out + flat_out + discharged * int(drawn["netted"]),
        )
        per_mwh += (price + 70) * (roof_in + flat_in) - price * (roof_out + flat_out + discharged)
        per_mwh += (price + 40 + supplier) * charged - (drawn["incentive"] + supplier) * shared
    plants = drawn["eur_per_kw"] * 0.05 / (1 - 1.05**-25) * (pv.sum() + wind.sum())
    milp.minimize(0.365 * per_mwh + plants + drawn["eur_per_kwh"] * 0.05 / (1 - 1.05**-15) * kwh)
    return milp.getObjectiveValue()


@pytest.mark.parametrize("seed", range(SITES), ids="seed {}".format)
def test_the_optimum_lies_between_the_bound_and_the_design(tmp_path, seed):
    drawn = draw_site(seed)
    design = size(load_site(write_site(tmp_path, drawn))).design
    assert design.bound_eur - 0.01 <= optimum_eur(drawn) <= design.cost_eur + 0.01


@pytest.mark.parametrize("seed", range(4), ids="seed {}".format)
def test_both_meet_the_optimum_if_a_dear_evening_empties_the_battery(tmp_path, seed):
    drawn = draw_site(seed)
    drawn["price"][18:22] += 250
    design = size(load_site(write_site(tmp_path, drawn))).design
    assert design.bound_eur - 0.01 <= optimum_eur(drawn) <= design.cost_eur + 0.01
    assert design.gap <= 0.001


def test_the_building_is_sized_on_its_whole_incentive_and_proved(caplog):
    changes = {"sizing.front": None, "sizing.compare": False, "sizing.replay": False}
    result = size(load_site(Path(__file__).parents[2] / "config/building.toml", changes))
    assert result.summary()["gap"] <= 0.001
    assert "only up to the gap" not in caplog.text
