"""Plan each meter as a single battery is, beside what the others plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, Outlook
from commonwatt.control.dispatch.fleet import PoolPlan
from commonwatt.control.dispatch.pool import PoolState
from commonwatt.control.plans.planner import Planner
from commonwatt.control.ports import Outlooks
from commonwatt.market.joint_offer import JointOffer
from commonwatt.market.pools import PoolMarket, draw_kwh
from commonwatt.planning.problem import Solver
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

_SWEEPS = 2


class ByTurns:
    """It is slow, but knows all that a single battery's plan knows."""

    def __init__(
        self,
        site: Site,
        pools: Sequence[PoolMarket],
        forecasts: Outlooks,
        solvers: tuple[Solver, Solver],
    ) -> None:
        self._pools, self._hours = pools, site.planner.step_seconds / HOUR
        self._planners = [Planner(pool.site, pool, forecasts, *solvers) for pool in pools]
        self._by_rule = site.needs_each_member or bool(site.curtailable)
        self._is_always = self._by_rule or any(pool.peaks or pool.holding for pool in pools)

    def is_needed(self, conditions: Conditions) -> bool:
        """Whether the site has something that the joint problem cannot state."""
        return self._is_always or any(one.keep_soc for one in conditions.timed)

    def plan(
        self,
        priced: JointOffer,
        planned: list[int],
        outlook: Outlook,
        now: float,
        states: Sequence[PoolState],
        parts: dict[int, PoolPlan],
    ) -> float:
        """Adds the `planned` pools to `parts`. Returns what the first sweep earns, where each is
        planned beside those before it."""
        conditions, first, steps = outlook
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
        for sweep in range(_SWEEPS):
            for number in planned:
                kwh[number], state, planner = 0.0, states[number], self._planners[number]
                seen = self._beside(priced, number, window, rows, kwh), own.start, steps
                found = planner.plan_on(
                    seen, now, state.limits, state.soc, is_uncertain=bool(conditions.spread)
                )
                kwh[number, own] = found.plan.power_kw * self._hours
                parts[number] = PoolPlan(found.plan, found.guidance, state.ready)
                eur += found.plan.objective_eur * (sweep == 0)
        return eur

    def _beside(
        self, priced: JointOffer, number: int, window: Conditions, rows: slice, kwh: Floats
    ) -> Conditions:
        """The conditions for one pool, while the others charge `kwh`."""
        energy = window.by_member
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
