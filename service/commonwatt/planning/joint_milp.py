"""Batteries at several meters as one mixed-integer programme, solved to its optimum by HiGHS."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import PlanningError
from commonwatt.planning.in_turn import InTurnSolver
from commonwatt.planning.joint import JointPlan, JointProblem
from commonwatt.planning.problem import CHARGE, DISCHARGE, Plan, Problem, out_of_time
from commonwatt.timebase import HOUR

_LIMIT_REACHED = 1


class _Model:
    """Variables and rows in whole arrays. Pyomo would take far longer to build it than to solve."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._entries: list[Floats] = []
        self._limits: list[Floats] = []
        self._variables = self._rows = 0

    def variables(
        self, low: Floats | float, high: Floats, eur: Floats | float = 0.0, *, whole: bool = False
    ) -> Ints:
        """Their numbers, in the shape of `high`."""
        self._columns.append(np.reshape(np.broadcast_arrays(low, high, eur, whole), (4, -1)))
        self._variables += high.size
        return np.arange(self._variables - high.size, self._variables).reshape(high.shape)

    def rows(self, low: Floats | float, high: Floats, *terms: tuple[Floats | float, Ints]) -> None:
        """One for each entry of `high`. A term's variables are summed over any further axes."""
        for factor, variables in terms:
            shape = high.shape + (1,) * (variables.ndim - high.ndim)
            numbers = self._rows + np.arange(high.size).reshape(shape)
            self._entries.append(
                np.reshape(np.broadcast_arrays(factor, numbers, variables), (3, -1))
            )
        self._limits.append(np.reshape(np.broadcast_arrays(low, high), (2, -1)))
        self._rows += high.size

    def maximise(self, seconds: float) -> tuple[Floats, float]:
        low, high, eur, whole = np.hstack(self._columns)
        factor, row, column = np.hstack(self._entries)
        shape = self._rows, self._variables
        matrix = sparse.csr_array((factor, (row.astype(int), column.astype(int))), shape)
        found = milp(
            -eur,
            integrality=whole,
            bounds=Bounds(low, high),
            constraints=LinearConstraint(matrix, *np.hstack(self._limits)),
            options={"mip_rel_gap": 0.0, "time_limit": seconds},
        )
        if found.status == _LIMIT_REACHED:
            raise out_of_time(seconds)
        if not found.success:
            raise PlanningError(f"HiGHS found no optimum: {found.message}")
        return found.x, -found.fun


class JointHighs:
    def __init__(self, time_limit_seconds: float) -> None:
        self._seconds = time_limit_seconds

    def solve(self, problem: JointProblem) -> JointPlan:
        """First without binaries. If that optimum can be followed, it is the true one."""
        plan, is_true = self._solve(problem, exactly=False)
        plan = plan if is_true else self._solve(problem, exactly=True)[0]
        if problem.parts[
            0
        ].valued_steps:  # Only the exact solver knows what stored energy is worth.
            hint_kw = np.array([own.power_kw for own in plan.plans])
            valued = InTurnSolver(_Refusing()).solve(replace(problem, hint_kw=hint_kw))
            for own, other in zip(plan.plans, valued.plans, strict=True):
                own.stored_values = other.stored_values
        return plan

    def _solve(self, problem: JointProblem, *, exactly: bool) -> tuple[JointPlan, bool]:
        model, first, common = _Model(), problem.parts[0], problem.common
        rows, hours = slice(first.first, first.first + first.steps), first.hours
        share = hours * HOUR / first.step_seconds
        rungs = [part.usable_rungs() for part in problem.parts]
        batteries = [
            _add_battery(model, part, kwh, eur, exactly)
            for part, (kwh, eur) in zip(problem.parts, rungs, strict=True)
        ]
        flows = np.stack([flow for flow, _ in batteries], axis=2)  # As [step, side, meter, rung].
        model.rows(-np.inf, common.room_kwh[rows] * share[:, None], (1.0, flows))
        free_kwh = (common.free_kwh[:, rows] * share).T
        counted = model.variables(0.0, np.full(free_kwh.shape, np.inf))
        model.rows(-np.inf, free_kwh, (1.0, flows[:, CHARGE]), (-1.0, counted))
        kinks_kwh = common.kinks_kwh[rows] * share[:, None]
        rise = common.short_eur_per_kwh[rows, None] / kinks_kwh.shape[1]
        short = model.variables(0.0, np.full(kinks_kwh.shape, np.inf), -rise)
        model.rows(
            -np.inf,
            kinks_kwh,
            (common.weights[:, CHARGE], counted[:, None]),
            (-common.weights[:, DISCHARGE, None], flows[:, None, DISCHARGE]),
            (-1.0, short),
        )
        x, eur = model.maximise(self._seconds)
        plans, is_true = [], True
        for part, (flow, stored), (kwh, price) in zip(problem.parts, batteries, rungs, strict=True):
            moved = x[flow].sum(axis=2)
            in_order = np.diff(np.minimum(kwh.cumsum(axis=2), moved[..., None]), prepend=0.0)
            is_true &= (
                moved.min(axis=1).max() < 1e-7 and abs(np.sum((x[flow] - in_order) * price)) < 1e-7
            )
            power = (moved[:, CHARGE] - moved[:, DISCHARGE]) / hours
            schedule = np.array([np.where(abs(power) < 1e-7, 0.0, power), x[stored]])
            capacity_kwh = part.limits.capacity_kwh
            plans.append(Plan(part.start, part.step_seconds, capacity_kwh, schedule, 0.0, "highs"))
        return JointPlan(plans, eur + float(np.sum(rise * np.maximum(-kinks_kwh, 0.0)))), is_true


class _Refusing:
    def solve(self, _problem: JointProblem) -> JointPlan:
        raise PlanningError("the worth of stored energy needs too many breakpoints")


def _add_battery(
    model: _Model, part: Problem, kwh: Floats, eur_per_kwh: Floats, exactly: bool
) -> tuple[Ints, Ints]:
    """Its flows as [step, side, rung], and its stored energy at each step's end."""
    limits, steps, none = part.limits, part.steps, np.zeros(part.steps)
    flow = model.variables(0.0, kwh, eur_per_kwh * np.array([-1.0, 1.0])[:, None])
    low, high = np.full(steps + 1, limits.floor_kwh), np.full(steps + 1, limits.ceiling_kwh)
    low[-1] = part.least_at_end_kwh
    low[0] = high[0] = part.stored_kwh
    stored = model.variables(low, high)
    gains = np.array([limits.charge_efficiency, -1 / limits.discharge_efficiency])[:, None]
    model.rows(0.0, none, (gains, flow), (1.0, stored[:-1]), (-1.0, stored[1:]))
    if exactly:
        # A rung opens only once the one before it is full, and the first on one side only.
        is_open = model.variables(0.0, np.ones(kwh.shape), whole=True)
        model.rows(-np.inf, none + 1, (1.0, is_open[..., 0]))
        model.rows(-np.inf, 0 * kwh, (1.0, flow), (-kwh, is_open))
        before, after = np.s_[..., :-1], np.s_[..., 1:]
        model.rows(-np.inf, 0 * kwh[after], (kwh[before], is_open[after]), (-1.0, flow[before]))
        model.rows(-np.inf, 0 * kwh[after], (1.0, is_open[after]), (-1.0, is_open[before]))
    return flow, stored[1:]
