"""From plans to setpoints: for a site's one `[battery]`, and for its `[[batteries]]`."""

from collections.abc import Sequence
from typing import Protocol

from commonwatt.control.dispatch.decision import Decider
from commonwatt.control.dispatch.fleet import Fleet, PoolPlan
from commonwatt.control.dispatch.room import ALL_FREE, hand_out
from commonwatt.control.meters.meters import MeterView
from commonwatt.control.plans.basis import NO_PLAN, InForce
from commonwatt.control.plans.fleet_plans import FleetInForce, count_jumps, plan_fleet
from commonwatt.control.plans.joint_planner import JointPlanner
from commonwatt.control.plans.planner import Planned, Planner
from commonwatt.control.ports import Wish
from commonwatt.market.commitments import Commitments


class Steering(Protocol):
    in_force: InForce
    """The plan of all batteries together."""

    def replan(self, now: float, gates: Sequence[str]) -> Planned:
        """Make a plan and put it in force. It may run on a thread of its own."""

    def is_outdated(self, now: float) -> bool: ...

    def command(self, now: float, meters: MeterView | None) -> None:
        """Issue a setpoint to each battery."""

    def planned_for(self, battery_id: str) -> Wish | None: ...

    def carry_on(self, old: "Steering") -> None: ...


class OneBattery:
    def __init__(self, planner: Planner, decider: Decider, sold: Commitments) -> None:
        self._planner, self._decider, self._sold = planner, decider, sold
        self.battery, self.in_force = decider.battery, NO_PLAN
        self._last: Planned | None = None

    def replan(self, now: float, gates: Sequence[str]) -> Planned:
        battery, awards = self.battery, self._sold.awards
        stored, override = battery.stored, battery.override
        jumps, soc, is_heard = stored.jumps, stored.soc, battery.is_heard(now)
        limits = battery.reported.applied_to(battery.limits) if battery.reported else battery.limits
        self._last = planned = self._planner.plan(now, limits, soc, gates, self._last)
        planned.plan.provisional = not is_heard
        if planned.sale:
            self._sold.sell(planned.sale)
        self.in_force = InForce(planned.plan, planned.guidance, limits, jumps, override, awards)
        return planned

    def is_outdated(self, now: float) -> bool:
        return self.in_force.is_outdated(now, self.battery, self._sold.awards)

    def command(self, now: float, meters: MeterView | None) -> None:
        battery, in_force = self.battery, self.in_force
        free = hand_out(battery, [battery], meters, now) if battery.circuits else ALL_FREE
        kw, reason, reserve_kw = self._decider.decide(
            now, meters, free, in_force.plan, in_force.guidance
        )
        battery.issue(now, kw, reason, reserve_kw)

    def planned_for(self, battery_id: str) -> Wish | None:
        return self.in_force.plan

    def carry_on(self, old: Steering) -> None:
        if isinstance(old, OneBattery):
            self._decider.carry_on(old._decider)


class SeveralBatteries:
    def __init__(self, planner: Planner | JointPlanner, fleet: Fleet, sold: Commitments) -> None:
        self._planner, self._fleet, self._sold = planner, fleet, sold
        self.in_force, self._by_pool = NO_PLAN, FleetInForce({})
        self._last: Planned | None = None

    def replan(self, now: float, gates: Sequence[str]) -> Planned:
        pools, awards = self._fleet.pools, self._sold.awards
        jumps, states = count_jumps(pools), [pool.state(now) for pool in pools]
        self._last = planned = plan_fleet(self._planner, now, states, gates, self._last)
        for part in planned.parts.values():
            part.plan.provisional = not part.ready
        planned.plan.provisional = not any(state.ready for state in states)
        if planned.sale:
            self._sold.sell(planned.sale)
        self._by_pool = FleetInForce(dict(planned.parts), states, jumps)
        self.in_force = InForce(planned.plan, awards=awards)
        return planned

    def is_outdated(self, now: float) -> bool:
        has_award = self._sold.awards != self.in_force.awards
        return has_award or self._by_pool.is_outdated(now, self._fleet.pools)

    def command(self, now: float, meters: MeterView | None) -> None:
        self._fleet.command(now, meters, self._by_pool.plans)

    def planned_for(self, battery_id: str) -> Wish | None:
        return self._fleet.planned.get(battery_id)

    def carry_on(self, old: Steering) -> None:
        if isinstance(old, SeveralBatteries):
            self._fleet.carry_on(old._fleet)
            self._by_pool = FleetInForce(old._by_pool.plans)
        elif isinstance(old, OneBattery) and (plan := old.in_force.plan):
            part = PoolPlan(plan, None, (old.battery.id,))
            self._by_pool = FleetInForce({old.battery.settings.behind: part})
