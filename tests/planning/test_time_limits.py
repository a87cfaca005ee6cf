"""No solve lacks a time limit, and one that meets its limit says so."""

import ast
import math
import re
from pathlib import Path

import highspy
import numpy as np
import pytest

import commonwatt
import commonwatt_sim
from commonwatt import PlanningError
from commonwatt.planning.exact import ExactSolver
from commonwatt.planning.milp import HighsSolver
from commonwatt.planning.problem import Limits, Problem
from commonwatt_sim import backtest
from support.sites import make_site

_IMPORTS_A_SOLVER = re.compile(r"^\s*(from|import) .*(highspy|pyomo|scipy.*optimize)", re.M)
_STARTS_A_SOLVE = re.compile(r"highs\.(run|solve)|\b(milp|linprog|minimize|SolverFactory)$", re.I)
_WITH_PEAKS = {
    "tariff.capacity_eur_per_kw_month": 3,
    "tariff.scheme": "indexed",
    "tariff.export_market_factor": 1,
}


def solves_in(source):
    """For each function that starts a solve: its name, and whether it sets a limit."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef) and any(
            isinstance(call, ast.Call) and _STARTS_A_SOLVE.search(ast.unparse(call.func))
            for call in ast.walk(node)
        ):
            yield node.name, bool(re.search(r"\btime_limit\b", ast.unparse(node)))


def test_each_function_that_starts_a_solver_sets_a_limit():
    assert [*solves_in("def bare(self):\n self._highs.run()")] == [("bare", False)]
    for package in (commonwatt, commonwatt_sim):
        found = {
            (file.name, name): is_limited
            for file in Path(package.__file__).parent.rglob("*.py")
            if _IMPORTS_A_SOLVER.search(source := file.read_text())
            for name, is_limited in solves_in(source)
        }
        assert found
        assert [place for place, is_limited in found.items() if not is_limited] == []


@pytest.mark.parametrize("settings", [{"planner.solver": "highs"}, _WITH_PEAKS])
def test_the_sites_limit_reaches_highs_in_a_replay(tmp_path, monkeypatch, settings):
    limits, run = [], highspy.Highs.run

    def watched(highs):
        limits.append(highs.getOptionValue("time_limit")[1])
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", watched)
    settings = settings | {"planner.time_limit_seconds": 1000, "planner.horizon_hours": 4}
    backtest(make_site(tmp_path, settings, price=[20, 120] * 12), days=1).summary()
    assert limits
    assert all(math.isclose(limit, 1000, abs_tol=60) for limit in limits)


def test_a_replay_stops_at_the_limit_and_names_it(tmp_path):
    settings = {"planner.solver": "highs", "planner.time_limit_seconds": 1e-9}
    with pytest.raises(PlanningError, match=r"within 1e-09 s.*planner\.time_limit_seconds"):
        backtest(make_site(tmp_path, settings, price=[20, 120] * 12), days=1)


def test_a_capture_rate_that_runs_out_of_time_is_unknown(tmp_path, caplog):
    settings = _WITH_PEAKS | {"planner.time_limit_seconds": 1e-9, "planner.horizon_hours": 1}
    result = backtest(make_site(tmp_path, settings, price=[20, 120] * 12), days=1)
    assert result.capture_rate is None
    assert "There is no capture rate" in caplog.text


def test_many_plans_by_highs_get_one_warning(caplog):
    limits = Limits(1.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0)
    problem = Problem(np.ones((2, 2, 1, 2)), 0, 2, 0.0, 3600, limits, 0.0)
    solver = ExactSolver(HighsSolver(), room=2)
    for _ in range(12):
        solver.solve(problem)
    assert caplog.text.count('can take seconds each time. planner.solver = "auto"') == 1
