"""All that a seed decides for a site with two to five batteries."""

from dataclasses import dataclass, replace
from random import Random

import numpy as np

from commonwatt import load_site
from commonwatt.series.history import load_history
from commonwatt.timebase import HOUR
from commonwatt_sim.hardware.habits import Habits
from support.simulation.scenario import SLOT_SECONDS, draw_flows, draw_prices, ordinary_habits
from support.sites import START, write_series, write_site

LAYOUTS = ("own", "shared", "host", "homes")
TROUBLES = ("silent", "absent", "held", "watts", "reversed_reading", "link_refuses", "stuck_soc")
_HABITS = TROUBLES[3:]


@dataclass(frozen=True)
class Cabinet:
    keys: dict
    """Its entry in `[[batteries]]`."""
    soc: float
    habits: Habits
    phase: float
    trouble: str | None = None
    onset: float = 0.0

    @property
    def id(self):
        return self.keys["id"]

    def has(self, trouble, time):
        return self.trouble == trouble and time >= START + self.onset


@dataclass(frozen=True)
class FleetScenario:
    seed: int
    layout: str
    """One pool as in `Scenario`, or `homes`: batteries at several meters."""
    settings: dict
    cabinets: list[Cabinet]
    limits_kw: dict[str | None, tuple[float, float]]
    """Import and export at a member's meter, and under None at the site's connection."""
    prices: list[float]
    flows: dict[str, np.ndarray]
    meter_habits: Habits
    outage: tuple[int, int] | None
    hours: int = 24

    @property
    def delay(self):
        """From a jump of the load until the slowest battery can have answered it."""
        each = (one.habits for one in self.cabinets)
        acting = max(h.delay + h.ramp + max(-h.clock_offset, 0) for h in each)
        return self.meter_habits.meter_lag + acting

    def without_the_troubled(self):
        return replace(self, cabinets=[one for one in self.cabinets if not one.trouble])

    def member(self, name):
        return {"id": name}

    def load(self, folder):
        """The site and its history. The files hold hourly means, so no plan knows the jumps."""
        members = []
        for name, kw in self.flows.items():
            member = self.member(name)
            if limits := self.limits_kw.get(name):
                member["connection_kw"], member["export_limit_kw"] = limits
            hourly = kw.reshape(-1, HOUR // SLOT_SECONDS, 2).mean(axis=1).T
            for key, kwh in zip(("pv", "load"), hourly, strict=True):
                file = write_series(folder / f"{name}-{key}.csv", kwh)
                member[key] = {"file": file.name, "column": "value", "unit": "kWh"}
            members.append(member)
        keys = {"members": members, "batteries": [one.keys for one in self.cabinets]}
        site = load_site(write_site(folder, self.settings | keys, price=self.prices))
        return site, load_history(site)

    def __str__(self):
        each = (
            " ".join(filter(None, [one.id, one.keys.get("behind"), one.trouble]))
            for one in self.cabinets
        )
        mode = self.settings["planner.mode"]
        return f"fleet seed {self.seed} ({self.layout}, {mode}; {', '.join(each)})"


def draw_fleet(seed):
    """Even seeds have ordinary habits alone. In odd ones, a battery or two have a trouble."""
    random = Random(f"fleet {seed}")
    layout, count = random.choice(LAYOUTS), random.randint(2, 5)
    meters = {"host": ["host"] * count, "homes": ["host", "other"]}.get(layout, [None] * count)
    meters += random.choices(["host", "other", None], k=count - len(meters))
    cabinets = [_cabinet(random, f"b{number}", meter) for number, meter in enumerate(meters)]
    kwh = sum(one.keys["capacity_kwh"] for one in cabinets)

    def limits():
        return kwh * random.uniform(0.2, 0.4), kwh * random.uniform(0.2, 0.4)

    limits_kw = {meter: limits() for meter in dict.fromkeys(meters) if meter}
    unused = ("capacity_kwh", "soc_min", "charge_efficiency", "discharge_efficiency")
    settings = {f"battery.{key}": None for key in unused} | {
        "incentive.eur_per_mwh": random.choice([0, 110]),
        "planner.activation_cost_eur_per_mwh": 10,
        "planner.mode": random.choice(["arbitrage", "self_consumption"]),
    }
    if layout != "host":
        limits_kw[None] = limits()
        settings["grid.import_limit_kw"], settings["grid.export_limit_kw"] = limits_kw[None]
        settings["grid.includes_meter"] = layout != "own"
    if seed % 2:
        troubles = [TROUBLES[seed // 2 % len(TROUBLES)], random.choice(TROUBLES)]
        numbers = random.sample(range(count), 1 + (count > 3))
        for number, trouble in zip(numbers, troubles, strict=False):
            onset = 0 if trouble == "absent" else random.uniform(0, HOUR)
            habits = replace(
                cabinets[number].habits, **{trouble: onset} if trouble in _HABITS else {}
            )
            cabinets[number] = replace(
                cabinets[number], trouble=trouble, onset=onset, habits=habits
            )
    meter_habits = Habits(
        meter_lag=random.choice([0, random.uniform(1, 8)]),
        meter_loss=random.choice([0, 0.02]),
        meter_includes_battery=random.choice([0, 1]),
    )
    dies = START + 10 * random.randrange(60, 6000)
    outage = random.choice([None, (dies, dies + random.choice([10, 120, 900]))])
    prices, flows = draw_prices(random), draw_flows(random, kwh)
    return FleetScenario(
        seed, layout, settings, cabinets, limits_kw, prices, flows, meter_habits, outage
    )


def _cabinet(random, name, meter):
    kwh = random.choice([10, 20, 60])
    rating_kw = kwh * random.choice([0.25, 0.5, 1])
    keys = {
        "id": name,
        "capacity_kwh": kwh,
        "max_charge_kw": rating_kw,
        "max_discharge_kw": rating_kw,
        "min_power_kw": random.choice([0, 0.02 * rating_kw]),
        "soc_min": random.choice([0.05, 0.1, 0.2]),
        "soc_max": random.choice([0.9, 0.95, 1]),
        "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95,
    } | ({"behind": meter} if meter else {})
    drawn = ordinary_habits(random, kwh, rating_kw)
    habits = Habits(**{key: value for key, value in drawn.items() if not key.startswith("meter")})
    return Cabinet(keys, random.uniform(0.25, 0.85), habits, random.uniform(0.1, 9.9))
