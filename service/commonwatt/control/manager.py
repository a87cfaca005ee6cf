"""The energy manager. The daemon and the replay both run this object, and it cannot tell which."""

import math
from collections.abc import Sequence
from typing import Any

from commonwatt.ageing.health import Health
from commonwatt.connections.limits import Others
from commonwatt.control import reasons
from commonwatt.control.alarms import Alarms
from commonwatt.control.estimates.battery import BatteryAccount
from commonwatt.control.estimates.faults import Fault
from commonwatt.control.estimates.learned import Learned
from commonwatt.control.estimates.stored_energy import StoredEnergy
from commonwatt.control.estimates.tracking import Tracking
from commonwatt.control.guard import CHARGE_REASONS, DISCHARGE_REASONS, narrow
from commonwatt.control.inputs.meters import Meters, MeterView
from commonwatt.control.inputs.telemetry_checks import TelemetryChecks
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry, Timing
from commonwatt.control.planner import Planner
from commonwatt.control.ports import Clock, Controller, Forecasts, Recorder
from commonwatt.control.reported_limits import ReportedLimits
from commonwatt.control.room import RoomFinder
from commonwatt.control.soc_limits import ALARM_BELOW, RECHARGE_BELOW, RECHARGE_C, SocLimits
from commonwatt.market.ledger import Ledger
from commonwatt.market.market import Market
from commonwatt.planning.problem import Limits, Plan, Solver
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt.words.details import (
    detail,
    own_or,
)

DRIFT = 0.05
"""Stored energy this far from the plan, as a share of capacity, calls for a new one."""
_DRIFT_AFTER_SECONDS, _LIMIT_AFTER_SECONDS = 300, 60
"""The least age of a plan before either replaces it, so that plans do not chase noise."""


class Manager:
    """Plans, commands and keeps the books of one battery.

    Each heartbeat freezes the inputs, decides on the estimate, guards the result and sends it.

    `replan` may run on a thread of its own, since it publishes its result by one assignment. All
    other methods belong to one thread, and none of them waits for a solver.
    """

    def __init__(
        self,
        site: Site,
        *,
        clock: Clock,
        forecasts: Forecasts,
        solver: Solver,
        controller: Controller,
        recorder: Recorder,
        timing: Timing,
        members: Sequence[Member] | None = None,
        alarms: Alarms | None = None,
    ) -> None:
        """`members` is needed where a table adds some to those of the site file."""
        self.site = site
        self._clock = clock
        self._forecasts = forecasts
        self._controller = controller
        self._recorder = recorder
        self._setpoint_seconds = timing.setpoint_seconds
        self._stale_seconds = timing.stale_seconds

        self.market = market = Market(site)
        self.planner = Planner(site, market, forecasts, solver)
        self.ledger = Ledger(market, site.planner.step_seconds)
        self.alarms = Alarms() if alarms is None else alarms
        self.health = Health(site.ageing)
        self.limits = Limits.of(site.battery, site.battery.capacity_kwh)
        self._checks = TelemetryChecks(self.limits, timing.stale_seconds)
        self._tracking = Tracking(site.battery.capacity_kwh, timing.setpoint_seconds)
        self._room = RoomFinder(site.planner, market.connections)
        self._soc_limits = SocLimits()
        self._reported: ReportedLimits | None = None
        self._soc_min, self._min_power_kw = site.battery.soc_min, site.battery.min_power_kw
        self.meters = Meters(
            site,
            [site.with_table_defaults(m) for m in site.members] if members is None else members,
            self._checks.rating_kw,
            forecasts,
            self.alarms,
            timing,
        )
        self.kept_for: tuple[Any, ...] = site.identity
        """The identity of the battery that the health and the books were begun for."""
        self.account: BatteryAccount | None = None
        self.plan: Plan | None = None
        self.battery: Telemetry | None = None
        self.meter_view: MeterView | None = None
        """As the last heartbeat froze it."""
        self.override: Override | None = None
        self.setpoint = Setpoint(0, 0.0, 0.0, 0.0, reasons.NO_TELEMETRY)
        self.is_obeyed = True
        """False if setpoints go nowhere, so that the battery is not expected to follow them."""
        self.ordered_until = math.inf
        """When the setpoints of before a gap in the readings ran out."""
        self._planned_on: tuple[Limits, int, Override | None] = self.limits, 0, None
        """The limits, the count of SoC jumps and the override when the plan was made."""

    def replan(self) -> Plan:
        """Plan from now on. If that fails, the last plan stays in force and the error is raised."""
        now = self._clock.now()
        battery, account, override = self.battery, self.account, self.override
        jumps, soc = (account.stored.jumps, account.stored.soc) if account else (0, self._soc_min)
        limits = self._reported.applied_to(self.limits) if self._reported else self.limits
        try:
            plan = self.planner.plan(now, limits, soc)
        except Exception as error:
            quoted = detail("planning_failed", cause=str(error) or type(error).__name__)
            self.alarms.raise_("planning_failed", own_or(error, quoted), now)
            raise
        plan.provisional = battery is None or abs(now - battery.time) > self._stale_seconds
        self.plan, self._planned_on = plan, (limits, jumps, override)
        if self.alarms:
            self.alarms.clear_("planning_failed")
        self._recorder.plan(plan)
        return plan

    def needs_plan(self) -> bool:
        """Whether what is known now calls for a plan ahead of the schedule."""
        now, plan, (limits, jumps, override) = self._clock.now(), self.plan, self._planned_on
        if plan is None or (expected_kwh := plan.stored_at(now, limits)) is None:
            return True
        if self.override or not (self.account and self.hears_battery(now)):
            return False
        stored, age = self.account.stored, now - plan.start
        if plan.provisional or override or stored.jumps != jumps:
            return True
        if (
            self._reported
            and age >= _LIMIT_AFTER_SECONDS
            and self._reported.differ_from(limits, self.limits)
        ):
            return True
        drift = abs(stored.soc - expected_kwh / plan.capacity_kwh)
        return drift > DRIFT and age >= _DRIFT_AFTER_SECONDS and not stored.fault

    def heartbeat(self) -> Setpoint:
        """Decide the power for now, and send it."""
        now = self._clock.now()
        power_kw, reason = self._decide(now)
        return self._issue(now, power_kw, reason)

    def hears_battery(self, now: float) -> bool:
        battery = self.battery
        return battery is not None and abs(now - battery.time) <= self._stale_seconds

    def shut_down(self) -> Setpoint:
        return self._issue(self._clock.now(), 0.0, reasons.SHUTDOWN)

    def observe(self, reading: Telemetry) -> bool:
        """Take in a battery reading. Returns whether it was used."""
        now, last, account = self._clock.now(), self.battery, self.account
        setpoint, fault = self.setpoint, account.stored.fault if account else None
        setpoint_kw = setpoint.power_kw if now <= setpoint.valid_until else 0.0
        ordered_kw = setpoint_kw if self.is_obeyed else 0.0
        if objection := self._checks.objection(reading, now):
            self.alarms.raise_("telemetry_rejected", objection, now)
            self._stop_for(self._tracking.echoes_in_watts(reading.power_kw, ordered_kw), now)
            return False
        if last is None or account is None:
            account = self.start_account(reading.soc)
        elif 0 <= (seconds := reading.time - last.time) <= self._stale_seconds:
            plan = self.plan
            planned_kw = (plan.power_at(last.time) if plan else None) or 0.0
            account.take(last.time, reading, ordered_kw, planned_kw, self.limits, self.health)
            if reading.power_kw != ordered_kw or self._tracking.is_watching:
                self._track(reading, ordered_kw, seconds, now)
        elif seconds < 0 and last.time <= now + self._stale_seconds:
            return False  # Overtaken on the way. A `last` far ahead means the clock stepped back.
        elif not account.bridge(
            last, reading, min(self.ordered_until, now), self.limits, self.health
        ):
            return False
        self.battery, self.ordered_until, stored = reading, math.inf, account.stored
        if stored.fault is not fault:
            self._announce(stored.fault, now)
        if self.alarms:
            self.alarms.clear_("telemetry_rejected")
        if (
            self._reported
            or reading.max_charge_kw is not None
            or reading.max_discharge_kw is not None
        ):
            self._reported = self._reported or ReportedLimits()
            self._reported.observe(reading, stored.reported, self.limits)
        if in_meter := self.meters.battery_in_meter:
            in_meter.measured(now, reading.power_kw)
        self._recorder.telemetry(reading, setpoint_kw)
        capacity_share = self.health.capacity_share
        if cycles := self.health.observe(reading.time, stored.soc):
            self._recorder.cycles(cycles)
        if self.health.capacity_share != capacity_share:
            self.use_health(self.health)
        return True

    def observe_meter(self, reading: MeterReading) -> None:
        """Raises InputError for a reading that cannot be used."""
        now, battery = self._clock.now(), self.battery
        is_known = (
            battery and reading.includes_battery and self.hears_battery(now) and not self.fault
        )
        self.meters.observe(reading, now, battery.power_kw if battery and is_known else None)

    def recall_meter(self, reading: MeterReading) -> None:
        self.meters.recall(reading, self._clock.now())

    @property
    def recorder(self) -> Recorder:
        return self._recorder

    @property
    def fault(self) -> Fault | None:
        """Why the battery is stopped, if its readings disagree."""
        return self.account.stored.fault if self.account else None

    @property
    def unknown_for_a_limit(self) -> Others | None:
        """Whose power a connection's limit needed at the last heartbeat, and did not have."""
        return self._room.unknown(self.meter_view)

    def start_account(self, soc: float, saved: StoredEnergy | None = None) -> BatteryAccount:
        self.account = account = BatteryAccount(soc, self.ledger, self._checks.rating_kw)
        if saved:
            account.stored = saved
            self.alarms.set_(
                "readings_disagree",
                saved.fault.explained() if saved.fault else None,
                self._clock.now(),
            )
        return account

    def resume(self) -> None:
        """An operator has mended the cause of a stop. If not, it will come again."""
        if self.account:
            before = self.account.stored.soc
            self.account.stored.resume()
            self.health.disregard(self.account.stored.soc - before)
        self.alarms.clear_("readings_disagree")

    def close_hours(self) -> None:
        """Price the hours that the telemetry has completed."""
        if self.battery and self.account:
            until = self.account.certain_until(self.battery.time, self.limits)
            for entries in self.ledger.close_hours(until, self._forecasts.actuals):
                self._recorder.ledger(entries)

    def carry_on(self, old: "Manager") -> None:
        """After `restore`, take what a restart would lose, so that control has no gap."""
        self.setpoint, self.ordered_until = old.setpoint, old.ordered_until
        self._tracking, self._reported = old._tracking, old._reported
        self._soc_limits = old._soc_limits
        self.meters.carry_on(old.meters)

    def replace_battery(self) -> None:
        health = Health(self.site.ageing)
        self.resume()
        if self.account:
            self.account.stored.learned = Learned()
            health.observe(self._clock.now(), self.account.stored.soc)
        self.use_health(health)

    def record_soh(self, measured_soh: float) -> None:
        self.health.calibrate(self._clock.now(), measured_soh)
        self.use_health(self.health)

    def follow_clock_step(self, seconds: float, run_began: float) -> None:
        """Keep the durations that began in this run, which read the clock as it was before."""
        before = self._clock.now() - seconds
        override, installed_at = self.override, self.health.installed_at
        if override and run_began <= override.issued_at <= before:
            override.issued_at += seconds
            override.until += seconds
        if installed_at is not None and run_began - self._stale_seconds <= installed_at <= before:
            self.health.installed_at = installed_at + seconds

    def use_health(self, health: Health) -> None:
        """Take the capacity of the next plans from `health`."""
        self.health = health
        battery = self.site.battery
        self.limits = Limits.of(battery, battery.capacity_kwh * health.capacity_share)
        if health.worn_out:
            message = detail("end_of_life", soh=health.capacity_share)
            self.alarms.raise_("end_of_life", message, self._clock.now())
        else:
            self.alarms.clear_("end_of_life")

    def _track(self, reading: Telemetry, ordered_kw: float, seconds: float, now: float) -> None:
        if not self.is_obeyed:
            return
        if self._tracking.is_astray(reading, ordered_kw, self.limits):
            message = detail("not_following", power_kw=reading.power_kw, ordered_kw=ordered_kw)
            self.alarms.raise_("not_following", message, now)
        else:
            self.alarms.clear_("not_following")
        if fault := self._tracking.opposes(reading.power_kw, ordered_kw, seconds, self.limits):
            self._stop_for(fault, None)

    def _stop_for(self, fault: Fault | None, announce_at: float | None) -> None:
        if fault and self.account and not self.fault:
            self.account.stored.stop(fault)
            self.ledger.strike_unconfirmed()
            if announce_at is not None:
                self._announce(fault, announce_at)

    def _announce(self, fault: Fault | None, now: float) -> None:
        self.alarms.set_("readings_disagree", fault.explained() if fault else None, now)
        details = {"cause": fault.cause, "message": fault.message} if fault else {}
        self._recorder.event(now, "stop" if fault else "readings_agree", details)

    def _decide(self, now: float) -> tuple[float, str]:
        override = self.override
        if override and not override.issued_at - self._stale_seconds <= now < override.until:
            # Expired, or the clock stepped back and would prolong it.
            override = self.override = None
        battery, account, limits = self.battery, self.account, self.limits
        meters = self.meter_view = self.meters.freeze(now)
        if battery is None or account is None:
            return 0.0, reasons.NO_TELEMETRY
        stored, age = account.stored, now - battery.time
        if stored.fault:
            return 0.0, reasons.READINGS_DISAGREE
        if abs(age) > self._stale_seconds:
            self.ordered_until = min(self.ordered_until, now)
            return 0.0, reasons.STALE_TELEMETRY

        plan, reason = self.plan, str(reasons.PLAN)
        wanted_kw = plan.power_at(now) if plan and not plan.provisional else None
        if stored.soc < self._soc_min - RECHARGE_BELOW or self._soc_limits.is_recharging:
            recharge_kw = self._recharge_kw(stored, now)
            if recharge_kw and recharge_kw > (wanted_kw or 0.0):
                wanted_kw, reason = recharge_kw, reasons.RECHARGE
        if override:
            wanted_kw = override.power_kw
            reason = reasons.OVERRIDE if wanted_kw else reasons.HOLD
        if not wanted_kw:
            return 0.0, reasons.NO_PLAN if wanted_kw is None else reason

        peak_kw = plan.peak_cap_at(now) if meters and plan and not override else math.inf
        room = self._room.room(
            wanted_kw, battery, meters, reason == reasons.PLAN, peak_kw, self._tracking.is_opposed
        )
        if room is None:
            return 0.0, reasons.STALE_METER
        stored_kwh = self._soc_limits.cautious_kwh(
            wanted_kw, stored.steady(wanted_kw), stored.soc, limits
        )
        hours = (self._setpoint_seconds + (age if age > 0 else 0.0)) / HOUR
        power_kw, cause = narrow(
            wanted_kw, limits.values, stored_kwh, hours, room, self._min_power_kw
        )
        if cause:
            reason = (CHARGE_REASONS if wanted_kw > 0 else DISCHARGE_REASONS)[cause]
        return power_kw, reason

    def _recharge_kw(self, stored: StoredEnergy, now: float) -> float:
        """A gentle charge, while both the estimate and the reading are below `soc_min`."""
        below = self._soc_min - max(stored.soc, stored.reported)
        self._soc_limits.review(below)
        if below > ALARM_BELOW:
            message = detail("soc_low", soc=stored.reported, soc_min=self._soc_min)
            self.alarms.raise_("soc_low", message, now)
        if not self._soc_limits.is_recharging:
            self.alarms.clear_("soc_low")
            return 0.0
        gentle_kw = min(RECHARGE_C * self.limits.capacity_kwh, self.limits.max_charge_kw)
        return max(gentle_kw, self._min_power_kw)

    def _issue(self, now: float, power_kw: float, reason: str) -> Setpoint:
        if (
            (in_meter := self.meters.battery_in_meter)
            and self.is_obeyed
            and power_kw != self.setpoint.power_kw
        ):
            in_meter.ordered(now, power_kw)
        self.setpoint = setpoint = Setpoint(
            self.setpoint.id + 1, power_kw, now, now + self._setpoint_seconds, reason
        )
        self._controller.send(setpoint)
        return setpoint
