"""Drive the manager as the daemon does, and note what really happened."""

import json
import math
from collections import Counter

import numpy as np

from commonwatt.control.manager import Manager
from commonwatt.control.messages import Timing
from commonwatt.control.ports import Recorder
from commonwatt.control.snapshot import restore, snapshot
from commonwatt.errors import InputError
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.market.ledger import cash_eur
from commonwatt.market.market import Market
from commonwatt.planning.solvers import make_solver
from commonwatt.timebase import HOUR
from commonwatt_sim.hardware.battery import SimulatedBattery
from commonwatt_sim.hardware.meters import SimulatedMeters
from support.simulation.scenario import SLOT_SECONDS
from support.sites import START, bare_site

HEARTBEAT = 10
TIMING = Timing(setpoint_seconds=30, stale_seconds=60)
_LOOK_SECONDS = HEARTBEAT / 2
CLOSE_SECONDS = 600
FAULT_REASONS = ("no_plan", "no_telemetry", "stale_telemetry", "stale_meter", "readings_disagree")


class Run(Recorder):
    """It is the manager's clock, controller and recorder too."""

    timing = TIMING

    def __init__(self, scenario):
        self.scenario, habits, seed = scenario, scenario.habits, scenario.seed
        self.site, self._history = bare_site(scenario.settings), scenario.history()
        self.time = START
        self.battery = SimulatedBattery(self.site.battery, habits, scenario.soc, START, seed)
        members = {name: played(kw) for name, kw in scenario.flows.items()}
        community = played(sum(scenario.flows.values()))
        self._others = {"shared": community, "host": members["host"]}.get(scenario.layout)
        self._meters = SimulatedMeters(
            members if scenario.per_member else {None: community},
            {self.site.battery.behind: self.battery.inverter.power_at},
            habits,
            START,
            seed,
        )
        # No manager can keep a limit more exactly than its instruments read.
        self._unseen_kw = 1e-3 + habits.standby + habits.meter_noise * len(members)
        self._unseen_kw += habits.noise * habits.meter_includes_battery
        self.manager = self._new_manager()
        self.stops = []
        self.lowest_soc = self.highest_soc = scenario.soc
        self.longest_overload, self._overload = 0.0, 0.0
        self.longest_unreported_stop, self._unreported_stop = 0.0, 0.0
        self.alarm_seconds = Counter()
        self._counters = [(0.0, 0.0)]

    def now(self):
        return self.time

    def send(self, setpoint):
        self.battery.send(setpoint, self.time)

    def event(self, time, kind, details):
        if kind == "stop":
            self.stops.append((time - START, details["message"]))

    def play(self):
        phase, inverter = self.scenario.phase, self.battery.inverter
        turns = sorted([(phase, True), ((phase + _LOOK_SECONDS) % HEARTBEAT, False)])
        outages, back_at, saved = dict(self.scenario.outages), START, None
        end = START + self.scenario.hours * HOUR
        for beat in range(START, end, HEARTBEAT):
            self.time = beat
            if beat in outages:
                back_at, saved = outages[beat], json.dumps(snapshot(self.manager))
            elif saved and beat == back_at:
                self.manager = self._new_manager()
                restore(self.manager, json.loads(saved))
            if is_up := beat >= back_at:
                self._beat(must_plan=beat % HOUR == 0 or beat == back_at)
            self._look_for_a_stop(is_up)
            for offset, is_battery in turns:
                self.time = now = beat + offset
                if is_battery:
                    if (reading := self.battery.read(now)) and is_up:
                        self._observe(reading)
                else:
                    inverter.advance(now)
                    if is_up:
                        self._observe_meters()
                self._look()
            if (beat + HEARTBEAT) % HOUR == 0:
                inverter.advance(beat + HEARTBEAT)
                self._counters.append((inverter.charged_kwh, inverter.discharged_kwh))
        return self

    def booked_kwh(self):
        """In and out, with the hours that are still open."""
        ledger = self.manager.ledger
        closed = [ledger.totals.get(name, 0.0) for name in ("charged_kwh", "discharged_kwh")]
        return np.sum(
            [closed, *(row[:2] for row in self.manager.battery.energy.open_steps.values())], axis=0
        )

    def net_kwh(self):
        """What the battery truly drew in each hour."""
        return (np.diff(self._counters, axis=0) @ [1, -1]).tolist()

    def earned_eur(self):
        """What the true flows were worth, with the change of stored energy at the mean price."""
        charged, discharged = np.diff(self._counters, axis=0).T
        days = self._history.played(0, len(charged))
        money = Market(self.site).value(days, charged, discharged, charged - discharged)
        cells = self.battery.cells
        kept_kwh = (cells.soc - self.scenario.soc) * cells.capacity_kwh
        kept_eur = kept_kwh * days.price_eur_per_mwh.mean() / 1000
        return cash_eur({name: values.sum() for name, values in money.items()}) + kept_eur

    def _new_manager(self):
        return Manager(
            self.site,
            clock=self,
            forecasts=RecordedForecasts(self._history, self.site.most_steps_planned),
            solver=make_solver("exact"),
            controller=self,
            recorder=self,
            timing=self.timing,
        )

    def _beat(self, must_plan):
        manager = self.manager
        if must_plan or manager.needs_plan():
            manager.replan()
        manager.heartbeat()
        if self.time % CLOSE_SECONDS == 2 * HEARTBEAT:  # Soon after each hour, as in the daemon.
            manager.close_hours()

    def _observe(self, reading):
        manager = self.manager
        was_silent, fault = not manager.battery.is_heard(self.time), manager.battery.stored.fault
        if manager.observe(reading) and was_silent:
            self._beat(must_plan=True)
        elif manager.battery.stored.fault is not fault:
            manager.heartbeat()

    def _observe_meters(self):
        for reading in self._meters.read(self.time):
            try:
                self.manager.observe_meter(reading)
            except InputError as error:
                self.manager.alarms.raise_("meter_rejected", str(error), self.time)

    def _look_for_a_stop(self, is_up):
        """A battery is stopped if it idles against its orders, or for a reason that is a fault."""
        setpoint, cells = self.manager.battery.setpoint, self.battery.cells
        kw = abs(setpoint.power_kw)
        could_kw = min(kw, cells.allowed_kw(charging=setpoint.power_kw > 0))
        is_idle = abs(self.battery.inverter.power_at(self.time)) <= self._unseen_kw
        is_disobeying = is_idle and 0.2 < cells.soc < 0.8 and could_kw > 0.05 * cells.capacity_kwh
        is_stopped = is_up and (is_disobeying or setpoint.reason in FAULT_REASONS)
        self.alarm_seconds.update(dict.fromkeys(self.manager.alarms, HEARTBEAT * is_up))
        is_unreported = is_stopped and not self.manager.alarms
        self._unreported_stop = self._unreported_stop + HEARTBEAT if is_unreported else 0.0
        self.longest_unreported_stop = max(self.longest_unreported_stop, self._unreported_stop)

    def _look(self):
        """An overload counts only as far as the battery adds to it. Nobody can know of a load that
        changes behind a frozen meter, so there the load counts as that meter last showed it."""
        soc, now = self.battery.cells.soc, self.time
        if soc < self.lowest_soc:
            self.lowest_soc = soc
        elif soc > self.highest_soc:
            self.highest_soc = soc
        power_kw, over_kw = self.battery.inverter.power_at(now), -math.inf
        if abs(power_kw) > self._unseen_kw:
            pv_kw, load_kw = self._others(now) if self._others else (0.0, 0.0)
            if now > START + self.scenario.habits.meter_frozen:
                pv_kw, load_kw = self._frozen_kw(power_kw)
            draw_kw = power_kw + load_kw - pv_kw
            import_kw, export_kw = self.scenario.limits_kw
            over_kw = draw_kw - import_kw if power_kw > 0 else -draw_kw - export_kw
        self._overload = self._overload + _LOOK_SECONDS if over_kw > self._unseen_kw else 0.0
        self.longest_overload = max(self.longest_overload, self._overload)

    def _frozen_kw(self, power_kw):
        """Of the flows that the frozen reading may hold, those that leave the most room."""
        habits = self.scenario.habits
        froze = START + habits.meter_frozen
        times = (froze - self.scenario.meter_delay - HEARTBEAT, froze, self.time)
        return min(map(self._others, times), key=lambda kw: (kw[1] - kw[0]) * power_kw)


class IdealRun(Run):
    """The yardstick for earnings. It answers each jump of PV and load in no time, so it needs no
    heartbeat between them. It has the same outages, which no hardware can make up for."""

    timing = Timing(SLOT_SECONDS, 2 * SLOT_SECONDS)

    def __init__(self, scenario):
        super().__init__(scenario.with_ideal_hardware())

    def play(self):
        outages, inverter = self.scenario.outages, self.battery.inverter
        slots = range(START, START + self.scenario.hours * HOUR + 1, SLOT_SECONDS)
        returns = {back for _, back in outages}
        for now in sorted({*slots, *returns, *dict(outages)}):
            self.time = now
            self.manager.observe(self.battery.read(now))
            self._observe_meters()
            if any(dies <= now < back for dies, back in outages):
                self.manager.shut_down()
            else:
                self._beat(must_plan=now % HOUR == 0 or now in returns)
            if now % HOUR == 0 and now > START:
                self._counters.append((inverter.charged_kwh, inverter.discharged_kwh))
        return self


def played(kw):
    slots = [tuple(slot) for slot in kw.tolist()]
    return lambda time: slots[int(time - START) // SLOT_SECONDS]
