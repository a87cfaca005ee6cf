"""The exact solver: the optimum of the MILP by dynamic programming, in microseconds.

Given a `Tolerance`, it thins value functions that grow costly, and proves how little that loses.
"""

import logging
import math
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import PlanningError
from commonwatt.planning import kernels
from commonwatt.planning.peak_search import search_levels
from commonwatt.planning.peaks import plan_at_levels, plan_within_peaks
from commonwatt.planning.problem import (
    EXACTLY,
    TIME_LIMIT_SECONDS,
    Limits,
    Plan,
    Problem,
    Solver,
    Tolerance,
    Y,
)
from commonwatt.timebase import DAY, HOUR

if TYPE_CHECKING:
    from commonwatt.planning.relaxation import Relaxation

log = logging.getLogger(__name__)

ROOM = 1000
"""Breakpoints that a value function may have. Real days need a few dozen. With a power of two,
all functions would compete for the same lines of the processor's cache."""
_ROOMIER = 8
"""So much more room has a second try with thinning, which is still far quicker than HiGHS."""
_NEARLY = Tolerance(1e-6, 0.0)
_BOLD = 0.75, 30.0, 20.0
"""The first entries of `leeway`, in a step's part of the tolerance. Plans keep to the peaks of V,
so filling in its dips seldom costs anything. The plan's gap tells whether it did."""
_SAFE = 0.45, 0.45, 0.0
"""These sum to less than 1, so the gap is within the tolerance whatever the problem."""
_MANY_HANDED_OVER = 5
_MOST_WINDOWS = 2
"""A site may plan each time on two sets of ladders."""


@lru_cache(maxsize=16)
def bold_leeway(tolerance: Tolerance, steps: int) -> Floats:
    return np.array([*_BOLD, tolerance.eur / steps, tolerance.share / steps])


class _Window:
    """The value functions of the last problem on some ladders."""

    def __init__(self, steps: int, room: int) -> None:
        self.steps = steps
        self.points, self.sizes, self.errors = kernels.workspace(steps, room)
        self.last: Problem | None = None
        self._bounds: Floats | None = None
        """Those of `last` as it was solved, since a search gives one problem many in turn."""
        self._valued_span = 0, 0

    def solve(self, problem: Problem, leeway: Floats) -> Plan | None:
        """None if it runs out of room."""
        last, known_end, first, limits = self.last, 0, problem.first, problem.limits
        if last and last.ladders is problem.ladders and last.limits is limits:
            old, new, moved = self._bounds, problem.bounds, first - last.first
            if old is new is None and moved > 0:
                known_end = last.first + last.steps
            elif old is not None and new is not None and moved >= 0:
                known_end = last.first + last.steps
                kernels.mark_stale(self.sizes, self.errors, first, old[moved:], new)
        schedule = np.empty((2, problem.steps))
        objective, gap = kernels.solve(
            self.points,
            self.sizes,
            self.errors,
            leeway,
            problem.ladders,
            first,
            known_end,
            problem.first_share,
            problem.step_seconds / HOUR,
            limits.packed,
            limits.as_bounds if problem.bounds is None else problem.bounds,
            problem.stored_kwh,
            problem.least_at_end_kwh,
            schedule,
        )
        if math.isnan(objective):
            self.last = None
            return None
        self.last, self._bounds = problem, problem.bounds
        plan = Plan(
            problem.start, problem.step_seconds, limits.capacity_kwh, schedule, objective, "exact"
        )
        plan.gap_eur = gap
        if problem.valued_steps:
            points, sizes = self.points, self.sizes
            if (span := (first, problem.valued_steps)) != self._valued_span:
                self._valued_span = span
                self._slots = [kernels.slot_after(sizes, first + n) for n in range(span[1])]
            plan.stored_values = [points[slot, : sizes.item(slot)].copy() for slot in self._slots]
        return plan


class ExactSolver:
    """Solves a Problem, reusing the last one's work if only its window or its bounds moved.

    A problem that outgrows `room`, or whose peaks no bound proves, goes to `fallback`.
    """

    def __init__(
        self,
        fallback: Solver | None = None,
        room: int = ROOM,
        tolerance: Tolerance = EXACTLY,
        time_limit_seconds: float = TIME_LIMIT_SECONDS,
    ) -> None:
        self._fallback, self._room = fallback, room
        self._tolerance, self._seconds = tolerance, time_limit_seconds
        self._windows: list[_Window] = []
        self._handed_over = 0

    def solve(self, problem: Problem) -> Plan:
        if problem.peaks:
            plan = self._plan_with_peaks(problem)
            plan = plan or self._hand_over(problem, "no bound proves its peaks")
        else:
            plan = self._plan_within(problem, self._tolerance)
        if plan.solver != "highs":
            plan.solver = "bounded" if plan.gap_eur else "exact"
        return plan

    def _plan_within(self, problem: Problem, tolerance: Tolerance) -> Plan:
        window = self._window_for(problem)
        plan = window.solve(problem, bold_leeway(tolerance, problem.steps))
        if plan and plan.gap_eur and not tolerance.accepts(plan):
            # Of all that the optimum may be, this is nearest to zero.
            nearest_eur = min(max(0.0, plan.objective_eur), plan.objective_eur + plan.gap_eur)
            leeway = np.array([*_SAFE, tolerance.eur_for(nearest_eur) / problem.steps, 0.0])
            window.last = None  # What it holds is too coarse to be used again.
            plan = window.solve(problem, leeway)
        if not plan and tolerance.eur:
            leeway = np.array([*_SAFE, tolerance.eur / problem.steps, 0.0])
            plan = _Window(problem.steps, _ROOMIER * self._room).solve(problem, leeway)
        return plan or self._hand_over(problem, f"it needs more than {self._room} breakpoints")

    def _window_for(self, problem: Problem) -> _Window:
        """The one that knows these ladders, or else the one that was begun longest ago."""
        windows = self._windows
        for window in windows:
            if window.last and window.last.ladders is problem.ladders:
                if window.steps >= problem.steps:
                    return window
                window.last = None
        if len(windows) < _MOST_WINDOWS or (window := windows.pop(0)).steps < problem.steps:
            window = _Window(problem.steps, self._room)
        windows.append(window)
        return window

    @cached_property
    def _relaxation(self) -> "Relaxation":
        from commonwatt.planning.relaxation import Relaxation  # Most sites never load HiGHS.

        return Relaxation(self._seconds)

    def _plan_with_peaks(self, problem: Problem) -> Plan | None:
        tolerance = self._tolerance
        if (plan := plan_within_peaks(problem, self.solve)) and tolerance.accepts(plan):
            return plan
        if not (relaxed := self._relaxation.solve(problem)):
            return None
        plan = plan_at_levels(problem, relaxed.levels_kw, relaxed.bound_eur, self.solve)
        if plan or tolerance == EXACTLY:
            return plan
        return search_levels(problem, relaxed, tolerance, self._plan_within)

    def _hand_over(self, problem: Problem, why: str) -> Plan:
        if self._fallback is None:
            raise PlanningError(f"the exact solver does not apply: {why}")
        self._handed_over += 1
        if self._handed_over == _MANY_HANDED_OVER:
            advice = ' planner.solver = "auto" is faster.' * (self._tolerance == EXACTLY)
            log.warning(
                f"A plan goes to HiGHS when {why}. That can take seconds each time.{advice}"
            )
        return self._fallback.solve(problem)


def optimum_eur(ladders: Floats, step_seconds: int, limits: Limits) -> float:
    """The most that any dispatch could earn over all of `ladders`, starting at the floor.

    Where that would take too long to find, it is a very close upper bound.
    """
    with suppress(PlanningError):
        return most_eur(ladders, step_seconds, limits, EXACTLY)[0]
    return most_eur(ladders, step_seconds, limits, _NEARLY)[0]


def most_eur(
    ladders: Floats, step_seconds: int, limits: Limits, tolerance: Tolerance
) -> tuple[float, bool]:
    """As `optimum_eur`, and whether it is only an upper bound. `tolerance` is for each day."""
    leeway = np.array([*_SAFE, tolerance.eur * step_seconds / DAY, 0.0])
    rest = step_seconds / HOUR, limits.packed, limits.as_bounds, limits.floor_kwh
    # A step's time grows with the square of its breakpoints, so only thinning gets more room.
    for room in (ROOM, _ROOMIER * ROOM) if tolerance.eur else (ROOM,):
        points, sizes, errors = kernels.workspace(0, room)
        # From a step before the first, since a pass finds only what is left after its own first.
        short, is_thinned = kernels.look_back(
            points, sizes, errors, leeway, ladders, -1, len(ladders), 0, 1.0, *rest
        )
        if not math.isnan(short):
            return float(points[kernels.slot_after(sizes, -1), 0, Y]) + short, is_thinned
    raise PlanningError(f"the perfect-foresight optimum needs more than {room} breakpoints")
