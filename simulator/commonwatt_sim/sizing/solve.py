"""Solve a part of the model with HiGHS."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from commonwatt.arrays import Floats
from commonwatt.errors import PlanningError
from commonwatt_sim.sizing.inputs import BATTERY
from commonwatt_sim.sizing.model import Subproblem, build_model


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays are [party, step], and `sizes` [party, option]."""

    cost_eur: float
    bound_eur: float
    sizes: Floats
    draws: Floats
    battery_kwh: Floats
    stored_kwh: Floats
    prices: Floats
    """What one more kWh of load would cost the first party."""
    buyers_part: Floats
    """What one more kWh of imports would add to sharing."""


@dataclass(frozen=True, eq=False)
class Task:
    part: Subproblem
    deadline: float
    healths: Sequence[float] = ()
    """With any, the sizes are held, and the batteries are run at each of these shares of theirs."""
    whole_modules: bool = True


def solve(task: Task) -> list[Solution] | None:
    """One solution, or one for each health. None if the time ran out."""
    if time.time() >= task.deadline:
        return None
    part = task.part
    programme = _Programme(part, task.deadline)
    batteries = [
        n for n, party in enumerate(part.parties) if party.most[BATTERY] > party.least[BATTERY]
    ]
    try:
        if task.healths:
            held = np.array([party.most[BATTERY] for party in part.parties]) / part.unit(BATTERY)
            return [programme.run(dict(enumerate(health * held))) for health in task.healths]
        if not (part.terms.module_kwh and task.whole_modules and batteries):
            return [programme.run({})]
        if len(batteries) > 1:
            return [programme.run({}, whole=batteries)]
        # The cost is convex in one size, so the best whole number is next to the best of all.
        [number] = batteries
        modules = programme.run({}).sizes[number, BATTERY] / part.terms.module_kwh
        most = math.floor(part.parties[number].most[BATTERY] / part.terms.module_kwh + 1e-9)
        near = {math.floor(modules + 1e-6), min(math.ceil(modules - 1e-6), most)}
        return [min((programme.run({number: count}) for count in near), key=lambda s: s.cost_eur)]
    except TimeoutError:
        return None


class _Programme:
    """The model as matrices in HiGHS, so that a solve with other sizes starts from the last."""

    def __init__(self, part: Subproblem, deadline: float) -> None:
        self._part, self._deadline = part, deadline
        with PauseGC():
            self._model = build_model(part)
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
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.silent()
        self._highs.setOptionValue("threads", 1)
        self._highs.passModel(lp)

    def run(self, held: dict[int, float], whole: Sequence[int] = ()) -> Solution:
        highs, blocks = self._highs, list(self._model.party.values())
        for number, size in held.items():
            if (column := self._columns.get(id(blocks[number].size[BATTERY]))) is not None:
                highs.changeColBounds(column, size, size)
        for number in whole:
            highs.changeColIntegrality(
                self._columns[id(blocks[number].size[BATTERY])], highspy.HighsVarType.kInteger
            )
        highs.setOptionValue(
            "time_limit", highs.getRunTime() + max(self._deadline - time.time(), 0.0)
        )
        highs.run()
        if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kTimeLimit:
            raise TimeoutError
        if status != highspy.HighsModelStatus.kOptimal:
            raise PlanningError(f"HiGHS found no design: {highs.modelStatusToString(status)}.")
        return self._solution(blocks, bool(whole))

    def _solution(self, blocks: list[Any], is_mixed: bool) -> Solution:
        part, found, info = self._part, self._highs.getSolution(), self._highs.getInfo()
        primal, dual = np.append(found.col_value, 0.0), np.append(found.row_dual, 0.0)
        dual *= part.terms.years / part.weight

        def pick(values: Floats, places: dict[int, int], items: Iterable[Any]) -> Floats:
            return values[[places.get(id(item), -1) for item in items]]

        def flows(name: str) -> Floats:
            none = [None] * len(part.steps)
            given = (block.component(name) for block in blocks)
            return np.array(
                [pick(primal, self._columns, none if v is None else v.values()) for v in given]
            )

        sizes = np.array([pick(primal, self._columns, block.size.values()) for block in blocks])
        shares = self._model.component("within_imports")
        buyers_part = np.zeros(0) if shares is None else -pick(dual, self._rows, shares.values())
        return Solution(
            cost_eur=info.objective_function_value,
            bound_eur=info.mip_dual_bound if is_mixed else info.objective_function_value,
            sizes=np.maximum(sizes * [part.unit(k) for k in range(3)], 0.0).round(6) + 0.0,
            draws=flows("drawn") - flows("fed"),
            battery_kwh=flows("charged") - flows("discharged"),
            stored_kwh=flows("stored"),
            prices=pick(dual, self._rows, blocks[0].balance.values()),
            buyers_part=buyers_part.repeat(part.terms.per_window),
        )
