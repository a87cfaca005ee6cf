"""The exact solver: the optimum of the MILP by dynamic programming, in microseconds."""

import math

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import PlanningError
from commonwatt.planning import kernels
from commonwatt.planning.problem import Limits, Plan, Problem, Solver
from commonwatt.timebase import HOUR

ROOM = 1000
"""Breakpoints that a value function may have. Real days need a few dozen. With a power of two,
all functions would compete for the same lines of the processor's cache."""


class ExactSolver:
    """Solves a Problem, reusing the last one's work when the window has only moved on.

    A problem that outgrows `room` goes to `fallback`. No function is ever truncated.
    """

    def __init__(self, fallback: Solver | None = None, room: int = ROOM) -> None:
        self._fallback = fallback
        self._room = room
        self._max_steps = 0
        self._last: Problem | None = None

    def solve(self, problem: Problem) -> Plan:
        steps, first, limits = problem.steps, problem.first, problem.limits
        if steps > self._max_steps:
            self._points, self._sizes = kernels.workspace(steps, self._room)
            self._max_steps, self._last = steps, None
        last, known_end = self._last, 0
        if (
            last
            and last.ladders is problem.ladders
            and last.limits is limits
            and last.first < first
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
            problem.stored_kwh,
            problem.hold,
            schedule,
        )
        if math.isnan(objective):
            self._last = None
            if self._fallback is None:
                raise PlanningError(f"the exact solver needs more than {self._room} breakpoints")
            return self._fallback.solve(problem)
        self._last = problem
        return Plan(
            problem.start, problem.step_seconds, limits.capacity_kwh, schedule, objective, "exact"
        )


def optimum_eur(ladders: Floats, step_seconds: int, limits: Limits) -> float:
    """The most that any dispatch could earn over all of `ladders`, starting at the floor."""
    for room in (ROOM, 32 * ROOM, 1024 * ROOM):
        points, sizes = kernels.workspace(0, room)
        best = kernels.optimum_from_floor(
            points, sizes, ladders, step_seconds / HOUR, limits.packed
        )
        if not math.isnan(best):
            return best
    raise PlanningError(f"the perfect-foresight optimum needs more than {room} breakpoints")
