"""The wall clock, how fast it runs, and noticing when it is set."""

import time
from dataclasses import dataclass

from commonwatt.control.ports import Clock

STEP_SECONDS = 2.0


class WallClock:
    def now(self) -> float:
        return time.time()


@dataclass(frozen=True)
class Pace:
    """A clock, and how many of its seconds pass in a real one. Only the demo's is faster than 1."""

    clock: Clock
    speed: float = 1.0

    def real_time_of(self, moment: float) -> float:
        return time.time() + (moment - self.clock.now()) / self.speed


class StepDetector:
    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._offset = self._measure()

    def step_seconds(self) -> float:
        """How far the clock has stepped since the last call, or 0."""
        before, self._offset = self._offset, self._measure()
        step = self._offset - before
        return step if abs(step) > STEP_SECONDS * self._pace.speed else 0.0

    def _measure(self) -> float:
        return self._pace.clock.now() - self._pace.speed * time.monotonic()
