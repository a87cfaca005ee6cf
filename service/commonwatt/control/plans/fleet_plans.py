"""Plan for a site with `[[batteries]]`, and tell when that plan no longer holds."""

from collections.abc import Sequence
from dataclasses import dataclass

from commonwatt.control.dispatch.fleet import PoolPlan
from commonwatt.control.dispatch.pool import Pool, PoolState
from commonwatt.control.plans.basis import DRIFT, DRIFT_AFTER_SECONDS, LIMIT_AFTER_SECONDS
from commonwatt.control.plans.joint_planner import JointPlanner
from commonwatt.control.plans.planner import Planned, Planner

_LIMIT_SHARE = 0.1
"""A power limit that has moved by this share of the capacity calls for a new plan."""


@dataclass(frozen=True)
class FleetInForce:
    plans: dict[str | None, PoolPlan]
    states: Sequence[PoolState] = ()
    jumps: int = 0
    """How many jumps of any SoC had been believed."""

    def is_outdated(self, now: float, pools: Sequence[Pool]) -> bool:
        if len(self.states) != len(pools) or self.jumps != count_jumps(pools):
            return True
        for pool, then in zip(pools, self.states, strict=True):
            state, plan = pool.state(now), self.plans[pool.meter].plan
            expected_kwh, age = plan.stored_at(now, then.limits), now - plan.start
            if expected_kwh is None or state.ready != then.ready:
                return True
            powers = zip(state.limits.values[2:4], then.limits.values[2:4], strict=True)
            has_moved = any(abs(a - b) > _LIMIT_SHARE * plan.capacity_kwh for a, b in powers)
            has_drifted = abs(state.soc - expected_kwh / plan.capacity_kwh) > DRIFT
            if (
                state.ready
                and age >= (LIMIT_AFTER_SECONDS if has_moved else DRIFT_AFTER_SECONDS)
                and (has_moved or has_drifted)
            ):
                return True
        return False


def count_jumps(pools: Sequence[Pool]) -> int:
    return sum(battery.stored.jumps for pool in pools for battery in pool.batteries)


def plan_fleet(
    planner: Planner | JointPlanner,
    now: float,
    states: Sequence[PoolState],
    gates: Sequence[str] = (),
    last: Planned | None = None,
) -> Planned:
    """One pool is planned as one battery is. Either way the result has `parts`."""
    if isinstance(planner, JointPlanner):
        return planner.plan(now, states, last)
    [state] = states
    planned = planner.plan(now, state.limits, state.soc, gates, last)
    part = PoolPlan(planned.plan, planned.guidance, state.ready)
    return planned._replace(parts={planner.market.battery.behind: part})
