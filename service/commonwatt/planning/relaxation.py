"""The model of `milp.py` without its either/or choices: a linear programme, and an upper bound.

Its matrix goes straight to HiGHS, since Pyomo would take ten times as long as the solver.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np

from commonwatt.arrays import Floats
from commonwatt.planning.problem import CEILING, CHARGE, FLOOR, TIME_LIMIT_SECONDS, Problem


class Relaxed(NamedTuple):
    bound_eur: float
    """No plan is worth more."""
    levels_kw: Floats
    """As `Peaks.paid_kw`."""
    eur_per_kw: Floats
    """For each step, what a kW more of room below its level would be worth."""


class Relaxation:
    def __init__(self, time_limit_seconds: float = TIME_LIMIT_SECONDS) -> None:
        self._seconds = time_limit_seconds
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.silent()
        self._highs.setOptionValue("presolve", "off")

    def solve(self, problem: Problem) -> Relaxed | None:
        """For a problem with peaks. None if HiGHS finds no optimum in time."""
        highs, peaks = self._highs, problem.peaks
        assert peaks
        highs.passModel(*_programme(problem))
        highs.setOptionValue("time_limit", highs.getRunTime() + self._seconds)  # It counts on.
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found, levels = highs.getSolution(), peaks.paid_kw.size
        levels_kw = np.reshape(found.col_value[-levels:], peaks.paid_kw.shape)
        eur_per_kw = np.abs(found.row_dual[problem.steps + 1 : -levels])
        return Relaxed(-highs.getObjectiveValue(), levels_kw, eur_per_kw)


def _programme(problem: Problem) -> tuple[Any, ...]:
    """The arguments of `passModel`, for the least cost.

    The columns are the rungs that are not empty, the energy stored after each step, and the levels.
    The rows are each step's energy balance, the terminal rule, each step's draw less its level,
    and for each level the one before less itself.
    """
    peaks, limits, steps, bounds = problem.peaks, problem.limits, problem.steps, problem.step_bounds
    assert peaks
    kwh, eur_per_kwh = problem.usable_rungs()
    used = step, side, _ = kwh.nonzero()
    sign = np.where(side == CHARGE, 1.0, -1.0)
    gain = np.where(side == CHARGE, limits.charge_efficiency, -1 / limits.discharge_efficiency)
    paid_kw, eur_per_kw = peaks.paid_kw.ravel(), peaks.eur_per_kw.ravel()
    levels, first_draw, pairs = len(paid_kw), steps + 1, len(step) + steps

    # A rung and a stored energy are in two rows each.
    rows, values = np.empty((pairs, 2), np.int32), np.empty((pairs, 2))
    rows[:-steps, 0], values[:-steps, 0] = step, -gain
    rows[:-steps, 1], values[:-steps, 1] = first_draw + step, sign / problem.hours[step]
    rows[-steps:], values[-steps:] = np.arange(steps)[:, None] + (0, 1), (1.0, -1.0)
    of_levels = np.zeros((levels, steps + levels))
    of_levels[peaks.group, np.arange(steps)] = -1.0
    later = np.flatnonzero(np.arange(levels) % peaks.paid_kw.shape[1])
    of_levels[later - 1, steps + later], of_levels[later, steps + later] = 1.0, -1.0
    in_levels = level, row = of_levels.nonzero()
    starts = np.concatenate([2 * np.arange(pairs), 2 * pairs + level.searchsorted(range(levels))])

    most = np.zeros(first_draw + steps + levels)
    most[0], most[steps] = problem.stored_kwh, -problem.least_at_end_kwh
    most[first_draw:-levels] = -peaks.draw_kw
    least = most.copy()
    least[steps:] = -np.inf
    return (
        pairs + levels,
        len(most),
        2 * pairs + len(row),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        -float(eur_per_kw @ paid_kw),
        np.concatenate([sign * eur_per_kwh[used], np.zeros(steps), eur_per_kw]),
        np.concatenate([np.zeros(len(step)), bounds[:, FLOOR], paid_kw]),
        np.concatenate([kwh[used], bounds[:, CEILING], np.full(levels, np.inf)]),
        least,
        most,
        starts.astype(np.int32),
        np.concatenate([rows.ravel(), first_draw + row], dtype=np.int32),
        np.concatenate([values.ravel(), of_levels[in_levels]]),
        np.zeros(pairs + levels, np.int32),
    )
