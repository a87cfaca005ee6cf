"""Solve a subproblem with HiGHS."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import PlanningError
from commonwatt_sim.sizing.model import Subproblem, build_model
from commonwatt_sim.sizing.sized_connection import BATTERY

_ROUNDS_OF_TURNING = 3
_NOTHING_KWH = 1e-7


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays are [meter, step], and `sizes` [meter, option]."""

    cost_eur: float
    bound_eur: float
    sizes: Floats
    battery_kwh: Floats
    stored_kwh: Floats
    prices: Floats
    """What one more kWh of load would cost the first meter."""
    buyers_part: Floats
    """What one more kWh of imports would add to sharing."""


@dataclass(frozen=True, eq=False)
class Task:
    subproblem: Subproblem
    deadline: float
    healths: Sequence[float] = ()
    """With any, the sizes are held, and the batteries are run at each of these shares of theirs."""
    relaxed: bool = False
    """Whether modules may be split, and a battery may charge and discharge in one step."""


def solve(task: Task) -> list[Solution] | None:
    """One solution, or one for each health. None if the time ran out."""
    if time.time() >= task.deadline:
        return None
    subproblem = task.subproblem
    programme = _Programme(subproblem, task.deadline)
    batteries = [
        n for n, meter in enumerate(subproblem.meters) if meter.most[BATTERY] > meter.least[BATTERY]
    ]
    try:
        if task.healths:
            held = np.array([meter.most[BATTERY] for meter in subproblem.meters]) / subproblem.unit(
                BATTERY
            )
            return [programme.run(dict(enumerate(health * held))) for health in task.healths]
        if task.relaxed:
            return [programme.relaxed({})]
        if not (subproblem.terms.module_kwh and batteries):
            return [programme.run({})]
        if len(batteries) > 1:
            return [programme.run({}, whole=batteries)]
        # The relaxed cost is convex in one size, so its best whole number is next to its best.
        [number], module_kwh = batteries, subproblem.terms.module_kwh
        most = math.floor(subproblem.meters[number].most[BATTERY] / module_kwh + 1e-9)
        near = set()
        for solution in (programme.relaxed({}), programme.run({})):
            modules = solution.sizes[number, BATTERY] / module_kwh
            near |= {math.floor(modules + 1e-6), min(math.ceil(modules - 1e-6), most)}
        solutions = [programme.run({number: count}) for count in sorted(near)]
        best = min(solutions, key=lambda solution: solution.cost_eur)
        return [replace(best, bound_eur=min(solution.bound_eur for solution in solutions))]
    except TimeoutError:
        return None


class _Programme:
    """The model as matrices in HiGHS, so that a solve with other sizes starts from the last."""

    def __init__(self, subproblem: Subproblem, deadline: float) -> None:
        self._subproblem, self._deadline = subproblem, deadline
        with PauseGC():
            self._model = build_model(subproblem)
            form = LinearStandardFormCompiler().write(
                self._model, format=StandardFormFormat.MIXED_STANDARD_FORM
            )
        self._columns = {id(variable): n for n, variable in enumerate(form.columns)}
        self._rows = {id(row.constraint): n for n, row in enumerate(form.rows)}
        kinds, sides = np.array([row.bound_type for row in form.rows]), np.asarray(form.rhs, float)
        lower, upper = np.array([variable.bounds for variable in form.columns], float).T
        lp, matrix = highspy.HighsLp(), form.A.tocsc()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.offset_ = form.c.toarray()[0], float(form.c_offset[0])
        lp.col_lower_, lp.col_upper_ = (
            np.where(np.isnan(lower), -np.inf, lower),
            np.where(np.isnan(upper), np.inf, upper),
        )
        lp.row_lower_, lp.row_upper_ = (
            np.where(kinds <= 0, sides, -np.inf),
            np.where(kinds >= 0, sides, np.inf),
        )
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        self._upper = np.array(lp.col_upper_)
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.silent()
        self._highs.setOptionValue("threads", 1)
        self._highs.passModel(lp)
        if subproblem.totals is None:
            self._start_from_middle_sizes(np.array(lp.col_lower_))

    def _start_from_middle_sizes(self, lower: Floats) -> None:
        """A size is in a row of every step, which makes each pivot slow. With the sizes held a
        year solves ten times faster, and few pivots lead from there to the optimum."""
        sizes = (size for block in self._model.meter.values() for size in block.size.values())
        columns = np.array(
            [self._columns[id(s)] for s in sizes if id(s) in self._columns], np.int32
        )
        least, most = lower[columns], self._upper[columns]
        if np.any(least < most):
            middle = (least + most) / 2
            self._highs.changeColsBounds(len(columns), columns, middle, middle)
            self._run_highs()
            self._highs.changeColsBounds(len(columns), columns, least, most)

    def _run_highs(self) -> None:
        left = max(self._deadline - time.time(), 0.0)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left)
        self._highs.run()

    def run(self, held: dict[int, float], whole: Sequence[int] = ()) -> Solution:
        """A solution in which no battery charges and discharges in one step.

        Perinhas et al. 2025, Eq. 11-13, do this with a binary variable for each step, which is too
        slow for a year. Here one direction is closed wherever both were used, and the programme is
        solved again. The first solve gives the bound.
        """
        first = solution = self.relaxed(held, whole)
        columns = np.array([self._columns_of("charged"), self._columns_of("discharged")])
        # Passing energy through earns on the way in at a market meter, and else on the way out.
        rather_in = np.array([[m.connection.trades_at_market] for m in self._subproblem.meters])
        efficiency, closed = self._subproblem.terms.efficiency, np.zeros(0, np.int64)
        for turn in range(_ROUNDS_OF_TURNING + 1):
            charged, discharged = self._primal()[columns]
            if not (both := np.minimum(charged, discharged) > _NOTHING_KWH).any():
                break
            gained = efficiency * charged - discharged / efficiency
            charges = np.where(np.abs(gained) > _NOTHING_KWH, gained > 0, rather_in)
            chosen = both if turn < _ROUNDS_OF_TURNING else columns[0] >= 0
            closed = np.union1d(closed, np.where(charges, columns[1], columns[0])[chosen])
            self._limit(closed, np.zeros(len(closed)))
            modules = {
                n: round(first.sizes[n, BATTERY] / self._subproblem.unit(BATTERY)) for n in whole
            }
            solution = self.relaxed(held | modules)
        self._limit(closed, self._upper[closed])
        return replace(solution, bound_eur=first.bound_eur)

    def _limit(self, columns: Ints, upper: Floats) -> None:
        if len(columns):
            self._highs.changeColsBounds(len(columns), columns.astype(np.int32), 0 * upper, upper)

    def _columns_of(self, name: str) -> Ints:
        """As [meter, step]. A variable that is not there has -1, where `_primal` has a zero."""
        none = [None] * len(self._subproblem.steps)
        given = (block.component(name) for block in self._model.meter.values())
        return np.array(
            [
                [self._columns.get(id(x), -1) for x in (none if v is None else v.values())]
                for v in given
            ]
        )

    def _primal(self) -> Floats:
        return np.append(self._highs.getSolution().col_value, 0.0)

    def relaxed(self, held: dict[int, float], whole: Sequence[int] = ()) -> Solution:
        highs, blocks = self._highs, list(self._model.meter.values())
        for number, size in held.items():
            if (column := self._columns.get(id(blocks[number].size[BATTERY]))) is not None:
                highs.changeColBounds(column, size, size)
                highs.changeColIntegrality(column, highspy.HighsVarType.kContinuous)
        for number in whole:
            highs.changeColIntegrality(
                self._columns[id(blocks[number].size[BATTERY])], highspy.HighsVarType.kInteger
            )
        self._run_highs()
        if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kTimeLimit:
            raise TimeoutError
        if status != highspy.HighsModelStatus.kOptimal:
            raise PlanningError(f"HiGHS found no design: {highs.modelStatusToString(status)}.")
        return self._solution(blocks, bool(whole))

    def _solution(self, blocks: list[Any], is_mixed: bool) -> Solution:
        subproblem, found, info = self._subproblem, self._highs.getSolution(), self._highs.getInfo()
        primal, dual = self._primal(), np.append(found.row_dual, 0.0)
        dual *= subproblem.terms.years / subproblem.weight

        def pick(values: Floats, places: dict[int, int], items: Iterable[Any]) -> Floats:
            return values[[places.get(id(item), -1) for item in items]]

        def flows(name: str) -> Floats:
            return primal[self._columns_of(name)]

        sizes = np.array([pick(primal, self._columns, block.size.values()) for block in blocks])
        shares = self._model.component("within_imports")
        buyers_part = np.zeros(0) if shares is None else -pick(dual, self._rows, shares.values())
        return Solution(
            cost_eur=info.objective_function_value,
            bound_eur=info.mip_dual_bound if is_mixed else info.objective_function_value,
            sizes=np.maximum(sizes * [subproblem.unit(k) for k in range(3)], 0.0).round(6) + 0.0,
            battery_kwh=flows("charged") - flows("discharged"),
            stored_kwh=flows("stored"),
            prices=pick(dual, self._rows, blocks[0].balance.values()),
            buyers_part=buyers_part.repeat(subproblem.terms.sharing.window_steps),
        )
