"""Give each plant its limit at each heartbeat, after the batteries have had their turn."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from commonwatt.arrays import Bools
from commonwatt.conditions import Conditions
from commonwatt.connections.limits import COMMUNITY, Circuit, PowerLimit
from commonwatt.control.alarms import Alarms
from commonwatt.control.messages import PlantLimit, PlantReading, Timing
from commonwatt.control.meters.meters import MeterView
from commonwatt.control.plants.plant import Plant
from commonwatt.control.plants.steady_draw import SteadyDraw
from commonwatt.errors import InputError
from commonwatt.market.curtailing import Curtailing, fill_cuts
from commonwatt.market.plant_books import PlantBooks
from commonwatt.timebase import HOUR
from commonwatt.words.details import Detail, detail

_NOISE_KW = 0.1
_ENDLESS_KW = 1e12


class _Causes(NamedTuple):
    """Why each plant may be cut now, as `fill_cuts` takes it."""

    is_priced: list[bool]
    loses_if_shared: list[bool]
    own_kw: list[float]
    grid_kw: float

    @property
    def blind_kw(self) -> list[float]:
        """What is safe without meters. Others may fill the grid's limit, but not a member's own."""
        return self.own_kw if math.isinf(self.grid_kw) else [0.0] * len(self.own_kw)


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
        self._outlook: tuple[Conditions, tuple[Bools, Bools]] | None = None
        self._seen_at: float | None = None
        self._draw = SteadyDraw(timing.lag_seconds)

    def follow(self, conditions: Conditions) -> None:
        """The planner's thread gives the prices and the forecast of each new plan."""
        self._outlook = conditions, self._rule.terms(conditions).causes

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
        plants, causes = [*self.plants.values()], self._causes(now)
        draws_kw = self._draw.likeliest_kw()
        for plant in plants:
            kw = draws_kw.get(plant.member) if plant.member else None
            if kw is not None and plant.reading and plant.member not in batteries_kw:
                plant.useful_kw = plant.reading.output_kw + kw + plant.circuit.limit.export_kw
        limits_kw, blind = self._limits_kw(now, draws_kw, batteries_kw, causes)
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
        self._send(now, limits_kw, causes)

    def shut_down(self, now: float) -> None:
        """Nobody watches the meters from here on."""
        causes = self._causes(now)
        self._send(now, causes.blind_kw, causes)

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
        if not self._draw.is_in_doubt:
            return
        shown_kw = self._draw.shown_kw()
        limits_kw, _ = self._limits_kw(now, shown_kw, running_kw, self._causes(now))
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

    def _causes(self, now: float) -> _Causes:
        """Without a plan the price is unknown."""
        is_priced = loses = [False] * len(self.plants)
        if (outlook := self._outlook) and (row := _row(outlook[0], now)) is not None:
            is_priced, loses = ([one.item(n, row) for n in self._rows] for one in outlook[1])
        own_kw = [p.circuit.in_force.export_kw if m else math.inf for m, p in self.plants.items()]
        grid_kw = self._grid.in_force.export_kw if self._grid.meter == COMMUNITY else math.inf
        return _Causes(is_priced, loses, own_kw, grid_kw)

    def _limits_kw(
        self,
        now: float,
        draws_kw: Mapping[str, float],
        batteries_kw: Mapping[str | None, float],
        causes: _Causes,
    ) -> tuple[list[float], list[str | None]]:
        """Infinite where there is none. Also the plants that lack a reading which they need."""
        held_kw = self._held_at_meters_kw(now)
        measured_kw = {name: kw - held_kw.get(name, 0.0) for name, kw in draws_kw.items()}
        surplus_kw = -measured_kw.get(COMMUNITY, math.nan) - sum(batteries_kw.values())
        lacks_surplus, limits_kw = math.isnan(surplus_kw), [*causes.blind_kw]
        made_kw: dict[int, float] = {}
        fed_kw, able_kw, cut_kw = ([0.0] * len(self.plants) for _ in range(3))
        lacking = []
        for i, (member, plant) in enumerate(self.plants.items()):
            made = net = math.nan
            if plant.reading and plant.is_heard(now):
                made = net = max(plant.reading.output_kw, 0.0) + plant.held_kw
            if member:
                net = -measured_kw.get(member, math.nan) - batteries_kw.get(member, 0.0)
            is_blind = math.isnan(made + net) or (lacks_surplus and math.isfinite(causes.grid_kw))
            if not is_blind:
                made_kw[i], fed_kw[i], able_kw[i] = made, net, min(max(net, 0.0), made)
            has_cause = causes.is_priced[i] or math.isfinite(limits_kw[i])
            needs_surplus = causes.is_priced[i] and not causes.loses_if_shared[i]
            if (is_blind and has_cause) or (lacks_surplus and needs_surplus):
                lacking.append(member)
        # A surplus that is unknown is no cause to cut for a price.
        surplus_kw = -_ENDLESS_KW if lacks_surplus else surplus_kw
        fill_cuts(*causes, fed_kw, able_kw, surplus_kw, cut_kw)
        surplus_kw -= sum(cut_kw)
        # A plant that lacks sun would leave its part of the room unused.
        takers = max(sum(one.is_held for one in self.plants.values()), 1)
        for i, made in made_kw.items():
            net = fed_kw[i] - cut_kw[i]
            room = min(causes.own_kw[i] - net, (causes.grid_kw - surplus_kw) / takers)
            if causes.loses_if_shared[i]:
                room = min(room, max(-net, 0.0))
            elif causes.is_priced[i] and not lacks_surplus:
                room = min(room, max(-net, 0.0) + max(-surplus_kw, 0.0) / sum(causes.is_priced))
            # Only exports are cut, so a plant whose sun is underrated may still cover its own load.
            limits_kw[i] = made - cut_kw[i] + max(room, -net, 0.0)
        return limits_kw, lacking

    def _send(self, now: float, limits_kw: Sequence[float], causes: _Causes) -> None:
        until = now + self._timing.setpoint_seconds
        for plant, kw, blind in zip(self.plants.values(), limits_kw, causes.blind_kw, strict=True):
            limit_kw = max(float(kw), 0.0) if math.isfinite(kw) else None
            plant.limit = PlantLimit(plant.member, limit_kw, math.isfinite(blind), now, until)
            plant.controller.limit(plant.limit)


def _row(conditions: Conditions, time: float) -> int | None:
    row = int((time - conditions.clock[0]) // conditions.step_seconds)
    return row if 0 <= row < len(conditions) else None


def _whose(member: str | None) -> str | Detail:
    return f"'{member}'" if member else detail("the_community")
