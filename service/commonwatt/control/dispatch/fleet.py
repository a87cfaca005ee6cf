"""At each heartbeat, choose each pool's power, split it, and guard each battery on its own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from commonwatt.connections.limits import Circuit
from commonwatt.control import reasons
from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.decision import Decider
from commonwatt.control.dispatch.following import Follower, Guidance, is_held_to_meter
from commonwatt.control.dispatch.guard import ROUNDING_KW, metered_room_kw
from commonwatt.control.dispatch.overload import covering_kw, held_range_kw
from commonwatt.control.dispatch.pool import Pool, believed_kw
from commonwatt.control.dispatch.reserve import ReserveKeeper
from commonwatt.control.dispatch.room import ALL_FREE, Free, hand_out
from commonwatt.control.messages import Timing
from commonwatt.control.meters.meters import MeterView
from commonwatt.market.commitments import Commitments
from commonwatt.market.market import Market
from commonwatt.planning.problem import CHARGE, DISCHARGE, Plan
from commonwatt.settings.plant import PlannerSettings
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

_UNHELD = PlannerSettings()
"""A pool is held to the meter as a whole, and so its batteries are not."""


class PoolPlan(NamedTuple):
    plan: Plan
    guidance: Guidance | None
    ready: tuple[str, ...]
    """The ids of the batteries that it was made for."""


class Part(NamedTuple):
    """One battery's power, in the place of a plan."""

    power_kw: float
    provisional: bool = False

    def power_at(self, _time: float) -> float:
        return self.power_kw

    def peak_cap_at(self, _time: float) -> float:
        return math.inf


class _Wish(NamedTuple):
    """For those of a pool that are ready."""

    power_kw: float | None
    """None if there is no plan."""
    reason: str
    """What narrowed it, if anything did."""
    planned_kw: float


class _Others(NamedTuple):
    """Power of the site's batteries, as one pool meets it."""

    taken_kw: float
    """All standby, those that follow no plan, and the pools that have had their turn."""
    later_kw: float
    measured_kw: float
    """Of all of them."""


class Fleet:
    """Pools follow the meter one after another. Each is shown what the earlier ones have left of
    the surplus or need, less a fair part for the later ones. So no two answer the same cloud."""

    def __init__(
        self,
        site: Site,
        markets: Sequence[Market],
        batteries: Sequence[Battery],
        sold: Commitments,
        timing: Timing,
    ) -> None:
        """There is a market for each of the site's pools."""
        by_id, listed = {one.id: one for one in batteries}, site.pools().values()
        self.pools = [Pool([by_id[b.id] for b in own], timing.setpoint_seconds) for own in listed]
        self._is_planned = [own[0].control == "planned" for own in listed]
        self._order = sorted(range(len(self.pools)), key=self._is_planned.__getitem__)
        paths = (battery.circuit.path() for battery in batteries)
        held = {circuit: None for path in paths for circuit in path if circuit.is_held}
        self._held = sorted(held, key=lambda circuit: circuit.member is None)
        self._markets, self._batteries = markets, batteries
        self._step_hours = site.planner.step_seconds / HOUR
        self._followers = [Follower(m.site, m, timing.setpoint_seconds) for m in markets]
        self._self_consumption = site.planner.mode == "self_consumption"
        self._is_held = is_held_to_meter(site.planner)
        self._deciders, whole_kwh = {}, site.combined.capacity_kwh
        for battery in batteries:
            part = battery.settings.capacity_kwh / whole_kwh
            keeper = ReserveKeeper(site.reserve, battery, sold, part) if site.reserve else None
            self._deciders[battery.id] = Decider(
                battery, _UNHELD, timing, keeper=keeper, is_alone=False
            )
        self.planned: dict[str, Part] = {}
        """Each battery's part of what its pool's plan said at the last heartbeat."""

    def command(
        self, now: float, meters: MeterView | None, plans: dict[str | None, PoolPlan]
    ) -> None:
        """Issue a setpoint to each battery."""
        taken_kw, measured_kw, self.planned = 0.0, 0.0, {}
        ready, able_kw = [pool.ready(now) for pool in self.pools], [(0.0, 0.0)] * len(self.pools)
        wishes: dict[int, _Wish] = {}
        for pool in self.pools:
            pool.safe_kw = self._safe_kw(pool, now, meters) if pool.batteries[0].circuits else {}
        if meters:
            measured_kw = sum(believed_kw(battery, now) for battery in self._batteries)
            taken_kw = sum(pool.beside_kw(now, pool.ready(now)) for pool in self.pools)
            taken_kw += sum(market.battery.standby_kw for market in self._markets)
            able_kw = [pool.able_kw(now, self._step_hours) for pool in self.pools]
        later_kw = [sum(kw) for kw in zip(*able_kw, strict=True)]
        for number in self._order:
            pool, fair_kw = self.pools[number], 0.0
            if meters and meters.surplus_kw is not None:
                later_kw = [rest - kw for rest, kw in zip(later_kw, able_kw[number], strict=True)]
                fair_kw = _left_for_later(meters.surplus_kw - taken_kw, able_kw[number], later_kw)
            others = _Others(taken_kw, fair_kw, measured_kw)
            wishes[number] = wish = self._wish(
                number, now, meters, plans.get(pool.meter), ready[number], others
            )
            if meters and wish.power_kw:
                taken_kw += pool.feasible_kw(now, ready[number], wish.power_kw)
        for circuit in self._held:
            self._hold(circuit, now, meters, ready, wishes)
        for number, wish in wishes.items():
            parts = self._parts(self.pools[number], now, ready[number], wish)
            for battery in self.pools[number].batteries:
                self._issue(battery, now, meters, parts.get(battery.id), wish.reason)

    def _safe_kw(
        self, pool: Pool, now: float, meters: MeterView | None
    ) -> dict[str, tuple[float, float]]:
        """So that what the guard will refuse one battery goes to the others."""
        safe_kw = {}
        for battery in pool.batteries:
            if (sure_kw := battery.unchecked_kw(now)) < math.inf:
                free = hand_out(battery, self._batteries, meters, now) or Free(0.0, 0.0)
                safe_kw[battery.id] = max(free.discharge_kw, sure_kw), max(free.charge_kw, sure_kw)
        return safe_kw

    def _hold(
        self,
        circuit: Circuit,
        now: float,
        meters: MeterView | None,
        ready: Sequence[Sequence[Battery]],
        wishes: dict[int, _Wish],
    ) -> None:
        """Change the planned pools' wishes, so that they cover what passes this circuit's limit."""
        low_kw, high_kw = held_range_kw(circuit, self._batteries, meters)
        behind = [n for n, pool in enumerate(self.pools) if circuit.member in (None, pool.meter)]
        kw = {
            n: self.pools[n].feasible_kw(now, ready[n], wishes[n].power_kw or 0.0) for n in behind
        }
        total_kw = sum(kw[n] + self.pools[n].beside_kw(now, ready[n]) for n in behind)
        sign, lacking_kw = (1, low_kw - total_kw) if total_kw < low_kw else (-1, total_kw - high_kw)
        if not lacking_kw > ROUNDING_KW:
            return
        helpers = [n for n in behind if self._is_planned[n] and ready[n]]
        able_kw = [self.pools[n].most_kw(now, ready[n], sign, meters) for n in helpers]
        covering = covering_kw([sign * kw[n] for n in helpers], able_kw, lacking_kw)
        for n, power_kw in zip(helpers, covering, strict=True):
            least_kw = min(battery.settings.min_power_kw for battery in ready[n])
            wanted_kw = sign * (max(power_kw, least_kw) if power_kw > 0 else power_kw) + 0.0
            reason = reasons.HOLD_LIMIT if power_kw > 0 else reasons.GRID_LIMIT
            if wanted_kw != kw[n]:
                wishes[n] = wishes[n]._replace(power_kw=wanted_kw, reason=reason)

    def _parts(
        self, pool: Pool, now: float, ready: Sequence[Battery], wish: _Wish
    ) -> dict[str, Part]:
        if (wanted_kw := wish.power_kw) is None or not ready:
            return {}
        if len(pool.batteries) > 1:  # Nobody works against another battery at the same meter.
            is_recharging = any(battery.soc_limits.is_recharging for battery in ready)
            if pool.is_opposed(now, ready, wanted_kw) or (wanted_kw < 0 and is_recharging):
                wanted_kw = 0.0
        powers_kw = pool.parts_kw(now, ready, wanted_kw)
        total_kw, parts = sum(powers_kw), {}
        for battery, kw in zip(ready, powers_kw, strict=True):
            parts[battery.id] = Part(kw)
            share = kw / total_kw if total_kw else 1 / len(ready)
            self.planned[battery.id] = Part(wish.planned_kw * share)
        return parts

    def _issue(
        self, battery: Battery, now: float, meters: MeterView | None, part: Part | None, reason: str
    ) -> None:
        free = hand_out(battery, self._batteries, meters, now) if battery.circuits else ALL_FREE
        kw, why, reserve_kw = self._deciders[battery.id].decide(now, meters, free, part, None)
        battery.issue(now, kw, reason if reason and why == reasons.PLAN else why, reserve_kw)

    def carry_on(self, old: "Fleet") -> None:
        for name in self._deciders.keys() & old._deciders.keys():
            self._deciders[name].carry_on(old._deciders[name])
        seen = {pool.meter: f.seen for pool, f in zip(old.pools, old._followers, strict=True)}
        for pool, follower in zip(self.pools, self._followers, strict=True):
            follower.seen = seen.get(pool.meter, follower.seen)

    def _wish(
        self,
        number: int,
        now: float,
        meters: MeterView | None,
        in_force: PoolPlan | None,
        ready: Sequence[Battery],
        others: _Others,
    ) -> _Wish:
        pool, market = self.pools[number], self._markets[number]
        plan = in_force.plan if in_force else None
        planned_kw = plan.power_at(now) if plan and not plan.provisional else None
        if not self._is_planned[number] and meters and pool.meter is not None:
            if (draw_kw := meters.measured_kw.get(pool.meter)) is None:
                return _Wish(0.0, reasons.STALE_METER, planned_kw or 0.0)
            draw_kw += market.battery.standby_kw + pool.beside_kw(now, ready)
            is_member = market.connections.battery.membership.includes(now)
            return _Wish(-draw_kw * is_member + 0.0, "", planned_kw or 0.0)
        if planned_kw is None or not (in_force and ready):
            return _Wish(None, "", 0.0)
        wanted_kw, beside_kw = planned_kw, pool.beside_kw(now, ready)
        if not meters:
            return _Wish(_less(wanted_kw, _dropped_kw(pool, in_force, ready, now)), "", planned_kw)
        others_kw = others.taken_kw - market.battery.standby_kw - beside_kw
        if guidance := in_force.guidance:
            follower, own_kw = (
                self._followers[number],
                sum(believed_kw(b, now) for b in pool.batteries),
            )
            follower.observe(
                now, meters, own_kw, guidance.window_seconds, others.measured_kw - own_kw
            )
            if in_force.ready == tuple(battery.id for battery in ready):
                soc = pool.state(now).soc
                wanted_kw = follower.power_kw(
                    now, guidance, planned_kw, soc, others_kw + others.later_kw, beside_kw
                )
        wanted_kw = _less(wanted_kw, _dropped_kw(pool, in_force, ready, now))
        room_kw, reason = math.inf, ""
        if self._is_held and wanted_kw:
            if meters.surplus_kw is not None:
                surplus_kw = meters.surplus_kw - (others_kw + beside_kw) * self._self_consumption
                room_kw = metered_room_kw(wanted_kw, surplus_kw, self._self_consumption)
                reason = reasons.METERED_SURPLUS if wanted_kw > 0 else reasons.METERED_NEED
            elif wanted_kw < 0 or self._self_consumption:
                return _Wish(0.0, reasons.STALE_METER, planned_kw)
        if wanted_kw > 0 and (draw_kw := meters.likely_kw.get(pool.meter)) is not None:
            below_kw = (
                in_force.plan.peak_cap_at(now) - draw_kw - market.battery.standby_kw - beside_kw
            )
            if below_kw < room_kw:
                room_kw, reason = below_kw, reasons.PEAK_LIMIT
        if abs(wanted_kw) <= room_kw + ROUNDING_KW:
            return _Wish(wanted_kw, "", planned_kw)
        return _Wish(math.copysign(max(room_kw, 0.0), wanted_kw) + 0.0, reason, planned_kw)


def _left_for_later(surplus_kw: float, own_kw: Sequence[float], later_kw: Sequence[float]) -> float:
    """By what each can do. Both are as `Pool.able_kw` gives them."""
    own, later = (kw[CHARGE if surplus_kw > 0 else DISCHARGE] for kw in (own_kw, later_kw))
    if later <= ROUNDING_KW:
        return 0.0
    return math.copysign(min(later, abs(surplus_kw) * later / (own + later)), surplus_kw)


def _dropped_kw(pool: Pool, in_force: PoolPlan, ready: Sequence[Battery], now: float) -> float:
    """The power of those that the plan counted on, and that have since dropped out."""
    if len(ready) == len(pool.batteries):
        return 0.0
    dropped = (one for one in pool.batteries if one.id in in_force.ready and one not in ready)
    return sum(believed_kw(battery, now) for battery in dropped)


def _less(wanted_kw: float, done_kw: float) -> float:
    """What is left to do."""
    if wanted_kw * done_kw <= 0:
        return wanted_kw
    return math.copysign(max(abs(wanted_kw) - abs(done_kw), 0.0), wanted_kw) + 0.0
