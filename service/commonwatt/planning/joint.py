"""What a solver is asked about batteries at several meters, and what it answers."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import PlanningError
from commonwatt.planning.problem import CHARGE, DISCHARGE, Plan, Problem
from commonwatt.planning.verify import verify
from commonwatt.timebase import HOUR

_TOLERANCE_KWH = 1e-5


class Common(NamedTuple):
    """All that couples the meters. Rows are those of the ladders, and kWh are for a whole step."""

    kinks_kwh: Floats
    """As [step, outcome], rising: totals of counted energy beyond which the community is short."""
    short_eur_per_kwh: Floats
    """What a kWh beyond them costs more. It is never negative."""
    room_kwh: Floats
    """As [step, side]: the most that all may charge, and discharge, together."""
    weights: Floats
    """As [meter, side]: how much of a kWh counts toward the total."""
    free_kwh: Floats
    """As [meter, step]: charging that does not count, since it takes up curtailed generation."""


@dataclass(eq=False)
class JointProblem:
    """Maximise the value of all `parts`, less what the community's shortage costs."""

    parts: list[Problem]
    """One for each meter, over the same steps."""
    ladders: Floats
    """Theirs, as one array."""
    common: Common
    hint_kw: Floats | None = None
    """As [meter, step]: an earlier plan to begin from."""


class JointPlan(NamedTuple):
    plans: list[Plan]
    objective_eur: float


class JointSolver(Protocol):
    def solve(self, problem: JointProblem) -> JointPlan:
        """Raises PlanningError."""


def verify_joint(plan: JointPlan, problem: JointProblem) -> None:
    """Raise PlanningError unless each battery can follow its plan, and all of them together."""
    for own, part in zip(plan.plans, problem.parts, strict=True):
        verify(own, part)
    first = problem.parts[0]
    room_kwh = problem.common.room_kwh[first.first : first.first + first.steps]
    if room_kwh.min() == np.inf:
        return
    kwh = np.array([own.power_kw for own in plan.plans]) * (first.step_seconds / HOUR)
    for side, sign in ((CHARGE, 1), (DISCHARGE, -1)):
        if not np.all((sign * kwh).clip(0).sum(axis=0) <= room_kwh[:, side] + _TOLERANCE_KWH):
            raise PlanningError(f"the {plan.plans[0].solver} solver's plan breaks a common limit")
