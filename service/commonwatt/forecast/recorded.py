"""Perfect foresight: a history, played in order and then repeated."""

from commonwatt.conditions import Conditions, Outlook
from commonwatt.history import History
from commonwatt.timebase import HOUR


class RecordedForecasts:
    def __init__(self, history: History, horizon_steps: int) -> None:
        self._history = history
        self._origin = history.origin
        self._step_seconds = history.step_seconds
        self._block_steps = history.block_steps
        look_ahead = horizon_steps + HOUR // history.step_seconds
        self._look_ahead = look_ahead - look_ahead % (HOUR // history.step_seconds)
        self._number = 0
        self.block = history.played(0, self._block_steps + self._look_ahead)
        """The conditions of the last outlook."""

    def outlook(self, now: float, steps: int) -> Outlook:
        number, row = divmod(int((now - self._origin) // self._step_seconds), self._block_steps)
        if number != self._number:
            self._number = number
            self.block = self._history.played(number * self._block_steps, len(self.block))
        return self.block, row, steps

    def actuals(self, start: int, steps: int) -> Conditions:
        return self._history.played_from(start, steps)

    def doubt_sun(self, time: float) -> None:
        """It learns nothing anyway."""

    def highest_kw(self) -> float:
        return self._history.highest_kw()

    def observe(
        self, time: float, pv_kw: float, load_kw: float, host: tuple[float, float] | None = None
    ) -> None:
        """There is nothing to learn."""
