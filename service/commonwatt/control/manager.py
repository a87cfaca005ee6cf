"""The energy manager. The daemon and the replay both run this object, and it cannot tell which."""

import math

from commonwatt.ageing.health import Health
from commonwatt.control import reasons
from commonwatt.control.alarms import Alarms
from commonwatt.control.estimates.tracking import Tracking
from commonwatt.control.guard import Guard
from commonwatt.control.inputs.telemetry_checks import TelemetryChecks
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry, Timing
from commonwatt.control.planner import Planner
from commonwatt.control.ports import Clock, Controller, Forecasts, Recorder
from commonwatt.errors import InputError
from commonwatt.market.ledger import Ledger
from commonwatt.market.market import Market
from commonwatt.planning.problem import Limits, Plan, Solver
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR


class Manager:
    """Plans, commands and keeps the books of one battery.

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
    ) -> None:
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
        self.alarms = Alarms()
        self.health = Health(site.ageing)
        self.limits = Limits.of(site.battery, site.battery.capacity_kwh)
        self._guard = Guard(site)
        self._screen = TelemetryChecks(self.limits, timing.stale_seconds)
        self._tracking = Tracking(site.battery.capacity_kwh, timing.setpoint_seconds)

        self.plan: Plan | None = None
        self.battery: Telemetry | None = None
        self.meter: MeterReading | None = None
        self.override: Override | None = None
        self.setpoint = Setpoint(0, 0.0, 0.0, 0.0, reasons.NO_TELEMETRY)

    def replan(self) -> Plan:
        """Plan from now on. If that fails, the last plan stays in force and the error is raised."""
        now = self._clock.now()
        battery = self.battery
        soc = battery.soc if battery else self.site.battery.soc_min
        try:
            plan = self.planner.plan(now, self.limits, soc)
        except Exception as error:
            self.alarms.raise_("planning_failed", str(error) or type(error).__name__, now)
            raise
        plan.provisional = battery is None or abs(now - battery.time) > self._stale_seconds
        self.plan = plan
        if self.alarms:
            self.alarms.clear_("planning_failed")
        self._recorder.plan(plan)
        return plan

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
        """Take in a battery reading. Returns whether it was believed."""
        now, last = self._clock.now(), self.battery
        objection = self._screen.objection(reading, last, now)
        if objection:
            self.alarms.raise_("telemetry_rejected", objection, now)
            return False
        if last and reading.time < last.time <= now + self._stale_seconds:
            return False  # Overtaken on the way. A `last` far ahead means the clock stepped back.
        setpoint = self.setpoint
        setpoint_kw = setpoint.power_kw if reading.time <= setpoint.valid_until else 0.0
        if self._tracking.is_astray(reading, setpoint_kw):
            message = f"The battery runs at {reading.power_kw:.1f} kW, not {setpoint_kw:.1f} kW."
            self.alarms.raise_("not_following", message, now)
        elif self.alarms:
            self.alarms.clear_("not_following")
        if self.alarms:
            self.alarms.clear_("telemetry_rejected")
        if last:
            self._book(last, reading)
        self.battery = reading
        self._recorder.telemetry(reading, setpoint_kw)
        capacity_share = self.health.capacity_share
        if cycles := self.health.observe(reading.time, reading.soc):
            self._recorder.cycles(cycles)
        if self.health.capacity_share != capacity_share:
            self.use_health(self.health)
        return True

    def observe_meter(self, reading: MeterReading) -> None:
        """Raises InputError for a reading that is not fresh."""
        if abs(age := self._clock.now() - reading.time) > self._stale_seconds:
            raise InputError(f"A meter reading is {age:+.0f} s old. Check the clocks.")
        self.meter = reading
        self._forecasts.observe(reading.time, reading.pv_kw, reading.load_kw, reading.host)

    def recall_meter(self, reading: MeterReading) -> None:
        """A restart must not turn a failed meter into none. One that is gone for a day is none."""
        if abs(self._clock.now() - reading.time) < DAY:
            self.meter = reading

    def close_hours(self) -> None:
        """Price the hours that the telemetry has completed."""
        if self.battery:
            for entries in self.ledger.close_hours(self.battery.time, self._forecasts.actuals):
                self._recorder.ledger(entries)

    def replace_battery(self) -> None:
        health = Health(self.site.ageing)
        if self.battery:
            health.observe(self._clock.now(), self.battery.soc)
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
            message = f"The state of health is down to {health.capacity_share:.1%}."
            self.alarms.raise_("end_of_life", message, self._clock.now())
        else:
            self.alarms.clear_("end_of_life")

    def _decide(self, now: float) -> tuple[float, str]:
        override = self.override
        if override and not override.issued_at - self._stale_seconds <= now < override.until:
            # Expired, or the clock stepped back and would prolong it.
            override = self.override = None
        battery = self.battery
        if battery is None:
            return 0.0, reasons.NO_TELEMETRY
        age = now - battery.time
        if abs(age) > self._stale_seconds:
            return 0.0, reasons.STALE_TELEMETRY
        reason: str = reasons.PLAN
        if override:
            wanted_kw: float | None = override.power_kw
            reason = reasons.OVERRIDE if wanted_kw else reasons.HOLD
        else:
            plan = self.plan
            wanted_kw = plan.power_at(now) if plan and not plan.provisional else None
        if wanted_kw is None:
            return 0.0, reasons.NO_PLAN
        meter = self.meter
        if meter and abs(now - meter.time) > self._stale_seconds:
            meter = None
        if self.meter and self._guard.follows_meter and not override:
            wanted_kw, reason = self._guard.follow_meter(wanted_kw, meter)
        if meter and meter.host:
            peak_kw = self.plan.peak_cap_at(now) if self.plan and not override else math.inf
            wanted_kw, reason = self._guard.behind_host(
                wanted_kw, reason, meter.host[1] - meter.host[0], peak_kw
            )
        hours = (self._setpoint_seconds + (age if age > 0 else 0.0)) / HOUR
        return self._guard.narrow(wanted_kw, reason, self.limits, battery, meter, hours)

    def _issue(self, now: float, power_kw: float, reason: str) -> Setpoint:
        self.setpoint = setpoint = Setpoint(
            self.setpoint.id + 1, power_kw, now, now + self._setpoint_seconds, reason
        )
        self._controller.send(setpoint)
        return setpoint

    def _book(self, last: Telemetry, reading: Telemetry) -> None:
        if 0 <= reading.time - last.time <= self._stale_seconds:
            plan = self.plan
            planned_kw = (plan.power_at(last.time) if plan else None) or 0.0
            self.ledger.book(last.time, reading.time, reading.power_kw, planned_kw, reading.soc)
            return
        # Nobody saw the power in between. The change of SoC stands in, booked in the last second.
        limits = self.limits
        stored_kwh = (reading.soc - last.soc) * limits.capacity_kwh
        factor = 1 / limits.charge_efficiency if stored_kwh > 0 else limits.discharge_efficiency
        power_kw = stored_kwh * factor * HOUR
        self.ledger.book(reading.time - 1, reading.time, power_kw, power_kw, reading.soc)
