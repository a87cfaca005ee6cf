"""How long one meter's last reading may be relied on."""

import math

_LEAST_PATIENCE_SECONDS = 15.0
_LATENESS = 1.25
"""A meter may be so much later than it promised, for its own timer and the network."""
_SAME_GAP = 0.05


class Freshness:
    """A limit cannot wait for the whole time-out, since the load may have risen meanwhile. So it
    trusts a reading only until the meter has missed its turn twice, or has broken its promise."""

    def __init__(self, setpoint_seconds: float, stale_seconds: float) -> None:
        self._stale_seconds = stale_seconds
        self._patience = max(2 / 3 * setpoint_seconds, _LEAST_PATIENCE_SECONDS)
        self._interval: float | None = None
        self._promised: float | None = None
        self._usual_quiet = self._last_gap = 0.0
        self._arrived_at = self.time = -math.inf
        self._is_trusted = True

    def heard(self, time: float, now: float, period_seconds: float | None = None) -> None:
        if 0 < (seconds := now - self._arrived_at) <= self._stale_seconds:
            self._interval = 0.9 * (self._interval or seconds) + 0.1 * seconds
            # A meter that reports on change shows its period by two equal gaps in a row.
            if seconds > self._patience and abs(seconds - self._last_gap) <= _SAME_GAP * seconds:
                self._usual_quiet = seconds
            self._last_gap = seconds
        self._arrived_at, self.time, self._is_trusted = now, time, True
        self._promised = period_seconds

    def distrust(self) -> None:
        """The last reading counts as missing."""
        self._is_trusted = False

    def is_fresh(self, now: float) -> bool:
        return self._is_trusted and abs(now - self.time) <= self._stale_seconds

    def is_current(self, now: float) -> bool:
        """Fresh enough for a limit."""
        turn = max(2 * (self._interval or math.inf), _LATENESS * self._usual_quiet)
        if self._promised:
            turn = _LATENESS * self._promised
        return now - self._arrived_at <= max(turn, self._patience) and self.is_fresh(now)
