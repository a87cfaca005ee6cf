"""The loop that stands in for the wall clock and the scheduler."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import Protocol

from commonwatt.conditions import Conditions
from commonwatt.control.manager import Manager
from commonwatt.control.messages import MeterReading, Setpoint, Telemetry, Timing
from commonwatt.control.plans.planner import Planned
from commonwatt.control.ports import Recorder
from commonwatt.errors import CheckError
from commonwatt.history import History
from commonwatt.timebase import HOUR, iso
from commonwatt_sim.replay.peak_watch import PeakWatch
from commonwatt_sim.replay.strategies import Strategy


class VirtualClock:
    def __init__(self, time: float) -> None:
        self.time = time

    def now(self) -> float:
        return self.time


class Plant(Protocol):
    """The battery's side of a replay."""

    def send(self, setpoint: Setpoint) -> None: ...

    def advance(self, time: float) -> Telemetry: ...

    def resize(self, capacity_kwh: float) -> None: ...


class Replay:
    """Gives a manager one heartbeat a step, and replaces the battery when it is worn out."""

    def __init__(
        self,
        history: History,
        strategy: Strategy,
        clock: VirtualClock,
        plant: Plant,
        recorder: Recorder,
    ) -> None:
        self._site = site = strategy.site
        self._plant = plant
        self._step_seconds = step = history.step_seconds
        self.start = clock.time
        self.clock = clock
        self.manager = Manager(
            site,
            clock=self.clock,
            forecasts=strategy.forecasts,
            solver=strategy.solver,
            controller=plant,
            recorder=recorder,
            timing=Timing(setpoint_seconds=step, stale_seconds=step),
            members=[],  # The history has their sum.
        )
        self.manager.confirm_direction()
        self._history, self._reads_meter = history, strategy.reads_meter
        self.plans = 0
        self._planned: Planned
        self.replacement_times: list[float] = []
        self.resized_kwh = 0.0
        """Stored energy that came or went with changes of capacity."""
        self._retired_cycles = 0.0
        self.last_reading = plant.advance(self.start)
        self.manager.observe(self.last_reading)
        if self._reads_meter:  # The meter is there from the start, and has measured nothing yet.
            host = (0.0, 0.0) if site.host else None
            self.manager.observe_meter(MeterReading(self.start, 0.0, 0.0, host))

    @property
    def equivalent_full_cycles(self) -> float:
        """Of all batteries so far."""
        return self._retired_cycles + self.manager.status().battery.equivalent_full_cycles

    @property
    def stored_kwh(self) -> float:
        return self.last_reading.soc * self.manager.limits.capacity_kwh

    def run(self, steps: int) -> None:
        manager, clock, plant = self.manager, self.clock, self._plant
        step, anchor = self._step_seconds, self._site.replan_anchor
        replan_seconds = 60 * self._site.planner.replan_minutes
        now, limits = clock.time, manager.limits
        peaks = PeakWatch(manager, self._played(steps)) if manager.market.peaks else None
        sells_ahead, reserve = self._site.sells_ahead, self._site.reserve
        activation_share = reserve.activation_share if reserve else 0.0
        meter = self._meter_readings(steps) if self._reads_meter else None
        for _ in range(steps):
            if (
                (now - anchor) % replan_seconds == 0
                or not self.plans
                or (sells_ahead and manager.gates_due(now))
            ):
                if peaks:
                    peaks.close_if_needed()
                self._planned = manager.replan()
                self.plans += 1
            # After the plan: the guard sees this step's weather, the planner does not.
            if meter:
                manager.observe_meter(next(meter))
            setpoint = manager.heartbeat()
            if activation_share and setpoint.reserve_kw:
                self._activate(setpoint, activation_share * setpoint.reserve_kw)
            clock.time = now = now + step
            reading = self.last_reading = plant.advance(now)
            if not manager.observe(reading):
                raise self._refusal()
            if peaks:
                peaks.note(now - step, self._planned.problem)
            if manager.limits is not limits:
                self._follow_capacity(limits.capacity_kwh)
                limits = manager.limits
        if now % HOUR == 0:
            manager.close_hours()

    def _activate(self, setpoint: Setpoint, mean_kw: float) -> None:
        """Answer the frequency for half of the step one way, and for the other half the other."""
        battery, plant = self._site.battery, self._plant
        way = 1 if self.last_reading.soc < (battery.soc_min + battery.soc_max) / 2 else -1
        half = self.clock.time + self._step_seconds / 2
        plant.send(replace(setpoint, power_kw=setpoint.power_kw + way * mean_kw, valid_until=half))
        self.clock.time = half
        if not self.manager.observe(plant.advance(half)):
            raise self._refusal()
        plant.send(replace(setpoint, power_kw=setpoint.power_kw - way * mean_kw))

    def _refusal(self) -> CheckError:
        alarms = " ".join(alarm.message for alarm in self.manager.alarms.active())
        return CheckError(f"The manager refused the reading of {iso(self.clock.time)}. {alarms}")

    def _played(self, steps: int) -> Conditions:
        return self._history.played(int(self.clock.time - self.start) // self._step_seconds, steps)

    def _meter_readings(self, steps: int) -> Iterator[MeterReading]:
        played = self._played(steps)
        host_kw = played.host_kw()
        hosts = repeat(None) if host_kw is None else map(tuple, host_kw.tolist())
        for time, (pv_kw, load_kw), host in zip(
            played.clock.tolist(), played.meter_kw().tolist(), hosts, strict=False
        ):
            yield MeterReading(float(time), pv_kw, load_kw, host)

    def _follow_capacity(self, before_kwh: float) -> None:
        manager = self.manager
        if (battery := manager.status().battery).is_worn_out:
            self._retired_cycles += battery.equivalent_full_cycles
            self.replacement_times.append(self.clock.time)
            manager.replace_battery()
        self._plant.resize(manager.limits.capacity_kwh)
        self.resized_kwh += self.last_reading.soc * (manager.limits.capacity_kwh - before_kwh)
