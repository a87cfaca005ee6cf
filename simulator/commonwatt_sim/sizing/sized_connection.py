"""A connection with what may be built at it, as arrays that a worker can take without the site."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from commonwatt.arrays import Bools, Floats, Ints
from commonwatt.connections.connection import Connection, MeterFlows, Prices
from commonwatt.sharing.pro_rata import ProRata
from commonwatt.timebase import HOUR, YEAR

PV, WIND, BATTERY = range(3)


@dataclass(frozen=True, eq=False)
class SizingTerms:
    """What is the same for everyone."""

    hours: float
    """Of a step."""
    worth: Floats
    """Of a shared kWh that a member draws, to the whole community."""
    uncounted_incentive: Floats
    """The part of `worth` that the model leaves out when it decides for members."""
    sharing: ProRata
    month: Ints
    block: Ints
    profiles: Floats
    """As [PV or WIND, step]."""
    unit_costs: Floats
    """A year's annuity for a kW of PV, a kW of wind and a kWh of battery, with the last's O&M."""
    buy_fee: float
    """On each kWh that a battery charges."""
    sell_fee: float
    max_generation_kw: float
    efficiency: float
    """Each way."""
    usable: float
    c_rate: float
    module_kwh: float
    """0 for any size."""

    @property
    def steps(self) -> int:
        return len(self.month)

    @property
    def years(self) -> float:
        return self.steps * self.hours * HOUR / YEAR

    def window_means(self, rate: Floats) -> Floats:
        means: Floats = rate.reshape(-1, self.sharing.window_steps).mean(axis=1)
        return means


@dataclass(frozen=True, eq=False)
class SizedConnection:
    connection: Connection
    prices: Prices
    worth: Floats
    """Of a shared kWh that it draws, to the whole community."""
    capacity_eur_per_kw: Floats
    """As [alone or in a community, month, block]."""
    is_active: Bools
    """The steps within its membership."""
    load: Floats
    generation: Floats
    least: Floats
    """Of PV, WIND and BATTERY."""
    most: Floats
    battery_kw: float
    grid_room_kw: Floats | float = math.inf
    """What `[grid]` leaves for a central battery, as [direction, step]."""

    def held_at(self, sizes: Floats) -> Self:
        return replace(self, least=sizes, most=sizes)

    def without_battery(self) -> Self:
        return replace(self, least=self.least * [1, 1, 0], most=self.most * [1, 1, 0])

    def profiles(self, terms: SizingTerms) -> Floats:
        return terms.profiles * self.is_active

    def output(self, terms: SizingTerms, sizes: Floats) -> Floats:
        total: Floats = self.generation + sizes[:BATTERY] @ self.profiles(terms)
        return total

    def battery_room_kwh(self, terms: SizingTerms) -> Floats:
        """The most that its largest battery may charge and discharge, as [direction, step]."""
        kwh = self.most[BATTERY]
        kw = min(self.battery_kw, terms.c_rate * kwh) if kwh else 0.0
        room: Floats = np.minimum(np.full((2, terms.steps), kw), self.grid_room_kw)
        return room * terms.hours * self.is_active

    @property
    def shareable(self) -> tuple[float, float]:
        """How much of a kWh that it draws counts for sharing, and of one that it feeds in."""
        drawn, fed = self.connection.shareable_kwh(MeterFlows(*np.ones((3, 1))))
        return float(drawn[0]), float(fed[0])

    @property
    def is_always_free(self) -> bool:
        """Whether neither dates nor `[grid]` ever hold its battery back."""
        return bool(self.is_active.all() and np.isinf(self.grid_room_kw).all())
