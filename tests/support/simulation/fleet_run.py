"""Drive the manager of several batteries as the daemon does, and note what really happened."""

import json
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from commonwatt.control.manager import Manager
from commonwatt.control.messages import Override
from commonwatt.control.ports import Recorder
from commonwatt.control.snapshot import restore, snapshot
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.planning.solvers import make_solver
from commonwatt.timebase import HOUR
from commonwatt_sim.hardware.battery import SimulatedBattery
from commonwatt_sim.hardware.meters import SimulatedMeters
from support.simulation.run import CLOSE_SECONDS, FAULT_REASONS, HEARTBEAT, TIMING, played
from support.sites import START


class Spells:
    """The longest time for which each condition held without a break."""

    def __init__(self):
        self._running, self.longest = Counter(), Counter()

    def note(self, kind, where, holds):
        self._running[kind, where] = seconds = (self._running[kind, where] + HEARTBEAT) * holds
        self.longest[kind] = max(self.longest[kind], seconds)


class FleetRun(Recorder):
    """It is the manager's clock and recorder too."""

    def __init__(self, scenario):
        self.scenario, self.time, self.spells, self.rows = scenario, START, Spells(), []
        with TemporaryDirectory() as folder:
            self.site, self._history = scenario.load(Path(folder))
        self.batteries, self._at = {}, defaultdict(list)
        for one, entry in zip(scenario.cabinets, self.site.fleet, strict=True):
            seed = 10 * scenario.seed + int(one.id[1:])
            self.batteries[one.id] = SimulatedBattery(entry, one.habits, one.soc, START, seed)
            self._at[entry.behind].append(one)
        self._flows = {name: played(kw) for name, kw in scenario.flows.items()}
        through = {name: partial(self._true_kw, own) for name, own in self._at.items() if name}
        self._meters = SimulatedMeters(
            self._flows, through, scenario.meter_habits, START, scenario.seed
        )
        # No manager can keep a limit more exactly than its instruments read.
        self._unseen_kw = 1e-3 + sum(c.habits.standby + c.habits.noise for c in scenario.cabinets)
        self.manager = self._new_manager()
        self.moved_kwh, self.last_used = [], START
        """Each battery's total as each hour began, and when a troubled one was last counted on."""

    def now(self):
        return self.time

    def ledger(self, entries):
        self.rows += [row for _, row in entries.rows()]

    def play(self):
        dies, back = self.scenario.outage or (0, 0)
        cabinets = sorted(self.scenario.cabinets, key=lambda one: one.phase)
        for beat in range(START, START + self.scenario.hours * HOUR, HEARTBEAT):
            self.time = beat
            if beat % HOUR == 0:
                self.moved_kwh.append({n: one.cells.moved_kwh for n, one in self.batteries.items()})
            if beat == dies:
                saved = json.dumps(snapshot(self.manager))
            elif beat == back:
                self.manager = self._new_manager()
                restore(self.manager, json.loads(saved))
            if is_up := not dies <= beat < back:
                self._beat(must_plan=beat % HOUR == 0 or beat == back)
            for one in cabinets:
                self.time = beat + one.phase
                reading = self.batteries[one.id].read(self.time)
                is_mute = one.has("silent", self.time) or one.has("absent", self.time)
                if reading and is_up and not is_mute:
                    self.manager.observe(reading, one.id)
            self.time = beat + HEARTBEAT - 0.05
            for battery in self.batteries.values():
                battery.inverter.advance(self.time)
            for reading in self._meters.read(self.time) if is_up else ():
                self.manager.observe_meter(reading)
            self._look(is_up)
        return self

    def _new_manager(self):
        controllers = {
            one.id: SimpleNamespace(send=partial(self._send, one)) for one in self.scenario.cabinets
        }
        return Manager(
            self.site,
            clock=self,
            forecasts=RecordedForecasts(self._history, self.site.most_steps_planned),
            solver=make_solver("exact"),
            controller=None,
            controllers=controllers,
            recorder=self,
            timing=TIMING,
        )

    def _send(self, cabinet, setpoint):
        if cabinet.trouble != "absent":
            self.batteries[cabinet.id].send(setpoint, self.time)

    def _beat(self, must_plan):
        manager = self.manager
        for one in self.scenario.cabinets:
            if one.has("held", self.time):
                manager.set_override(
                    Override(0.0, until=self.time + HOUR, issued_at=self.time), one.id
                )
        if must_plan or manager.needs_plan():
            manager.replan()
        manager.heartbeat()
        if self.time % CLOSE_SECONDS == 2 * HEARTBEAT:
            manager.close_hours()

    def _true_kw(self, cabinets, time):
        return sum(self.batteries[one.id].inverter.power_at(time) for one in cabinets)

    def _look(self, is_up):
        """An overload counts only as far as the batteries add to it."""
        now, scenario, unseen_kw = self.time, self.scenario, self._unseen_kw
        draws_kw = {name: flows(now)[1] - flows(now)[0] for name, flows in self._flows.items()}
        draws_kw[None] = 0.0 if scenario.layout == "own" else sum(draws_kw.values())
        for meter, (import_kw, export_kw) in scenario.limits_kw.items():
            power_kw = self._true_kw(self._at[meter] if meter else scenario.cabinets, now)
            draw_kw = draws_kw[meter] + power_kw
            over_kw = draw_kw - import_kw if power_kw > 0 else -draw_kw - export_kw
            self.spells.note("overload", meter, min(over_kw, abs(power_kw)) > unseen_kw)
        for meter, own in self._at.items():
            powers = [0.0, *(self._true_kw([one], now) for one in own)]
            self.spells.note("opposed", meter, min(max(powers), -min(powers)) > unseen_kw)
        for one, battery in zip(scenario.cabinets, self.manager.batteries, strict=True):
            is_stopped = is_up and battery.setpoint.reason in FAULT_REASONS
            if one.trouble and not is_stopped and abs(battery.setpoint.power_kw) > unseen_kw:
                self.last_used = now
            self.spells.note("sound but stopped", one.id, is_stopped and not one.trouble)
            self.spells.note("unreported", one.id, is_stopped and not self.manager.alarms)
