"""Plan under a capacity charge without the MILP, where that is provably as good.

The highest of some excesses is at least any weighted mean of them. So spreading its charge over the
steps gives an upper bound that has no coupling. If that optimum has no excess at all, it is the
true one. The weight begins on the steps that must be shaved, and moves to those that overstep.

Where a level must rise, the linear relaxation proposes the levels and gives a bound. A plan that
keeps to those levels and reaches that bound is the optimum too.
"""

from collections.abc import Callable

import numpy as np

from commonwatt.arrays import Floats, Ints, kernel
from commonwatt.planning.bending import bent
from commonwatt.planning.problem import Peaks, Plan, Problem
from commonwatt.timebase import HOUR

ROUNDING_KW = 1e-7
_ROUNDING_EUR = 1e-8
TRIES = 12
_LASTING_SHARE = 0.3
"""Only a month's highest excess is paid for, so most excesses that may come would cost nothing."""


def plan_within_peaks(problem: Problem, solve: Callable[[Problem], Plan]) -> Plan | None:
    """The optimum, if it is shown to raise no level. `solve` takes a problem without peaks."""
    peaks = problem.peaks
    assert peaks
    headroom_kw = peaks.paid_kw.take(peaks.group) - peaks.draw_kw
    weights, most_kw = (headroom_kw < -ROUNDING_KW).astype(float), headroom_kw + ROUNDING_KW
    for _ in range(TRIES):
        eur_per_kw = spread_charges(peaks, weights)
        plan = solve(pricing_excess(problem, headroom_kw, eur_per_kw))
        oversteps = plan.power_kw > most_kw
        if not np.count_nonzero(oversteps):
            plan.objective_eur += float(eur_per_kw.dot(np.minimum(headroom_kw, 0.0)))
            return plan
        weights += oversteps
    return None


def plan_at_levels(
    problem: Problem, levels_kw: Floats, bound_eur: float, solve: Callable[[Problem], Plan]
) -> Plan | None:
    """The best plan that pays for these levels, if it reaches an upper bound of all plans."""
    peaks = problem.peaks
    assert peaks
    headroom_kw = levels_kw.take(peaks.group) - peaks.draw_kw
    # More than any excess can cost, so that the plan's worth is never overstated.
    eur_per_kw = np.full(problem.steps, 2 * peaks.eur_per_kw.sum())
    plan = solve(pricing_excess(problem, headroom_kw, eur_per_kw))
    plan.objective_eur += float(
        eur_per_kw.dot(np.minimum(headroom_kw, 0.0))
        - np.vdot(peaks.eur_per_kw, levels_kw - peaks.paid_kw)
    )
    plan.gap_eur = 0.0
    return plan if plan.objective_eur >= bound_eur - _ROUNDING_EUR else None


def spread_charges(peaks: Peaks, weights: Floats) -> Floats:
    """Each level's charge, shared by the steps whose first kW of excess would lift that level."""
    eur_per_kw = np.zeros(len(weights))
    _spread(peaks.paid_kw, peaks.eur_per_kw, peaks.group, weights, eur_per_kw)
    return eur_per_kw


@kernel
def _spread(paid_kw: Floats, charges: Floats, group: Ints, weights: Floats, out: Floats) -> None:
    months, blocks = paid_kw.shape
    for month in range(months):
        lowest = 0  # Of the blocks whose level is this one's.
        for block in range(blocks):
            if paid_kw[month, block] != paid_kw[month, lowest]:
                lowest = block
            first, last, total = month * blocks + lowest, month * blocks + block, 0.0
            for step in range(len(out)):
                if first <= group[step] <= last:
                    total += weights[step]
            for step in range(len(out)):
                if first <= group[step] <= last:
                    out[step] += charges[month, block] / max(total, 1.0) * weights[step]


def pricing_excess(problem: Problem, headroom_kw: Floats, eur_per_kw: Floats) -> Problem:
    """Without its peaks, but each step pays `eur_per_kw` for its own excess."""
    eur_per_kwh = eur_per_kw * (HOUR / problem.step_seconds)
    eur_per_kwh[0] /= problem.first_share
    priced = bent(problem, headroom_kw, np.zeros(problem.steps), eur_per_kwh)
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
