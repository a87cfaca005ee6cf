"""Narrow a wanted power to what is safe now.

Every limit allows 0 kW, so the guard only ever moves a setpoint toward idle. It is plain
arithmetic, so that a study can compile it as it is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from commonwatt.control import reasons
from commonwatt.planning.problem import (
    CEILING,
    CHARGE_EFFICIENCY,
    DISCHARGE_EFFICIENCY,
    FLOOR,
    MAX_CHARGE,
    MAX_DISCHARGE,
)

ROUNDING_KW = 1e-6

# What narrowed a power, as an index into the reasons for charging and for discharging.
NOTHING, _TOO_SMALL = 0, 7
_EITHER_WAY = (
    reasons.PEAK_LIMIT,
    reasons.POWER_LIMIT,
    reasons.CONTROLLER_LIMIT,
    reasons.GRID_LIMIT,
)
CHARGE_REASONS = ("", reasons.METERED_SURPLUS, *_EITHER_WAY, reasons.SOC_MAX, reasons.MIN_POWER)
DISCHARGE_REASONS = ("", reasons.METERED_NEED, *_EITHER_WAY, reasons.SOC_MIN, reasons.MIN_POWER)


class Room(NamedTuple):
    """The most kW in the wanted direction that each thing outside the battery allows."""

    meter: float = math.inf
    peak: float = math.inf
    controller: float = math.inf
    connection: float = math.inf


UNLIMITED = Room()


def metered_room_kw(wanted_kw: float, surplus_kw: float, self_consumption: bool) -> float:
    """Never discharge into a surplus. In self-consumption, also keep within surplus and need."""
    if not self_consumption and (wanted_kw > 0 or surplus_kw <= 0):
        return math.inf
    room_kw = surplus_kw if wanted_kw > 0 else -surplus_kw
    return room_kw if abs(wanted_kw) > room_kw + ROUNDING_KW else math.inf


def narrow(
    wanted_kw: float,
    limits: Sequence[float],
    stored_kwh: float,
    hours: float,
    room: Room,
    min_power_kw: float,
) -> tuple[float, int]:
    """The power that is safe for `hours`, and what narrowed it. `limits` is as `Limits.packed`."""
    if wanted_kw > 0:
        rating_kw = limits[MAX_CHARGE]
        soc_kw = (limits[CEILING] - stored_kwh) / limits[CHARGE_EFFICIENCY] / hours
    else:
        rating_kw = limits[MAX_DISCHARGE]
        soc_kw = (stored_kwh - limits[FLOOR]) * limits[DISCHARGE_EFFICIENCY] / hours
    size_kw, cause, number = abs(wanted_kw), NOTHING, NOTHING
    for bound_kw in (room[0], room[1], rating_kw, room[2], room[3], soc_kw):
        number += 1
        if not bound_kw >= size_kw:  # NaN closes a limit too.
            if not bound_kw >= size_kw - ROUNDING_KW:
                cause = number
            if not bound_kw > 0:
                return 0.0, cause
            size_kw = bound_kw
    if size_kw < min_power_kw - ROUNDING_KW:
        return 0.0, cause or _TOO_SMALL
    return (size_kw if wanted_kw > 0 else -size_kw), cause
