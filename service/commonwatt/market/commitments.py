"""What has been sold ahead: the day-ahead schedule, and frequency reserve."""

import math
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.timebase import DAY

_KEPT_SECONDS = 2 * DAY


class Sale(NamedTuple):
    """What a plan sells at the gates, as kW by each step's start."""

    offer: dict[int, float]
    schedule: dict[int, float]


class Commitments:
    """Each table gives the kW by a step's start. Any thread may add to them, or read them."""

    def __init__(self, step_seconds: int) -> None:
        self.step_seconds = step_seconds
        self.schedule: dict[int, float] = {}
        """The battery's power. Positive charges."""
        self.offered: dict[int, float] = {}
        self.awarded: dict[int, float] = {}
        """An award replaces the offer for its steps."""
        self.awards = 0
        """Rises with each award that changes something."""

    @property
    def changes(self) -> object:
        """Differs after each sale and award."""
        return len(self.schedule), len(self.offered), self.awards

    def reserve_kw(self, time: float) -> float:
        start = int(time // self.step_seconds) * self.step_seconds
        return self.awarded.get(start, self.offered.get(start, 0.0))

    def reserve_ahead_kw(self, start: int, steps: int, offer: dict[int, float]) -> Floats:
        """As if `offer` were made too. NaN where nothing is offered or awarded."""
        offered, awarded = self.offered | offer, self.awarded
        times = self._times(start, steps)
        return np.array([awarded.get(time, offered.get(time, math.nan)) for time in times])

    def scheduled_kw(self, start: int, steps: int) -> Floats:
        """Without a schedule nothing was bought or sold."""
        schedule = self.schedule
        return np.array([schedule.get(time, 0.0) for time in self._times(start, steps)])

    def sell(self, sale: Sale) -> None:
        self.offered.update(sale.offer)
        self.schedule.update(sale.schedule)

    def award(self, start: int, end: int, kw: float) -> None:
        """Both times are on the edges of steps."""
        steps = dict.fromkeys(range(start, end, self.step_seconds), kw)
        if not steps.items() <= self.awarded.items():
            self.awarded.update(steps)
            self.awards += 1

    def forget(self, closed_until: float, still_open: Container[float]) -> None:
        for table in self._tables().values():
            for time in [time for time in table.copy() if time < closed_until - _KEPT_SECONDS]:
                if time not in still_open:
                    del table[time]

    def snapshot(self) -> dict[str, Any]:
        tables = {name: [*table.copy().items()] for name, table in self._tables().items()}
        return tables | {"step_seconds": self.step_seconds}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """In longer steps, a schedule keeps its energy and reserve its highest power."""
        seconds, step = saved["step_seconds"], self.step_seconds
        for name, table in self._tables().items():
            table.clear()
            for time, kw in saved[name]:
                for start in range(time - time % step, time + seconds, step):
                    before = table.get(start, 0.0)
                    is_energy = table is self.schedule
                    table[start] = (
                        before + kw * min(seconds / step, 1) if is_energy else max(before, kw)
                    )

    def _tables(self) -> dict[str, dict[int, float]]:
        return {"schedule": self.schedule, "offered": self.offered, "awarded": self.awarded}

    def _times(self, start: int, steps: int) -> range:
        return range(start, start + steps * self.step_seconds, self.step_seconds)
