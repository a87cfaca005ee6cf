"""Choose the levels that are worth their charge over the rest of the month.

A charge is paid once and earns on each day that is left, so one horizon alone would seldom pay for
it. The horizon is taken as a sample of those days. Only charging is weighed so: the loads that a
battery shaves are rare, and one day says little about them.
"""

from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.planning.peaks import ROUNDING_KW, pricing_excess
from commonwatt.planning.problem import Peaks, Plan, Problem, Solver

_RISE_SHARE = 0.025
"""Of the charging power. A level rises by so much at a time."""
_ROUNDING_EUR = 1e-6


def worthwhile_peaks(problem: Problem, plan: Plan, solver: Solver) -> Peaks | None:
    """Its peaks with this month's levels raised and counted as paid, or None if no rise pays.

    `plan` is the problem's optimum.
    """
    peaks = problem.peaks
    assert peaks
    if peaks.repeats <= 1 or not (blocks := _holding_back(peaks, peaks.paid_kw, plan)):
        return None
    unvalued, rise_kw = replace(problem, valued_steps=0), _RISE_SHARE * problem.limits.max_charge_kw
    eur_per_kw = np.full(problem.steps, peaks.eur_per_kw.sum())

    def charging_below(levels_kw: Floats) -> Plan:
        room_kw = np.maximum(levels_kw.take(peaks.group) - peaks.draw_kw, 0.0)
        return solver.solve(pricing_excess(unvalued, room_kw, eur_per_kw))

    # What the horizon pays for by itself is not counted again for the later days.
    levels_kw = first_kw = peaks.levels_kw(plan.power_kw)
    best = charging_below(levels_kw)
    while blocks:
        higher_kw = levels_kw.copy()
        higher_kw[0, blocks.pop()] += rise_kw
        higher_kw = np.maximum.accumulate(higher_kw, axis=1)
        tried = charging_below(higher_kw)
        gain_eur = (tried.objective_eur - best.objective_eur) * peaks.repeats
        if gain_eur > np.vdot(peaks.eur_per_kw, higher_kw - levels_kw) + _ROUNDING_EUR:
            levels_kw, best = higher_kw, tried
            blocks = _holding_back(peaks, levels_kw, best)
    if levels_kw is first_kw:
        return None
    paid_kw = np.where(levels_kw > first_kw, levels_kw, peaks.paid_kw)
    return replace(peaks, paid_kw=np.maximum.accumulate(paid_kw, axis=1))


def _holding_back(peaks: Peaks, levels_kw: Floats, plan: Plan) -> list[int]:
    """This month's blocks in which the plan could not charge more without a higher level."""
    room_kw = levels_kw.take(peaks.group) - peaks.draw_kw
    is_held = plan.power_kw >= np.maximum(room_kw, 0.0) - ROUNDING_KW
    return sorted({group for group in peaks.group[is_held].tolist() if group < levels_kw.shape[1]})
