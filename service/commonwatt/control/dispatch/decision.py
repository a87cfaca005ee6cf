"""Choose one battery's power at each heartbeat, and let the guard narrow it."""

import math

from commonwatt.control import reasons
from commonwatt.control.battery.battery import Battery
from commonwatt.control.battery.soc_limits import ALARM_BELOW, RECHARGE_BELOW, RECHARGE_C
from commonwatt.control.dispatch.following import Follower, Guidance, is_held_to_meter
from commonwatt.control.dispatch.guard import (
    CHARGE_REASONS,
    DISCHARGE_REASONS,
    ROUNDING_KW,
    UNLIMITED,
    Room,
    metered_room_kw,
    narrow,
)
from commonwatt.control.dispatch.overload import held_range_kw
from commonwatt.control.dispatch.probing import LONGEST_SETPOINT_SECONDS, Prober
from commonwatt.control.dispatch.reserve import ReserveKeeper
from commonwatt.control.dispatch.room import ALL_FREE, Free
from commonwatt.control.dispatch.view import View
from commonwatt.control.messages import Telemetry, Timing
from commonwatt.control.meters.meters import MeterView
from commonwatt.control.ports import Wish
from commonwatt.settings.plant import PlannerSettings
from commonwatt.timebase import HOUR
from commonwatt.words.details import detail


class Decider:
    """An override goes before a recharge, and that before the plan. The guard narrows them all."""

    def __init__(
        self,
        battery: Battery,
        planner: PlannerSettings,
        timing: Timing,
        follower: Follower | None = None,
        keeper: ReserveKeeper | None = None,
        *,
        is_alone: bool = True,
    ) -> None:
        """Unless it `is_alone`, its fleet holds the limits."""
        self._holds = is_alone and any(circuit.is_held for circuit in battery.circuit.path())
        self.battery, self._follower, self._keeper = battery, follower, keeper
        self._settings, self._setpoint_seconds = battery.settings, timing.setpoint_seconds
        self._recharged_below = battery.settings.soc_min - RECHARGE_BELOW
        self._self_consumption = planner.mode == "self_consumption"
        self._is_held_to_meter = is_held_to_meter(planner)
        is_quick = timing.setpoint_seconds <= LONGEST_SETPOINT_SECONDS
        self._prober = Prober(battery) if is_alone and self._self_consumption and is_quick else None

    def decide(
        self,
        now: float,
        meters: MeterView | None,
        free: Free | None,
        plan: Wish | None,
        guidance: Guidance | None,
    ) -> tuple[float, str, float]:
        """The power, its reason, and the kW of reserve that go with it."""
        battery, keeper = self.battery, self._keeper
        reason, reading = battery.review(now), battery.reading
        if reason or not reading:
            if keeper:
                keeper.report_stop(now)
            return 0.0, reason, 0.0
        wanted_kw, reason = self._wish(now, reading, meters, plan, guidance)
        if self._prober and battery.circuits and reason == reasons.PLAN:
            found_kw = self._prober.power_kw(now, meters)
            if found_kw > max(wanted_kw, 0.0) + ROUNDING_KW:
                wanted_kw, reason = found_kw, reasons.HIDDEN_SURPLUS
        if self._holds and not battery.override:
            wanted_kw, reason = self._holding(wanted_kw, reason, meters)
        if not (wanted_kw or keeper):  # Every limit allows 0 kW.
            return 0.0, reason, 0.0
        override, unchecked_kw = battery.override, math.inf
        if battery.circuits:
            unchecked_kw = battery.unchecked_kw(now)
            if unchecked_kw and keeper and not override:
                # A new battery proves itself with a small power, so that comes on top of reserve.
                unchecked_kw += keeper.kept_kw(keeper.due_kw(now))
        view = View(
            now, reading, battery.stored, meters, battery.limits, override, free, unchecked_kw
        )
        if keeper:
            keeper.review(view)
            way = 0 if override else keeper.spent_way
            if way and way * wanted_kw < (gentle_kw := self._gentle_kw()):
                wanted_kw, reason = (
                    way * gentle_kw,
                    reasons.RECHARGE if way > 0 else reasons.RESERVE,
                )
        power_kw = 0.0
        if wanted_kw:
            power_kw, reason = self._guarded(view, wanted_kw, reason, plan)
        return power_kw, reason, keeper.deliverable_kw(view, power_kw) if keeper else 0.0

    def carry_on(self, old: "Decider") -> None:
        if self._keeper and old._keeper:
            self._keeper.spent_way = old._keeper.spent_way
        if self._follower and old._follower:
            self._follower.seen = old._follower.seen

    def _wish(
        self,
        now: float,
        reading: Telemetry,
        meters: MeterView | None,
        plan: Wish | None,
        guidance: Guidance | None,
    ) -> tuple[float, str]:
        battery = self.battery
        reason: str = reasons.PLAN
        wanted_kw = plan.power_at(now) if plan and not plan.provisional else None
        if guidance and (follower := self._follower):
            follower.observe(now, meters, reading.power_kw, guidance.window_seconds)
            if wanted_kw is not None:
                wanted_kw = follower.power_kw(now, guidance, wanted_kw, battery.stored.soc)
        if battery.stored.soc < self._recharged_below or battery.soc_limits.is_recharging:
            recharge_kw = self._recharge_kw(now)
            if recharge_kw and recharge_kw > (wanted_kw or 0.0):
                wanted_kw, reason = recharge_kw, reasons.RECHARGE
        if override := battery.override:
            return override.power_kw, reasons.OVERRIDE if override.power_kw else reasons.HOLD
        return (0.0, reasons.NO_PLAN) if wanted_kw is None else (wanted_kw, reason)

    def _holding(
        self, wanted_kw: float, reason: str, meters: MeterView | None
    ) -> tuple[float, str]:
        """Cover what the others draw or feed in beyond a limit. The guard does the rest."""
        least_kw = self._settings.min_power_kw
        for circuit in self.battery.circuits:
            low_kw, high_kw = held_range_kw(circuit, [self.battery], meters)
            if high_kw < min(wanted_kw, 0.0) - ROUNDING_KW:
                wanted_kw, reason = min(high_kw, -least_kw), reasons.HOLD_LIMIT
            elif low_kw > max(wanted_kw, 0.0) + ROUNDING_KW:
                wanted_kw, reason = max(low_kw, least_kw), reasons.HOLD_LIMIT
        return wanted_kw, reason

    def _guarded(
        self, view: View, wanted_kw: float, reason: str, plan: Wish | None
    ) -> tuple[float, str]:
        if (room := self._room(view, wanted_kw, reason == reasons.PLAN, plan)) is None:
            return 0.0, reasons.STALE_METER
        stored, limits, least_kw = view.stored, view.limits, self._settings.min_power_kw
        stored_kwh = self.battery.soc_limits.cautious_kwh(
            wanted_kw, stored.steady(wanted_kw), stored.soc, limits
        )
        age = view.now - view.reading.time
        hours = (self._setpoint_seconds + (age if age > 0 else 0.0)) / HOUR
        power_kw, cause = narrow(
            wanted_kw, self.battery.usable(), stored_kwh, hours, room, least_kw
        )
        if cause:
            reason = (CHARGE_REASONS if wanted_kw > 0 else DISCHARGE_REASONS)[cause]
            if reason == reasons.SOC_MIN and self.battery.keep_soc > self._settings.soc_min:
                reason = reasons.KEEP_SOC
        keeper = self._keeper
        if keeper and not view.override and (sold_kw := keeper.due_kw(view.now)):
            left, room = keeper.limits_beside(sold_kw, limits), keeper.room_beside(sold_kw, room)
            power_kw, cause = narrow(power_kw, left, stored_kwh, hours, room, least_kw)
            reason = reasons.RESERVE if cause else reason
        return power_kw, reason

    def _room(
        self, view: View, wanted_kw: float, is_planned: bool, plan: Wish | None
    ) -> Room | None:
        """None if that needs a value which is unknown. Only a plan is held to the surplus."""
        meters, reading = view.meters, view.reading
        is_unreported = reading.max_charge_kw is reading.max_discharge_kw is None
        if meters is None and view.free is ALL_FREE and is_unreported:
            return UNLIMITED
        if (allowed_kw := view.allowed_kw(charging=wanted_kw > 0)) is None:
            return None
        meter_kw = below_peak_kw = math.inf
        if meters and is_planned and self._is_held_to_meter:
            if meters.surplus_kw is not None:
                meter_kw = metered_room_kw(wanted_kw, meters.surplus_kw, self._self_consumption)
            elif wanted_kw < 0 or self._self_consumption:
                return None
        if meters and plan and wanted_kw > 0 and not view.override:
            draw_kw = meters.likely_kw.get(self._settings.behind)
            if draw_kw is not None:
                below_peak_kw = plan.peak_cap_at(view.now) - draw_kw - self._settings.standby_kw
        return Room(meter_kw, below_peak_kw, *allowed_kw)

    def _recharge_kw(self, now: float) -> float:
        """A gentle charge, while both the estimate and the reading are below `soc_min`."""
        stored, soc_min, battery = self.battery.stored, self._settings.soc_min, self.battery
        below = soc_min - max(stored.soc, stored.reported)
        battery.soc_limits.review(below)
        if below > ALARM_BELOW:
            message = detail("soc_low", soc=stored.reported, soc_min=soc_min)
            battery.alarms.raise_("soc_low", message, now)
        if not battery.soc_limits.is_recharging:
            battery.alarms.clear_("soc_low")
            return 0.0
        return self._gentle_kw()

    def _gentle_kw(self) -> float:
        limits = self.battery.limits
        gentle_kw = min(RECHARGE_C * limits.capacity_kwh, limits.max_charge_kw)
        return max(gentle_kw, self._settings.min_power_kw)
