"""A PV inverter that makes what the sun gives, up to its limit."""

import math
from collections.abc import Callable

from commonwatt.timebase import HOUR
from commonwatt_sim.hardware.habits import Habits

_PEAK_SHARE = 0.8
"""Of the rating, in the best hour from a day before the start to a day after."""


class SimulatedPlant:
    def __init__(
        self, member: str | None, sun_kw: Callable[[float], float], habits: Habits, time: float
    ) -> None:
        self.member, self._sun_kw = member, sun_kw
        peak_kw = max(sun_kw(time + hour * HOUR) for hour in range(-24, 25))
        self.rating_kw = max(math.ceil(peak_kw / _PEAK_SHARE), 1)
        self.share = 1.0
        """Of the rating: the limit in force."""
        self._ignores_at = time + habits.inverter_ignores_limit

    def output_kw(self, time: float) -> float:
        share = 1.0 if time >= self._ignores_at else min(self.share, 1.0)
        return min(self._sun_kw(time), share * self.rating_kw)

    def curtailed_kw(self, time: float) -> float:
        return self._sun_kw(time) - self.output_kw(time)
