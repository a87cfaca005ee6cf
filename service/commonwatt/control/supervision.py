"""No stop without an alarm: whatever makes control unhealthy is an alarm once it lasts."""

from collections.abc import Sequence

from commonwatt.connections.limits import COMMUNITY
from commonwatt.control import reasons
from commonwatt.control.alarms import Alarms, alarm_key
from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.room import silent_meter
from commonwatt.control.messages import Timing
from commonwatt.control.meters.meters import Meters
from commonwatt.words.details import Detail, detail

_LONGEST_GRACE_SECONDS = 20.0
_FORGET_SECONDS = 60.0

_Trouble = tuple[str, str | None]
"""The code of its alarm, and the battery that this names."""

_OUT_OF_CONTROL = ("not_following", "internal_error", "readings_disagree", "overload")
"""These make control unhealthy too. Whoever finds one raises its alarm at once."""


class Supervisor:
    """Health and alarms are read from the same troubles, so neither can miss one."""

    def __init__(self, alarms: Alarms, timing: Timing) -> None:
        """The grace is two heartbeats. After a start, devices first get their time-out."""
        self._alarms, self._start_up_seconds = alarms, timing.stale_seconds
        self._grace_seconds = min(2 / 3 * timing.setpoint_seconds, _LONGEST_GRACE_SECONDS)
        self._first_at: float | None = None
        self._spans: dict[_Trouble, tuple[float, float]] = {}
        """When each recent trouble was first and last seen."""
        self._troubled: set[str] | None = None
        """The ids of the batteries that had a trouble at the last heartbeat."""

    def is_healthy(self, battery: Battery) -> bool:
        if self._troubled is None or battery.id in self._troubled:
            return False
        owners = {None, battery.label}
        return all(alarm_key(c, one) not in self._alarms for c in _OUT_OF_CONTROL for one in owners)

    def review(self, now: float, batteries: Sequence[Battery], meters: Meters) -> None:
        """After each heartbeat."""
        troubles: dict[_Trouble, Detail] = {}
        self._troubled = troubled = set()
        is_doubted = meters.view and (meters.with_battery or meters.view.surplus_kw is None)
        for battery in batteries:
            # One that follows its plan, with no limit and no doubt of a meter, has no trouble.
            reading = battery.reading
            is_bound = battery.circuits or is_doubted or (reading and reading.max_charge_kw == 0)
            if (is_bound or battery.setpoint.reason != reasons.PLAN) and (
                own := self._troubles_of(battery, now, meters)
            ):
                troubles |= own
                troubled.add(battery.id)
        if self._first_at is None:
            self._first_at = now
        if not (troubles or self._spans):
            return
        for trouble, (_, last) in list(self._spans.items()):
            if trouble not in troubles:
                self._alarms.clear_(*trouble)
                # A trouble that comes and goes keeps its age, or it would never be reported.
                if abs(now - last) > _FORGET_SECONDS:
                    del self._spans[trouble]
        for trouble, cause in troubles.items():
            self._note(trouble, cause, now, abs(now - self._first_at) > self._start_up_seconds)

    def _troubles_of(self, battery: Battery, now: float, meters: Meters) -> dict[_Trouble, Detail]:
        """With the cause of each."""
        reading, reason, view = battery.reading, battery.setpoint.reason, meters.view
        troubles: dict[_Trouble, Detail] = {}
        if battery.is_left_alone:
            troubles["not_commissioned", battery.label] = detail("not_commissioned")
            return troubles
        if not (reading and battery.is_heard(now)):
            troubles["battery_silent", battery.label] = detail("battery_silent")
        elif reading.max_charge_kw == reading.max_discharge_kw == 0:
            troubles["battery_blocked", battery.label] = detail("battery_blocked")
        if reason == reasons.NO_PLAN:
            troubles["no_plan", None] = detail("no_plan")
        if meters.with_battery and (blindness := meters.blindness()):
            troubles["meter_blind", None] = blindness
        elif battery.circuits and (meter := silent_meter(battery, view)) is not None:
            if meter == COMMUNITY:
                troubles["meter_silent", None] = detail("community_unknown")
            else:
                troubles["meter_silent", battery.label] = detail("host_unknown")
        elif reason == reasons.STALE_METER or (
            # The plan may idle for a while, and that mends nothing.
            view and view.surplus_kw is None and "meter_silent" in self._alarms
        ):
            troubles["meter_silent", None] = detail("surplus_unknown")
        return troubles

    def _note(self, trouble: _Trouble, cause: Detail, now: float, has_started: bool) -> None:
        first = self._spans.get(trouble, (now, now))[0]
        self._spans[trouble] = first, now
        if has_started and abs(now - first) >= self._grace_seconds:
            self._alarms.raise_(trouble[0], cause, now, trouble[1])
