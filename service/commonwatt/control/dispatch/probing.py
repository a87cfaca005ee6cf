"""Find the surplus that an inverter hides by throttling itself at an export limit."""

from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.overload import SETTLING_SECONDS, tolerance_kw
from commonwatt.control.dispatch.room import draw_kw
from commonwatt.control.meters.meters import MeterView

LONGEST_SETPOINT_SECONDS = 120.0
"""With slower heartbeats, a probe that fails would buy too much."""
_FIRST_SHARE, _LARGEST_SHARE = 0.01, 0.05
"""Of the battery's rating."""
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 60.0, 900.0


class Prober:
    """While the meter rests at its export limit, charge a little more and see if it stays there."""

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._share, self._wait_seconds = _FIRST_SHARE, _FIRST_WAIT_SECONDS
        self._probe: tuple[float, float] | None = None
        """When it began, and its power."""
        self._failed_at: float | None = None
        self._is_throttled = False

    def power_kw(self, now: float, meters: MeterView | None) -> float:
        """What has been found, with any probe on top. It is 0 where nothing seems throttled."""
        battery, rating_kw = self._battery, self._battery.limits.max_charge_kw
        beyond = [
            (-kw - battery.settings.standby_kw - one.in_force.export_kw, one.in_force)
            for one in battery.circuits
            if one.meter is not None and (kw := draw_kw(one, meters)) is not None
        ]
        found_kw, limit = max(beyond, default=(-float("inf"), None))
        if limit is None or found_kw == -float("inf"):
            self._probe, self._is_throttled = None, False
            return 0.0
        tolerance = tolerance_kw(limit, -1.0)
        if self._probe:
            began, probe_kw = self._probe
            if found_kw >= probe_kw - tolerance:
                self._share = min(2 * self._share, _LARGEST_SHARE)
                self._wait_seconds, self._failed_at = _FIRST_WAIT_SECONDS, None
            elif abs(now - began) < SETTLING_SECONDS and found_kw > -tolerance:
                return probe_kw
            else:
                longer = min(2 * self._wait_seconds, _LONGEST_WAIT_SECONDS)
                self._wait_seconds = self._wait_seconds if self._failed_at is None else longer
                self._share, self._failed_at = _FIRST_SHARE, now
            self._probe = None
        running_kw = battery.running_kw(now)
        is_at_limit = running_kw > -tolerance and abs(found_kw - running_kw) <= tolerance
        self._is_throttled = is_at_limit or (self._is_throttled and found_kw > 0)
        is_due = self._failed_at is None or abs(now - self._failed_at) >= self._wait_seconds
        if is_at_limit and is_due:
            step_kw = max(self._share * rating_kw, 2 * tolerance)
            self._probe = now, max(found_kw + step_kw, battery.settings.min_power_kw)
            return self._probe[1]
        return max(found_kw, 0.0) * self._is_throttled
