"""From a frozen view to a guarded power."""

import math

from commonwatt.control import reasons
from commonwatt.control.alarms import Alarms
from commonwatt.control.battery.soc_limits import ALARM_BELOW, RECHARGE_BELOW, RECHARGE_C, SocLimits
from commonwatt.control.dispatch.following import Follower
from commonwatt.control.dispatch.guard import CHARGE_REASONS, DISCHARGE_REASONS, narrow
from commonwatt.control.dispatch.reserve import ReserveKeeper
from commonwatt.control.dispatch.room import RoomFinder
from commonwatt.control.dispatch.view import View
from commonwatt.control.messages import Timing
from commonwatt.control.plans.planner import Planner
from commonwatt.planning.problem import Plan
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt.words.details import detail


class Decider:
    """An override goes before a recharge, and that before the plan. The guard narrows them all."""

    def __init__(
        self,
        site: Site,
        planner: Planner,
        room: RoomFinder,
        keeper: ReserveKeeper | None,
        alarms: Alarms,
        timing: Timing,
    ) -> None:
        self._planner, self._room, self._keeper, self._alarms = planner, room, keeper, alarms
        self._setpoint_seconds = timing.setpoint_seconds
        self._soc_min, self._min_power_kw = site.battery.soc_min, site.battery.min_power_kw
        self._soc_limits = SocLimits()
        self._follower: Follower | None = None
        if site.planner.follow_meter:
            self._follower = Follower(site, planner.market, timing.setpoint_seconds)

    def decide(self, view: View, plan: Plan | None, unchecked_kw: float) -> tuple[float, str]:
        """The power and its reason. `unchecked_kw` is as in `RoomFinder.room`."""
        now, stored, meters, override = view.now, view.stored, view.meters, view.override
        reason = str(reasons.PLAN)
        wanted_kw = plan.power_at(now) if plan and not plan.provisional else None
        if (guidance := self._planner.guidance) and (follower := self._follower):
            follower.observe(now, meters, view.battery.power_kw)
            if wanted_kw is not None and guidance.plan is plan:
                wanted_kw = follower.power_kw(now, guidance, wanted_kw, stored.soc)
        if stored.soc < self._soc_min - RECHARGE_BELOW or self._soc_limits.is_recharging:
            recharge_kw = self._recharge_kw(view)
            if recharge_kw and recharge_kw > (wanted_kw or 0.0):
                wanted_kw, reason = recharge_kw, reasons.RECHARGE
        if keeper := self._keeper:
            keeper.review(view)
            way = keeper.spent_way
            if way and way * (wanted_kw or 0.0) < (gentle_kw := self._gentle_kw(view)):
                wanted_kw = way * gentle_kw
                reason = reasons.RECHARGE if way > 0 else reasons.RESERVE
        if override:
            wanted_kw = override.power_kw
            reason = reasons.OVERRIDE if wanted_kw else reasons.HOLD
        if not wanted_kw:
            return 0.0, reasons.NO_PLAN if wanted_kw is None else reason

        peak_kw = plan.peak_cap_at(now) if meters and plan and not override else math.inf
        battery, limits = view.battery, view.limits
        room = self._room.room(
            wanted_kw, battery, meters, reason == reasons.PLAN, peak_kw, unchecked_kw
        )
        if room is None:
            return 0.0, reasons.STALE_METER
        stored_kwh = self._soc_limits.cautious_kwh(
            wanted_kw, stored.steady(wanted_kw), stored.soc, limits
        )
        age = now - battery.time
        hours = (self._setpoint_seconds + (age if age > 0 else 0.0)) / HOUR
        power_kw, cause = narrow(
            wanted_kw, limits.values, stored_kwh, hours, room, self._min_power_kw
        )
        if cause:
            reason = (CHARGE_REASONS if wanted_kw > 0 else DISCHARGE_REASONS)[cause]
        if keeper and not override and (sold_kw := keeper.due_kw(now)):
            left, room = keeper.limits_beside(sold_kw, limits), keeper.room_beside(sold_kw, room)
            power_kw, cause = narrow(power_kw, left, stored_kwh, hours, room, self._min_power_kw)
            reason = reasons.RESERVE if cause else reason
        return power_kw, reason

    def carry_on(self, old: "Decider") -> None:
        self._soc_limits = old._soc_limits
        if self._keeper and old._keeper:
            self._keeper.spent_way = old._keeper.spent_way
        if self._follower and old._follower:
            self._follower.carry_on(old._follower)

    def _recharge_kw(self, view: View) -> float:
        """A gentle charge, while both the estimate and the reading are below `soc_min`."""
        stored = view.stored
        below = self._soc_min - max(stored.soc, stored.reported)
        self._soc_limits.review(below)
        if below > ALARM_BELOW:
            message = detail("soc_low", soc=stored.reported, soc_min=self._soc_min)
            self._alarms.raise_("soc_low", message, view.now)
        if not self._soc_limits.is_recharging:
            self._alarms.clear_("soc_low")
            return 0.0
        return self._gentle_kw(view)

    def _gentle_kw(self, view: View) -> float:
        gentle_kw = min(RECHARGE_C * view.limits.capacity_kwh, view.limits.max_charge_kw)
        return max(gentle_kw, self._min_power_kw)
