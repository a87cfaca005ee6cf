"""The meter's readings, added up step by step."""

import math
import threading
from collections import OrderedDict
from typing import Any

from commonwatt.timebase import DAY, HOUR

KEPT_SECONDS = 8 * DAY
LEAST_COVER = 0.1
"""A span that was seen for less than this share is unknown."""


class Metering:
    """Each reading holds until the next, by default for one step at most. For any thread."""

    def __init__(
        self, step_seconds: int, kept_seconds: int = KEPT_SECONDS, held_seconds: float | None = None
    ) -> None:
        self._held_seconds = held_seconds or step_seconds
        self._kept_seconds = kept_seconds
        self._step = step_seconds
        self._lock = threading.Lock()
        self._sums: OrderedDict[float, list[float]] = OrderedDict()
        self._counted_until = self.heard_at = -math.inf
        self.latest_kw = (0.0, 0.0)

    def observe(self, time: float, pv_kw: float, load_kw: float) -> None:
        with self._lock:
            self._count_until(time)
            if time < self._counted_until - HOUR:  # The clock stepped back.
                self._sums = OrderedDict(step for step in self._sums.items() if step[0] < time)
                self._counted_until = time
            self.heard_at, self.latest_kw = time, (pv_kw, load_kw)

    def count_until(self, time: float) -> None:
        with self._lock:
            self._count_until(time)

    def _count_until(self, time: float) -> None:
        begin = self._counted_until if self._counted_until > self.heard_at else self.heard_at
        end = self.heard_at + self._held_seconds
        if time < end:
            end = time
        (pv_kw, load_kw), step = self.latest_kw, self._step
        while begin < end:
            start = begin - begin % step
            seconds = (end if end < start + step else start + step) - begin
            if sums := self._sums.get(start):
                sums[0] += pv_kw * seconds
                sums[1] += load_kw * seconds
                sums[2] += seconds
            else:
                self._sums[start] = [pv_kw * seconds, load_kw * seconds, seconds]
            self._counted_until = begin = begin + seconds
        while len(self._sums) * step > self._kept_seconds:
            self._sums.popitem(last=False)

    @property
    def first_step(self) -> float:
        """The start of the oldest step that is kept. Infinite if no meter was ever heard."""
        with self._lock:
            return next(iter(self._sums), math.inf)

    def kwh(self, start: int, seconds: int) -> tuple[float, float]:
        """PV and load over whole steps, or NaN."""
        pv = load = seen = 0.0
        with self._lock:
            for time in range(start, start + seconds, self._step):
                if sums := self._sums.get(time):
                    pv, load, seen = pv + sums[0], load + sums[1], seen + sums[2]
        scale = seconds / seen / HOUR if seen >= LEAST_COVER * seconds else math.nan
        return pv * scale, load * scale

    def measured(self, start: int) -> tuple[float, float, float] | None:
        """One step's kWh of PV and load at the mean power seen, and the share that was seen."""
        with self._lock:
            pv, load, seen = self._sums.get(start, (0.0, 0.0, 0.0))
        if not seen:
            return None
        scale = self._step / seen / HOUR
        return pv * scale, load * scale, round(min(seen / self._step, 1.0), 4)

    def snapshot(self, unsettled_from: float) -> dict[str, Any]:
        """What the ledger has yet to settle, and at least the last two hours."""
        with self._lock:
            since = min(unsettled_from, max(self._sums, default=0) - 2 * HOUR)
            since -= since % HOUR
            steps = [[t, *sums] for t, sums in self._sums.items() if t >= since]
        return {"steps": steps, "step_seconds": self._step}

    def restore(self, saved: dict[str, Any]) -> None:
        """The steps may be from before `step_minutes` was changed."""
        parts = max(saved.get("step_seconds", self._step) // self._step, 1)
        for start, *sums in saved["steps"]:
            for part in range(parts):
                time = start - start % self._step + part * self._step
                so_far = self._sums.get(time, [0.0, 0.0, 0.0])
                self._sums[time] = [a + b / parts for a, b in zip(so_far, sums, strict=True)]
