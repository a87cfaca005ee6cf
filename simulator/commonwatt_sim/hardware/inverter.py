"""From setpoints to the power that really flows at the AC terminals."""

import math
from collections import deque

from commonwatt.timebase import HOUR
from commonwatt_sim.hardware.cells import Cells
from commonwatt_sim.hardware.habits import Habits

_LONGEST_STEP_SECONDS = 10.0
"""The taper is looked at this often."""
_MEMORY_SECONDS = 180.0


class Inverter:
    def __init__(self, cells: Cells, habits: Habits, time: float) -> None:
        self._cells, self._habits = cells, habits
        self.time = time
        self.charged_kwh = self.discharged_kwh = 0.0
        self._waiting: deque[tuple[float, float, float]] = deque()
        self._ordered_kw, self._ordered_until, self._level_kw = 0.0, time, 0.0
        rating_kw = max(cells.charge_kw, cells.discharge_kw)
        self._kw_per_second = rating_kw / habits.ramp if habits.ramp else math.inf
        self._past = deque([(time, habits.standby)])

    def order(self, time: float, power_kw: float, until: float) -> None:
        delay = self._habits.delay
        self._waiting.append((time + delay, power_kw, until + delay))

    def power_at(self, time: float) -> float:
        """The true power now, or up to three minutes ago."""
        for since, power_kw in reversed(self._past):
            if since < time:
                return power_kw
        return self._past[0][1]

    def advance(self, time: float) -> None:
        waiting = self._waiting
        while (now := self.time) < time:
            while waiting and waiting[0][0] <= now:
                _, self._ordered_kw, self._ordered_until = waiting.popleft()
            end, target_kw = min(time, now + _LONGEST_STEP_SECONDS), 0.0
            if waiting and waiting[0][0] < end:
                end = waiting[0][0]
            if self._ordered_kw and now < self._ordered_until:
                end = min(end, self._ordered_until)
                allowed_kw = self._cells.allowed_kw(charging=self._ordered_kw > 0)
                target_kw = max(-allowed_kw, min(self._ordered_kw, allowed_kw))
            self._run(target_kw, end)

    def _run(self, target_kw: float, end: float) -> None:
        """Until `end`, or until a ramp is over."""
        now, mean_kw = self.time, target_kw
        gap_kw = target_kw - self._level_kw
        if gap_kw and (reached := now + abs(gap_kw) / self._kw_per_second) > now:
            if reached > end:
                target_kw = self._level_kw + gap_kw * (end - now) / (reached - now)
            end, mean_kw = min(end, reached), (self._level_kw + target_kw) / 2
        self._level_kw, self.time = target_kw, end
        # While it runs, its own use is part of the efficiency.
        power_kw = self._cells.run(mean_kw, end - now) or self._habits.standby
        if power_kw > 0:
            self.charged_kwh += power_kw * (end - now) / HOUR
        else:
            self.discharged_kwh -= power_kw * (end - now) / HOUR
        past = self._past
        if power_kw != past[-1][1]:
            past.append((now, power_kw))
            while past[1][0] < now - _MEMORY_SECONDS:
                past.popleft()
