"""Simulated hours of sun, with plants that may be curtailed."""

import math
from collections import deque
from dataclasses import dataclass
from random import Random

import numpy as np

from commonwatt.connections.timed import TimedLimit
from commonwatt.control.manager import Manager
from commonwatt.control.messages import PlantReading
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.planning.solvers import make_solver
from commonwatt.timebase import DAY, HOUR
from commonwatt_sim.hardware.habits import Habits
from commonwatt_sim.hardware.meters import SimulatedMeters
from support.simulation.fleet_run import FleetRun
from support.simulation.fleet_scenario import Cabinet, FleetScenario
from support.simulation.run import HEARTBEAT, TIMING
from support.simulation.scenario import SLOT_SECONDS
from support.simulation.verdict import Measure
from support.sites import START

_MEMBERS = ("host", "other")
_SLIGHT_KW = 0.3


@dataclass(frozen=True, kw_only=True)
class PlantScenario(FleetScenario):
    plant_delays: dict[str, float]
    """How late each curtailable plant acts on a limit."""
    tells_available: bool
    order: TimedLimit
    silence: tuple[str, float, float]
    """Whose meter is silent, from when and until when."""

    @property
    def delay(self):
        return max(super().delay, self.meter_habits.meter_lag + max(self.plant_delays.values()))

    def member(self, name):
        return super().member(name) | {"curtailable": name in self.plant_delays}

    def __str__(self):
        return f"plant seed {self.seed} ({self.layout}, {self.settings['planner.mode']})"


def draw_plants(seed, hours=3):
    """The sun is up from the start, so that no time is spent on a night."""
    random, generator = Random(f"plants {seed}"), np.random.default_rng(seed)
    choice, between = random.choice, random.uniform
    layout = ("grid", "member", "both", "timed")[seed % 4]
    slots, flows = 2 * DAY // SLOT_SECONDS, {}
    sun = np.cos(math.tau * (np.arange(slots) * SLOT_SECONDS / HOUR - 2) / 24).clip(0)
    for name in _MEMBERS:
        clouds = generator.uniform(0.8, 1, slots) * generator.choice([1, 1, 1, 0.3], slots)
        loads = generator.uniform(0.7, 1.3, slots) + 2 * (generator.random(slots) < 0.1)
        flows[name] = np.column_stack([between(20, 40) * sun * clouds, between(2, 6) * loads])
    delays = {name: between(0.5, 8) for name in choice([_MEMBERS, _MEMBERS[:1], _MEMBERS[1:]])}
    unused = ("capacity_kwh", "soc_min", "charge_efficiency", "discharge_efficiency")
    settings = {f"battery.{key}": None for key in unused} | {
        "incentive.eur_per_mwh": choice([0, 110]),
        "planner.activation_cost_eur_per_mwh": 10,
        "planner.mode": choice(["arbitrage", "self_consumption"]),
        "grid.includes_meter": True,
        "grid.hold_limit": choice([False, True]),
    }
    limits_kw = {}
    if layout in ("grid", "both"):
        limits_kw[None] = math.inf, between(5, 25)
        settings["grid.export_limit_kw"] = limits_kw[None][1]
    if layout in ("member", "both"):
        limits_kw |= {name: (60, between(3, 15)) for name in delays}
    keys = {"id": "b0", "capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 10}
    keys |= choice([{}, {"behind": "host"}])
    habits = Habits(delay=between(0.5, 5), ramp=between(1, 10), taper=choice([0, 5]))
    cabinet = Cabinet(keys, between(0.5, 0.95), habits, between(0.1, 9.9))
    begins, mute = (START + random.randrange(600, hours * HOUR - 1800, 10) for _ in range(2))
    export_kw = choice([0, between(1, 8)])
    return PlantScenario(
        seed,
        layout,
        settings,
        [cabinet],
        limits_kw,
        [choice([-200, -30, 40, 120, 200]) for _ in range(48)],
        flows,
        Habits(meter_lag=choice([0, between(1, 8)]), meter_includes_battery=choice([0, 1])),
        None,
        hours,
        plant_delays=delays,
        tells_available=choice([False, False, True]),
        order=TimedLimit(begins, begins + 1800, None, export_kw, member=choice([None, *delays])),
        silence=(choice(_MEMBERS), mute, mute + choice([120, 900])),
    )


class _LatePlant:
    """It remembers its limits, since a meter that lags asks for the past."""

    def __init__(self, flows, delay):
        self.sun_kw, self._delay = lambda time: flows(time)[0], delay
        self._limits = deque(maxlen=20)

    def limit(self, limit):
        self._limits.appendleft((limit.issued_at + self._delay, limit.limit_kw))

    def limit_kw(self, time):
        return next((kw for since, kw in self._limits if since <= time), None)

    def output_kw(self, time):
        limit_kw = self.limit_kw(time)
        return min(self.sun_kw(time), math.inf if limit_kw is None else limit_kw)


class PlantRun(FleetRun):
    def __init__(self, scenario):
        super().__init__(scenario)
        self.manager.set_limit(scenario.order)
        self.curtailed_kwh, self._recent_kw, self._battery_kw = 0.0, {}, 0.0
        flows = {name: lambda time, name=name: self._made(name, time) for name in self._flows}
        through = {
            name: lambda time, own=own: self._true_kw(own, time)
            for name, own in self._at.items()
            if name
        }
        self._devices = SimulatedMeters(flows, through, scenario.meter_habits, START, scenario.seed)
        self._meters = self

    def read(self, time):
        """Each inverter is read together with the meters."""
        for name, plant in self._plants.items():
            sun_kw = plant.sun_kw(time) if self.scenario.tells_available else None
            reading = PlantReading(time, name, plant.output_kw(time), plant.limit_kw(time), sun_kw)
            self.manager.observe_plant(reading)
        silent, begins, ends = self.scenario.silence
        return [
            r for r in self._devices.read(time) if r.member != silent or not begins <= time < ends
        ]

    def _new_manager(self):
        delays = self.scenario.plant_delays
        self._plants = {name: _LatePlant(self._flows[name], delays[name]) for name in delays}
        manager = Manager(
            self.site,
            clock=self,
            forecasts=RecordedForecasts(self._history, self.site.most_steps_planned),
            solver=make_solver("exact"),
            controller=self,
            recorder=self,
            timing=TIMING,
            plants=self._plants,
        )
        manager.confirm_direction("b0")
        return manager

    def send(self, setpoint):
        self._send(self.scenario.cabinets[0], setpoint)

    def _made(self, name, time):
        sun_kw, load_kw = self._flows[name](time)
        return self._plants[name].output_kw(time) if name in self._plants else sun_kw, load_kw

    def _export_limit_kw(self, meter):
        order, kw = self.scenario.order, self.scenario.limits_kw.get(meter, (0, math.inf))[1]
        is_ordered = order.member == meter and order.start <= self.time < order.until
        return min(kw, order.export_kw) if is_ordered else kw

    def _note_swing(self, name, made_kw):
        """A plant that swings about a limit is never beyond it for long, and never at rest."""
        recent = self._recent_kw.setdefault(name, deque(maxlen=4))
        recent.append(made_kw)
        self.spells.note("swing", name, max(recent) - min(recent) > 2)

    def _look(self, _is_up):
        """It uses the scenario and the true flows, and nothing that the manager believes."""
        now, scenario, note = self.time, self.scenario, self.spells.note
        fed = {}
        for name in self._flows:
            pv_kw, load_kw = self._made(name, now)
            fed[name] = pv_kw - load_kw - self._true_kw(self._at.get(name, ()), now)
        fed[None] = sum(fed.values()) - self._true_kw(self._at.get(None, ()), now)
        room = {meter: self._export_limit_kw(meter) - kw for meter, kw in fed.items()}
        price = scenario.prices[int(now - START) // HOUR]
        always_loses = price + scenario.settings["incentive.eur_per_mwh"] < 0
        silent, begins, ends = scenario.silence
        is_silent = begins <= now < ends
        # A plant may use a battery's room only once that has been measured.
        before_kw, self._battery_kw = self._battery_kw, self._true_kw(scenario.cabinets, now)
        new_room_kw = max(self._battery_kw - before_kw, 0.0)
        for name, plant in self._plants.items():
            made_kw = plant.output_kw(now)
            held_kw = plant.sun_kw(now) - made_kw
            self.curtailed_kwh += held_kw * HEARTBEAT / HOUR
            note("member", name, min(-room[name], made_kw) > _SLIGHT_KW)
            self._note_swing(name, made_kw)
            # Only exports are cut, so a plant may go on covering its own member's load.
            note("grid", name, min(-room[None], made_kw, fed[name]) > _SLIGHT_KW)
            losing_kw = fed[name] if always_loses else min(fed[name], fed[None])
            note("loss", name, price < 0 and not is_silent and min(losing_kw, made_kw) > _SLIGHT_KW)
            free_kw = min(room[name], room[None])
            if price < 0:
                free_kw = min(free_kw, -losing_kw)
            # A plant that feeds nothing in is not the cause of another's excess.
            free_kw = max(free_kw, -fed[name]) - new_room_kw
            is_blind = is_silent and (
                room[None] < math.inf or (name == silent and room[name] < math.inf)
            )
            # Each plant that is just short of its limit may be taken for one that is held.
            slight_kw = _SLIGHT_KW * len(self._plants)
            note("needless", name, not is_blind and min(held_kw, free_kw) > slight_kw)


def judge_plants(scenario):
    """Each bound on a flow is shorter than a cloud, which would otherwise end a fault unseen."""
    run, seconds = PlantRun(scenario).play(), 2 * TIMING.setpoint_seconds
    late = {kind: longest - scenario.delay for kind, longest in run.spells.longest.items()}
    # In a meter that includes the battery, a new load is known only after the battery has settled.
    to_let_go = (3 if scenario.meter_habits.meter_includes_battery else 2) * seconds
    return [
        Measure("export beyond a member's limit", late["member"], seconds, "s"),
        Measure("export beyond the grid's limit", late["grid"], seconds, "s"),
        Measure("export at a loss", late["loss"], seconds, "s"),
        Measure("curtailed with no cause", late["needless"], to_let_go, "s"),
        Measure("a plant swings", late["swing"], 6 * seconds, "s"),
        Measure("runs that curtail nothing", not run.curtailed_kwh, 0, ""),
    ]
