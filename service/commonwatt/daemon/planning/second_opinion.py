"""How far the other solver is from a plan, and whether that is too far."""

from functools import partial
from typing import NamedTuple

from commonwatt.control.plans.planner import Planned
from commonwatt.daemon.planning.deadline import DeadlineSolver
from commonwatt.money import rough_size
from commonwatt.planning.solvers import make_joint_solver, make_solver
from commonwatt.settings.site import Site

GREATEST_GAP_EUR = 0.005
LARGE_JOINT_GAP_EUR, LARGE_JOINT_SHARE = 0.5, 0.05
"""The fast solver for several meters may miss the optimum. A large gap is beyond both."""


class Opinion(NamedTuple):
    gap_eur: float
    is_alarming: bool


class SecondOpinion:
    def __init__(self, site: Site) -> None:
        other = "exact" if site.planner.solver == "highs" else "highs"
        seconds = site.planner.time_limit_seconds
        self._solver = DeadlineSolver(lambda: make_solver(other, seconds), seconds)
        self._joint_solver = DeadlineSolver(partial(make_joint_solver, other, seconds), seconds)
        self._plans_by_meter = site.plans_by_meter
        self._euro = rough_size(site.site.currency) or 1

    def on(self, planned: Planned) -> Opinion | None:
        """None where the meters were planned in turn, as no one problem. Raises PlanningError."""
        if planned.joint:
            second_eur = self._joint_solver.solve(planned.joint).objective_eur
            most_eur = max(LARGE_JOINT_GAP_EUR * self._euro, LARGE_JOINT_SHARE * abs(second_eur))
        elif self._plans_by_meter:
            return None
        else:
            second = self._solver.solve(planned.problem)
            second_eur = second.objective_eur
            # Whichever is lower may be so by the gap that it has proved.
            lower = second if second_eur < planned.optimum_eur else planned.plan
            most_eur = GREATEST_GAP_EUR * self._euro + lower.gap_eur
        gap_eur = abs(second_eur - planned.optimum_eur)
        return Opinion(gap_eur, gap_eur > most_eur)
