"""Plain rules in a solver's place, as baselines."""

import numpy as np

from commonwatt.arrays import Floats, kernel
from commonwatt.connections.limits import expected_draw_kw
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.planning.problem import (
    CEILING,
    CHARGE,
    CHARGE_EFFICIENCY,
    DISCHARGE,
    DISCHARGE_EFFICIENCY,
    FLOOR,
    KWH,
    MAX_CHARGE,
    MAX_DISCHARGE,
    POWER_KW,
    STORED_KWH,
    Plan,
    Problem,
)
from commonwatt.timebase import HOUR


class FollowRule:
    """Takes up a meter's surplus and covers its need within the limits, whatever the prices.

    Each step's power depends on that step alone, so a controller could do this with no forecast.
    """

    def __init__(self, forecasts: RecordedForecasts, follows: str | None) -> None:
        self._forecasts, self._follows = forecasts, follows
        self._ladders: Floats | None = None

    def solve(self, problem: Problem) -> Plan:
        schedule, limits = np.empty((2, problem.steps)), problem.limits
        hours = problem.step_seconds / HOUR
        if problem.ladders is not self._ladders:
            self._ladders, most = problem.ladders, problem.ladders[..., KWH].sum(axis=2)
            surplus = -hours * expected_draw_kw(self._follows, self._forecasts.block)
            self._net_kwh = surplus.clip(-most[:, DISCHARGE], most[:, CHARGE])
        _follow(self._net_kwh, problem.first, hours, limits.packed, problem.stored_kwh, schedule)
        return Plan(problem.start, problem.step_seconds, limits.capacity_kwh, schedule, 0.0, "rule")


@kernel
def _follow(
    net_kwh: Floats, first: int, hours: float, limits: Floats, stored: float, schedule: Floats
) -> None:
    for step in range(schedule.shape[1]):
        wanted = net_kwh[first + step]
        if wanted > 0:
            room = (limits[CEILING] - stored) / limits[CHARGE_EFFICIENCY]
            kwh = max(min(wanted, room, limits[MAX_CHARGE] * hours), 0.0)
            stored += kwh * limits[CHARGE_EFFICIENCY]
        else:
            room = (stored - limits[FLOOR]) * limits[DISCHARGE_EFFICIENCY]
            kwh = -max(min(-wanted, room, limits[MAX_DISCHARGE] * hours), 0.0)
            stored += kwh / limits[DISCHARGE_EFFICIENCY]
        schedule[POWER_KW, step], schedule[STORED_KWH, step] = kwh / hours, stored
