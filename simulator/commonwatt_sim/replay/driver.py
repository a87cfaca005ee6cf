"""The loop that stands in for the wall clock and the scheduler."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from typing import Protocol

import numpy as np

from commonwatt.conditions import Conditions
from commonwatt.control import reasons
from commonwatt.control.manager import Manager
from commonwatt.control.messages import MeterReading, Setpoint, Telemetry, Timing
from commonwatt.control.plans.planner import Planned
from commonwatt.control.ports import Recorder
from commonwatt.errors import CheckError
from commonwatt.history import History
from commonwatt.planning.problem import Limits
from commonwatt.timebase import HOUR, iso
from commonwatt_sim.replay.activation import SLOT_SECONDS, answered_share, within_soc_limits
from commonwatt_sim.replay.peak_watch import PeakWatch
from commonwatt_sim.replay.pv_plants import PvPlants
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


@dataclass(slots=True)
class Life:
    """What a replay keeps of one battery, and of those that it has replaced."""

    last_reading: Telemetry
    limits: Limits
    replacement_times: list[float] = field(default_factory=list)
    retired_cycles: float = 0.0
    resized_kwh: float = 0.0
    """Stored energy that came or went with changes of capacity."""

    @property
    def gained_kwh(self) -> float:
        """What is stored, as far as flows have brought it."""
        return self.last_reading.soc * self.limits.capacity_kwh - self.resized_kwh


class Replay:
    """Gives a manager one heartbeat a step, and replaces each battery when it is worn out."""

    def __init__(
        self,
        history: History,
        strategy: Strategy,
        clock: VirtualClock,
        plants: Mapping[str, Plant],
        recorder: Recorder,
    ) -> None:
        """`plants` are by the batteries' ids, in the order of `Site.fleet`."""
        self._site = site = strategy.site
        self._plants = plants
        self._step_seconds = step = history.step_seconds
        self.start = clock.time
        self.clock = clock
        self._metered = [*filter(None, site.pools())] if site.plans_by_meter else []
        self._pv = pv = PvPlants(site, history)
        self._metered += [name for name in pv.names if name and name not in self._metered]
        self.manager = manager = Manager(
            site,
            clock=self.clock,
            forecasts=strategy.forecasts,
            solver=strategy.solver,
            controller=next(iter(plants.values())),
            controllers=plants,
            plants=dict.fromkeys(pv.names, pv),
            recorder=recorder,
            timing=Timing(setpoint_seconds=step, stale_seconds=step, lag_seconds=0.0),
            members=[*map(site.member, self._metered)],  # The history has the others' sum.
        )
        self._history, self._reads_meter = history, strategy.reads_meter or bool(pv.names)
        self._shares_room = len(plants) > 1 and any(one.circuits for one in manager.batteries)
        self.plans = self.bounded_plans = 0
        self.greatest_gap_eur = 0.0
        self._planned: Planned
        self.lives: dict[str, Life] = {}
        for battery in manager.batteries:
            self.lives[battery.id] = life = Life(
                plants[battery.id].advance(self.start), battery.limits
            )
            manager.confirm_direction(battery.id)
            manager.observe(life.last_reading, battery.id)
        if self._reads_meter:  # The meter is there from the start, and has measured nothing yet.
            host = (0.0, 0.0) if site.host else None
            manager.observe_meter(MeterReading(self.start, 0.0, 0.0, host))

    def full_cycles(self) -> dict[str, float]:
        """Of each battery, with those that it has replaced."""
        return {
            one.id: self.lives[one.id].retired_cycles + one.equivalent_full_cycles
            for one in self.manager.status().batteries
        }

    def run(self, steps: int) -> None:
        manager, clock = self.manager, self.clock
        step, anchor = self._step_seconds, self._site.replan_anchor
        replan_seconds, now = 60 * self._site.planner.replan_minutes, clock.time
        tariffs = self._site.tariffs_in_use() if self._site.plans_by_meter and self._metered else ()
        has_peaks = manager.market.peaks or any(t.capacity_eur_per_kw_month for t in tariffs)
        peaks = PeakWatch(manager, self._played(steps)) if has_peaks else None
        sells_ahead, reserve = self._site.sells_ahead, self._site.reserve
        activation_share = reserve.activation_share if reserve else 0.0
        meter = self._meter_readings(steps) if self._reads_meter else None
        each = [(one, self._plants[one.id], self.lives[one.id]) for one in manager.batteries]
        if pv := self._pv if self._pv.names else None:
            pv.load(self._played(steps))
        for number in range(steps):
            if (
                (now - anchor) % replan_seconds == 0
                or not self.plans
                or (sells_ahead and manager.gates_due(now))
                or (activation_share and manager.needs_plan())
            ):
                if peaks:
                    peaks.close_if_needed()
                self._planned = manager.replan()
                self.plans += 1
                if gap_eur := self._planned.plan.gap_eur:
                    self.bounded_plans += 1
                    self.greatest_gap_eur = max(self.greatest_gap_eur, gap_eur)
            # After the plan: the guard sees this step's weather, the planner does not.
            for made in pv.readings(now, number) if pv else ():
                manager.observe_plant(made)
            for seen in next(meter) if meter else ():
                manager.observe_meter(seen)
            manager.heartbeat()
            if self._shares_room:
                self._hand_on_room()
            if activation_share:
                self._activate(activation_share)
            clock.time = now = now + step
            for made in pv.readings(now, number) if pv else ():
                manager.observe_plant(made)
            for battery, plant, life in each:
                life.last_reading = plant.advance(now)
                if not manager.observe(life.last_reading, battery.id):
                    raise self._refusal()
                if battery.limits is not life.limits:
                    self._follow_capacity(battery.id)
            if peaks:
                peaks.note(now - step, self._planned)
        if now % HOUR == 0:
            manager.close_hours()

    def _hand_on_room(self) -> None:
        """Room that one battery frees is used once that is measured. Live, that takes seconds."""
        batteries = self.manager.batteries
        if any(one.setpoint.reason == reasons.GRID_LIMIT for one in batteries):
            for one in batteries:
                soc = self.lives[one.id].last_reading.soc
                self.manager.observe(Telemetry(self.clock.time, soc, one.setpoint.power_kw), one.id)
            self.manager.heartbeat()

    def _activate(self, activation_share: float) -> None:
        """Answer the frequency in each slot of the step. The step's own reading ends the last."""
        now, manager = self.clock.time, self.manager
        end = now + self._step_seconds
        selling = [one for one in manager.batteries if one.setpoint.reserve_kw]
        while selling:
            share, until = answered_share(now, activation_share), now + SLOT_SECONDS
            for battery in selling:
                setpoint, soc = battery.setpoint, self.lives[battery.id].last_reading.soc
                kw, hours_left = setpoint.power_kw, (end - until) / HOUR
                kw += within_soc_limits(
                    share * setpoint.reserve_kw, kw, hours_left, soc, battery.limits
                )
                self._plants[battery.id].send(replace(setpoint, power_kw=kw, valid_until=until))
            if until >= end:
                return
            self.clock.time = now = until
            for battery in selling:
                life = self.lives[battery.id]
                life.last_reading = self._plants[battery.id].advance(now)
                if not manager.observe(life.last_reading, battery.id):
                    raise self._refusal()
                if battery.limits is not life.limits:
                    self._follow_capacity(battery.id)

    def _refusal(self) -> CheckError:
        alarms = " ".join(alarm.message for alarm in self.manager.alarms.active())
        return CheckError(f"The manager refused the reading of {iso(self.clock.time)}. {alarms}")

    def _played(self, steps: int) -> Conditions:
        return self._history.played(int(self.clock.time - self.start) // self._step_seconds, steps)

    def _meter_readings(self, steps: int) -> Iterator[tuple[MeterReading, ...]]:
        """In each step, that of the community, and then of each member with batteries."""
        played = self._played(steps)
        times, host_kw = played.clock.astype(float).tolist(), played.host_kw()
        hosts = repeat(None) if host_kw is None else map(tuple, host_kw.tolist())
        meters = [map(MeterReading, times, *played.meter_kw().T.tolist(), hosts)]
        if self._metered and (energy := played.by_member):
            ids = [member.id for member in energy.members]
            for name in self._metered:
                kwh = energy.draw_kwh[ids.index(name)]
                kw = (kwh + self._pv.lost_kwh(name, kwh)) * HOUR / self._step_seconds
                pv_kw, load_kw = np.maximum([-kw, kw], 0.0).tolist()
                meters.append(map(partial(MeterReading, member=name), times, pv_kw, load_kw))
        return zip(*meters, strict=True)

    def _follow_capacity(self, name: str) -> None:
        manager, life = self.manager, self.lives[name]
        if (battery := manager.battery_status(name)).is_worn_out:
            life.retired_cycles += battery.equivalent_full_cycles
            life.replacement_times.append(self.clock.time)
            manager.replace_battery(name)
            battery = manager.battery_status(name)
        self._plants[name].resize(battery.limits.capacity_kwh)
        life.resized_kwh += life.last_reading.soc * (
            battery.limits.capacity_kwh - life.limits.capacity_kwh
        )
        life.limits = battery.limits
