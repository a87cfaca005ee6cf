"""Choose a solver."""

from commonwatt.planning.problem import Plan, Problem, Solver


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
