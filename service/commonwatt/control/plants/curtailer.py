"""Give each plant its limit at each heartbeat, after the batteries have had their turn."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.limits import COMMUNITY, Circuit, PowerLimit
from commonwatt.control.alarms import Alarms
from commonwatt.control.messages import PlantLimit, PlantReading, Timing
from commonwatt.control.meters.meters import MeterView
from commonwatt.control.plants.plant import Plant
from commonwatt.control.plants.steady_draw import SteadyDraw
from commonwatt.errors import InputError
from commonwatt.market.curtailing import Curtailing, Terms, cuts
from commonwatt.market.plant_books import PlantBooks
from commonwatt.timebase import HOUR
from commonwatt.words.details import Detail, detail

_NOISE_KW = 0.1


class Curtailer:
    """Batteries are shown the site as if nothing were curtailed, so they store first. A limit is
    the output now plus the room that is left, so an error in what is held back cancels."""

    def __init__(
        self,
        plants: Sequence[Plant],
        rule: Curtailing,
        books: PlantBooks,
        grid: Circuit,
        alarms: Alarms,
        timing: Timing,
    ) -> None:
        self.plants = {plant.member: plant for plant in plants}
        self._rule, self._books, self._grid = rule, books, grid
        self._rows = [rule.plants.index(member) for member in self.plants]
        self._alarms, self._timing = alarms, timing
        self._outlook: tuple[Conditions, Terms] | None = None
        self._seen_at: float | None = None
        self._draw = SteadyDraw(timing.lag_seconds)

    def follow(self, conditions: Conditions) -> None:
        """The planner's thread gives the prices and the forecast of each new plan."""
        self._outlook = conditions, self._rule.terms(conditions)

    def observe(self, reading: PlantReading) -> None:
        plant, powers = self.plants.get(reading.member), (reading.limit_kw, reading.available_kw)
        if not plant or not math.isfinite(reading.output_kw + sum(filter(None, powers))):
            raise InputError(detail("plant_reading_refused", whose=_whose(reading.member)))
        expected_kw = None
        if (outlook := self._outlook) and (row := _row(outlook[0], reading.time)) is not None:
            kwh = outlook[0].pv_kwh.item(row)
            expected_kw = None if math.isnan(kwh) else kwh * HOUR / outlook[0].step_seconds
        start = reading.time - plant.observe(reading, expected_kw)
        if plant.held_kw:
            self._books.add(plant.member, start, reading.time, plant.held_kw, plant.is_guess)

    def held_kw(self, now: float) -> dict[str | None, float]:
        return {m: one.held_kw for m, one in self.plants.items() if one.is_heard(now)}

    def is_guessing(self, now: float) -> bool:
        return any(one.is_guess and one.is_heard(now) for one in self.plants.values())

    def see(
        self, now: float, meters: MeterView | None, running_kw: Mapping[str | None, float]
    ) -> MeterView | None:
        """Begin a heartbeat. The batteries at each meter draw `running_kw`.

        Returns what the meters would show if no plant held anything back.
        """
        self._settle(now, meters or MeterView(), running_kw)
        if meters is None:
            return None
        shift_kw = self._held_at_meters_kw(now)
        for name, kw in self._draw.likeliest_kw().items():
            if name in shift_kw:
                shift_kw[name] += meters.measured_kw[name] - kw
        return MeterView(
            None if meters.surplus_kw is None else meters.surplus_kw + shift_kw[COMMUNITY],
            {name: kw - shift_kw.get(name, 0.0) for name, kw in meters.measured_kw.items()},
            {name: kw - shift_kw.get(name, 0.0) for name, kw in meters.likely_kw.items()},
        )

    def command(
        self,
        now: float,
        running_kw: Mapping[str | None, float],
        coming_kw: Mapping[str | None, float],
    ) -> None:
        """End a heartbeat. The batteries at each meter are about to draw `coming_kw`."""
        batteries_kw = coming_kw
        if self._timing.lag_seconds:
            # Room that a late battery makes is used only once it has been measured.
            batteries_kw = {at: min(kw, running_kw[at]) for at, kw in coming_kw.items()}
        plants, terms = [*self.plants.values()], self._terms(now)
        draws_kw = self._draw.likeliest_kw()
        for plant in plants:
            kw = draws_kw.get(plant.member) if plant.member else None
            if kw is not None and plant.reading and plant.member not in batteries_kw:
                plant.useful_kw = plant.reading.output_kw + kw + plant.circuit.limit.export_kw
        limits_kw, blind = self._limits_kw(now, draws_kw, batteries_kw, terms)
        ignored = None
        for one in plants:
            if (kw := one.ignored_kw(now)) is not None and not ignored:
                ignored = detail("plant_ignores_limit", whose=_whose(one.member), limit_kw=kw)
        self._alarms.set_("plant_not_following", ignored, now)
        if not blind or self._seen_at is None:
            self._seen_at = now
        is_lasting = abs(now - self._seen_at) > self._timing.stale_seconds
        message = detail("plant_blind", whose=_whose(blind[0])) if is_lasting else None
        self._alarms.set_("plant_blind", message, now)
        self._send(now, limits_kw, terms)

    def shut_down(self, now: float) -> None:
        """Nobody watches the meters from here on."""
        terms = self._terms(now)
        self._send(now, _blind_kw(terms), terms)

    def carry_on(self, old: "Curtailer") -> None:
        self._outlook = old._outlook if old._rule.plants == self._rule.plants else None
        for member in self.plants.keys() & old.plants.keys():
            self.plants[member].carry_on(old.plants[member])

    def _held_at_meters_kw(self, now: float) -> dict[str | None, float]:
        held = self.held_kw(now)
        return {**held, None: 0.0, COMMUNITY: sum(held.values())}

    def _settle(
        self, now: float, meters: MeterView, running_kw: Mapping[str | None, float]
    ) -> None:
        """Estimate the loads, and believe at once any reading that shows a limit passed."""
        heard = {m: one.reading for m, one in self.plants.items() if one.is_heard(now)}
        made_kw = {member: reading.output_kw for member, reading in heard.items() if reading}
        self._draw.see(now, meters, made_kw)
        shown_kw = self._draw.shown_kw()
        limits_kw, _ = self._limits_kw(now, shown_kw, running_kw, self._terms(now))
        needs_cut = any(
            kw < made_kw.get(member, 0.0) - _NOISE_KW
            for member, kw in zip(self.plants, limits_kw, strict=True)
        )
        circuits = {one.circuit.meter: one.circuit for one in self.plants.values()}
        circuits[self._grid.meter] = self._grid
        for name, kw in shown_kw.items():
            limit = circuits[name].in_force if name in circuits else PowerLimit()
            kw += sum(running_kw.values()) if name == COMMUNITY else running_kw.get(name, 0.0)
            if kw > limit.import_kw + _NOISE_KW:
                self._draw.believe(name, 1)
            elif needs_cut or -kw > limit.export_kw + _NOISE_KW:
                self._draw.believe(name, -1)

    def _terms(self, now: float) -> Terms:
        """The terms of this moment, with limits in kW. Without a plan the price is unknown."""
        sell = worth = np.zeros(len(self.plants))
        if (outlook := self._outlook) and (row := _row(outlook[0], now)) is not None:
            sell, worth = outlook[1].sell[self._rows, row], outlook[1].worth[self._rows, row]
        own_kw = [p.circuit.in_force.export_kw if m else math.inf for m, p in self.plants.items()]
        grid_kw = self._grid.in_force.export_kw if self._grid.meter == COMMUNITY else math.inf
        return Terms(sell, worth, np.array(own_kw), np.array(grid_kw))

    def _limits_kw(
        self,
        now: float,
        draws_kw: Mapping[str, float],
        batteries_kw: Mapping[str | None, float],
        terms: Terms,
    ) -> tuple[Floats, list[str | None]]:
        """Infinite where there is none. Also the plants that lack a reading which they need."""
        held_kw = self._held_at_meters_kw(now)
        measured_kw = {name: kw - held_kw.get(name, 0.0) for name, kw in draws_kw.items()}
        surplus_kw = -measured_kw.get(COMMUNITY, math.nan) - sum(batteries_kw.values())
        made, net = np.full((2, len(self.plants)), np.nan)
        for number, (member, plant) in enumerate(self.plants.items()):
            if plant.reading and plant.is_heard(now):
                made[number] = net[number] = max(plant.reading.output_kw, 0.0) + plant.held_kw
            if member:
                net[number] = -measured_kw.get(member, math.nan) - batteries_kw.get(member, 0.0)
        is_blind, is_priced = np.isnan(made + net), terms.sell < 0
        has_cause = is_priced | np.isfinite(_blind_kw(terms))
        lacks = is_blind & has_cause
        if math.isnan(surplus_kw):
            is_blind |= np.isfinite(terms.grid_limit)
            lacks |= np.isfinite(terms.grid_limit) | (is_priced & ~terms.loses_if_shared)
        # A surplus that is unknown is no cause to cut for a price.
        surplus_kw = -1e12 if math.isnan(surplus_kw) else surplus_kw
        made, net = (np.where(is_blind, 0.0, kw) for kw in (made, net))
        cut = cuts(terms, net, np.clip(net, 0.0, made), np.array(surplus_kw))
        net, surplus_kw = net - cut, surplus_kw - cut.sum()
        # A plant that lacks sun would leave its part of the room unused.
        takers = max(sum(one.is_held for one in self.plants.values()), 1)
        room = np.minimum(terms.own_limit - net, (terms.grid_limit - surplus_kw) / takers)
        for_price = np.maximum(-net, 0.0) + ~terms.loses_if_shared * (
            max(-surplus_kw, 0.0) / max(is_priced.sum(), 1) if COMMUNITY in measured_kw else 1e12
        )
        room = np.minimum(room, np.where(is_priced & (for_price < 1e12), for_price, np.inf))
        # Only exports are cut, so a plant whose sun is underrated may still cover its own load.
        room = np.maximum(room, -net)
        limits_kw = np.where(is_blind, _blind_kw(terms), made - cut + room.clip(0.0))
        return limits_kw, [name for name, lack in zip(self.plants, lacks, strict=True) if lack]

    def _send(self, now: float, limits_kw: Floats, terms: Terms) -> None:
        until, for_grid = now + self._timing.setpoint_seconds, np.isfinite(_blind_kw(terms))
        for plant, kw, stays in zip(self.plants.values(), limits_kw, for_grid, strict=True):
            limit_kw = max(float(kw), 0.0) if math.isfinite(kw) else None
            plant.limit = PlantLimit(plant.member, limit_kw, bool(stays), now, until)
            plant.controller.limit(plant.limit)


def _blind_kw(terms: Terms) -> Floats:
    """What is safe without meters. Others may fill the grid's limit, but not a member's own."""
    return np.where(np.isfinite(terms.grid_limit), 0.0, terms.own_limit)


def _row(conditions: Conditions, time: float) -> int | None:
    row = int((time - conditions.clock[0]) // conditions.step_seconds)
    return row if 0 <= row < len(conditions) else None


def _whose(member: str | None) -> str | Detail:
    return f"'{member}'" if member else detail("the_community")
