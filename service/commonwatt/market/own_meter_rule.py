"""What a home battery does by itself: it takes up its meter's surplus, and covers its need."""

import numpy as np

from commonwatt.arrays import Floats, kernel
from commonwatt.planning.problem import (
    CEILING,
    CHARGE_EFFICIENCY,
    DISCHARGE_EFFICIENCY,
    FLOOR,
    MAX_CHARGE,
    MAX_DISCHARGE,
    POWER_KW,
    STORED_KWH,
    Limits,
)


def following(surplus_kwh: Floats, hours: float, limits: Limits, stored_kwh: float) -> Floats:
    """As `Plan.schedule`, for steps of `hours`."""
    schedule = np.empty((2, len(surplus_kwh)))
    _follow(surplus_kwh, hours, limits.packed, stored_kwh, schedule)
    return schedule


@kernel
def _follow(net_kwh: Floats, hours: float, limits: Floats, stored: float, schedule: Floats) -> None:
    for step in range(schedule.shape[1]):
        wanted = net_kwh[step]
        if wanted > 0:
            room = (limits[CEILING] - stored) / limits[CHARGE_EFFICIENCY]
            kwh = max(min(wanted, room, limits[MAX_CHARGE] * hours), 0.0)
            stored += kwh * limits[CHARGE_EFFICIENCY]
        else:
            room = (stored - limits[FLOOR]) * limits[DISCHARGE_EFFICIENCY]
            kwh = -max(min(-wanted, room, limits[MAX_DISCHARGE] * hours), 0.0)
            stored += kwh / limits[DISCHARGE_EFFICIENCY]
        schedule[POWER_KW, step], schedule[STORED_KWH, step] = kwh / hours, stored
