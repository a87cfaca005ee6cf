"""Take powers that the inverter is not asked for out of a plan."""

import math
from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.control.dispatch.guard import UNLIMITED, narrow
from commonwatt.planning.problem import (
    CEILING,
    CHARGE,
    DISCHARGE,
    EUR_PER_KWH,
    FLOOR,
    KWH,
    Plan,
    Problem,
    gained_kwh,
)
from commonwatt.timebase import HOUR

_ROUNDING_KWH = 1e-5


def without_small_powers(plan: Plan, problem: Problem, min_power_kw: float) -> Plan:
    """The plan as the guard will let it be followed, and what that is worth."""
    limits, stored, schedule = problem.limits.values, problem.stored_kwh, plan.schedule.copy()
    for step, hours in enumerate(problem.hours.tolist()):
        wanted_kw = plan.power_kw.item(step)
        power_kw = narrow(wanted_kw, limits, stored, hours, UNLIMITED, min_power_kw)[0]
        if problem.bounds is not None:
            power_kw = _keeping_reserve(power_kw, stored, step, hours, problem, min_power_kw)
        stored += gained_kwh(power_kw * hours, limits)
        schedule[:, step] = power_kw, stored
    lost_eur = _worth_eur(plan.power_kw, problem) - _worth_eur(schedule[0], problem)
    return replace(plan, schedule=schedule, objective_eur=plan.objective_eur - lost_eur)


def _keeping_reserve(
    power_kw: float, stored: float, step: int, hours: float, problem: Problem, min_power_kw: float
) -> float:
    """Where leaving out small powers would lose the energy that reserve needs, round up instead."""
    assert problem.bounds is not None
    limits, bound = problem.limits, problem.bounds[step].tolist()
    after = stored + gained_kwh(power_kw * hours, limits.values)
    if bound[FLOOR] - _ROUNDING_KWH <= after <= bound[CEILING] + _ROUNDING_KWH:
        return power_kw
    kwh = min(max(after, bound[FLOOR]), bound[CEILING]) - stored
    wanted_kw = kwh / abs(gained_kwh(math.copysign(hours, kwh), limits.values))
    wanted_kw = math.copysign(max(abs(wanted_kw), min_power_kw), kwh)
    rungs = problem.ladders[problem.first + step, CHARGE if kwh > 0 else DISCHARGE]
    room = UNLIMITED._replace(connection=float(rungs[:, KWH].sum()) * HOUR / problem.step_seconds)
    left = [*bound, limits.charge_efficiency, limits.discharge_efficiency]
    return narrow(wanted_kw, left, stored, hours, room, min_power_kw)[0]


def _worth_eur(power_kw: Floats, problem: Problem) -> float:
    """Leaves out what is the same for every plan."""
    ladders, total = problem.ladders[problem.first : problem.first + problem.steps], 0.0
    for side, sign in ((CHARGE, 1), (DISCHARGE, -1)):
        tops = ladders[:, side, :, KWH].cumsum(axis=1)
        tops[0] *= problem.first_share
        kwh = np.maximum(sign * power_kw * problem.hours, 0.0)
        filled = np.diff(np.minimum(tops, kwh[:, None]), prepend=0.0)
        total -= sign * float(np.sum(filled * ladders[:, side, :, EUR_PER_KWH]))
    if peaks := problem.peaks:
        total -= float(np.sum(peaks.eur_per_kw * peaks.levels_kw(power_kw)))
    return total
