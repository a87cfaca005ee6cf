"""Plain rules in a solver's place, as baselines."""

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
    Plan,
    Problem,
)
from commonwatt.timebase import HOUR


class FollowRule:
    """Takes up a meter's surplus and covers its need, whatever the prices.

    Each step's power depends on that step alone, so a controller could do this with no forecast.
    """

    def __init__(self, net_kwh: Floats) -> None:
        self._net_kwh = net_kwh

    def solve(self, problem: Problem) -> Plan:
        schedule, limits = np.empty((2, problem.steps)), problem.limits
        hours = problem.step_seconds / HOUR
        _follow(self._net_kwh, problem.first, hours, limits.packed, problem.stored_kwh, schedule)
        return Plan(problem.start, problem.step_seconds, limits.capacity_kwh, schedule, 0.0, "rule")


@kernel
def _follow(
    net_kwh: Floats, first: int, hours: float, limits: Floats, stored: float, schedule: Floats
) -> None:
    for step in range(schedule.shape[1]):
        wanted = net_kwh[(first + step) % len(net_kwh)]
        if wanted > 0:
            room = (limits[CEILING] - stored) / limits[CHARGE_EFFICIENCY]
            kwh = max(min(wanted, room, limits[MAX_CHARGE] * hours), 0.0)
            stored += kwh * limits[CHARGE_EFFICIENCY]
        else:
            room = (stored - limits[FLOOR]) * limits[DISCHARGE_EFFICIENCY]
            kwh = -max(min(-wanted, room, limits[MAX_DISCHARGE] * hours), 0.0)
            stored += kwh / limits[DISCHARGE_EFFICIENCY]
        schedule[POWER_KW, step], schedule[STORED_KWH, step] = kwh / hours, stored
