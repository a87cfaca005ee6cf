"""Choose the kW of reserve for each block of a day, together with trading."""

import math
from dataclasses import replace
from itertools import combinations, product
from operator import getitem

import numpy as np

from commonwatt.arrays import Floats, inner_kernel, kernel
from commonwatt.planning.problem import FLOOR, Problem, Solver
from commonwatt.planning.reserve_bounds import ReserveBounds

_LEVELS = 32
_FINEST_FOR_PAIRS = 4
_MOST_BLOCKS_ENUMERATED = 6
_SAME_EUR = 1e-6
_SAME_KWH = 1e-3
"""Far above the slack of the bounds, which a plan uses up and each step of a day then misses."""
_STEPS_PER_KW = 10
_MOST_KEPT = 1500

Offer = tuple[int, ...]
"""For each block, a level from 0 to `_LEVELS`."""


class _Solved:
    """What trading earns at most under each offer so far. It earns no more in tighter bounds."""

    def __init__(self, blocks: int, steps: int) -> None:
        self._kw, self._eur = np.empty((_MOST_KEPT, blocks)), np.empty(_MOST_KEPT)
        self._bounds, self._count = np.empty((_MOST_KEPT, steps, 4)), 0

    def add(self, kw: Floats, bounds: Floats, eur: float) -> None:
        if (row := self._count) < _MOST_KEPT:
            self._kw[row], self._bounds[row], self._eur[row] = kw, bounds, eur
            self._count += 1

    def rule_out(self, kw: Floats, bounds: Floats, eur: float) -> bool:
        """Whether a smaller offer shows that trading cannot earn more than `eur` under this one."""
        return _any_wider(self._kw, self._bounds, self._eur[: self._count], kw, bounds, eur)


@kernel
def _any_wider(
    old_kw: Floats, old_bounds: Floats, old_eur: Floats, kw: Floats, bounds: Floats, eur: float
) -> bool:
    for old in range(len(old_eur) - 1, -1, -1):
        block = 0
        while old_eur[old] <= eur and block < len(kw) and old_kw[old, block] <= kw[block]:
            block += 1
        # Bounds give way where they cannot be reached, so a smaller offer's may not be wider.
        if block == len(kw) and _is_wider(old_bounds[old], bounds):
            return True
    return False


@inner_kernel
def _is_wider(bounds: Floats, other: Floats) -> bool:
    for step in range(len(bounds)):
        for column in range(4):
            more = bounds[step, column] - other[step, column]
            if (-more if column == FLOOR else more) < 0:
                return False
    return True


def choose_reserve_kw(
    problem: Problem,
    bounds_for: ReserveBounds,
    reserve_kw: Floats,
    blocks: list[slice],
    eur_per_kw: Floats,
    most_kw: Floats,
    solver: Solver,
) -> Floats:
    """For each of `blocks`, which follow each other. `reserve_kw` gives the other steps.

    Each offer that may win is planned in full. The search begins with each block sold fully or not
    at all, and then moves one or two blocks at a time, in ever smaller steps. A trade needs room in
    two blocks. So the offer is a good one, but it is not proved to be the best.
    """
    rows = slice(max(blocks[0].start - 1, 0), blocks[-1].stop)
    problem = replace(problem, valued_steps=0, peaks=None)
    sold, lengths = slice(blocks[0].start, rows.stop), np.array([b.stop - b.start for b in blocks])
    levels_kw = _in_steps(np.outer(most_kw, np.linspace(0, 1, _LEVELS + 1))).tolist()
    reserve_kw, solved = reserve_kw.copy(), _Solved(len(blocks), problem.steps)
    best, best_eur, tried, unavoidable_kwh = (0,) * len(blocks), -math.inf, set(), math.inf

    def kw_of(offer: Offer) -> tuple[float, ...]:
        return tuple(map(getitem, levels_kw, offer))

    def improves(offer: Offer) -> bool:
        nonlocal best, best_eur, unavoidable_kwh
        if (key := kw_of(offer)) in tried:
            return False
        tried.add(key)
        kw = np.array(key)
        reserve_kw[sold] = kw.repeat(lengths)
        problem.bounds, missed = bounds_for(reserve_kw)
        if (missed_kwh := sum(missed[rows].tolist())) > unavoidable_kwh + _SAME_KWH:
            return False
        unavoidable_kwh = min(unavoidable_kwh, missed_kwh)
        paid_eur = float(eur_per_kw.dot(kw))
        needed_eur = best_eur + _SAME_EUR - paid_eur
        if solved.rule_out(kw, problem.bounds, needed_eur):
            return False
        plan = solver.solve(problem)
        solved.add(kw, problem.bounds, plan.objective_eur + plan.gap_eur)
        if plan.objective_eur <= needed_eur:
            return False
        best, best_eur = offer, paid_eur + plan.objective_eur
        return True

    few = len(blocks) <= _MOST_BLOCKS_ENUMERATED
    whole = (_LEVELS,) * len(blocks)
    for offer in product((0, _LEVELS), repeat=len(blocks)) if few else (best, whole):
        improves(offer)
    size = _LEVELS // 2
    while size:
        widths = (1, 2) if size >= _FINEST_FOR_PAIRS else (1,)
        groups = [group for width in widths for group in combinations(range(len(blocks)), width)]
        if not sum(improves(_moved(best, g, change)) for g in groups for change in (-size, size)):
            size //= 2
    return np.array(kw_of(best))


def _moved(offer: Offer, blocks: tuple[int, ...], change: int) -> Offer:
    levels = list(offer)
    for block in blocks:
        levels[block] = min(max(levels[block] + change, 0), _LEVELS)
    return tuple(levels)


def _in_steps(kw: Floats) -> Floats:
    return np.floor(kw * _STEPS_PER_KW + 1e-9) / _STEPS_PER_KW
