"""Check a plan against the battery's limits, with no code in common with any solver."""

from commonwatt.arrays import Floats, kernel
from commonwatt.errors import PlanningError
from commonwatt.planning.problem import (
    CEILING,
    CHARGE,
    CHARGE_EFFICIENCY,
    DISCHARGE,
    DISCHARGE_EFFICIENCY,
    FLOOR,
    KWH,
    MAX_CHARGE,
    MAX_DISCHARGE,
    POWER_KW,
    STORED_KWH,
    Plan,
    Problem,
)
from commonwatt.timebase import HOUR

_TOLERANCE = 1e-5
_FAULTS = (
    "",
    "the power limits",
    "the SoC limits",
    "the energy balance",
    "the terminal rule",
    "a step's own limit, such as its connection's",
    "the room that is kept for reserve",
)


def verify(plan: Plan, problem: Problem) -> None:
    """Raise PlanningError unless the battery can follow the plan."""
    if plan.schedule.shape != (2, problem.steps):
        raise PlanningError(f"the {plan.solver} solver's plan does not cover the horizon")
    fault = _first_fault(
        plan.schedule,
        problem.ladders,
        problem.first,
        problem.limits.packed,
        problem.stored_kwh,
        problem.start,
        problem.step_seconds,
        problem.hold and problem.bounds is None,
    )
    if not fault and problem.bounds is not None and not _is_within(plan.schedule, problem.bounds):
        fault = 6
    if fault:
        raise PlanningError(f"the {plan.solver} solver's plan breaks {_FAULTS[fault]}")


@kernel
def _first_fault(
    schedule: Floats,
    ladders: Floats,
    first: int,
    limits: Floats,
    start_kwh: float,
    start: float,
    step_seconds: int,
    hold: bool,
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
        side, left_kwh = CHARGE if power > 0 else DISCHARGE, abs(power) * step_seconds / HOUR
        for rung in range(ladders.shape[2]):
            if left_kwh <= 0:
                break
            left_kwh -= ladders[first + step, side, rung, KWH]
        if not left_kwh <= _TOLERANCE:
            return 5
        stored, hours = after, step_seconds / HOUR
    return 4 if hold and stored < start_kwh - _TOLERANCE else 0


@kernel
def _is_within(schedule: Floats, bounds: Floats) -> bool:
    for step in range(len(bounds)):
        bound, power, after = bounds[step], schedule[POWER_KW, step], schedule[STORED_KWH, step]
        if not -bound[MAX_DISCHARGE] - _TOLERANCE <= power <= bound[MAX_CHARGE] + _TOLERANCE:
            return False
        if not bound[FLOOR] - _TOLERANCE <= after <= bound[CEILING] + _TOLERANCE:
            return False
    return True
