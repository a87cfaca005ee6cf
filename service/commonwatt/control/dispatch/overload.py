"""What batteries must do to hold a limit, and the alarm for a limit that is passed."""

import math
from collections.abc import Sequence

from commonwatt.connections.limits import Circuit, PowerLimit
from commonwatt.control.alarms import Alarms
from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.room import draw_kw, flow_kw
from commonwatt.control.meters.meters import MeterView
from commonwatt.words.details import Detail, detail

SETTLING_SECONDS = 20.0
"""A heartbeat, and the time that a battery takes to answer it."""
_TOLERANCE_SHARE, _TOLERANCE_KW = 0.02, 0.2


def excess_kw(limit: PowerLimit, through_kw: float) -> float:
    """Above zero too much is drawn, and below it too much is fed in."""
    return through_kw - min(max(through_kw, -limit.export_kw), limit.import_kw)


def tolerance_kw(limit: PowerLimit, through_kw: float) -> float:
    """Meters are not exact, and a held limit is met from both sides."""
    passed_kw = limit.import_kw if through_kw > 0 else limit.export_kw
    return max(_TOLERANCE_SHARE * passed_kw, _TOLERANCE_KW)


def held_range_kw(
    circuit: Circuit, batteries: Sequence[Battery], meters: MeterView | None
) -> tuple[float, float]:
    """The least and the most that the batteries on a held circuit may run at together."""
    if not circuit.is_held or (others_kw := draw_kw(circuit, meters)) is None:
        return -math.inf, math.inf
    others_kw += sum(one.settings.standby_kw for one in batteries if circuit in one.circuits)
    import_kw, export_kw = circuit.in_force.room_kw(others_kw)
    return -export_kw, import_kw


def covering_kw(
    wishes_kw: Sequence[float], able_kw: Sequence[float], lacking_kw: float
) -> list[float]:
    """Raise the wishes by `lacking_kw` in all. First the negative ones go toward 0, and then each
    rises toward what it is able to do."""
    wishes = list(wishes_kw)
    for tops in ([max(kw, 0.0) for kw in wishes], able_kw):
        rooms = [max(top - kw, 0.0) for top, kw in zip(tops, wishes, strict=True)]
        if (whole_kw := sum(rooms)) > 0 and lacking_kw > 0:
            part = min(lacking_kw / whole_kw, 1.0)
            wishes = [kw + part * room for kw, room in zip(wishes, rooms, strict=True)]
            lacking_kw -= part * whole_kw
    return wishes


class OverloadWatch:
    """An overload is told whoever causes it, once it has outlasted the batteries' answer."""

    def __init__(self, circuits: Sequence[Circuit], alarms: Alarms) -> None:
        self._circuits, self._alarms = circuits, alarms
        self._since: dict[Circuit, float] = {}

    def review(self, now: float, batteries: Sequence[Battery], meters: MeterView | None) -> None:
        """While a meter is silent, what is known of its circuit stays."""
        since: dict[Circuit, float] = {}
        message = None
        for circuit in self._circuits:
            if not (limit := circuit.in_force).binds:
                continue
            if (kw := flow_kw(circuit, batteries, meters, now)) is None:
                since |= {circuit: self._since[circuit]} if circuit in self._since else {}
            elif abs(excess := excess_kw(limit, kw)) > tolerance_kw(limit, kw):
                since[circuit] = self._since.get(circuit, now)
                if abs(now - since[circuit]) >= SETTLING_SECONDS:
                    message = _overload(circuit, kw, excess)
        self._since = since
        if message:
            self._alarms.raise_("overload", message, now)
        elif self._alarms and not since:
            self._alarms.clear_("overload")


def _overload(circuit: Circuit, through_kw: float, beyond_kw: float) -> Detail:
    where = f"'{circuit.member}'" if circuit.member else detail("the_grid")
    kw, limit_kw = abs(through_kw), abs(through_kw - beyond_kw)
    if beyond_kw > 0:
        return detail("overload_import", where=where, kw=kw, limit_kw=limit_kw)
    return detail("overload_export", where=where, kw=kw, limit_kw=limit_kw)
