"""All that a seed decides: a site, its synthetic days, its hardware and the daemon's outages."""

import math
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from commonwatt.timebase import DAY, HOUR
from commonwatt_sim.hardware.habits import Habits
from support.sites import START, conditions

DAYS = 2
MEMBERS = ("host", "other")
SLOT_SECONDS = 180
"""PV and load jump this often, which leaves time to see whether the battery has made room."""
FAULTS = (
    "reversed_sign",
    "reversed_reading",
    "meter_frozen",
    "watts",
    "stuck_soc",
    "wrong_capacity",
    "meter_silent",
    "meter_watts",
    "meter_sentinel",
    "meter_late",
    "link_refuses",
    "reversed_setpoint",
)


@dataclass(frozen=True)
class Scenario:
    seed: int
    layout: str
    """Whom the battery shares its connection with: `own`, `shared` or `host`."""
    settings: dict
    limits_kw: tuple[float, float]
    per_member: bool
    soc: float
    prices: list[float]
    flows: dict[str, np.ndarray]
    """For each member, the kW of PV and load in each slot."""
    habits: Habits
    fault: str | None
    outages: list[tuple[int, int]]
    """When the daemon dies, and when it is back."""
    phase: float
    """Seconds from a heartbeat to the battery's reading."""
    hours: int = 24 * DAYS

    @property
    def meter_delay(self):
        """A meter that reports on change says nothing more if that one message is lost."""
        habits = self.habits
        return habits.meter_lag + habits.meter_counters + habits.meter_on_change

    @property
    def delay(self):
        """From a jump of the load until the battery can have answered it. A battery whose clock
        is behind keeps a setpoint so much longer."""
        habits = self.habits
        acting = habits.link_delay + habits.delay + habits.ramp + max(-habits.clock_offset, 0)
        return self.meter_delay + acting

    def history(self):
        """Hourly means, so the plan knows nothing of the jumps within an hour."""
        hourly = {
            name: kw.reshape(-1, HOUR // SLOT_SECONDS, 2).mean(axis=1).T
            for name, kw in self.flows.items()
        }
        pv, load = sum(hourly.values())
        series = {"price": self.prices, "pv": pv, "load": load}
        if "reserve" in self.settings:
            series["reserve_price"] = [40 + 30 * math.sin(hour / 3) for hour in range(len(pv))]
        if self.layout == "host":
            series["host_pv"], series["host_load"] = hourly["host"]
        return conditions(**series)

    def with_ideal_hardware(self):
        """The same losses, size and power, all known to the planner, and no other habit."""
        habits, settings = self.habits, dict(self.settings)
        for key, factor in {
            "capacity_kwh": habits.capacity,
            "charge_efficiency": habits.efficiency,
            "discharge_efficiency": habits.efficiency,
            "max_charge_kw": habits.power_limit,
            "max_discharge_kw": habits.power_limit,
        }.items():
            settings[f"battery.{key}"] *= factor
        losses = Habits(standby=habits.standby, self_discharge=habits.self_discharge)
        return replace(self, settings=settings, habits=losses)

    def __str__(self):
        habits = " ".join(f"{name}={value:.3g}" for name, value in self.habits.chosen().items())
        return f"seed {self.seed} ({self.layout}, {self.settings['planner.mode']}; {habits})"


def draw(seed):
    """Even seeds have ordinary habits alone. Odd ones take the faults in turn."""
    random = Random(seed)
    fault = FAULTS[seed // 2 % len(FAULTS)] if seed % 2 else None
    of_a_meter = fault and fault.startswith("meter")
    layout = random.choice(["shared", "host"] if of_a_meter else ["own", "shared", "host"])
    kwh = random.choice([20, 100, 400])
    rating_kw = kwh * random.choice([0.25, 0.5, 1])
    limits_kw = kwh * random.uniform(0.25, 0.5), kwh * random.uniform(0.2, 0.5)
    settings = {
        "battery.capacity_kwh": kwh,
        "battery.max_charge_kw": rating_kw,
        "battery.max_discharge_kw": rating_kw,
        "battery.min_power_kw": random.choice([0, 0.01 * rating_kw]),
        "battery.soc_min": random.choice([0.05, 0.1, 0.2]),
        "battery.soc_max": random.choice([0.9, 0.95, 1, 1]),
        "battery.charge_efficiency": 0.95,
        "battery.discharge_efficiency": 0.95,
        "incentive.eur_per_mwh": random.choice([0, 110]),
        "planner.activation_cost_eur_per_mwh": 10,
        "planner.mode": random.choice(["arbitrage", "self_consumption"]),
    }
    members = [{"id": name} for name in MEMBERS]
    if layout == "host":
        members[0] |= {"connection_kw": limits_kw[0], "export_limit_kw": limits_kw[1]}
        settings["battery.behind"] = "host"
    else:
        settings["grid.import_limit_kw"], settings["grid.export_limit_kw"] = limits_kw
        settings["grid.includes_meter"] = layout == "shared"
    needs_battery = fault in ("meter_frozen", "meter_late")
    if per_member := layout == "host" or (random.random() < 0.3 and not needs_battery):
        settings["members"] = members
    habits = ordinary_habits(random, kwh, rating_kw)
    if (layout == "host" or (layout == "shared" and not per_member)) and random.random() < 0.5:
        habits["meter_includes_battery"] = 1
    if needs_battery:
        habits["meter_includes_battery"] = 1
    if fault == "meter_late":
        habits["meter_lag"] = random.uniform(90, 120)
    elif fault:
        onset = random.choice([0, random.uniform(0, DAY)])
        sizes = {"wrong_capacity": random.choice([0.3, 0.45, 2.2, 4]), "meter_sentinel": 0.05}
        habits[fault] = sizes.get(fault, onset)
    outages = []
    for day in range(DAYS):
        if random.random() < 0.6:
            dies = START + day * DAY + 10 * random.randrange(60, 6000)
            outages.append((dies, dies + random.choice([10, 40, 120, 900, 2 * HOUR, 6 * HOUR])))
    soc, prices, flows = random.uniform(0.25, 0.85), draw_prices(random), draw_flows(random, kwh)
    phase = random.uniform(0.1, 9.9)
    habits |= _slow_habits(random, is_late=fault == "meter_late")
    return Scenario(
        seed,
        layout,
        settings,
        limits_kw,
        per_member,
        soc,
        prices,
        flows,
        Habits(**habits),
        fault,
        outages,
        phase,
    )


def ordinary_habits(random, kwh, rating_kw):
    between = random.uniform
    habits = {
        "soc_step": 1,
        "flicker": random.choice([1, 2]),
        "sag": between(1, 3),
        "drift": between(-2, 2),
        "overshoot": 1,
        "zeros": between(1, 12) * HOUR,
        "flat_middle": between(2, 5),
        random.choice(["taper", "reported_taper"]): between(3, 10),
        "power_limit": between(0.4, 0.9),
        "standby": between(0.0005, 0.002) * kwh,
        "self_discharge": between(0.1, 1),
        "capacity": between(0.9, 1.05),
        "efficiency": between(0.97, 1.02),
        "ramp": between(1, 10),
        "delay": between(0.5, 5),
        "noise": between(0.001, 0.005) * rating_kw,
        "loss": between(0.01, 0.1),
        "clock_offset": between(-10, 10),
        "meter_noise": between(0.0005, 0.002) * kwh,
        "meter_lag": between(1, 8),
        "meter_loss": between(0.01, 0.05),
    }
    return {name: value for name, value in habits.items() if random.random() < 0.5}


def _slow_habits(random, is_late):
    between = random.uniform
    slow_meter = random.choice(["meter_lag", "meter_counters"])
    habits = {
        slow_meter: between(15, 60) if slow_meter == "meter_lag" else between(20, 50),
        "meter_on_change": random.choice([20, 30, 40]),
        "link_delay": between(1, 6),
        "link_refusals": between(0.001, 0.01),
    }
    chosen = {name: value for name, value in habits.items() if random.random() < 0.25}
    return {name: value for name, value in chosen.items() if not (is_late and name == slow_meter)}


def draw_prices(random):
    """Dear mornings and evenings, for a day more than is run, since plans look ahead."""
    return [
        110 + 60 * math.cos(math.tau * (hour - 7) / 12) + random.gauss(0, 15)
        for hour in range(24 * (DAYS + 1))
    ]


def draw_flows(random, kwh):
    generator = np.random.default_rng(random.getrandbits(32))
    hours = np.arange(0, (DAYS + 1) * DAY, SLOT_SECONDS) / HOUR
    sun = np.sin(math.tau * (hours - 6) / 24).clip(0)
    flows = {}
    for name in MEMBERS:
        clouds = generator.uniform(0.7, 1, len(hours))
        appliances = generator.uniform(0.7, 1.3, len(hours)) + (generator.random(len(hours)) < 0.1)
        pv_kw, load_kw = random.uniform(0.1, 0.2) * kwh, random.uniform(0.025, 0.05) * kwh
        flows[name] = np.column_stack([pv_kw * sun * clouds, load_kw * appliances])
    return flows
