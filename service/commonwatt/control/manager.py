"""The energy manager. The daemon and the replay both run this object, and it cannot tell which."""

from collections.abc import Mapping, Sequence
from typing import Any

from commonwatt.connections.timed import TimedLimit
from commonwatt.control import reasons
from commonwatt.control.alarms import Alarms
from commonwatt.control.battery.battery import Battery, Device
from commonwatt.control.battery.faults import Fault
from commonwatt.control.dispatch.decision import Decider
from commonwatt.control.dispatch.fleet import Fleet
from commonwatt.control.dispatch.following import Follower
from commonwatt.control.dispatch.overload import OverloadWatch
from commonwatt.control.dispatch.reserve import ReserveKeeper
from commonwatt.control.dispatch.through_meters import ThroughMeters
from commonwatt.control.dispatch.timed_limits import TimedLimits, WithTimedLimits
from commonwatt.control.messages import (
    MeterReading,
    Override,
    PlantReading,
    Setpoint,
    Telemetry,
    Timing,
)
from commonwatt.control.meters.meters import Meters
from commonwatt.control.plans.basis import InForce
from commonwatt.control.plans.bidding import Bidder
from commonwatt.control.plans.joint_planner import JointPlanner
from commonwatt.control.plans.planner import Planned, Planner
from commonwatt.control.plants.curtailer import Curtailer
from commonwatt.control.plants.plant import Plant
from commonwatt.control.ports import Clock, Controller, Forecasts, PlantController, Recorder
from commonwatt.control.status import BatteryStatus, Status
from commonwatt.control.steering import OneBattery, SeveralBatteries, Steering
from commonwatt.control.supervision import Supervisor
from commonwatt.errors import InputError
from commonwatt.market.fleet_books import FleetBooks
from commonwatt.market.late_prices import PricesAt
from commonwatt.market.ledger import Ledger
from commonwatt.market.market import Market
from commonwatt.market.plant_books import PlantBooks
from commonwatt.market.pools import pool_markets
from commonwatt.planning.joint import JointSolver
from commonwatt.planning.problem import Limits, Plan, Solver
from commonwatt.planning.solvers import make_joint_solver, site_helper
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt.words.details import detail, own_or

_WAIT_SECONDS = 6 * HOUR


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
        controllers: Mapping[str, Controller] | None = None,
        joint_solver: JointSolver | None = None,
        prices_at: PricesAt | None = None,
        plants: Mapping[str | None, PlantController] | None = None,
    ) -> None:
        """`members` is needed where a table adds some to those of the site file.

        `helper` is an exact solver, which values stored energy and offers of reserve. Without
        `is_obeyed`, setpoints go nowhere. `controller` serves each battery whose id `controllers`
        lacks. `plants` are those that may be curtailed, by member.
        """
        self.site, self.recorder, self.is_obeyed = site, recorder, is_obeyed
        self._clock = clock
        self.alarms = alarms = Alarms() if alarms is None else alarms
        self.market = market = Market(site)
        circuits = {meter: market.connections.circuit_behind(meter) for meter in site.pools()}
        self.batteries = [
            Battery(
                Device(
                    one.id,
                    one,
                    site.ageing_of(one),
                    (controllers or {}).get(one.id, controller),
                    is_listed=bool(site.batteries),
                ),
                circuits[one.behind],
                site.planner.step_seconds,
                timing,
                alarms,
                recorder.of_battery(one.id),
                is_obeyed=is_obeyed,
            )
            for one in site.fleet
        ]
        self._by_id = {battery.id: battery for battery in self.batteries}
        self.battery = battery = self.batteries[0]
        if members is None:
            named = [member.id for member in site.members] + [*filter(None, site.pools())]
            named += filter(None, site.curtailable)
            members = [site.member(name) for name in dict.fromkeys(named)]
        rating_kw = sum(one.rating_kw for one in self.batteries)
        self.meters = Meters(site, members, rating_kw, forecasts, alarms, timing)
        plants = {name: one for name, one in (plants or {}).items() if name in site.curtailable}
        circuits |= {n: market.connections.circuit_behind(n) for n in plants if n not in circuits}
        limited = [*dict.fromkeys([market.connections.grid, *circuits.values()])]
        self.timed_limits = TimedLimits(limited, recorder, timing.stale_seconds)
        self._overloads = OverloadWatch(limited, alarms)
        self._outlooks = outlooks = WithTimedLimits(forecasts, self.timed_limits)
        self._limit_changes = 0
        pools = pool_markets(site) if site.plans_by_meter else []
        measured = self.meters.members.measured_kwh
        plant_books = self._curtailer = None
        if market.curtailing:
            plant_books = PlantBooks(market, measured)
            grid = market.connections.grid
            if own := [Plant(n, c, circuits[n], timing.stale_seconds) for n, c in plants.items()]:
                rule = market.curtailing
                self._curtailer = Curtailer(own, rule, plant_books, grid, alarms, timing)
        books = FleetBooks(market, pools, measured) if pools else None
        energies = [one.energy for one in self.batteries]
        self.ledger = Ledger(market, energies, prices_at, books, plant_books)
        self.commitments = sold = self.ledger.commitments
        helper = helper or site_helper(site)
        self.bidder = Bidder(site, market, sold, helper) if site.sells_ahead else None
        self.planner = planner = Planner(site, market, outlooks, solver, helper, self.bidder)
        self._steering: Steering
        if not site.batteries:
            follower = Follower(site, market, timing.setpoint_seconds)
            keeper = ReserveKeeper(site.reserve, battery, sold) if site.reserve else None
            decider = Decider(battery, site.planner, timing, follower, keeper)
            self._steering = OneBattery(planner, decider, sold)
        else:
            joint = None
            if pools:
                name, seconds = site.planner.solver, site.planner.time_limit_seconds
                solvers = joint_solver or make_joint_solver(name, seconds), solver, helper
                joint = JointPlanner(
                    market, pools, outlooks, solvers, self.meters.members.usual_kwh
                )
            fleet = Fleet(site, pools or [market], self.batteries, sold, timing)
            self._steering = SeveralBatteries(joint or planner, fleet, sold)
        self._through = ThroughMeters(self.batteries, self.meters, is_alone=not site.batteries)
        self._supervisor = Supervisor(alarms, timing)
        self.identities = {name: site.of_battery(name).identity for name in self._by_id}
        self.kept_for: dict[str, tuple[Any, ...]] = dict(self.identities)
        """By id, the identity of the battery that the health and the books were begun for."""
        self.absent: dict[str, dict[str, Any]] = {}
        """The saved state of batteries that the site no longer has, in case they return."""
        self.really_sold: dict[str, Any] | None = None
        """The saved commitments of the last run that was obeyed."""

    def status(self) -> Status:
        batteries = tuple(map(self.battery_status, self._by_id))
        plants = self._curtailer.plants.values() if self._curtailer else ()
        return Status(
            self._clock.now(),
            all(battery.is_healthy for battery in batteries),
            batteries,
            self.meters.view,
            self.meters.latest,
            self.meters.members.first_heard is not None,
            tuple(self.alarms.active()),
            dict(self.ledger.totals),
            tuple(plant.status(self._clock.now()) for plant in plants),
        )

    def battery_status(self, battery_id: str) -> BatteryStatus:
        battery = self._by_id[battery_id]
        is_healthy = self._supervisor.is_healthy(battery)
        return BatteryStatus.of(battery, self._clock.now(), is_healthy=is_healthy)

    def heard_and_fault(self, battery_id: str) -> tuple[bool, Fault | None]:
        """These two of its status, cheaply enough for every reading."""
        battery = self._by_id[battery_id]
        return battery.is_heard(self._clock.now()), battery.stored.fault

    @property
    def limits(self) -> Limits:
        """Of the site's battery. It is a new object whenever the capacity has changed."""
        return self.battery.limits

    @property
    def in_force(self) -> InForce:
        return self._steering.in_force

    def recall_plan(self, plan: Plan) -> None:
        """One of an earlier run, which is followed until there is a new one."""
        self._steering.in_force = InForce(plan)

    def replan(self) -> Planned:
        """Plan from now on. If that fails, the last plan stays in force and the error is raised."""
        now, limit_changes = self._clock.now(), self.timed_limits.changes
        try:
            planned = self._steering.replan(now, self.gates_due(now) if self.bidder else ())
        except Exception as error:
            quoted = detail("planning_failed", cause=str(error) or type(error).__name__)
            self.alarms.raise_("planning_failed", own_or(error, quoted), now)
            raise
        self._limit_changes = limit_changes
        if self._curtailer:
            self._curtailer.follow(planned.conditions)
        if self.market.connections.grid.varies:
            self.timed_limits.by_input, self.timed_limits.is_in_use = planned.conditions, True
        if self.alarms:
            self.alarms.clear_("planning_failed")
        self.recorder.plan(planned.plan)
        return planned

    def needs_plan(self) -> bool:
        """Whether what is known now calls for a plan ahead of the schedule."""
        now, has_new_limit = self._clock.now(), self._limit_changes != self.timed_limits.changes
        return has_new_limit or self._steering.is_outdated(now) or bool(self.gates_due(now))

    def gates_due(self, now: float) -> list[str]:
        """Nothing is sold unless some battery is heard, not stopped, and free tomorrow."""
        if not self.bidder or not (due := self.bidder.due(now)):
            return []
        tomorrow = self.bidder.gates.days(now)[1].start
        for battery in self.batteries:
            is_ordered = battery.override and battery.override.until > tomorrow
            if battery.is_heard(now) and not (
                battery.stored.fault or is_ordered or battery.is_left_alone
            ):
                return due
        return []

    def heartbeat(self) -> Setpoint:
        """Decide each battery's power for now, and send it. Returns that of the first battery."""
        now, timed = self._clock.now(), self.timed_limits
        meters = self.meters.freeze(now)
        if timed.is_in_use:
            timed.apply(now, self.batteries)
        before_kw = self._through.ordered_kw() if self.meters.with_battery else None
        if curtailer := self._curtailer:
            behind_kw = [one.running_kw(now) - one.setpoint.power_kw for one in self.batteries]
            running_kw = self._coming_kw(behind_kw)
            self._steering.command(now, curtailer.see(now, meters, running_kw))
            if self.is_obeyed:
                curtailer.command(now, running_kw, self._coming_kw(behind_kw))
        else:
            self._steering.command(now, meters)
        if before_kw and self.is_obeyed:
            self._through.see_orders(before_kw, now)
        if timed.is_in_use:
            timed.review(now, self.batteries, meters)
        if meters or self.alarms or timed.is_in_use:
            self._overloads.review(now, self.batteries, meters)
        self._supervisor.review(now, self.batteries, self.meters)
        return self.battery.setpoint

    def shut_down(self) -> Setpoint:
        now = self._clock.now()
        for battery in self.batteries:
            battery.issue(now, 0.0, reasons.SHUTDOWN)
        if self._curtailer and self.is_obeyed:
            self._curtailer.shut_down(now)
        return self.battery.setpoint

    def observe(self, reading: Telemetry, battery_id: str = SITE_BATTERY) -> bool:
        """Take in a battery's reading. Returns whether it was used."""
        now, battery = self._clock.now(), self._by_id[battery_id]
        is_used = battery.observe(reading, now, self._steering.planned_for(battery_id))
        if is_used and self.meters.with_battery:
            self._through.see_battery(battery, reading, now)
        return is_used

    def observe_meter(self, reading: MeterReading) -> None:
        """Raises InputError for a reading that cannot be used."""
        now = self._clock.now()
        if self._curtailer:
            self.meters.held_back = self._curtailer.held_kw(now), self._curtailer.is_guessing(now)
        self._through.see_meter(reading, now)

    def observe_plant(self, reading: PlantReading) -> None:
        """Its meter's reading goes to `observe_meter` as well, as it was measured.

        Raises InputError for a reading that cannot be used.
        """
        if not self._curtailer:
            raise InputError(detail("plant_reading_refused", whose=f"'{reading.member}'"))
        self._curtailer.observe(reading)

    def close_hours(self) -> None:
        """Price the hours that the readings have completed."""
        now, batteries = self._clock.now(), [one for one in self.batteries if one.reading]
        # One that has long been silent must not hold up the others' books.
        recent = [b for b in batteries if b.reading and now - b.reading.time < _WAIT_SECONDS]
        if ends := [battery.booked_until() for battery in recent or batteries]:
            if books := self.ledger.fleet:
                books.limits = {battery.id: battery.limits for battery in self.batteries}
            actuals, in_shadow = self._outlooks.actuals, not self.is_obeyed
            for entries in self.ledger.close_hours(min(ends), actuals, in_shadow=in_shadow):
                self.recorder.ledger(entries)

    def set_override(self, override: Override | None, battery_id: str = SITE_BATTERY) -> None:
        if override:
            override.in_shadow = not self.is_obeyed
        self._by_id[battery_id].override = override

    def set_limit(self, limit: TimedLimit) -> TimedLimit:
        """Raises InputError for one that could have no effect. Returns it with its id."""
        return self.timed_limits.add(limit, self._clock.now())

    def clear_limits(self, member: str | None = None, number: int | None = None) -> int:
        """End those on one connection, or the one with that id. Returns how many there were."""
        return self.timed_limits.clear(self._clock.now(), member, number)

    def award(self, start: int, end: int, reserve_kw: float) -> None:
        """The aggregator has sold so much reserve. Both times are on the edges of steps."""
        self.commitments.award(start, end, reserve_kw)

    def confirm_direction(self, battery_id: str = SITE_BATTERY) -> None:
        """A test has shown that this battery runs the way that it is told."""
        self._by_id[battery_id].is_commissioned = True

    def leave_alone(self, battery_id: str) -> None:
        """It gets no orders in this run. The others are planned without it."""
        self._by_id[battery_id].leave_alone()

    def resume(self, battery_id: str = SITE_BATTERY) -> None:
        """End a stop for readings that disagree, or for a blind meter.

        Like `replace_battery` and `record_soh`, it accepts the saved state as this battery's.
        """
        self.kept_for[battery_id] = self.identities[battery_id]
        self._by_id[battery_id].resume()
        self.meters.give_a_new_trial()

    def replace_battery(self, battery_id: str = SITE_BATTERY) -> None:
        self.kept_for[battery_id] = self.identities[battery_id]
        self._by_id[battery_id].replace(self._clock.now())

    def record_soh(self, measured_soh: float, battery_id: str = SITE_BATTERY) -> None:
        self.kept_for[battery_id] = self.identities[battery_id]
        self._by_id[battery_id].record_soh(self._clock.now(), measured_soh)

    def follow_clock_step(self, seconds: float, run_began: float) -> None:
        """Keep the durations that began in this run, which read the clock as it was before."""
        for battery in self.batteries:
            battery.follow_clock_step(self._clock.now(), seconds, run_began)
        self.timed_limits.follow_clock_step(self._clock.now(), seconds, run_began)
        for meter in self.meters.with_battery.values():
            meter.steps.follow_clock_step(seconds)

    def carry_on(self, old: "Manager") -> None:
        """After `restore` in a reload: take what a restart would lose, so control has no gap."""
        self._supervisor = old._supervisor
        for name in self._by_id.keys() & old._by_id.keys():
            self._by_id[name].carry_on(old._by_id[name])
        self._steering.carry_on(old._steering)
        self.meters.carry_on(old.meters)
        if self._curtailer and old._curtailer:
            self._curtailer.carry_on(old._curtailer)

    def _coming_kw(self, behind_kw: Sequence[float]) -> dict[str | None, float]:
        """What the batteries at each meter will draw, if each misses its setpoint as before."""
        coming: dict[str | None, float] = {one.settings.behind: 0.0 for one in self.batteries}
        for one, kw in zip(self.batteries, behind_kw, strict=True):
            coming[one.settings.behind] += one.setpoint.power_kw + kw + one.settings.standby_kw
        return coming
