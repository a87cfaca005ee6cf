"""Choose the kW of reserve for each block of a day, together with trading."""

import math
from dataclasses import replace
from itertools import combinations, product
from operator import getitem

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.planning.problem import Problem, Solver
from commonwatt.planning.reserve_bounds import ReserveBounds

_LEVELS = 32
_FINEST_FOR_PAIRS = 4
_MOST_BLOCKS_ENUMERATED = 6
_SAME_EUR = 1e-6
_SAME_KWH = 1e-3
"""Far above the slack of the bounds, which a plan uses up and each step of a day then misses."""
_STEPS_PER_KW = 10

Offer = tuple[int, ...]
"""For each block, a level from 0 to `_LEVELS`."""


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

    Each offer that is tried is planned exactly. The search begins with each block sold fully or not
    at all, and then moves one or two blocks at a time, in ever smaller steps. A trade needs room in
    two blocks. So the offer is a good one, but it is not proved to be the best.
    """
    rows = slice(max(blocks[0].start - 1, 0), blocks[-1].stop)
    problem = replace(problem, valued_steps=0, peaks=None)
    sold, lengths = slice(blocks[0].start, rows.stop), np.array([b.stop - b.start for b in blocks])
    levels_kw = _in_steps(np.outer(most_kw, np.linspace(0, 1, _LEVELS + 1))).tolist()
    reserve_kw = reserve_kw.copy()
    best, best_eur, tried, unavoidable_kwh = (0,) * len(blocks), -math.inf, set(), math.inf

    def kw_of(offer: Offer) -> Floats:
        return np.array([*map(getitem, levels_kw, offer)])

    def improves(offer: Offer) -> bool:
        nonlocal best, best_eur, unavoidable_kwh
        if offer in tried:
            return False
        tried.add(offer)
        kw = kw_of(offer)
        reserve_kw[sold] = kw.repeat(lengths)
        problem.bounds, missed = bounds_for(reserve_kw)
        if (missed_kwh := sum(missed[rows].tolist())) > unavoidable_kwh + _SAME_KWH:
            return False
        unavoidable_kwh = min(unavoidable_kwh, missed_kwh)
        eur = float(eur_per_kw.dot(kw)) + solver.solve(problem).objective_eur
        if eur <= best_eur + _SAME_EUR:
            return False
        best, best_eur = offer, eur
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
    return kw_of(best)


def _moved(offer: Offer, blocks: tuple[int, ...], change: int) -> Offer:
    levels = list(offer)
    for block in blocks:
        levels[block] = min(max(levels[block] + change, 0), _LEVELS)
    return tuple(levels)


def _in_steps(kw: Floats) -> Floats:
    return np.floor(kw * _STEPS_PER_KW + 1e-9) / _STEPS_PER_KW
