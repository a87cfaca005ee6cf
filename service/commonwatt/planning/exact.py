"""The exact solver: the optimum of the MILP by dynamic programming, in microseconds."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import PlanningError
from commonwatt.planning import kernels
from commonwatt.planning.peaks import plan_at_levels, plan_within_peaks
from commonwatt.planning.problem import Limits, Plan, Problem, Solver, Y
from commonwatt.timebase import HOUR

if TYPE_CHECKING:
    from commonwatt.planning.relaxation import Relaxation

ROOM = 1000
"""Breakpoints that a value function may have. Real days need a few dozen. With a power of two,
all functions would compete for the same lines of the processor's cache."""
ROOMS = ROOM, 32 * ROOM, 1024 * ROOM
"""Tried in turn for a long optimum. A step's time grows with the square of its breakpoints."""


class ExactSolver:
    """Solves a Problem, reusing the last one's work when the window has only moved on.

    A problem that outgrows `room`, or whose peaks no bound proves, goes to `fallback`. Nothing is
    truncated.
    """

    def __init__(self, fallback: Solver | None = None, room: int = ROOM) -> None:
        self._fallback = fallback
        self._room = room
        self._max_steps = 0
        self._last: Problem | None = None

    def solve(self, problem: Problem) -> Plan:
        if problem.peaks:
            return (
                plan_within_peaks(problem, self.solve)
                or self._raise_peaks(problem)
                or self._hand_over(problem, "no bound proves its peaks")
            )
        steps, first, limits = problem.steps, problem.first, problem.limits
        if steps > self._max_steps:
            self._points, self._sizes = kernels.workspace(steps, self._room)
            self._max_steps, self._last, self._valued_span = steps, None, (0, 0)
        last, known_end = self._last, 0
        if (
            last
            and last.ladders is problem.ladders
            and last.limits is limits
            and last.first < first
            and last.bounds is problem.bounds is None
        ):
            known_end = last.first + last.steps
        schedule = np.empty((2, steps))
        objective = kernels.solve(
            self._points,
            self._sizes,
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
            self._last = None
            return self._hand_over(problem, f"it needs more than {self._room} breakpoints")
        self._last = problem
        plan = Plan(
            problem.start, problem.step_seconds, limits.capacity_kwh, schedule, objective, "exact"
        )
        if problem.valued_steps:
            points, sizes = self._points, self._sizes
            if (span := (first, problem.valued_steps)) != self._valued_span:
                self._valued_span = span
                self._slots = [kernels.slot_after(sizes, first + n) for n in range(span[1])]
            plan.stored_values = [points[slot, : sizes.item(slot)].copy() for slot in self._slots]
        return plan

    @cached_property
    def _relaxation(self) -> "Relaxation":
        from commonwatt.planning.relaxation import Relaxation  # Most sites never load HiGHS.

        return Relaxation()

    def _raise_peaks(self, problem: Problem) -> Plan | None:
        if relaxed := self._relaxation.solve(problem):
            return plan_at_levels(problem, relaxed.levels_kw, relaxed.bound_eur, self.solve)
        return None

    def _hand_over(self, problem: Problem, why: str) -> Plan:
        if self._fallback is None:
            raise PlanningError(f"the exact solver does not apply: {why}")
        return self._fallback.solve(problem)


def optimum_eur(
    ladders: Floats, step_seconds: int, limits: Limits, rooms: tuple[int, ...] = ROOMS
) -> float:
    """The most that any dispatch could earn over all of `ladders`, starting at the floor."""
    for room in rooms:
        points, sizes = kernels.workspace(0, room)
        rest = step_seconds / HOUR, limits.packed, limits.as_bounds, limits.floor_kwh
        # From a step before the first, since a pass finds only what is left after its own first.
        if kernels.look_back(points, sizes, ladders, -1, len(ladders), 0, 1.0, *rest):
            return float(points[kernels.slot_after(sizes, -1), 0, Y])
    raise PlanningError(f"the perfect-foresight optimum needs more than {room} breakpoints")
