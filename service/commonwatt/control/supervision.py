"""No stop without an alarm: whatever makes control unhealthy is an alarm once it lasts."""

from collections.abc import Sequence

from commonwatt.connections.limits import COMMUNITY
from commonwatt.control import reasons
from commonwatt.control.alarms import Alarms
from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.room import silent_meter
from commonwatt.control.messages import Timing
from commonwatt.control.meters.meters import Meters
from commonwatt.words.details import Detail, detail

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

    def review(self, now: float, batteries: Sequence[Battery], meters: Meters) -> None:
        """After each heartbeat."""
        troubles: dict[str, Detail] = {}
        for battery in batteries:
            # One that follows its plan, with no limit and no meter, can have no trouble.
            reading = battery.reading
            is_bound = battery.circuits or meters.view or (reading and reading.max_charge_kw == 0)
            if is_bound or battery.setpoint.reason != reasons.PLAN:
                self._look_for_troubles(troubles, now, battery, meters)
        self._has_trouble = bool(troubles)
        if self._first_at is None:
            self._first_at = now
        if not (troubles or self._spans):
            return
        for code, (_, last) in list(self._spans.items()):
            if code not in troubles:
                self._alarms.clear_(code)
                # A trouble that comes and goes keeps its age, or it would never be reported.
                if abs(now - last) > _FORGET_SECONDS:
                    del self._spans[code]
        for code, cause in troubles.items():
            self._note(code, cause, now, abs(now - self._first_at) > self._start_up_seconds)

    def _look_for_troubles(
        self, troubles: dict[str, Detail], now: float, battery: Battery, meters: Meters
    ) -> None:
        """Add the cause of each, under the code of its alarm."""
        reading, reason, view = battery.reading, battery.setpoint.reason, meters.view
        if not (reading and battery.is_heard(now)):
            troubles["battery_silent"] = detail("battery_silent")
        elif reading.max_charge_kw == reading.max_discharge_kw == 0:
            troubles["battery_blocked"] = detail("battery_blocked")
        if reason == reasons.NO_PLAN:
            troubles["no_plan"] = detail("no_plan")
        if meters.with_battery and (blindness := meters.blindness()):
            troubles["meter_blind"] = blindness
        elif battery.circuits and (meter := silent_meter(battery, view)) is not None:
            troubles["meter_silent"] = (
                detail("community_unknown") if meter == COMMUNITY else detail("host_unknown")
            )
        elif reason == reasons.STALE_METER or (
            # The plan may idle for a while, and that mends nothing.
            view and view.surplus_kw is None and "meter_silent" in self._alarms
        ):
            troubles["meter_silent"] = detail("surplus_unknown")

    def _note(self, code: str, cause: Detail, now: float, has_started: bool) -> None:
        first = self._spans.get(code, (now, now))[0]
        self._spans[code] = first, now
        if has_started and abs(now - first) >= self._grace_seconds:
            self._alarms.raise_(code, cause, now)
