"""The plan as a mixed-integer programme: the readable statement of the model."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from commonwatt.arrays import Floats
from commonwatt.errors import PlanningError
from commonwatt.planning.problem import (
    CEILING,
    CHARGE,
    DISCHARGE,
    EXACTLY,
    FLOOR,
    TIME_LIMIT_SECONDS,
    Plan,
    Problem,
    Tolerance,
    out_of_time,
)

_HIGHS_OPTIONS = {
    "mip_feasibility_tolerance": 1e-9,
    "output_flag": False,
}
_ONE_AT_A_TIME = threading.Lock()
"""Pyomo has global state, so one thread uses it at a time, and all solvers share its models."""
_MODELS: dict[tuple[int, int, bool, int], tuple[Any, Any]] = {}
_MOST_STEPS_KEPT = 400
"""Of all models together, since each step takes memory. The newest is always kept."""


def build_model(steps: int, rungs: int, force_order: bool, blocks: int) -> Any:
    """Every number is a mutable parameter, so one model serves all problems of its shape."""
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, steps - 1)
    m.sides = pyo.Set(initialize=[CHARGE, DISCHARGE])
    m.rungs = pyo.RangeSet(0, rungs - 1)

    def parameter(*index: Any) -> Any:
        return pyo.Param(*index, mutable=True, initialize=1.0)

    m.rung_kwh = parameter(m.steps, m.sides, m.rungs)
    m.rung_eur_per_kwh = parameter(m.steps, m.sides, m.rungs)
    m.start_kwh, m.least_end_kwh = parameter(), parameter()
    m.floor_kwh, m.ceiling_kwh = parameter(m.steps), parameter(m.steps)
    m.stored_per_kwh_drawn, m.released_per_kwh_fed = parameter(), parameter()

    m.flow = pyo.Var(m.steps, m.sides, m.rungs, domain=pyo.NonNegativeReals)
    m.stored = pyo.Var(m.steps, bounds=lambda m, t: (m.floor_kwh[t], m.ceiling_kwh[t]))
    m.charging = pyo.Var(m.steps, domain=pyo.Binary)

    def energy_balance(m: Any, t: int) -> Any:
        before = m.stored[t - 1] if t else m.start_kwh
        drawn = sum(m.flow[t, CHARGE, r] for r in m.rungs)
        fed = sum(m.flow[t, DISCHARGE, r] for r in m.rungs)
        return m.stored[t] == before + m.stored_per_kwh_drawn * drawn - m.released_per_kwh_fed * fed

    def one_direction(m: Any, t: int, side: int, r: int) -> Any:
        allowed = m.charging[t] if side == CHARGE else 1 - m.charging[t]
        return m.flow[t, side, r] <= m.rung_kwh[t, side, r] * allowed

    m.energy_balance = pyo.Constraint(m.steps, rule=energy_balance)
    m.one_direction = pyo.Constraint(m.steps, m.sides, m.rungs, rule=one_direction)
    m.terminal = pyo.Constraint(expr=m.stored[steps - 1] >= m.least_end_kwh)
    if force_order:
        _fill_rungs_in_order(m)
    m.value_eur = pyo.Objective(
        sense=pyo.maximize,
        expr=sum(
            (1 if side == DISCHARGE else -1) * m.rung_eur_per_kwh[t, side, r] * m.flow[t, side, r]
            for t, side, r in m.flow
        ),
    )
    if blocks:
        _charge_for_peaks(m, blocks)
    return m


def _charge_for_peaks(m: Any, blocks: int) -> None:
    """Two months of blocks. `in_group` is 1 for a step's own group and else 0."""
    m.groups = pyo.RangeSet(0, 2 * blocks - 1)
    m.paid_kw, m.peak_eur_per_kw = (pyo.Param(m.groups, mutable=True, initialize=1.0) for _ in "ab")
    m.draw_kw, m.per_hour = (pyo.Param(m.steps, mutable=True, initialize=1.0) for _ in "ab")
    m.in_group = pyo.Param(m.steps, m.groups, mutable=True, initialize=1.0)
    m.level_kw = pyo.Var(m.groups, bounds=lambda m, g: (m.paid_kw[g], None))
    m.peaks = pyo.ConstraintList()
    for t in m.steps:
        battery_kwh = sum(m.flow[t, CHARGE, r] - m.flow[t, DISCHARGE, r] for r in m.rungs)
        level_kw = sum(m.in_group[t, g] * m.level_kw[g] for g in m.groups)
        m.peaks.add(m.draw_kw[t] + m.per_hour[t] * battery_kwh <= level_kw)
    for g in m.groups:
        if g % blocks:
            m.peaks.add(m.level_kw[g - 1] <= m.level_kw[g])
    m.value_eur.expr -= sum(m.peak_eur_per_kw[g] * (m.level_kw[g] - m.paid_kw[g]) for g in m.groups)


def _fill_rungs_in_order(m: Any) -> None:
    """Needed only where a later rung is better than an earlier one."""
    m.full = pyo.Var(m.steps, m.sides, m.rungs, domain=pyo.Binary)
    m.order = pyo.ConstraintList()
    for t, side, r in m.flow:
        m.order.add(m.flow[t, side, r] >= m.rung_kwh[t, side, r] * m.full[t, side, r])
        if r:
            m.order.add(m.flow[t, side, r] <= m.rung_kwh[t, side, r] * m.full[t, side, r - 1])
            m.order.add(m.full[t, side, r] <= m.full[t, side, r - 1])


class _SilentHighs(Highs):  # type: ignore[misc]
    """HiGHS prints its banner when it is given its first column, before Pyomo sets any option.

    Pyomo has no public way to silence that without capturing the whole process's output.
    """

    def add_block(self, block: Any) -> None:
        self._solver_model.silent()
        super().add_block(block)


class HighsSolver:
    """Solves the model within `tolerance`. It is built once, and only its parameters change."""

    def __init__(
        self, time_limit_seconds: float = TIME_LIMIT_SECONDS, tolerance: Tolerance = EXACTLY
    ) -> None:
        self._time_limit_seconds, self._tolerance = time_limit_seconds, tolerance

    def solve(self, problem: Problem) -> Plan:
        if not _ONE_AT_A_TIME.acquire(timeout=self._time_limit_seconds):
            raise PlanningError("HiGHS is still busy with an earlier problem.")
        try:
            return self._solve(problem)
        finally:
            _ONE_AT_A_TIME.release()

    def _solve(self, problem: Problem) -> Plan:
        kwh, eur_per_kwh = problem.usable_rungs()
        limits, peaks = problem.limits, problem.peaks
        blocks = peaks.paid_kw.shape[1] if peaks else 0
        m, highs = _built(
            problem.steps, kwh.shape[2], not _in_merit_order(kwh, eur_per_kwh), blocks
        )
        _store(m.rung_kwh, kwh)
        _store(m.rung_eur_per_kwh, eur_per_kwh)
        m.start_kwh = problem.stored_kwh
        m.least_end_kwh = problem.least_at_end_kwh
        _store(m.floor_kwh, problem.step_bounds[:, FLOOR])
        _store(m.ceiling_kwh, problem.step_bounds[:, CEILING])
        m.stored_per_kwh_drawn = limits.charge_efficiency
        m.released_per_kwh_fed = 1 / limits.discharge_efficiency
        if peaks:
            _store(m.paid_kw, peaks.paid_kw)
            _store(m.peak_eur_per_kw, peaks.eur_per_kw)
            _store(m.draw_kw, peaks.draw_kw)
            _store(m.per_hour, 1 / problem.hours)
            _store(m.in_group, np.eye(2 * blocks)[peaks.group])

        seconds, (eur, share) = self._time_limit_seconds, self._tolerance
        with _own_output():
            result = highs.solve(m, time_limit=seconds, abs_gap=eur, rel_gap=share / (1 + share))
        if result.termination_condition == TerminationCondition.maxTimeLimit:
            raise out_of_time(seconds)
        if result.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
            raise PlanningError(f"HiGHS found no optimum: {result.termination_condition.name}")
        result.solution_loader.load_vars()
        flow = np.reshape([v.value for v in m.flow.values()], kwh.shape).sum(axis=2)
        power = (flow[:, CHARGE] - flow[:, DISCHARGE]) / problem.hours
        power[abs(power) < 1e-7] = 0.0
        schedule = np.array([power, [v.value for v in m.stored.values()]])
        objective = float(result.incumbent_objective) + 0.0
        plan = Plan(
            problem.start, problem.step_seconds, limits.capacity_kwh, schedule, objective, "highs"
        )
        plan.gap_eur = max(float(result.objective_bound) - objective, 0.0) if eur else 0.0
        return plan


@contextmanager
def _own_output() -> Iterator[None]:
    """Stop Pyomo from capturing the process's output, which would swallow other threads' logs."""
    before, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, tee.CaptureOutputMode.DISABLE
    try:
        yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = before


def _store(parameter: Any, values: Floats) -> None:
    for entry, value in zip(parameter.values(), values.ravel().tolist(), strict=True):
        entry.value = value


def _built(steps: int, rungs: int, force_order: bool, blocks: int) -> tuple[Any, Any]:
    if (shape := (steps, rungs, force_order, blocks)) not in _MODELS:
        if _MODELS and steps + sum(kept[0] for kept in _MODELS) > _MOST_STEPS_KEPT:
            _MODELS.clear()
            gc.collect()  # A model is full of cycles, and would outlast the building of the next.
        _MODELS[shape] = _persistent_highs(*shape)
    return _MODELS[shape]


def _persistent_highs(steps: int, rungs: int, force_order: bool, blocks: int) -> tuple[Any, Any]:
    model, highs = build_model(steps, rungs, force_order, blocks), _SilentHighs()
    highs.config.load_solutions = False
    highs.config.raise_exception_on_nonoptimal_result = False
    highs.config.solver_options.update(_HIGHS_OPTIONS)
    for search in list(highs.config.auto_updates):
        highs.config.auto_updates[search] = search == "update_parameters"
    with _own_output():
        highs.set_instance(model)
    return model, highs


def _in_merit_order(kwh: Floats, eur_per_kwh: Floats) -> bool:
    cost = eur_per_kwh * np.array([1.0, -1.0])[:, None]
    dearest_so_far = np.maximum.accumulate(np.where(kwh > 0, cost, -np.inf), axis=2)
    return bool(np.all((kwh == 0) | (cost >= dearest_so_far - 1e-12)))
