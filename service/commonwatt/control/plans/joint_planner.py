"""From forecasts to one checked plan for the batteries at several meters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, MemberEnergy, Outlook, few_outcomes
from commonwatt.control.dispatch.fleet import PoolPlan
from commonwatt.control.dispatch.following import Guidance
from commonwatt.control.dispatch.pool import PoolState
from commonwatt.control.plans.min_power import without_small_powers
from commonwatt.control.plans.planner import Planned, Planner, problem_of
from commonwatt.control.ports import Outlooks
from commonwatt.market.generation import Counting, Stock
from commonwatt.market.margins import CARBON, PREPAID_IN, SHARED_OUT
from commonwatt.market.market import Market
from commonwatt.market.own_meter_rule import following
from commonwatt.market.pools import DrawAt, PoolMarket, draw_kwh, energy_at_pools
from commonwatt.planning.joint import Common, JointProblem, JointSolver, verify_joint
from commonwatt.planning.problem import DISCHARGE, EUR_PER_KWH, Plan, Solver
from commonwatt.sharing.pro_rata import window_means
from commonwatt.timebase import HOUR

_SWEEPS_BY_RULE = 2


class _Priced(NamedTuple):
    """All that does not depend on the batteries' state, for one set of conditions."""

    conditions: Conditions
    energy: MemberEnergy
    rows: list[int | None]
    idle_kwh: Floats
    """As [pool, step]: its meter's draw, with its standby."""
    curtailed_kwh: Floats
    margins: list[Floats]
    ladders: Floats
    common: Common


class JointPlanner:
    """Under pro rata, one joint problem holds all meters. Under another rule, a capacity charge, a
    held limit or a kept SoC, each is planned in turn as one battery is, beside the others."""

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
        self._solver, self._by_rule = solvers[0], site.needs_each_member or bool(site.curtailable)
        self._planners = [Planner(p.site, p, forecasts, *solvers[1:]) for p in pools]
        self._takes_turns = self._by_rule or any(pool.peaks or pool.holding for pool in pools)
        self._hours = site.planner.step_seconds / HOUR
        self._followed_steps = site.planner.follow_meter * (
            site.planner.replan_minutes // site.planner.step_minutes + 1
        )
        self._priced: _Priced | None = None

    def plan(self, now: float, states: Sequence[PoolState], last: Planned | None = None) -> Planned:
        """`states` are in the order of the pools. The result's own plan is their sum."""
        outlook = self._forecasts.outlook(now, self._site.planner.horizon_steps)
        conditions, first, steps = outlook
        if self._priced is None or self._priced.conditions is not conditions:
            self._priced = self._price(conditions)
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
        if self._takes_turns or any(one.keep_soc for one in conditions.timed):
            eur = self._in_turn(planned, outlook, now, states, parts)
        elif planned:
            joint = self._joint_problem(planned, outlook, now, states, hint_kw, parts)
            eur = self._together(planned, joint, first, states, parts)
        plans = [parts[number].plan for number in range(len(states))]
        capacity_kwh = sum(plan.capacity_kwh for plan in plans)
        schedule = np.add.reduce([plan.schedule for plan in plans])
        name = plans[planned[0]].solver if planned else plans[0].solver
        total = Plan(now, plans[0].step_seconds, capacity_kwh, schedule, eur, name)
        if joint:
            total.objective_eur -= self._unpaid_eur(planned, joint, plans)
        problem = problem_of(self._site, priced.ladders[0], outlook, now, *states[0][:2])
        by_meter = {pool.meter: parts[number] for number, pool in enumerate(self._pools)}
        return Planned(total, problem, conditions, eur, None, None, Stock(), by_meter, joint)

    def _price(self, conditions: Conditions) -> _Priced:
        pools, hours = self._pools, self._hours
        energy, rows = energy_at_pools(conditions, pools, self._usual, prefer=False)
        draws = [np.nan_to_num(draw_kwh(energy, row)) for row in rows]
        standby_kwh = np.array(
            [
                p.battery.standby_kw * hours * p.connections.battery.present(conditions)
                for p in pools
            ]
        )
        idle_kwh = draws + standby_kwh
        limits = (pool.connections.battery.limit for pool in pools)
        step = conditions.step_seconds
        curtailed = np.array(
            [one.curtailed_kwh(kwh, step) for one, kwh in zip(limits, idle_kwh, strict=True)]
        )
        offers = [
            pool.own_offer(conditions.at_meter(draw, 0.0, None))
            for pool, draw in zip(pools, draws, strict=True)
        ]
        rungs = max(own.shape[2] for _, own in offers)
        ladders = np.zeros((len(pools), len(conditions), 2, rungs, 2))
        for number, (_, own) in enumerate(offers):
            ladders[number, :, :, : own.shape[2]] = own
        margins = [own for own, _ in offers]
        common = self._common(conditions, margins, standby_kwh, curtailed, ladders)
        return _Priced(conditions, energy, rows, idle_kwh, curtailed, margins, ladders, common)

    def _common(
        self,
        conditions: Conditions,
        margins: Sequence[Floats],
        standby_kwh: Floats,
        curtailed_kwh: Floats,
        ladders: Floats,
    ) -> Common:
        """Where sharing is a loss, that goes into `ladders` at its worst."""
        connections, spread = self._market.connections, conditions.spread
        credits = [pool.connections.battery.storage_credit for pool in self._pools]
        weights = np.array([(1.0, 1.0) if credit is None else (credit, 0.0) for credit in credits])
        lost_kwh = weights[:, DISCHARGE] @ standby_kwh + curtailed_kwh.sum(axis=0)
        left = connections.book.sharing(conditions).kink_kwh(conditions.net_kwh - lost_kwh)
        kinks = few_outcomes(left, spread.net_kwh - lost_kwh[:, None] if spread else None)
        worth = np.nan_to_num(margins[0][:, SHARED_OUT] + margins[0][:, CARBON])
        loss = np.minimum(worth, 0.0)
        if loss.any():
            steps = connections.book.sharing(conditions).window_steps
            is_short = window_means(kinks.mean(axis=1), steps) < 0
            ladders[..., EUR_PER_KWH] += (weights[:, None] * (loss * is_short)[:, None])[..., None]
        room = (
            np.ascontiguousarray(connections.room_on_kw(connections.grid, conditions).T)
            * self._hours
        )
        if self._site.planner.mode == "self_consumption" and not spread:
            room = np.minimum(room, np.column_stack([conditions.surplus_kwh, conditions.need_kwh]))
        room = np.nan_to_num(room, posinf=np.inf).clip(0.0)
        kinks = np.ascontiguousarray(np.nan_to_num(kinks))
        return Common(kinks, worth - loss, room, weights, curtailed_kwh)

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

    def _in_turn(
        self,
        planned: list[int],
        outlook: Outlook,
        now: float,
        states: Sequence[PoolState],
        parts: dict[int, PoolPlan],
    ) -> float:
        """Returns what the first sweep earns, where each is planned beside those before it."""
        priced, (conditions, first, steps) = self._priced, outlook
        assert priced
        per_hour = HOUR // conditions.step_seconds
        rows = slice(first - first % per_hour, first + steps + -(first + steps) % per_hour)
        window = replace(conditions, by_member=priced.energy).take(rows)
        if spread := conditions.spread:
            window.doubted = spread._replace(net_kwh=spread.net_kwh[rows])
        own = slice(first - rows.start, first - rows.start + steps)
        kwh = np.zeros((len(states), len(window)))
        for number, part in parts.items():
            kwh[number, own] = part.plan.power_kw * self._hours
        eur = 0.0
        for sweep in range(_SWEEPS_BY_RULE):
            for number in planned:
                kwh[number], state, planner = 0.0, states[number], self._planners[number]
                seen = self._beside(number, window, rows, kwh), own.start, steps
                found = planner.plan_on(
                    seen, now, state.limits, state.soc, is_uncertain=bool(conditions.spread)
                )
                kwh[number, own] = found.plan.power_kw * self._hours
                parts[number] = PoolPlan(found.plan, found.guidance, state.ready)
                eur += found.plan.objective_eur * (sweep == 0)
        return eur

    def _beside(self, number: int, window: Conditions, rows: slice, kwh: Floats) -> Conditions:
        """The conditions for one pool, while the others charge `kwh`."""
        priced, energy = self._priced, window.by_member
        assert priced
        assert energy
        draws, others_kwh = energy.draw_kwh.copy(), np.zeros(len(window))
        for other, (pool, row) in enumerate(zip(self._pools, priced.rows, strict=True)):
            if other != number:
                more = kwh[other] + priced.idle_kwh[other, rows] - draw_kwh(energy, row)
                limit = pool.connections.battery.limit
                others_kwh += more + limit.curtailed_kwh(
                    draw_kwh(energy, row) + more, window.step_seconds
                )
                if row is not None:
                    draws[row] += more
        by_member = energy._replace(draw_kwh=draws) if self._by_rule else None
        seen = window.at_meter(draw_kwh(energy, priced.rows[number]), others_kwh, by_member)
        used = np.array([kwh.clip(0.0).sum(axis=0), (-kwh).clip(0.0).sum(axis=0)])
        seen.room_left_kw = (priced.common.room_kwh[rows].T - used).clip(0.0) / self._hours
        return seen


def _at_rest(state: PoolState) -> PoolState:
    return state._replace(limits=replace(state.limits, max_charge_kw=0.0, max_discharge_kw=0.0))
