"""Choose a solver."""

import numpy as np

from commonwatt.planning.joint import JointPlan, JointProblem, JointSolver
from commonwatt.planning.problem import Limits, Plan, Problem, Solver


class LazyHighs:
    """HiGHS, loaded on first use: importing Pyomo takes longer than replaying several years."""

    def __init__(self, time_limit_seconds: float | None = None) -> None:
        self._time_limit_seconds = time_limit_seconds
        self._solver: Solver | None = None

    def solve(self, problem: Problem) -> Plan:
        if self._solver is None:
            from commonwatt.planning.milp import HighsSolver

            self._solver = HighsSolver(self._time_limit_seconds)
        return self._solver.solve(problem)


def make_solver(name: str, time_limit_seconds: float | None = None) -> Solver:
    """The solver that `planner.solver` names."""
    from commonwatt.planning.exact import ExactSolver

    highs = LazyHighs(time_limit_seconds)
    return highs if name == "highs" else ExactSolver(fallback=highs)


class LazyJointHighs:
    def __init__(self, time_limit_seconds: float | None = None) -> None:
        self._time_limit_seconds = time_limit_seconds

    def solve(self, problem: JointProblem) -> JointPlan:
        from commonwatt.planning.joint_milp import JointHighs

        return JointHighs(self._time_limit_seconds).solve(problem)


def make_joint_solver(name: str, time_limit_seconds: float | None = None) -> JointSolver:
    """As `make_solver`, for batteries at several meters."""
    from commonwatt.planning.in_turn import InTurnSolver

    highs = LazyJointHighs(time_limit_seconds)
    return highs if name == "highs" else InTurnSolver(fallback=highs)


def compile_kernels() -> None:
    """Solve a trivial problem, so that the compiled code is built or loaded from its cache."""
    from commonwatt.planning.verify import verify

    limits = Limits(1.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0)
    problem = Problem(np.ones((2, 2, 1, 2)), 0, 2, 0.0, 3600, limits, 0.0)
    verify(make_solver("exact").solve(problem), problem)
