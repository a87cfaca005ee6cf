"""The site's devices under test: it sends guarded setpoints, and keeps what they report."""

import math
import queue
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from commonwatt.adapters.devices.probe import Probe
from commonwatt.adapters.sources import LiveSources
from commonwatt.control import reasons
from commonwatt.control.manager import Manager
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry, Timing
from commonwatt.control.ports import Recorder
from commonwatt.daemon.commissioning.evidence import Leg, Trace
from commonwatt.daemon.process.clock import WallClock
from commonwatt.errors import InputError
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site

_LONGEST_WAIT_SECONDS = 0.1


class HaltError(Exception):
    """The test cannot go on. The message says why."""


class _Unsent:
    def send(self, setpoint: Setpoint) -> None:
        """The manager is only asked what it would allow."""


class Bench:
    """Its times are on the monotonic clock."""

    def __init__(
        self, site: Site, is_interrupted: Callable[[], bool], battery_id: str | None = None
    ) -> None:
        self.site, self.beat_seconds = site, site.mqtt.heartbeat_seconds
        self._is_interrupted, self._clock = is_interrupted, WallClock()
        sources = LiveSources(site)
        held = site.controller.model_copy(update={"on_exit": "hold"})
        member_ids = [member.id for member in sources.members]
        self.probe = Probe(
            site.model_copy(update={"controller": held}), member_ids, self._clock, battery_id
        )
        no_solver: Any = None
        self.manager = Manager(
            with_overrides(site, {"planner.activation_cost_eur_per_mwh": 0}),  # It may be "auto".
            clock=self._clock,
            forecasts=Forecaster(site, sources),
            solver=no_solver,
            controller=_Unsent(),
            recorder=Recorder(),
            timing=Timing(site.mqtt.setpoint_seconds, site.mqtt.telemetry_timeout_seconds),
            members=sources.members,
            is_obeyed=False,
        )
        self.power: Trace = []
        self.soc: Trace = []
        self.meters: dict[str, Trace] = defaultdict(list)
        self.native_meters: dict[str, MeterReading] = {}
        """The last reading of each meter that sends commonwatt's own JSON."""
        self.rejected_meters: dict[str | None, str] = {}
        """Why the daemon would not take the last reading of a member, or of the community."""
        self._described_members = {meter.member for meter in site.meters}
        self._sampled_at: dict[str, float | None] = {}
        self._setpoints = 0

    def take_command(self, stack: ExitStack) -> None:
        """However the stack is closed, the last setpoint is 0 kW."""
        self.probe.devices.take_command(stack)
        stack.callback(self.send, 0.0, reasons.SHUTDOWN)

    def allowed(self, size_kw: float) -> tuple[float, str]:
        """What the guard allows in both directions, since the sign is not known yet, and why."""
        now, answers = self._clock.now(), []
        for power_kw in (size_kw, -size_kw):
            self.manager.set_override(Override(power_kw, math.inf, now))
            setpoint = self.manager.heartbeat()
            answers.append((abs(setpoint.power_kw), setpoint.reason))
        return min(answers)

    def send(self, power_kw: float, reason: str = reasons.OVERRIDE) -> None:
        now, self._setpoints = self._clock.now(), self._setpoints + 1
        until = now + self.site.mqtt.setpoint_seconds
        self.probe.devices.send(Setpoint(self._setpoints, power_kw, now, until, reason))

    def hold(self, power_kw: float, is_over: Callable[[Leg], bool], *, silent: bool = False) -> Leg:
        """Send this power with each heartbeat. In silence the guard is still asked."""
        leg = Leg(time.monotonic(), power_kw, self.beat_seconds)
        next_beat = leg.start
        while True:
            if self._is_interrupted():
                raise HaltError("It was interrupted.")
            if time.monotonic() >= next_beat:
                next_beat = time.monotonic() + self.beat_seconds
                self._beat(leg, power_kw, silent)
            self._listen(min(next_beat - time.monotonic(), _LONGEST_WAIT_SECONDS))
            leg.end = time.monotonic()
            if is_over(leg):
                return leg

    def refusal(self, reason: str) -> HaltError:
        advice = {
            reasons.SOC_MIN: "Let the battery's own control charge it a little first.",
            reasons.SOC_MAX: "Let the battery's own control discharge it a little first.",
            reasons.STALE_METER: "A connection's limit needs a meter that is silent or rejected.",
            reasons.GRID_LIMIT: "Try again when the connection has room in both directions.",
        }.get(reason, self.probe.devices.faults().get("controller", ""))
        alarms = [alarm.message for alarm in self.manager.alarms.active()]
        words = [f"The guard does not allow the test ({reason}).", advice, *alarms]
        return HaltError(" ".join(filter(None, words)))

    def _beat(self, leg: Leg, power_kw: float, silent: bool) -> None:
        self.probe.devices.poll()
        if power_kw:
            size_kw, reason = self.allowed(abs(power_kw))
            is_unread = silent and reason in (reasons.STALE_TELEMETRY, reasons.STALE_METER)
            if is_unread:  # A quiet link brings no readings.
                return
            if not size_kw or (silent and size_kw < abs(power_kw) / 2):
                raise self.refusal(reason)
            power_kw = math.copysign(size_kw, power_kw)
        if not silent:
            self.send(power_kw)
            leg.sent.append((time.monotonic(), power_kw))

    def _listen(self, seconds: float) -> None:
        readings = self.probe.readings
        try:
            first = readings.get(timeout=max(seconds, 0.0))
        except queue.Empty:
            pass
        else:
            for reading in [first, *(readings.get() for _ in range(readings.qsize()))]:
                self._take(reading)
        for key, values in self.probe.devices.described.items():
            if key != "controller" and values.heard_at != self._sampled_at.get(key):
                self._sampled_at[key] = values.heard_at
                if (power_kw := values.quantity("power_kw", self._clock.now())) is not None:
                    self.meters[key].append((time.monotonic(), power_kw))

    def _take(self, reading: Telemetry | MeterReading) -> None:
        now = time.monotonic()
        if isinstance(reading, Telemetry):
            self.power.append((now, reading.power_kw))
            self.soc.append((now, reading.soc))
            self.manager.observe(reading)
            return
        if reading.member not in self._described_members:
            key = f"meter of {reading.member or 'the community'}"
            self.native_meters[key] = reading
            self.meters[key].append((now, reading.load_kw - reading.pv_kw))
        try:
            self.manager.observe_meter(reading)
        except InputError as error:
            self.rejected_meters[reading.member] = str(error)
        else:
            self.rejected_meters.pop(reading.member, None)
