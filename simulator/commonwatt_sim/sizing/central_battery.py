"""A central battery's year by the planner's exact solver, which never runs both ways in a step."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.market.ladders import Side, ladders_of
from commonwatt.planning.exact import ExactSolver, optimum_eur
from commonwatt.planning.problem import (
    CEILING,
    CHARGE,
    DISCHARGE,
    EUR_PER_KWH,
    KWH,
    POWER_KW,
    STORED_KWH,
    Limits,
    Problem,
)
from commonwatt.timebase import HOUR
from commonwatt_sim.sizing.sized_connection import BATTERY, SizedConnection, SizingTerms

_WINDOW_STEPS, _KEPT_STEPS = 1000, 850
"""A year is planned in windows that overlap, since the solver's memory grows with a plan."""
_NOTHING_KWH = 1e-7
_SIGNS = (1, -1)
"""A cost adds to the price of charging, and takes from that of discharging."""


class Rents(NamedTuple):
    """What one more kWh would earn a battery, as [direction, step]."""

    unshared: Floats
    room: Floats
    """Within a limit of power that does not grow with its size."""


@dataclass(frozen=True, eq=False)
class CentralBattery:
    """`unshared` is what the members leave for it to share, as [direction, step]: their surplus,
    which it may charge, and their need, which it may discharge into."""

    terms: SizingTerms
    meter: SizedConnection
    solver: ExactSolver
    first_step: int = 0
    """The year is a ring, and is cut open before this step."""
    carried_eur_per_kwh: float = 0.0
    """The price of energy that is stored across the cut."""

    def cut_where_empty(self, kwh: float, unshared: Floats) -> Self:
        """Any cut and price give a true bound. It is tight where the battery is surely empty."""
        battery_kwh, stored = self._dispatch(kwh, unshared)
        values = self._stored_values(kwh, unshared, battery_kwh, stored)
        if not len(empty := np.flatnonzero(stored[:-1] < _NOTHING_KWH)):
            return self
        last = int(empty[np.argmin(np.diff(values)[empty])])
        price = float(values[last] + values[last + 1]) / 2
        return replace(self, first_step=last + 1, carried_eur_per_kwh=price)

    def run(self, kwh: float, unshared: Floats) -> tuple[Floats, Rents]:
        """What it charges in each step, and the rents that it could pay."""
        if not kwh:
            return np.zeros(self.terms.steps), Rents(0 * unshared, 0 * unshared)
        battery_kwh, stored = self._dispatch(kwh, unshared)
        values = self._stored_values(kwh, unshared, battery_kwh, stored)
        (buy, sell), efficiency = self._prices(), self.terms.efficiency
        shareable, worth = np.array(self.meter.shareable)[:, None], self._worth()
        alone = np.array([efficiency * values - buy, sell - values / efficiency])
        moved = np.array([battery_kwh, -battery_kwh])
        beyond = shareable * moved - unshared
        at_the_edge = np.clip(alone / np.maximum(shareable, 1e-9) + worth, 0.0, worth)
        earns = np.where(np.abs(beyond) < _NOTHING_KWH, at_the_edge, worth * (beyond > 0))
        room = self._room_kwh(kwh)
        is_held_back = (moved > room - _NOTHING_KWH) & (room < self._kwh_per_step * kwh)
        of_room = np.maximum(alone + shareable * (worth - earns), 0.0) * is_held_back
        return battery_kwh, Rents(earns * (shareable > 0) * (unshared > 0), of_room)

    def most_eur(self, least: Floats, most: Floats, rents: Rents) -> Floats:
        """The most that it can earn at its least and at its largest size, if it pays rent for all
        of `unshared`. No size between them earns more than the line through these two.

        This holds for any `unshared` from `least` to `most`. Twice the battery, with twice the room
        and twice the energy to share, earns twice as much. So one kWh stands for all sizes, and in
        each step it may rent as much of both as any size would have for each kWh.
        """
        terms, sizes = self.terms, np.array([self.meter.least[BATTERY], self.meter.most[BATTERY]])
        if not sizes.any():
            return sizes
        least_kwh, most_kwh = np.maximum(sizes, 1e-12)
        room = self.meter.battery_room_kwh(terms)
        sides = self._sides(np.minimum(room / least_kwh, self._kwh_per_step), most / least_kwh)
        for way, (side, sign) in enumerate(zip(sides, _SIGNS, strict=True)):
            side.bend(room[way, :, None] / most_kwh, sign * rents.room[way, :, None])
            if part := self.meter.shareable[way]:
                rent = sign * part * rents.unshared[way, :, None]
                side.bend(least[way, :, None] / most_kwh / part, rent)
                side.bend(most[way, :, None] / least_kwh / part, -rent)
        ladders = ladders_of(*sides)
        # It may buy any energy before the first step and sell it after the last, at one price.
        before, after = np.zeros((2, 1, *ladders.shape[1:]))
        before[0, CHARGE, 0] = math.inf, self.carried_eur_per_kwh * terms.efficiency
        after[0, DISCHARGE, 0] = math.inf, self.carried_eur_per_kwh / terms.efficiency
        opened = np.concatenate([before, np.roll(ladders, -self.first_step, axis=0), after])
        earned = optimum_eur(opened, round(terms.hours * HOUR), self._limits(1.0))
        for_room = float(np.sum(rents.room * room))
        per_kwh = earned - (float(np.sum(rents.unshared * least)) + for_room) / most_kwh
        eur: Floats = sizes * per_kwh + for_room
        return eur

    @property
    def _kwh_per_step(self) -> float:
        """What a kWh of capacity may move in a step."""
        return self.terms.c_rate * self.terms.hours

    def _prices(self) -> tuple[Floats, Floats]:
        prices = self.meter.prices
        return prices.buy + self.terms.buy_fee, prices.sell - self.terms.sell_fee

    def _worth(self) -> Floats:
        return np.array([self.meter.worth, self.terms.worth])

    def _limits(self, kwh: float) -> Limits:
        """With power enough to fill it in a step. The ladders hold its true power."""
        terms, kw = self.terms, kwh / self.terms.efficiency / self.terms.hours
        return Limits(kwh, 0.0, terms.usable * kwh, kw, kw, terms.efficiency, terms.efficiency)

    def _sides(self, room: Floats, unshared: Floats) -> list[Side]:
        sides = []
        for way, (sign, price) in enumerate(zip(_SIGNS, self._prices(), strict=True)):
            part, worth = self.meter.shareable[way], self._worth()[way]
            side = Side(price - sign * part * worth)
            side.limit_kwh = room[way]
            if part:
                side.bend(unshared[way, :, None] / part, sign * part * worth[:, None])
            sides.append(side)
        return sides

    def _room_kwh(self, kwh: float) -> Floats:
        return self.meter.held_at(np.array([0, 0, kwh])).battery_room_kwh(self.terms)

    def _dispatch(self, kwh: float, unshared: Floats) -> tuple[Floats, Floats]:
        """What it charges and what it then holds, if it is empty at the cut."""
        terms, limits, room = self.terms, self._limits(kwh), self._room_kwh(kwh)
        ladders = ladders_of(*self._sides(room, unshared))
        ladders = np.roll(ladders, -self.first_step, axis=0)
        # It never holds more than it can still get rid of before the cut.
        releasable = np.roll(room[DISCHARGE], -self.first_step) / terms.efficiency
        bounds = np.tile(limits.packed[:4], (terms.steps, 1))
        later = np.append(np.cumsum(releasable[:0:-1])[::-1], 0.0)
        bounds[:, CEILING] = np.minimum(limits.ceiling_kwh, later)
        schedule, stored, seconds = np.zeros((2, terms.steps)), 0.0, round(terms.hours * HOUR)
        for first in range(0, terms.steps, _KEPT_STEPS):
            window = bounds[first : first + _WINDOW_STEPS]
            problem = Problem(
                ladders, first, len(window), 0, seconds, limits, stored, bounds=window
            )
            kept = self.solver.solve(problem).schedule[:, :_KEPT_STEPS]
            schedule[:, first : first + _KEPT_STEPS], stored = kept, float(kept[STORED_KWH, -1])
        schedule = np.roll(schedule, self.first_step, axis=1)
        return schedule[POWER_KW] * terms.hours, schedule[STORED_KWH]

    def _stored_values(
        self, kwh: float, unshared: Floats, battery_kwh: Floats, stored: Floats
    ) -> Floats:
        """What a stored kWh is worth in each step of a dispatch.

        That lies between the prices on either side of the step's move. It falls only after the
        battery was empty, and rises only after it was full.
        """
        efficiency, steps = self.terms.efficiency, np.arange(self.terms.steps)
        ladders = ladders_of(*self._sides(self._room_kwh(kwh), unshared))
        tops = ladders[..., KWH].cumsum(axis=2)

        def price_at(move: Floats) -> Floats:
            way = np.where(move > 0, CHARGE, DISCHARGE)
            rung = (tops[steps, way] < np.abs(move)[:, None]).sum(axis=1)
            price = ladders[steps, way, np.minimum(rung, tops.shape[2] - 1), EUR_PER_KWH]
            price = price * np.where(move > 0, 1 / efficiency, efficiency)
            return np.where(rung < tops.shape[2], price, np.copysign(np.inf, move))

        less, more = price_at(battery_kwh - _NOTHING_KWH), price_at(battery_kwh + _NOTHING_KWH)
        is_empty, is_full = stored < _NOTHING_KWH, stored > self.terms.usable * kwh - _NOTHING_KWH
        rows = np.array([np.minimum(less, more), np.maximum(less, more), is_empty, is_full])
        ranges, low, high = [], -math.inf, math.inf
        for least, most, empty, full in np.roll(rows, -self.first_step, axis=1).T.tolist():
            low = least if low < least else most if low > most else low
            high = least if high < least else most if high > most else high
            ranges.append((low, high))
            low, high = -math.inf if empty else low, math.inf if full else high
        values, value = [], self.carried_eur_per_kwh
        for low, high in reversed(ranges):
            value = low if value < low else high if value > high else value
            values.append(value)
        return np.roll(values[::-1], self.first_step)
