"""How long one meter's last reading may be relied on."""

import math

_LEAST_PATIENCE_SECONDS = 15.0


class Freshness:
    """A limit cannot wait for the whole time-out, since the load may have risen meanwhile. So it
    trusts a reading only until the meter has missed its turn twice."""

    def __init__(self, setpoint_seconds: float, stale_seconds: float) -> None:
        self._stale_seconds = stale_seconds
        self._patience = max(2 / 3 * setpoint_seconds, _LEAST_PATIENCE_SECONDS)
        self._interval: float | None = None
        self._arrived_at = self.time = -math.inf

    def heard(self, time: float, now: float) -> None:
        if 0 < (seconds := now - self._arrived_at) <= self._stale_seconds:
            self._interval = 0.9 * (self._interval or seconds) + 0.1 * seconds
        self._arrived_at, self.time = now, time

    def is_fresh(self, now: float) -> bool:
        return abs(now - self.time) <= self._stale_seconds

    def is_current(self, now: float) -> bool:
        """Fresh enough for a limit."""
        waited = now - self._arrived_at
        is_in_turn = waited <= self._patience or waited <= 2 * (self._interval or math.inf)
        return is_in_turn and self.is_fresh(now)
