"""Plan under a capacity charge without the MILP, where that is provably as good.

A charge on the highest of `n` excesses is at least `1/n` of that charge on each of them. So pricing
each step's excess at `1/n` gives an upper bound that has no coupling. If its optimum has no excess
at all, it is the true optimum.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.planning.problem import CHARGE, DISCHARGE, EUR_PER_KWH, KWH, Plan, Problem
from commonwatt.timebase import HOUR


def plan_within_peaks(problem: Problem, solve: Callable[[Problem], Plan]) -> Plan | None:
    """The optimum, if it raises no level. `solve` takes a problem without peaks."""
    peaks = problem.peaks
    assert peaks
    headroom_kw = peaks.paid_kw.flat[peaks.group] - peaks.draw_kw
    eur_per_kw = peaks.eur_per_kw.flat[peaks.group] / np.bincount(peaks.group)[peaks.group]
    at_kwh, rate = headroom_kw * problem.step_seconds / HOUR, eur_per_kw / problem.hours
    ladders = problem.ladders[problem.first : problem.first + problem.steps]
    none = np.zeros(problem.steps)
    sides = [
        _split(ladders[:, CHARGE], at_kwh, none, rate),
        _split(ladders[:, DISCHARGE], -at_kwh, rate, none),
    ]
    plan = solve(replace(problem, ladders=np.stack(sides, axis=1), first=0, peaks=None))
    if np.any(plan.power_kw > headroom_kw + 1e-7):
        return None
    plan.objective_eur -= float(eur_per_kw @ np.maximum(-headroom_kw, 0.0))
    return plan


def _split(rungs: Floats, at_kwh: Floats, add_below: Floats, add_above: Floats) -> Floats:
    tops = np.minimum(rungs[..., KWH].cumsum(axis=1), 1e12)
    cut = np.maximum(at_kwh, 0.0)[:, None]
    below = np.diff(np.minimum(tops, cut), prepend=0.0)
    above = np.diff(np.maximum(tops, cut), prepend=cut)
    prices = [rungs[..., EUR_PER_KWH] + add[:, None] for add in (add_below, add_above)]
    return np.stack([np.hstack([below, above]), np.hstack(prices)], axis=-1)
