"""Plan under a capacity charge without the MILP, where that is provably as good.

The highest of some excesses is at least any weighted mean of them. So spreading its charge over the
steps gives an upper bound that has no coupling. If that optimum has no excess at all, it is the
true one. The weight begins on the steps that must be shaved, and moves to those that overstep.
"""

from collections.abc import Callable

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.planning.bending import bent
from commonwatt.planning.problem import Peaks, Plan, Problem

ROUNDING_KW = 1e-7
TRIES = 12
_LASTING_SHARE = 0.3
"""Only a month's highest excess is paid for, so most excesses that may come would cost nothing."""


def plan_within_peaks(problem: Problem, solve: Callable[[Problem], Plan]) -> Plan | None:
    """The optimum, if it is shown to raise no level. `solve` takes a problem without peaks."""
    peaks = problem.peaks
    assert peaks
    headroom_kw = peaks.paid_kw.flat[peaks.group] - peaks.draw_kw
    weights = np.where(headroom_kw < -ROUNDING_KW, 1.0, 0.0)
    for _ in range(TRIES):
        eur_per_kw = _spread_charges(peaks, weights)
        plan = solve(pricing_excess(problem, headroom_kw, eur_per_kw))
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


def pricing_excess(problem: Problem, headroom_kw: Floats, eur_per_kw: Floats) -> Problem:
    """Without its peaks, but each step pays `eur_per_kw` for its own excess."""
    priced = bent(problem, headroom_kw, np.zeros(problem.steps), eur_per_kw / problem.hours)
    priced.peaks = None
    return priced


def with_uncertain_peaks(problem: Problem, draws_kw: Floats) -> tuple[Problem, Floats]:
    """A problem in which each step pays for its expected excess, and each step's level and price.

    `draws_kw` holds equally likely draws, as [step, outcome]. Energy is then worth keeping for a
    load that may come, and not only for one that is expected.
    """
    peaks = problem.peaks
    assert peaks
    paid_kw, blocks = peaks.paid_kw, np.arange(peaks.paid_kw.shape[1])
    lifts = (blocks[:, None] <= blocks) & (paid_kw[:, :, None] >= paid_kw[:, None] - ROUNDING_KW)
    eur_per_kw = (lifts * peaks.eur_per_kw[:, None]).sum(axis=2).flat[peaks.group]
    level_kw, expected = paid_kw.flat[peaks.group], _LASTING_SHARE * eur_per_kw / draws_kw.shape[1]
    for draw_kw in draws_kw.T:
        problem = pricing_excess(problem, level_kw - draw_kw, expected)
    return problem, np.column_stack([level_kw, eur_per_kw])
