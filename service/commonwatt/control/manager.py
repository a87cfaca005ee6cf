"""The energy manager. The daemon and the replay both run this object, and it cannot tell which."""

from collections.abc import Sequence
from typing import Any

from commonwatt.control import reasons
from commonwatt.control.alarms import Alarms
from commonwatt.control.battery.battery import Battery, Device
from commonwatt.control.dispatch.decision import Decider
from commonwatt.control.dispatch.following import Follower
from commonwatt.control.dispatch.reserve import ReserveKeeper
from commonwatt.control.dispatch.room import ALL_FREE, hand_out
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry, Timing
from commonwatt.control.meters.meters import Meters
from commonwatt.control.plans.basis import NO_PLAN, InForce
from commonwatt.control.plans.bidding import Bidder
from commonwatt.control.plans.planner import Planned, Planner
from commonwatt.control.ports import Clock, Controller, Forecasts, Recorder
from commonwatt.control.status import BatteryStatus, Status
from commonwatt.control.supervision import Supervisor
from commonwatt.market.late_prices import PricesAt
from commonwatt.market.ledger import Ledger
from commonwatt.market.market import Market
from commonwatt.planning.problem import Limits, Solver
from commonwatt.planning.solvers import make_solver
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.words.details import detail, own_or

SITE_BATTERY = "battery"
"""The id of the battery that `[battery]` describes."""


class Manager:
    """Conducts the batteries, the meters, the planner and the ledger. The rules are theirs.

    Others read its `status`, and write none of its fields. `replan` may run on a thread
    of its own, since it publishes its result by one assignment. All other methods belong to one
    thread, and none of them waits for a solver.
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
        is_obeyed: bool = True,
        more_batteries: Sequence[Device] = (),
        prices_at: PricesAt | None = None,
    ) -> None:
        """`members` is needed where a table adds some to those of the site file.

        `helper` is an exact solver, which values stored energy and offers of reserve. Without
        `is_obeyed`, setpoints go nowhere. `more_batteries` share the meter of the site's own.
        They are guarded and booked as that one is. They have no plan, they are not saved, and
        their standby is not priced.
        """
        self.site, self.recorder, self.is_obeyed = site, recorder, is_obeyed
        self._clock, self._forecasts = clock, forecasts
        self.alarms = alarms = Alarms() if alarms is None else alarms
        self.market = market = Market(site)
        step, circuit = site.planner.step_seconds, market.connections.battery_circuit
        self.batteries = [
            Battery(device, circuit, step, timing, alarms, recorder, is_obeyed=is_obeyed)
            for device in (
                Device(SITE_BATTERY, site.battery, site.ageing, controller),
                *more_batteries,
            )
        ]
        self._by_id = {battery.id: battery for battery in self.batteries}
        self.battery = battery = self.batteries[0]
        self.ledger = Ledger(market, [one.energy for one in self.batteries], prices_at)
        self.commitments = sold = self.ledger.commitments
        helper = helper or make_solver("exact")
        self.bidder = Bidder(site, market, sold, helper) if site.sells_ahead else None
        self.planner = Planner(site, market, forecasts, solver, helper, self.bidder)
        self.in_force = NO_PLAN
        self._last_planned: Planned | None = None
        follower = Follower(site, market, timing.setpoint_seconds)
        keeper = ReserveKeeper(site.reserve, battery, sold) if site.reserve else None
        self._deciders = [
            Decider(battery, site.planner, timing, follower, keeper),
            *(Decider(one, site.planner, timing) for one in self.batteries[1:]),
        ]
        if members is None:
            members = [site.with_table_defaults(member) for member in site.members]
        rating_kw = sum(one.rating_kw for one in self.batteries)
        self.meters = Meters(site, members, rating_kw, forecasts, alarms, timing)
        self._supervisor = Supervisor(alarms, timing)
        self.kept_for: tuple[Any, ...] = site.identity
        """The identity of the battery that the health and the books were begun for."""
        self.really_sold: dict[str, Any] | None = None
        """The saved commitments of the last run that was obeyed."""

    def status(self) -> Status:
        now = self._clock.now()
        return Status(
            now,
            self._supervisor.is_healthy,
            tuple(BatteryStatus.of(battery, now) for battery in self.batteries),
            self.meters.view,
            self.meters.latest,
            self.meters.members.first_heard is not None,
            tuple(self.alarms.active()),
            dict(self.ledger.totals),
        )

    @property
    def limits(self) -> Limits:
        """Of the site's battery. It is a new object whenever the capacity has changed."""
        return self.battery.limits

    def replan(self) -> Planned:
        """Plan from now on. If that fails, the last plan stays in force and the error is raised."""
        now, battery = self._clock.now(), self.battery
        stored, override, awards = battery.stored, battery.override, self.commitments.awards
        jumps, soc, is_heard = stored.jumps, stored.soc, battery.is_heard(now)
        limits = battery.reported.applied_to(battery.limits) if battery.reported else battery.limits
        try:
            gates = self.gates_due(now) if self.bidder else ()
            planned = self.planner.plan(now, limits, soc, gates, self._last_planned)
        except Exception as error:
            quoted = detail("planning_failed", cause=str(error) or type(error).__name__)
            self.alarms.raise_("planning_failed", own_or(error, quoted), now)
            raise
        planned.plan.provisional, self._last_planned = not is_heard, planned
        if planned.sale:
            self.commitments.sell(planned.sale)
        self.in_force = InForce(planned.plan, planned.guidance, limits, jumps, override, awards)
        if self.alarms:
            self.alarms.clear_("planning_failed")
        self.recorder.plan(planned.plan)
        return planned

    def needs_plan(self) -> bool:
        """Whether what is known now calls for a plan ahead of the schedule."""
        now = self._clock.now()
        is_outdated = self.in_force.is_outdated(now, self.battery, self.commitments.awards)
        return is_outdated or bool(self.gates_due(now))

    def gates_due(self, now: float) -> list[str]:
        """Nothing is sold for a battery that is silent, stopped, or under orders tomorrow."""
        if not self.bidder or not (due := self.bidder.due(now)):
            return []
        battery, tomorrow = self.battery, self.bidder.gates.days(now)[1].start
        is_ordered = battery.override and battery.override.until > tomorrow
        return due if battery.is_heard(now) and not (battery.stored.fault or is_ordered) else []

    def heartbeat(self) -> Setpoint:
        """Decide each battery's power for now, and send it. Returns that of the site's battery."""
        now, in_force = self._clock.now(), self.in_force
        meters, plan, guidance = self.meters.freeze(now), in_force.plan, in_force.guidance
        before_kw = self._ordered_kw() if self.meters.with_battery else None
        for decider in self._deciders:
            battery = decider.battery
            free = hand_out(battery, self.batteries, meters, now) if battery.circuits else ALL_FREE
            power_kw, reason, reserve_kw = decider.decide(now, meters, free, plan, guidance)
            battery.issue(now, power_kw, reason, reserve_kw)
            plan = guidance = None
        if before_kw is not None and self.is_obeyed and (kw := self._ordered_kw()) != before_kw:
            self.meters.see_order(now, kw)
        self._supervisor.review(now, self.batteries, self.meters)
        return self.battery.setpoint

    def shut_down(self) -> Setpoint:
        now = self._clock.now()
        for battery in self.batteries:
            battery.issue(now, 0.0, reasons.SHUTDOWN)
        return self.battery.setpoint

    def observe(self, reading: Telemetry, battery_id: str = SITE_BATTERY) -> bool:
        """Take in a battery's reading. Returns whether it was used."""
        now, battery = self._clock.now(), self._by_id[battery_id]
        plan = self.in_force.plan if battery is self.battery else None
        is_used = battery.observe(reading, now, plan)
        if is_used and self.meters.with_battery:
            total_kw = sum(one.reading.power_kw for one in self.batteries if one.reading)
            self.meters.see_batteries(now, total_kw)
        return is_used

    def observe_meter(self, reading: MeterReading) -> None:
        """Raises InputError for a reading that cannot be used."""
        now = self._clock.now()
        total_kw = self._measured_kw(now) if reading.includes_battery else None
        self.meters.observe(reading, now, total_kw)
        if total_kw is None or len(self.batteries) > 1:  # A meter cannot tell batteries apart.
            return
        if self.battery.direction and (meter := self.meters.with_battery.get(reading.member)):
            self.battery.direction.see_meter(now, reading, meter)

    def close_hours(self) -> None:
        """Price the hours that the readings have completed."""
        ends = [battery.booked_until() for battery in self.batteries if battery.reading]
        if ends:
            actuals, in_shadow = self._forecasts.actuals, not self.is_obeyed
            for entries in self.ledger.close_hours(min(ends), actuals, in_shadow=in_shadow):
                self.recorder.ledger(entries)

    def set_override(self, override: Override | None, battery_id: str = SITE_BATTERY) -> None:
        if override:
            override.in_shadow = not self.is_obeyed
        self._by_id[battery_id].override = override

    def award(self, start: int, end: int, reserve_kw: float) -> None:
        """The aggregator has sold so much reserve. Both times are on the edges of steps."""
        self.commitments.award(start, end, reserve_kw)

    def confirm_direction(self, battery_id: str = SITE_BATTERY) -> None:
        """A test has shown that this battery runs the way that it is told."""
        self._by_id[battery_id].is_commissioned = True

    def resume(self, battery_id: str = SITE_BATTERY) -> None:
        """End a stop for readings that disagree, or for a blind meter.

        Like `replace_battery` and `record_soh`, it accepts the saved state as this battery's.
        """
        self.kept_for = self.site.identity
        self._by_id[battery_id].resume()
        self.meters.give_a_new_trial()

    def replace_battery(self) -> None:
        self.kept_for = self.site.identity
        self.battery.replace(self._clock.now())

    def record_soh(self, measured_soh: float) -> None:
        self.kept_for = self.site.identity
        self.battery.record_soh(self._clock.now(), measured_soh)

    def follow_clock_step(self, seconds: float, run_began: float) -> None:
        """Keep the durations that began in this run, which read the clock as it was before."""
        for battery in self.batteries:
            battery.follow_clock_step(self._clock.now(), seconds, run_began)
        for meter in self.meters.with_battery.values():
            meter.steps.follow_clock_step(seconds)

    def carry_on(self, old: "Manager") -> None:
        """After `restore` in a reload: take what a restart would lose, so control has no gap."""
        self._supervisor = old._supervisor
        self.battery.carry_on(old.battery)
        self._deciders[0].carry_on(old._deciders[0])
        self.meters.carry_on(old.meters)

    def _measured_kw(self, now: float) -> float | None:
        """Of all batteries together, if each one's is known."""
        total_kw = 0.0
        for battery in self.batteries:
            if not (battery.reading and battery.is_heard(now)) or battery.stored.fault:
                return None
            total_kw += battery.reading.power_kw
        return total_kw

    def _ordered_kw(self) -> float:
        return sum(battery.setpoint.power_kw for battery in self.batteries)
