"""The SoC as a battery management system believes and reports it."""

import math
from random import Random

from commonwatt.timebase import DAY
from commonwatt_sim.hardware.habits import Habits

_KNEE = 0.03
"""Only this near full or empty does the voltage tell the SoC, which ends a drift."""
_TOP = 0.995
_MOST_ZEROS = 5


class Gauge:
    def __init__(self, habits: Habits, random: Random) -> None:
        self._habits, self._random = habits, random
        self._calibrated_at = 0.0
        self._last: float | None = None
        self._zeros_left, self._zeros_at = 0, habits.zeros * random.random()

    def read(self, soc: float, c_rate: float, age: float) -> float:
        """`age` is the seconds since the start."""
        habits = self._habits
        if age >= habits.stuck_soc and self._last is not None:
            return self._last
        if not _KNEE < soc < 1 - _KNEE:
            self._calibrated_at = age
        points = habits.drift * (age - self._calibrated_at) / DAY + habits.sag * c_rate
        if habits.flat_middle:
            points += habits.flat_middle * math.sin(math.tau * soc)
        if habits.flicker:
            points += habits.flicker * (2 * self._random.random() - 1)
        shown = 1.0 if age < habits.false_full else min(max(soc + points / 100, 0.0), 1.0)
        if habits.overshoot and shown >= _TOP:
            shown = 1 + habits.overshoot / 100
        if habits.soc_step:
            shown = round(100 * shown / habits.soc_step) * habits.soc_step / 100
        self._last = shown
        return 0.0 if habits.zeros and self._drops_out(age) else shown

    def _drops_out(self, age: float) -> bool:
        if self._zeros_left:
            self._zeros_left -= 1
            self._zeros_at = age + self._habits.zeros * self._random.uniform(0.5, 1.5)
            return True
        if age >= self._zeros_at:
            self._zeros_left = self._random.randint(1, _MOST_ZEROS)
        return False
