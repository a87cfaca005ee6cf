"""Choose a solver."""

import numpy as np

from commonwatt.money import EURO, rough_size
from commonwatt.planning.joint import JointPlan, JointProblem, JointSolver
from commonwatt.planning.problem import (
    EXACTLY,
    TIME_LIMIT_SECONDS,
    Limits,
    Plan,
    Problem,
    Solver,
    Tolerance,
)
from commonwatt.settings.site import Site


class LazyHighs:
    """HiGHS, loaded on first use: importing Pyomo takes longer than replaying several years."""

    def __init__(self, time_limit_seconds: float, tolerance: Tolerance) -> None:
        self._time_limit_seconds, self._tolerance = time_limit_seconds, tolerance
        self._solver: Solver | None = None

    def solve(self, problem: Problem) -> Plan:
        if self._solver is None:
            from commonwatt.planning.milp import HighsSolver

            self._solver = HighsSolver(self._time_limit_seconds, self._tolerance)
        return self._solver.solve(problem)


def make_solver(
    name: str, time_limit_seconds: float = TIME_LIMIT_SECONDS, currency: str = EURO
) -> Solver:
    """The solver that `planner.solver` names."""
    from commonwatt.planning.exact import ROOM, ExactSolver

    tolerance = tolerance_of(name, currency)
    highs = LazyHighs(time_limit_seconds, tolerance)
    return highs if name == "highs" else ExactSolver(highs, ROOM, tolerance, time_limit_seconds)


def tolerance_of(name: str, currency: str) -> Tolerance:
    """Only `auto` has one. Its amount is about half a euro cent in any currency."""
    if name != "auto":
        return EXACTLY
    return Tolerance(Tolerance().eur * (rough_size(currency) or 1))


def site_solver(site: Site) -> Solver:
    return make_solver(site.planner.solver, site.planner.time_limit_seconds, site.site.currency)


def site_helper(site: Site) -> Solver:
    """For what HiGHS cannot tell, or not often enough: the worth of stored energy and of offers."""
    name = "exact" if site.planner.solver == "exact" else "auto"
    return make_solver(name, site.planner.time_limit_seconds, site.site.currency)


class LazyJointHighs:
    def __init__(self, time_limit_seconds: float) -> None:
        self._time_limit_seconds = time_limit_seconds

    def solve(self, problem: JointProblem) -> JointPlan:
        from commonwatt.planning.joint_milp import JointHighs

        return JointHighs(self._time_limit_seconds).solve(problem)


def make_joint_solver(name: str, time_limit_seconds: float = TIME_LIMIT_SECONDS) -> JointSolver:
    """As `make_solver`, for batteries at several meters."""
    from commonwatt.planning.in_turn import InTurnSolver

    highs = LazyJointHighs(time_limit_seconds)
    return highs if name == "highs" else InTurnSolver(highs, tolerance_of(name, EURO))


def compile_kernels() -> None:
    """Solve a trivial problem, so that the compiled code is built or loaded from its cache."""
    from commonwatt.planning.verify import verify

    limits = Limits(1.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0)
    problem = Problem(np.ones((2, 2, 1, 2)), 0, 2, 0.0, 3600, limits, 0.0)
    verify(make_solver("exact").solve(problem), problem)
