"""Both solvers against 160 optima from an independent MILP."""

import json

import pytest

from commonwatt.market.market import Market
from commonwatt.planning.exact import ExactSolver
from commonwatt.planning.milp import HighsSolver
from commonwatt.planning.problem import Limits, Problem
from commonwatt.planning.verify import verify
from support.sites import START, bare_site, conditions

BATTERY_KEYS = ("capacity_kwh", "soc_min", "soc_max", "charge_efficiency", "discharge_efficiency")


def problem_of(case):
    site = bare_site(
        {f"battery.{key}": case[key] for key in BATTERY_KEYS}
        | {
            "battery.max_charge_kw": case["max_power_kw"],
            "battery.max_discharge_kw": case["max_power_kw"],
            "incentive.eur_per_mwh": case["incentive_eur_per_mwh"],
            "planner.mode": case["mode"],
            "planner.activation_cost_eur_per_mwh": case["activation_cost_eur_per_mwh"],
        }
    )
    window = conditions(
        minutes=case["step_minutes"],
        price=case["price_eur_per_mwh"],
        surplus=case["surplus_kwh"],
        need=case["need_kwh"],
    )
    limits = Limits.of(site.battery, case["capacity_kwh"])
    stored = case["soc"] * case["capacity_kwh"]
    ladders = Market(site).ladders(window)
    return Problem(ladders, 0, len(window), START, window.step_seconds, limits, stored)


@pytest.mark.slow
@pytest.mark.parametrize("solver_type", [ExactSolver, HighsSolver])
def test_every_window_matches(shared, solver_type):
    lines = (shared / "reference/windows.jsonl").read_text().splitlines()
    assert len(lines) == 160
    solver = solver_type()
    for number, case in enumerate(map(json.loads, lines), 1):
        problem = problem_of(case)
        plan = solver.solve(problem)
        verify(plan, problem)
        assert plan.objective_eur == pytest.approx(case["objective_eur"], abs=1e-5), number
