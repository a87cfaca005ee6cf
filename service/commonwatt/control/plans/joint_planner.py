"""From forecasts to one checked plan for the batteries at several meters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Outlook
from commonwatt.control.dispatch.fleet import PoolPlan
from commonwatt.control.dispatch.following import Guidance
from commonwatt.control.dispatch.pool import PoolState
from commonwatt.control.plans.by_turns import ByTurns
from commonwatt.control.plans.min_power import without_small_powers
from commonwatt.control.plans.planner import Planned, problem_of
from commonwatt.control.ports import Outlooks
from commonwatt.market.generation import Counting, Stock
from commonwatt.market.joint_offer import JointOffer, joint_offer
from commonwatt.market.margins import PREPAID_IN
from commonwatt.market.market import Market
from commonwatt.market.own_meter_rule import following
from commonwatt.market.pools import DrawAt, PoolMarket
from commonwatt.planning.joint import Common, JointProblem, JointSolver, verify_joint
from commonwatt.planning.problem import Plan, Solver
from commonwatt.timebase import HOUR


class JointPlanner:
    """One joint problem holds all meters, unless they must be planned `ByTurns`."""

    def __init__(
        self,
        market: Market,
        pools: Sequence[PoolMarket],
        forecasts: Outlooks,
        solvers: tuple[JointSolver, Solver, Solver],
        usual: DrawAt | None = None,
    ) -> None:
        """The last two `solvers` are as for `Planner`. `usual` serves for members without files."""
        self._market, self._pools, self._forecasts, self._usual = market, pools, forecasts, usual
        self._site = site = market.site
        self._solver, self._by_turns = solvers[0], ByTurns(site, pools, forecasts, solvers[1:])
        self._hours = site.planner.step_seconds / HOUR
        self._followed_steps = site.planner.follow_meter * (
            site.planner.replan_minutes // site.planner.step_minutes + 1
        )
        self._priced: JointOffer | None = None

    def plan(self, now: float, states: Sequence[PoolState], last: Planned | None = None) -> Planned:
        """`states` are in the order of the pools. The result's own plan is their sum."""
        outlook = self._forecasts.outlook(now, self._site.planner.horizon_steps)
        conditions, first, steps = outlook
        if self._priced is None or self._priced.conditions is not conditions:
            self._priced = joint_offer(self._market, self._pools, conditions, self._usual)
        priced, is_any_ready = self._priced, any(state.ready for state in states)
        states = [s if s.ready or not is_any_ready else _at_rest(s) for s in states]
        hint_kw, parts = self._hint_kw(now, steps, last), {}
        for number, (pool, state) in enumerate(zip(self._pools, states, strict=True)):
            if not pool.is_planned:
                parts[number] = PoolPlan(
                    self._by_itself(number, outlook, now, state), None, state.ready
                )
        planned = [number for number, pool in enumerate(self._pools) if pool.is_planned]
        eur, joint = 0.0, None
        if self._by_turns.is_needed(conditions):
            eur = self._by_turns.plan(priced, planned, outlook, now, states, parts)
        elif planned:
            joint = self._joint_problem(planned, outlook, now, states, hint_kw, parts)
            eur = self._together(planned, joint, first, states, parts)
        plans = [parts[number].plan for number in range(len(states))]
        capacity_kwh = sum(plan.capacity_kwh for plan in plans)
        schedule = np.add.reduce([plan.schedule for plan in plans])
        name = plans[planned[0]].solver if planned else plans[0].solver
        total = Plan(now, plans[0].step_seconds, capacity_kwh, schedule, eur, name)
        total.gap_eur = sum(plan.gap_eur for plan in plans)
        if joint:
            total.objective_eur -= self._unpaid_eur(planned, joint, plans)
        problem = problem_of(self._site, priced.ladders[0], outlook, now, *states[0][:2])
        by_meter = {pool.meter: parts[number] for number, pool in enumerate(self._pools)}
        return Planned(total, problem, conditions, eur, None, None, Stock(), by_meter, joint)

    def _hint_kw(self, now: float, steps: int, last: Planned | None) -> Floats | None:
        if last is None or not last.parts or last.plan.power_at(now) is None:
            return None
        gone, hint_kw = last.plan.step_at(now), np.zeros((len(self._pools), steps))
        for own, part in zip(hint_kw, last.parts.values(), strict=True):
            left = part.plan.schedule[0, gone : gone + steps]
            own[: len(left)] = left
        return hint_kw

    def _by_itself(self, number: int, outlook: Outlook, now: float, state: PoolState) -> Plan:
        assert self._priced
        (conditions, first, steps), limits = outlook, state.limits
        surplus_kwh = -self._priced.idle_kwh[number, first : first + steps]
        membership = self._pools[number].connections.battery.membership
        if membership.dates:
            surplus_kwh *= membership.steps(conditions.clock[first : first + steps])
        schedule = following(surplus_kwh, self._hours, limits, state.soc * limits.capacity_kwh)
        return Plan(now, conditions.step_seconds, limits.capacity_kwh, schedule, 0.0, "rule")

    def _joint_problem(
        self,
        planned: list[int],
        outlook: Outlook,
        now: float,
        states: Sequence[PoolState],
        hint_kw: Floats | None,
        fixed: dict[int, PoolPlan],
    ) -> JointProblem:
        assert self._priced
        (conditions, first, steps), ladders, common = (
            outlook,
            self._priced.ladders,
            self._priced.common,
        )
        if fixed:  # Batteries that follow their own meters are part of what the others meet.
            rows, outlook = slice(first, first + steps), (conditions, 0, steps)
            kwh = np.array([part.plan.power_kw for part in fixed.values()]) * self._hours
            counted = np.where(kwh > 0, (kwh - common.free_kwh[[*fixed], rows]).clip(0.0), kwh)
            used = np.column_stack([kwh.clip(0.0).sum(axis=0), (-kwh).clip(0.0).sum(axis=0)])
            common = Common(
                common.kinks_kwh[rows] - counted.sum(axis=0)[:, None],
                common.short_eur_per_kwh[rows].copy(),
                (common.room_kwh[rows] - used).clip(0.0),
                common.weights[planned],
                np.ascontiguousarray(common.free_kwh[planned, rows]),
            )
            ladders = np.ascontiguousarray(ladders[planned, rows])
            hint_kw = None if hint_kw is None else hint_kw[planned]
        parts = [
            problem_of(self._site, own, outlook, now, states[n].limits, states[n].soc)
            for n, own in zip(planned, ladders, strict=True)
        ]
        for part in parts if conditions.spread else ():
            part.valued_steps = min(self._followed_steps, steps)
        return JointProblem(parts, ladders, common, hint_kw)

    def _together(
        self,
        planned: list[int],
        problem: JointProblem,
        first: int,
        states: Sequence[PoolState],
        parts: dict[int, PoolPlan],
    ) -> float:
        assert self._priced
        solved, conditions = self._solver.solve(problem), self._priced.conditions
        verify_joint(solved, problem)
        for number, plan, own in zip(planned, solved.plans, problem.parts, strict=True):
            guidance, least_kw = None, self._pools[number].battery.min_power_kw
            plan = without_small_powers(plan, own, least_kw) if least_kw else plan
            if plan.stored_values:
                window = self._market.connections.book.sharing(conditions).window_steps
                margins = self._priced.margins[number][first:]
                seconds = window * own.step_seconds
                guidance = Guidance(plan, own, plan.stored_values, margins, None, None, seconds)
            parts[number] = PoolPlan(plan, guidance, states[number].ready)
        return solved.objective_eur

    def _unpaid_eur(
        self, planned: list[int], problem: JointProblem, plans: Sequence[Plan]
    ) -> float:
        """The incentive that the plan counts on energy that is stored already, and may not get."""
        assert self._priced
        eur = 0.0
        for number, part in zip(planned, problem.parts, strict=True):
            if self._pools[number].countings[0] is not Counting.ALL:
                stored_kwh = max(part.stored_kwh - part.limits.floor_kwh, 0.0)
                rate = self._priced.margins[number].item(0, PREPAID_IN)
                is_used = plans[number].power_kw.min() < 0
                eur += is_used * stored_kwh * rate / part.limits.charge_efficiency
        return eur


def _at_rest(state: PoolState) -> PoolState:
    return state._replace(limits=replace(state.limits, max_charge_kw=0.0, max_discharge_kw=0.0))
