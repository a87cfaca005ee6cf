"""Perfect foresight: a history, played in order and then repeated."""

import numpy as np

from commonwatt.conditions import Conditions, Outlook
from commonwatt.timebase import HOUR


class RecordedForecasts:
    def __init__(self, history: Conditions, horizon_steps: int) -> None:
        self._history = history
        self._origin = int(history.times[0])
        self._step_seconds = history.step_seconds
        self._length = len(history)
        look_ahead = horizon_steps + HOUR // history.step_seconds
        look_ahead -= look_ahead % (HOUR // history.step_seconds)
        self._with_look_ahead = self.actuals(self._origin, len(history) + look_ahead)

    def outlook(self, now: float, steps: int) -> Outlook:
        row = int((now - self._origin) // self._step_seconds) % self._length
        return self._with_look_ahead, row, steps

    def actuals(self, start: int, steps: int) -> Conditions:
        first = (start - self._origin) // self._step_seconds
        return self._history.take(np.arange(first, first + steps) % self._length)

    def observe(
        self, time: float, pv_kw: float, load_kw: float, host: tuple[float, float] | None = None
    ) -> None:
        """There is nothing to learn."""
