"""A clock on which a day passes in two minutes."""

import time

SPEED = 720.0


class FastClock:
    def __init__(self, start: float) -> None:
        self._start, self._real_start = start, time.monotonic()

    def now(self) -> float:
        return self._start + SPEED * (time.monotonic() - self._real_start)
