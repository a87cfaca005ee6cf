"""Branch and bound on the levels of a capacity charge, where no single bound proves a plan.

A box gives each level a least and a most. Every plan whose levels lie in it pays for the least
levels, pays at least the spread charges of `peaks.py` on its excess over them, and has no excess
over the most. So the optimum of the problem with those prices bounds the whole box. That solution
is a true plan too, and its worth nears the bound as the box narrows.
"""

import heapq
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.planning.peaks import pricing_excess, spread_charges
from commonwatt.planning.problem import MAX_CHARGE, Plan, Problem, Tolerance

if TYPE_CHECKING:
    from commonwatt.planning.relaxation import Relaxed

_MOST_SPLITS = 500
_SOLVES_PART = 0.4
"""Of the tolerance, what a single solve may use up."""


def search_levels(
    problem: Problem,
    relaxed: "Relaxed",
    tolerance: Tolerance,
    solve: Callable[[Problem, Tolerance], Plan],
) -> Plan | None:
    """A plan that is proved to be within `tolerance`, or None if that takes too many boxes."""
    peaks = problem.peaks
    assert peaks
    # More than any excess can cost, so that passing a box's most never pays.
    barrier = np.full(problem.steps, 2 * peaks.eur_per_kw.sum())
    weights = 1 + 1e4 * relaxed.eur_per_kw / max(relaxed.eur_per_kw.max(), 1e-9)
    plans: list[Plan] = []

    def bound_of(least_kw: Floats, most_kw: Floats) -> tuple[float, Plan]:
        charges = spread_charges(replace(peaks, paid_kw=least_kw), weights)
        terms = [
            (kw.take(peaks.group) - peaks.draw_kw, eur_per_kw)
            for kw, eur_per_kw in ((least_kw, charges), (most_kw, barrier))
        ]
        priced = replace(problem, valued_steps=0)
        for headroom_kw, eur_per_kw in terms:
            priced = pricing_excess(priced, headroom_kw, eur_per_kw)
        allowed_eur = tolerance.eur_for(max(plans[0].objective_eur, 0.0) if plans else 0.0)
        plan = solve(priced, Tolerance(_SOLVES_PART * allowed_eur, 0.0))
        # A priced problem counts from what idling would pay.
        eur = plan.objective_eur + sum(price @ room.clip(max=0.0) for room, price in terms)
        charged_eur = sum(price @ (plan.power_kw - room).clip(0.0) for room, price in terms)
        plan.objective_eur = float(eur + charged_eur - peaks.added_eur(plan.power_kw))
        plans[:] = [max([*plans, plan], key=lambda one: one.objective_eur)]
        paid_eur = np.vdot(peaks.eur_per_kw, least_kw - peaks.paid_kw)
        return float(eur + plan.gap_eur - paid_eur), plan

    bound_of(relaxed.levels_kw, relaxed.levels_kw)
    boxes: list[tuple[float, int, Floats, Floats, Plan]] = []
    order, above_eur = count(), relaxed.bound_eur
    parts = [(peaks.paid_kw, peaks.levels_kw(problem.step_bounds[:, MAX_CHARGE]))]
    for _ in range(_MOST_SPLITS):
        if _is_proved(plans[0], above_eur, tolerance):
            break
        for least_kw, most_kw in parts:
            eur, plan = bound_of(least_kw, most_kw)
            heapq.heappush(boxes, (-min(eur, above_eur), next(order), least_kw, most_kw, plan))
        negated_eur, _, least_kw, most_kw, plan = heapq.heappop(boxes)
        above_eur = -negated_eur
        rise_kw = peaks.levels_kw(plan.power_kw).clip(least_kw, most_kw) - least_kw
        parts = _halves(least_kw, most_kw, rise_kw, peaks.eur_per_kw)
    else:
        return None
    plans[0].gap_eur = max(above_eur - plans[0].objective_eur, 0.0)
    return plans[0]


def _is_proved(plan: Plan, above_eur: float, tolerance: Tolerance) -> bool:
    return above_eur - plan.objective_eur <= tolerance.eur_for(plan.objective_eur)


def _halves(
    least_kw: Floats, most_kw: Floats, rise_kw: Floats, eur_per_kw: Floats
) -> list[tuple[Floats, Floats]]:
    """Split halfway up the dearest rise. A level is never below that of the block before."""
    month, block = divmod(int(np.argmax(rise_kw * eur_per_kw)), rise_kw.shape[1])
    at_kw = least_kw[month, block] + rise_kw[month, block] / 2
    below, above = most_kw.copy(), least_kw.copy()
    below[month, : block + 1] = below[month, : block + 1].clip(max=at_kw)
    above[month, block:] = above[month, block:].clip(at_kw)
    return [(least_kw, below), (above, most_kw)]
