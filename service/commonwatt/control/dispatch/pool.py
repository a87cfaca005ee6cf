"""The batteries at one meter, which are planned as one and share its power."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.guard import ROUNDING_KW, Room, narrow
from commonwatt.control.dispatch.room import ALL_FREE, draw_kw
from commonwatt.control.meters.meters import MeterView
from commonwatt.planning.problem import CHARGE, DISCHARGE, FLOOR, Limits
from commonwatt.timebase import HOUR

_NOTHING_KWH = 1e-9


class PoolState(NamedTuple):
    """What a plan is made for."""

    limits: Limits
    soc: float
    ready: tuple[str, ...]
    """The ids of the batteries that it counts on."""


class Pool:
    def __init__(self, batteries: Sequence[Battery], setpoint_seconds: float) -> None:
        self.batteries, self.meter = batteries, batteries[0].settings.behind
        self._setpoint_seconds = setpoint_seconds
        self.safe_kw: dict[str, tuple[float, float]] = {}
        """For those whose direction is in doubt: the most charging and discharging whose reverse
        their circuits could carry."""

    def ready(self, now: float) -> list[Battery]:
        """Those that can follow a plan: they are heard, not stopped, and under no order."""
        return [
            battery
            for battery in self.batteries
            if battery.is_heard(now)
            and not (battery.stored.fault or battery.override or battery.is_left_alone)
        ]

    def state(self, now: float) -> PoolState:
        """If none is ready it counts them all, so that there is a plan to show."""
        ready = self.ready(now)
        batteries = ready or self.batteries
        each = [b.reported.applied_to(b.limits) if b.reported else b.limits for b in batteries]
        ids = tuple(battery.id for battery in ready)
        if len(each) == 1:
            return PoolState(each[0], batteries[0].stored.soc, ids)
        capacity_kwh = sum(limits.capacity_kwh for limits in each)
        weights = [limits.capacity_kwh / capacity_kwh for limits in each]
        columns = list(zip(*(limits.values for limits in each), strict=True))
        means = [_weighed(column, weights) for column in columns[4:]]
        soc = _weighed([battery.stored.soc for battery in batteries], weights)
        return PoolState(Limits(capacity_kwh, *map(sum, columns[:4]), *means), soc, ids)

    def able_kw(self, now: float, hours: float) -> tuple[float, float]:
        """The charging and the discharging that it could keep up for so long."""
        limits, soc, ready = self.state(now)
        stored_kwh = soc * limits.capacity_kwh
        charge_kw = min((limits.ceiling_kwh - stored_kwh) / hours, limits.max_charge_kw)
        discharge_kw = min((stored_kwh - limits.floor_kwh) / hours, limits.max_discharge_kw)
        return (max(charge_kw, 0.0), max(discharge_kw, 0.0)) if ready else (0.0, 0.0)

    def beside_kw(self, now: float, ready: Sequence[Battery]) -> float:
        """What the others run at: each counts at its last setpoint until that expires."""
        return sum(believed_kw(b, now) for b in self.batteries if b not in ready)

    def is_opposed(self, now: float, ready: Sequence[Battery], wanted_kw: float) -> bool:
        """Whether another one is told to run the other way. Its standby and noise do not count."""
        others = (battery for battery in self.batteries if battery not in ready)
        return any(wanted_kw * _ordered_kw(battery, now) < 0 for battery in others)

    def feasible_kw(self, now: float, ready: Sequence[Battery], wanted_kw: float) -> float:
        """As much of that power as they can give."""
        if not wanted_kw:
            return 0.0
        most_kw = sum(self._ability(battery, now, wanted_kw)[0] for battery in ready)
        return math.copysign(min(abs(wanted_kw), most_kw), wanted_kw)

    def most_kw(
        self, now: float, ready: Sequence[Battery], sign: int, meters: MeterView | None
    ) -> float:
        """The most in one direction, within their own meter's limit."""
        circuit, most_kw = ready[0].circuit, abs(self.feasible_kw(now, ready, sign * math.inf))
        if circuit.member is None or not circuit.in_force.binds:
            return most_kw
        if (others_kw := draw_kw(circuit, meters)) is None:
            return 0.0
        others_kw += self.beside_kw(now, ready) + sum(b.settings.standby_kw for b in self.batteries)
        return max(
            min(most_kw, circuit.in_force.room_kw(others_kw)[CHARGE if sign > 0 else DISCHARGE]),
            0.0,
        )

    def parts_kw(self, now: float, ready: Sequence[Battery], total_kw: float) -> list[float]:
        """Each one's part, by the energy that it has left in that direction."""
        if len(ready) == 1 or not total_kw:
            return [total_kw] * len(ready)
        most_kw, left_kwh = zip(*(self._ability(one, now, total_kw) for one in ready), strict=True)
        least_kw = [battery.settings.min_power_kw for battery in ready]
        parts = split_kw(abs(total_kw), left_kwh, most_kw, least_kw)
        return [math.copysign(kw, total_kw) + 0.0 for kw in parts]

    def _ability(self, battery: Battery, now: float, wanted_kw: float) -> tuple[float, float]:
        """The kW of that power which its guard would let through, and the kWh left that way."""
        reading, limits, stored, usable = (
            battery.reading,
            battery.limits,
            battery.stored,
            battery.usable(),
        )
        assert reading
        stored_kwh = battery.soc_limits.cautious_kwh(
            wanted_kw, stored.steady(wanted_kw), stored.soc, limits
        )
        reported_kw = reading.max_charge_kw if wanted_kw > 0 else reading.max_discharge_kw
        safe_kw = self.safe_kw.get(battery.id, ALL_FREE)[CHARGE if wanted_kw > 0 else DISCHARGE]
        room = Room(controller=math.inf if reported_kw is None else reported_kw, connection=safe_kw)
        hours = (self._setpoint_seconds + max(now - reading.time, 0.0)) / HOUR
        kw = abs(narrow(wanted_kw, usable, stored_kwh, hours, room, 0.0)[0])
        if wanted_kw > 0:
            return kw, (limits.ceiling_kwh - stored_kwh) / limits.charge_efficiency
        return kw, (stored_kwh - usable[FLOOR]) * limits.discharge_efficiency


def believed_kw(battery: Battery, now: float) -> float:
    """One that is stopped for its readings counts as it was told, since those cannot be trusted."""
    return _ordered_kw(battery, now) if battery.stored.fault else battery.running_kw(now)


def _ordered_kw(battery: Battery, now: float) -> float:
    return battery.setpoint.power_kw if now <= battery.setpoint.valid_until else 0.0


def split_kw(
    total_kw: float, weights: Sequence[float], most_kw: Sequence[float], least_kw: Sequence[float]
) -> list[float]:
    """In proportion to `weights`. What one cannot take, or is too little for it, goes on."""
    able = [
        n
        for n, kw in enumerate(most_kw)
        if weights[n] > _NOTHING_KWH and kw > 0 and kw >= least_kw[n]
    ]
    able.sort(key=lambda n: most_kw[n] / weights[n])
    while True:
        parts, left_kw, weight = [0.0] * len(weights), total_kw, sum(weights[n] for n in able)
        for n in able:
            parts[n] = min(left_kw * weights[n] / max(weight, weights[n]), most_kw[n])
            left_kw, weight = left_kw - parts[n], weight - weights[n]
        if not (short := [n for n in able if parts[n] < least_kw[n] - ROUNDING_KW]):
            return parts
        able.remove(min(short, key=lambda n: parts[n] / least_kw[n]))


def _weighed(values: Sequence[float], weights: Sequence[float]) -> float:
    return sum(value * weight for value, weight in zip(values, weights, strict=True))
