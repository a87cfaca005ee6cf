"""The wall clock, and noticing when it is set."""

import time

from commonwatt.control.ports import Clock

STEP_SECONDS = 2.0


class WallClock:
    def now(self) -> float:
        return time.time()


class StepDetector:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._offset = clock.now() - time.monotonic()

    def step_seconds(self) -> float:
        """How far the clock has stepped since the last call, or 0."""
        before, self._offset = self._offset, self._clock.now() - time.monotonic()
        step = self._offset - before
        return step if abs(step) > STEP_SECONDS else 0.0
