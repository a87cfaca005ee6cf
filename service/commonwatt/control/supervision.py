"""No stop without an alarm: whatever makes control unhealthy is an alarm once it lasts."""

from collections.abc import Mapping

from commonwatt.control.alarms import Alarms
from commonwatt.control.messages import Timing
from commonwatt.words.details import Detail

_LONGEST_GRACE_SECONDS = 20.0
_FORGET_SECONDS = 60.0

_OUT_OF_CONTROL = ("not_following", "internal_error", "readings_disagree")
"""These make control unhealthy too. Whoever finds one raises its alarm at once."""


class Supervisor:
    """Health and alarms are read from the same troubles, so neither can miss one."""

    def __init__(self, alarms: Alarms, timing: Timing) -> None:
        """The grace is two heartbeats. After a start, devices first get their time-out."""
        self._alarms, self._start_up_seconds = alarms, timing.stale_seconds
        self._grace_seconds = min(2 / 3 * timing.setpoint_seconds, _LONGEST_GRACE_SECONDS)
        self._first_at: float | None = None
        self._spans: dict[str, tuple[float, float]] = {}
        """When each recent trouble was first and last seen."""
        self._has_trouble = True

    @property
    def is_healthy(self) -> bool:
        return not (self._has_trouble or any(code in self._alarms for code in _OUT_OF_CONTROL))

    def review(self, now: float, troubles: Mapping[str, Detail]) -> None:
        """`troubles` gives the cause of each, by the code of its alarm."""
        self._has_trouble = bool(troubles)
        if self._first_at is None:
            self._first_at = now
        for code, (_, last) in list(self._spans.items()):
            if code not in troubles:
                self._alarms.clear_(code)
                # A trouble that comes and goes keeps its age, or it would never be reported.
                if abs(now - last) > _FORGET_SECONDS:
                    del self._spans[code]
        for code, cause in troubles.items():
            self._note(code, cause, now, abs(now - self._first_at) > self._start_up_seconds)

    def _note(self, code: str, cause: Detail, now: float, has_started: bool) -> None:
        first = self._spans.get(code, (now, now))[0]
        self._spans[code] = first, now
        if has_started and abs(now - first) >= self._grace_seconds:
            self._alarms.raise_(code, cause, now)
