"""One plan: the exact solver against the persistent Pyomo + HiGHS model."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import SITE, Figure, seconds_of
from commonwatt import load_site
from commonwatt.market.market import Market
from commonwatt.planning.exact import ExactSolver
from commonwatt.planning.milp import HighsSolver
from commonwatt.planning.problem import Limits, Problem, Solver
from commonwatt.series.history import load_history


def measure() -> Iterator[Figure]:
    site = load_site(SITE)
    ladders = Market(site).ladders(load_history(site))
    limits = Limits.of(site.battery, site.battery.capacity_kwh)
    random = np.random.default_rng(1)
    # Each has ladders of its own, so the exact solver can reuse nothing.
    problems = [
        Problem(ladders[hour : hour + 24].copy(), 0, 24, 0.0, 3600, limits, random.uniform(10, 100))
        for hour in range(0, len(ladders) - 24, 29)
    ]

    def seconds_per_plan(solver: Solver, rounds: int) -> float:
        solver.solve(problems[0])
        total = seconds_of(lambda: [solver.solve(problem) for problem in problems * rounds])
        return total / rounds / len(problems)

    exact, highs = seconds_per_plan(ExactSolver(), 100), seconds_per_plan(HighsSolver(), 1)
    yield Figure(f"exact, mean of {len(problems)} windows across the year", 1e6 * exact, "µs")
    yield Figure("Pyomo + HiGHS, built once and updated", 1e3 * highs, "ms")
    yield Figure("ratio", highs / exact, "x", at_least=1000)
