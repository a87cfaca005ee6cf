"""Plan under a capacity charge without the MILP, where that is provably as good.

The highest of some excesses is at least any weighted mean of them. So spreading its charge over the
steps gives an upper bound that has no coupling. If that optimum has no excess at all, it is the
true one. The weight begins on the steps that must be shaved, and moves to those that overstep.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.planning.problem import CHARGE, DISCHARGE, EUR_PER_KWH, KWH, Peaks, Plan, Problem
from commonwatt.timebase import HOUR

ROUNDING_KW = 1e-7
TRIES = 12


def plan_within_peaks(problem: Problem, solve: Callable[[Problem], Plan]) -> Plan | None:
    """The optimum, if it is shown to raise no level. `solve` takes a problem without peaks."""
    peaks = problem.peaks
    assert peaks
    headroom_kw = peaks.paid_kw.flat[peaks.group] - peaks.draw_kw
    weights = np.where(headroom_kw < -ROUNDING_KW, 1.0, 0.0)
    for _ in range(TRIES):
        eur_per_kw = _spread_charges(peaks, weights)
        plan = solve(_pricing_excess(problem, headroom_kw, eur_per_kw))
        oversteps = plan.power_kw > headroom_kw + ROUNDING_KW
        if not oversteps.any():
            plan.objective_eur -= float(eur_per_kw @ np.maximum(-headroom_kw, 0.0))
            return plan
        weights += oversteps
    return None


def _spread_charges(peaks: Peaks, weights: Floats) -> Floats:
    """Each level's charge, shared by the steps whose first kW of excess would lift that level."""
    month, block = np.divmod(np.arange(peaks.paid_kw.size)[:, None], peaks.paid_kw.shape[1])
    paid_kw, group = peaks.paid_kw.reshape(-1, 1), peaks.group
    lifts = (month == month.T) & (block >= block.T) & (paid_kw == paid_kw.T)
    shares = lifts[:, group] * weights
    eur_per_kw: Floats = peaks.eur_per_kw.ravel() / np.maximum(shares.sum(axis=1), 1) @ shares
    return eur_per_kw


def _pricing_excess(problem: Problem, headroom_kw: Floats, eur_per_kw: Floats) -> Problem:
    at_kwh, rate = headroom_kw * problem.step_seconds / HOUR, eur_per_kw / problem.hours
    ladders = problem.ladders[problem.first : problem.first + problem.steps]
    none = np.zeros(problem.steps)
    sides = [
        _split(ladders[:, CHARGE], at_kwh, none, rate),
        _split(ladders[:, DISCHARGE], -at_kwh, rate, none),
    ]
    return replace(problem, ladders=np.stack(sides, axis=1), first=0, peaks=None)


def _split(rungs: Floats, at_kwh: Floats, add_below: Floats, add_above: Floats) -> Floats:
    tops = np.minimum(rungs[..., KWH].cumsum(axis=1), 1e12)
    cut = np.maximum(at_kwh, 0.0)[:, None]
    below = np.diff(np.minimum(tops, cut), prepend=0.0)
    above = np.diff(np.maximum(tops, cut), prepend=cut)
    prices = [rungs[..., EUR_PER_KWH] + add[:, None] for add in (add_below, add_above)]
    return np.stack([np.hstack([below, above]), np.hstack(prices)], axis=-1)
