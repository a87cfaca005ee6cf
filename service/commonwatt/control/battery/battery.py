"""All that concerns one device: its readings, estimates, health, orders and books of energy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from commonwatt.ageing.health import Health
from commonwatt.connections.limits import Circuit
from commonwatt.control import reasons
from commonwatt.control.alarms import Alarms, OwnAlarms
from commonwatt.control.battery.account import BatteryAccount
from commonwatt.control.battery.checks import TelemetryChecks
from commonwatt.control.battery.direction import Direction
from commonwatt.control.battery.faults import Fault
from commonwatt.control.battery.learned import Learned
from commonwatt.control.battery.reported_limits import ReportedLimits
from commonwatt.control.battery.soc_limits import SocLimits
from commonwatt.control.battery.stored_energy import StoredEnergy
from commonwatt.control.battery.tracking import Tracking
from commonwatt.control.messages import Override, Setpoint, Telemetry, Timing
from commonwatt.control.ports import Controller, Recorder, Wish
from commonwatt.market.energy_book import EnergyBook
from commonwatt.planning.problem import Limits
from commonwatt.settings.plant import Ageing, BatterySettings
from commonwatt.words.details import detail


class Device(NamedTuple):
    """What makes one battery of a site."""

    id: str
    settings: BatterySettings
    ageing: Ageing
    controller: Controller
    is_listed: bool = False
    """Whether its site has `[[batteries]]`."""


@dataclass
class BatteryState:
    """What outlasts a restart."""

    health: Health
    stored: StoredEnergy | None
    reading: Telemetry | None
    override: Override | None
    setpoint: Setpoint
    ordered_until: float = math.inf
    direction: dict[str, Any] | None = None


class Battery:
    """It belongs to the control thread. It prices nothing, and reads no alarm."""

    def __init__(
        self,
        device: Device,
        circuit: Circuit,
        step_seconds: int,
        timing: Timing,
        alarms: Alarms,
        recorder: Recorder,
        *,
        is_obeyed: bool,
    ) -> None:
        """Without `is_obeyed` its setpoints go nowhere, so it is not expected to follow them."""
        self.id, self.settings = device.id, device.settings
        self._device, self._recorder, self._is_obeyed = device, recorder, is_obeyed
        self._setpoint_seconds, self._stale_seconds = timing.setpoint_seconds, timing.stale_seconds
        self._controller = device.controller
        self.label = device.id if device.is_listed else None
        """What names it in alarms. The one battery of a site needs no name."""
        self.alarms = OwnAlarms(alarms, self.label)
        self.circuit, self.circuits = circuit, list(circuit.limited_path())
        """The one that it is behind, and those on its path that have a limit now."""
        self.keep_soc = 0.0
        """For backup, by a timed limit."""
        self.energy = EnergyBook(step_seconds)
        self.health = Health(device.ageing)
        self.limits = Limits.of(self.settings, self.settings.capacity_kwh)
        """At today's capacity."""
        self.reading: Telemetry | None = None
        self.stored = StoredEnergy(self.settings.soc_min, self.settings.soc_min)
        """Until the first reading, it counts as empty."""
        self.override: Override | None = None
        self.setpoint = Setpoint(0, 0.0, 0.0, 0.0, reasons.NO_TELEMETRY)
        self.soc_limits = SocLimits()
        self.reported: ReportedLimits | None = None
        self.direction = Direction(self.settings) if self.circuits else None
        self.has_energy_for: Callable[[float, float, Limits], bool] | None = None
        """For a battery that sells reserve: whether so many kW of it fit so many stored kWh."""
        self.is_commissioned = False
        """Whether a test has shown that it runs the way that it is told."""
        self.is_left_alone = False
        """Whether it is only read, since nobody has confirmed its sign."""
        self._checks = TelemetryChecks(self.limits, timing.stale_seconds)
        self.rating_kw = self._checks.rating_kw
        self._tracking = Tracking(self.settings.capacity_kwh, timing.setpoint_seconds)
        self._account = BatteryAccount(self.energy, self.rating_kw)
        self._is_astray = False
        self._ordered_until = math.inf
        """When the setpoints of before a gap in the readings ran out."""

    def is_heard(self, now: float) -> bool:
        return self.reading is not None and abs(now - self.reading.time) <= self._stale_seconds

    def leave_alone(self) -> None:
        self.is_left_alone, self._is_obeyed = True, False

    def review(self, now: float) -> str:
        """Let an override lapse. Returns the reason why the battery must idle, or else nothing."""
        override = self.override
        if override and not override.issued_at - self._stale_seconds <= now < override.until:
            self.override = None  # It has expired, or the clock stepped back and would prolong it.
        if self.is_left_alone:
            return reasons.NOT_COMMISSIONED
        if (reading := self.reading) is None:
            return reasons.NO_TELEMETRY
        if self.stored.fault:
            return reasons.READINGS_DISAGREE
        if abs(now - reading.time) > self._stale_seconds:
            self._ordered_until = min(self._ordered_until, now)
            return reasons.STALE_TELEMETRY
        return ""

    def unchecked_kw(self, now: float) -> float:
        """The power that is allowed even if its circuits could not carry the reverse."""
        if not (self.direction and self._is_obeyed):
            return math.inf
        return self.direction.unchecked_kw(now, self.stored, self._tracking, self.is_commissioned)

    def is_unchecked(self, now: float) -> bool:
        """Whether it may get less than its full power, since its direction is not sure."""
        return self.is_left_alone or self.unchecked_kw(now) < self.rating_kw

    def usable(self) -> Sequence[float]:
        """As `Limits.values`, without what is kept for backup."""
        limits = self.limits
        if not self.keep_soc:
            return limits.values
        return max(limits.floor_kwh, self.keep_soc * limits.capacity_kwh), *limits.values[1:]

    def running_kw(self, now: float) -> float:
        """As measured. While it is silent, its last setpoint until that expires, and then 0."""
        if self.is_left_alone:  # Its sign is unknown, so only the meters can tell.
            return 0.0
        if self.reading and self.is_heard(now):
            return self.reading.power_kw
        return self.setpoint.power_kw if now <= self.setpoint.valid_until else 0.0

    def held_kw(self, now: float) -> tuple[float, float]:
        """The room for charging and for discharging that no other battery may be given."""
        powers, setpoint = [0.0], self.setpoint
        if self.reading and self.is_heard(now):
            powers.append(self.reading.power_kw)
        if now <= setpoint.valid_until:
            powers += [setpoint.power_kw + way * setpoint.reserve_kw for way in (1, -1)]
        if (sure_kw := self.unchecked_kw(now)) < math.inf:  # It may run the other way.
            powers += [-kw for kw in powers if abs(kw) > sure_kw]
        return max(powers), -min(powers)

    def issue(self, now: float, power_kw: float, reason: str, reserve_kw: float = 0.0) -> Setpoint:
        self.setpoint = setpoint = Setpoint(
            self.setpoint.id + 1, power_kw, now, now + self._setpoint_seconds, reason, reserve_kw
        )
        self._controller.send(setpoint)
        return setpoint

    def observe(self, reading: Telemetry, now: float, plan: Wish | None) -> bool:
        """Take in a reading, and book its energy. Returns whether it was used."""
        last, setpoint, fault = self.reading, self.setpoint, self.stored.fault
        setpoint_kw = setpoint.power_kw if now <= setpoint.valid_until else 0.0
        ordered_kw = setpoint_kw if self._is_obeyed else 0.0
        if objection := self._checks.objection(reading, now):
            self.alarms.raise_("telemetry_rejected", objection, now)
            if self._stop_for(self._tracking.echoes_in_watts(reading.power_kw, ordered_kw)):
                self._announce_fault(now)
            return False
        if last is None:
            self.stored = StoredEnergy(reading.soc, reading.soc)
        elif 0 <= (seconds := reading.time - last.time) <= self._stale_seconds:
            planned_kw = (plan.power_at(last.time) if plan else None) or 0.0
            if setpoint.reserve_kw and self._is_obeyed and now <= setpoint.valid_until:
                self._take_with_reserve(last.time, reading, planned_kw, now)
            else:
                stored = self.stored
                self._account.take(
                    stored, last.time, reading, ordered_kw, planned_kw, self.limits, self.health
                )
                if self.direction and stored.comparison:
                    self.direction.see_soc(now, stored.reported, reading.power_kw, ordered_kw)
                if reading.power_kw != ordered_kw or self._tracking.is_watching:
                    self._track(reading, ordered_kw, seconds, now)
        elif seconds < 0 and last.time <= now + self._stale_seconds:
            # A later reading overtook it. If `last` lies far ahead, the clock has stepped back.
            return False
        elif not self._account.bridge(
            self.stored, last, reading, min(self._ordered_until, now), self.limits, self.health
        ):
            return False
        self.reading, self._ordered_until, stored = reading, math.inf, self.stored
        if stored.fault is not fault:
            self._announce_fault(now)
        if self.alarms.raised:
            self.alarms.clear_("telemetry_rejected")
        if self.reported or not reading.max_charge_kw is reading.max_discharge_kw is None:
            self.reported = self.reported or ReportedLimits()
            self.reported.observe(reading, stored.reported, self.limits)
        self._recorder.telemetry(reading, setpoint_kw)
        health = self.health
        capacity_share = health.capacity_share
        if cycles := health.observe(reading.time, stored.soc):
            self._recorder.cycles(cycles)
        if health.capacity_share != capacity_share:
            self._use_health(health, now)
        return True

    def booked_until(self) -> float:
        """Hours up to this time may be closed."""
        if self.reading is None:
            return -math.inf
        return self._account.certain_until(self.stored, self.reading.time, self.limits)

    def resume(self) -> None:
        """An operator has mended the cause of a stop. If not, it will come again."""
        if self.reading:
            before = self.stored.soc
            self.stored.resume()
            self.health.disregard(self.stored.soc - before)
        self.alarms.clear_("readings_disagree")

    def replace(self, now: float) -> None:
        """A new battery of the same kind has taken its place."""
        health = Health(self._device.ageing)
        self.resume()
        if self.reading:
            self.stored.learned = Learned()
            health.observe(now, self.stored.soc)
        self._use_health(health, now)

    def record_soh(self, now: float, measured_soh: float) -> None:
        self.health.calibrate(now, measured_soh)
        self._use_health(self.health, now)

    def follow_clock_step(self, now: float, seconds: float, run_began: float) -> None:
        """Keep the durations that began in this run, which read the clock as it was before."""
        before, override, installed_at = now - seconds, self.override, self.health.installed_at
        if override and run_began <= override.issued_at <= before:
            override.issued_at += seconds
            override.until += seconds
        if installed_at is not None and run_began - self._stale_seconds <= installed_at <= before:
            self.health.installed_at = installed_at + seconds
        if self.direction:
            self.direction.follow_clock_step(seconds, run_began)

    def state(self) -> BatteryState:
        return BatteryState(
            self.health,
            self.stored if self.reading else None,
            self.reading,
            self.override,
            self.setpoint,
            self._ordered_until,
            self.direction.snapshot() if self.direction else None,
        )

    def restore(self, state: BatteryState, now: float) -> None:
        """After a restart. The last run's setpoint is no longer ours; only its number goes on."""
        self._use_health(state.health, now)
        last, override = state.setpoint, state.override
        if self.direction and state.direction:
            self.direction.restore(state.direction)
        if reading := state.reading:
            self.reading = reading
            self.stored = state.stored or StoredEnergy(reading.soc, reading.soc)
            fault = self.stored.fault
            self.alarms.set_("readings_disagree", fault.explained() if fault else None, now)
            ran_out = last.valid_until if last.power_kw else last.issued_at
            self._ordered_until = min(ran_out, state.ordered_until)
        if override and not (override.in_shadow and self._is_obeyed):
            self.override = override
        self.setpoint = Setpoint(last.id, 0.0, 0.0, 0.0, self.setpoint.reason)

    def carry_on(self, old: "Battery") -> None:
        """After `restore` in a reload: take what a restart would lose, so control has no gap."""
        self.setpoint, self._ordered_until = old.setpoint, old._ordered_until
        self._tracking, self._is_astray = old._tracking, old._is_astray
        self.reported, self.soc_limits = old.reported, old.soc_limits
        self.is_commissioned = old.is_commissioned
        if old.is_left_alone:
            self.leave_alone()
        self.direction = self.direction and (old.direction or self.direction)

    def _use_health(self, health: Health, now: float) -> None:
        """Take the capacity of the next plans from `health`."""
        self.health, share = health, health.capacity_share
        self.limits = Limits.of(self.settings, self.settings.capacity_kwh * share)
        message = detail("end_of_life", soh=share) if health.worn_out else None
        self.alarms.set_("end_of_life", message, now)

    def _take_with_reserve(
        self, begin: float, reading: Telemetry, planned_kw: float, now: float
    ) -> None:
        """Whatever the battery does within its reserve is what it was told to do."""
        middle_kw, reserve_kw = self.setpoint.power_kw, self.setpoint.reserve_kw
        stored, limits, soc_before = self.stored, self.limits, self.stored.soc
        self._account.take(
            stored, begin, reading, middle_kw, planned_kw, limits, self.health, reserve_kw
        )
        ordered_kw = min(max(reading.power_kw, middle_kw - reserve_kw), middle_kw + reserve_kw)
        if reading.power_kw != ordered_kw or self._tracking.is_watching:
            self._track(reading, ordered_kw, reading.time - begin, now)
        if stored.fault or self._is_astray or not (has_energy := self.has_energy_for):
            return
        socs = soc_before, stored.soc
        if all(has_energy(reserve_kw, soc * limits.capacity_kwh, limits) for soc in socs):
            self.energy.book_reserve(begin, reading.time, reserve_kw)

    def _track(self, reading: Telemetry, ordered_kw: float, seconds: float, now: float) -> None:
        if not self._is_obeyed:
            return
        self._is_astray = self._tracking.is_astray(reading, ordered_kw, self.limits)
        if self._is_astray:
            message = detail("not_following", power_kw=reading.power_kw, ordered_kw=ordered_kw)
            self.alarms.raise_("not_following", message, now)
        else:
            self.alarms.clear_("not_following")
        self._stop_for(self._tracking.opposes(reading, ordered_kw, seconds, self.limits))

    def _stop_for(self, fault: Fault | None) -> bool:
        """Returns whether that began a stop."""
        if not (fault and self.reading) or self.stored.fault:
            return False
        self.stored.stop(fault)
        self.energy.strike_unconfirmed()
        return True

    def _announce_fault(self, now: float) -> None:
        fault = self.stored.fault
        self.alarms.set_("readings_disagree", fault.explained() if fault else None, now)
        details = {"cause": fault.cause, "message": fault.message} if fault else {}
        self._recorder.event(now, "stop" if fault else "readings_agree", details)
