"""Check a plan against the battery's limits, with no code in common with any solver."""

from commonwatt.arrays import Floats, kernel
from commonwatt.errors import PlanningError
from commonwatt.planning.problem import (
    CEILING,
    CHARGE_EFFICIENCY,
    DISCHARGE_EFFICIENCY,
    FLOOR,
    MAX_CHARGE,
    MAX_DISCHARGE,
    POWER_KW,
    STORED_KWH,
    Plan,
    Problem,
)
from commonwatt.timebase import HOUR

_TOLERANCE = 1e-5
_FAULTS = ("", "the power limits", "the SoC limits", "the energy balance", "the terminal rule")


def verify(plan: Plan, problem: Problem) -> None:
    """Raise PlanningError unless the battery can follow the plan."""
    if plan.schedule.shape != (2, problem.steps):
        raise PlanningError(f"the {plan.solver} solver's plan does not cover the horizon")
    fault = _first_fault(
        plan.schedule,
        problem.limits.packed,
        problem.stored_kwh,
        problem.start,
        problem.step_seconds,
        problem.hold,
    )
    if fault:
        raise PlanningError(f"the {plan.solver} solver's plan breaks {_FAULTS[fault]}")


@kernel
def _first_fault(
    schedule: Floats, limits: Floats, start_kwh: float, start: float, step_seconds: int, hold: bool
) -> int:
    """Each test is written so that NaN fails it."""
    stored = start_kwh
    hours = (step_seconds - start % step_seconds) / HOUR
    for step in range(schedule.shape[1]):
        power, after = schedule[POWER_KW, step], schedule[STORED_KWH, step]
        if not -limits[MAX_DISCHARGE] - _TOLERANCE <= power <= limits[MAX_CHARGE] + _TOLERANCE:
            return 1
        if not limits[FLOOR] - _TOLERANCE <= after <= limits[CEILING] + _TOLERANCE:
            return 2
        factor = limits[CHARGE_EFFICIENCY] if power > 0 else 1 / limits[DISCHARGE_EFFICIENCY]
        if not abs(stored + power * hours * factor - after) <= _TOLERANCE:
            return 3
        stored, hours = after, step_seconds / HOUR
    return 4 if hold and stored < start_kwh - _TOLERANCE else 0
