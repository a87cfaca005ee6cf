"""The energy manager. The daemon and the replay both run this object, and it cannot tell which."""

import math
from collections.abc import Sequence
from typing import Any

from commonwatt.ageing.health import Health
from commonwatt.connections.limits import Others
from commonwatt.control import reasons
from commonwatt.control.alarms import Alarms
from commonwatt.control.battery.account import BatteryAccount
from commonwatt.control.battery.checks import TelemetryChecks
from commonwatt.control.battery.direction import Direction
from commonwatt.control.battery.faults import Fault
from commonwatt.control.battery.learned import Learned
from commonwatt.control.battery.reported_limits import ReportedLimits
from commonwatt.control.battery.stored_energy import StoredEnergy
from commonwatt.control.battery.tracking import Tracking
from commonwatt.control.dispatch.decision import Decider
from commonwatt.control.dispatch.reserve import ReserveKeeper
from commonwatt.control.dispatch.room import RoomFinder
from commonwatt.control.dispatch.view import View
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry, Timing
from commonwatt.control.meters.meters import Meters, MeterView
from commonwatt.control.plans.basis import PlanBasis
from commonwatt.control.plans.bidding import Bidder
from commonwatt.control.plans.planner import Planner
from commonwatt.control.ports import Clock, Controller, Forecasts, Recorder
from commonwatt.control.supervision import Supervisor
from commonwatt.market.ledger import Ledger
from commonwatt.market.market import Market
from commonwatt.planning.problem import Limits, Plan, Solver
from commonwatt.planning.solvers import make_solver
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.words.details import Detail, detail, own_or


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
        helper: Solver | None = None,
    ) -> None:
        """`members` is needed where a table adds some to those of the site file.

        `helper` is an exact solver, which values stored energy and offers of reserve.
        """
        self.site = site
        self._clock = clock
        self._forecasts = forecasts
        self._controller = controller
        self._recorder = recorder
        self._setpoint_seconds = timing.setpoint_seconds
        self._stale_seconds = timing.stale_seconds

        self.market = market = Market(site)
        self.ledger = Ledger(market, site.planner.step_seconds)
        self.commitments = commitments = self.ledger.commitments
        helper = helper or make_solver("exact")
        self.bidder = Bidder(site, market, commitments, helper) if site.sells_ahead else None
        self.planner = Planner(site, market, forecasts, solver, helper, self.bidder)
        self.alarms = Alarms() if alarms is None else alarms
        self.supervisor = Supervisor(self.alarms, timing)
        self.health = Health(site.ageing)
        self.limits = Limits.of(site.battery, site.battery.capacity_kwh)
        self._checks = TelemetryChecks(self.limits, timing.stale_seconds)
        self._tracking = Tracking(site.battery.capacity_kwh, timing.setpoint_seconds)
        has_limits = bool(market.connections.battery_limits)
        self.direction = Direction(site.battery) if has_limits else None
        self._room = room = RoomFinder(site.planner, market.connections)
        self._keeper = keeper = (
            ReserveKeeper(site.reserve, self.limits, commitments, room, self.alarms)
            if site.reserve
            else None
        )
        self._decider = Decider(site, self.planner, room, keeper, self.alarms, timing)
        self._reported: ReportedLimits | None = None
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
        self.really_sold: dict[str, Any] | None = None
        """The saved commitments of the last run that was obeyed."""
        self.is_obeyed = True
        """False if setpoints go nowhere, so that the battery is not expected to follow them."""
        self.is_commissioned = False
        """Whether a test has shown that the battery runs the way that it is told."""
        self.ordered_until = math.inf
        """When the setpoints of before a gap in the readings ran out."""
        self._basis = PlanBasis(self.limits, 0, None, 0)

    def replan(self) -> Plan:
        """Plan from now on. If that fails, the last plan stays in force and the error is raised."""
        now = self._clock.now()
        battery, account, override = self.battery, self.account, self.override
        if account:
            jumps, soc = account.stored.jumps, account.stored.soc
        else:
            jumps, soc = 0, self.site.battery.soc_min
        limits = self._reported.applied_to(self.limits) if self._reported else self.limits
        awards, gates = self.commitments.awards, self.gates_due(now) if self.bidder else ()
        try:
            plan = self.planner.plan(now, limits, soc, gates)
        except Exception as error:
            quoted = detail("planning_failed", cause=str(error) or type(error).__name__)
            self.alarms.raise_("planning_failed", own_or(error, quoted), now)
            raise
        plan.provisional = battery is None or abs(now - battery.time) > self._stale_seconds
        self.plan, self._basis = plan, PlanBasis(limits, jumps, override, awards)
        if self.alarms:
            self.alarms.clear_("planning_failed")
        self._recorder.plan(plan)
        return plan

    def needs_plan(self) -> bool:
        """Whether what is known now calls for a plan ahead of the schedule."""
        now, plan, basis = self._clock.now(), self.plan, self._basis
        if plan is None or plan.stored_at(now, basis.limits) is None:
            return True
        if self.commitments.awards != basis.awards or self.gates_due(now):
            return True
        if self.override or not (self.account and self.hears_battery(now)):
            return False
        return basis.is_outdated(plan, now, self.account.stored, self._reported, self.limits)

    def gates_due(self, now: float) -> list[str]:
        """Nothing is sold for a battery that is silent, stopped, or under orders tomorrow."""
        if not self.bidder or not (due := self.bidder.due(now)):
            return []
        override, tomorrow = self.override, self.bidder.gates.days(now)[1].start
        is_free = not (self.fault or (override and override.until > tomorrow))
        return due if is_free and self.hears_battery(now) else []

    def heartbeat(self) -> Setpoint:
        """Decide the power for now, and send it."""
        now, override = self._clock.now(), self.override
        if override and not override.issued_at - self._stale_seconds <= now < override.until:
            # Expired, or the clock stepped back and would prolong it.
            override = self.override = None
        meters = self.meter_view = self.meters.freeze(now)
        battery, account, view, keeper = self.battery, self.account, None, self._keeper
        unchecked_kw = math.inf
        if battery is None or account is None:
            power_kw, reason = 0.0, str(reasons.NO_TELEMETRY)
        elif account.stored.fault:
            power_kw, reason = 0.0, reasons.READINGS_DISAGREE
        elif abs(now - battery.time) > self._stale_seconds:
            self.ordered_until = min(self.ordered_until, now)
            power_kw, reason = 0.0, reasons.STALE_TELEMETRY
        else:
            view = View(now, battery, account.stored, meters, self.limits, override)
            if self.direction and self.is_obeyed:
                unchecked_kw = self.direction.unchecked_kw(
                    view, self._tracking, self.is_commissioned
                )
                if unchecked_kw and keeper and not override:
                    # Or reserve could take all of it, and the battery would never prove itself.
                    unchecked_kw += keeper.kept_kw(keeper.due_kw(now))
            power_kw, reason = self._decider.decide(view, self.plan, unchecked_kw)
        reserve_kw = keeper.deliverable_kw(now, view, power_kw, unchecked_kw) if keeper else 0.0
        self.supervisor.review(now, self._troubles(now, reason))
        return self._issue(now, power_kw, reason, reserve_kw)

    def _troubles(self, now: float, reason: str) -> dict[str, Detail]:
        """What keeps control from working as it should, by the code of its alarm."""
        troubles, battery, meters = {}, self.battery, self.meter_view
        if battery is None or not self.hears_battery(now):
            troubles["battery_silent"] = detail("battery_silent")
        elif battery.max_charge_kw == battery.max_discharge_kw == 0:
            troubles["battery_blocked"] = detail("battery_blocked")
        if reason == reasons.NO_PLAN:
            troubles["no_plan"] = detail("no_plan")
        if blindness := self.meters.blindness():
            troubles["meter_blind"] = blindness
        elif others := self._room.unknown(meters):
            is_host = others is Others.HOST
            troubles["meter_silent"] = (
                detail("host_unknown") if is_host else detail("community_unknown")
            )
        elif reason == reasons.STALE_METER or (
            # The plan may idle for a while, and that mends nothing.
            meters and meters.surplus_kw is None and "meter_silent" in self.alarms
        ):
            troubles["meter_silent"] = detail("surplus_unknown")
        return troubles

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
            if setpoint.reserve_kw and self.is_obeyed and now <= setpoint.valid_until:
                self._take_with_reserve(account, last.time, reading, planned_kw, now)
            else:
                account.take(last.time, reading, ordered_kw, planned_kw, self.limits, self.health)
                if self.direction and account.stored.comparison:
                    soc = account.stored.reported
                    self.direction.see_soc(now, soc, reading.power_kw, ordered_kw)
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
        for in_meter in self.meters.with_battery.values():
            in_meter.measured(now, reading.power_kw)
        self._recorder.telemetry(reading, setpoint_kw)
        health = self.health
        capacity_share = health.capacity_share
        if cycles := health.observe(reading.time, stored.soc):
            self._recorder.cycles(cycles)
        if health.capacity_share != capacity_share:
            self.use_health(health)
        return True

    def observe_meter(self, reading: MeterReading) -> None:
        """Raises InputError for a reading that cannot be used."""
        now, battery = self._clock.now(), self.battery
        is_known = (
            battery and reading.includes_battery and self.hears_battery(now) and not self.fault
        )
        self.meters.observe(reading, now, battery.power_kw if battery and is_known else None)
        in_meter = self.meters.with_battery.get(reading.member) if is_known else None
        if in_meter and self.direction:
            self.direction.see_meter(now, reading, in_meter)

    def recall_meter(self, reading: MeterReading) -> None:
        self.meters.recall(reading, self._clock.now())

    def recall_members(self, last_heard: float) -> None:
        self.meters.recall_members(last_heard, self._clock.now())

    @property
    def recorder(self) -> Recorder:
        return self._recorder

    @property
    def fault(self) -> Fault | None:
        """Why the battery is stopped, if its readings disagree."""
        return self.account.stored.fault if self.account else None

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
        self.meters.give_a_new_trial()
        if self.account:
            before = self.account.stored.soc
            self.account.stored.resume()
            self.health.disregard(self.account.stored.soc - before)
        self.alarms.clear_("readings_disagree")

    def close_hours(self) -> None:
        """Price the hours that the telemetry has completed."""
        if self.battery and self.account:
            until = self.account.certain_until(self.battery.time, self.limits)
            actuals = self._forecasts.actuals
            for entries in self.ledger.close_hours(until, actuals, in_shadow=not self.is_obeyed):
                self._recorder.ledger(entries)

    def carry_on(self, old: "Manager") -> None:
        """After `restore`, take what a restart would lose, so that control has no gap."""
        self.setpoint, self.ordered_until = old.setpoint, old.ordered_until
        self._tracking, self._reported = old._tracking, old._reported
        self.supervisor, self.is_commissioned = old.supervisor, old.is_commissioned
        self.direction = self.direction and (old.direction or self.direction)
        self._decider.carry_on(old._decider)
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
        if self.direction:
            self.direction.follow_clock_step(seconds, run_began)
        for in_meter in self.meters.with_battery.values():
            in_meter.steps.follow_clock_step(seconds)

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

    def _take_with_reserve(
        self,
        account: BatteryAccount,
        begin: float,
        reading: Telemetry,
        planned_kw: float,
        now: float,
    ) -> None:
        """Whatever the battery does within its reserve is what it was told to do."""
        middle_kw, reserve_kw = self.setpoint.power_kw, self.setpoint.reserve_kw
        soc_before, keeper = account.stored.soc, self._keeper
        account.take(begin, reading, middle_kw, planned_kw, self.limits, self.health, reserve_kw)
        ordered_kw = min(max(reading.power_kw, middle_kw - reserve_kw), middle_kw + reserve_kw)
        if reading.power_kw != ordered_kw or self._tracking.is_watching:
            self._track(reading, ordered_kw, reading.time - begin, now)
        if keeper and keeper.was_held(reserve_kw, soc_before, account.stored, self.limits):
            self.ledger.book_reserve(begin, reading.time, reserve_kw)

    def _track(self, reading: Telemetry, ordered_kw: float, seconds: float, now: float) -> None:
        if not self.is_obeyed:
            return
        if self._tracking.is_astray(reading, ordered_kw, self.limits):
            message = detail("not_following", power_kw=reading.power_kw, ordered_kw=ordered_kw)
            self.alarms.raise_("not_following", message, now)
        else:
            self.alarms.clear_("not_following")
        if fault := self._tracking.opposes(reading, ordered_kw, seconds, self.limits):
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

    def _issue(self, now: float, power_kw: float, reason: str, reserve_kw: float = 0.0) -> Setpoint:
        if self.is_obeyed and power_kw != self.setpoint.power_kw:
            for in_meter in self.meters.with_battery.values():
                in_meter.ordered(now, power_kw)
        self.setpoint = setpoint = Setpoint(
            self.setpoint.id + 1, power_kw, now, now + self._setpoint_seconds, reason, reserve_kw
        )
        self._controller.send(setpoint)
        return setpoint
