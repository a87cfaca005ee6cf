"""Take powers that the inverter is not asked for out of a plan."""

from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.control.guard import UNLIMITED, narrow
from commonwatt.planning.problem import (
    CHARGE,
    DISCHARGE,
    EUR_PER_KWH,
    KWH,
    Plan,
    Problem,
    gained_kwh,
)


def without_small_powers(plan: Plan, problem: Problem, min_power_kw: float) -> Plan:
    """The plan as the guard will let it be followed, and what that is worth."""
    limits, stored, schedule = problem.limits.values, problem.stored_kwh, plan.schedule.copy()
    for step, hours in enumerate(problem.hours.tolist()):
        wanted_kw = plan.power_kw.item(step)
        power_kw = narrow(wanted_kw, limits, stored, hours, UNLIMITED, min_power_kw)[0]
        stored += gained_kwh(power_kw * hours, limits)
        schedule[:, step] = power_kw, stored
    lost_eur = _worth_eur(plan.power_kw, problem) - _worth_eur(schedule[0], problem)
    return replace(plan, schedule=schedule, objective_eur=plan.objective_eur - lost_eur)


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
