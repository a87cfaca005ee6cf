"""Which alarms follow from which, and how soon a daemon can know of each."""

from dataclasses import dataclass
from typing import Self

from commonwatt.control.alarms import alarm_key, code_and_battery
from commonwatt.control.status import Status
from commonwatt.settings.site import Site

_METERS = ("meter_silent", "meter_blind", "members_silent")
_DEVICES = ("battery_silent", "not_following", "reserve_unavailable", *_METERS)

CONSEQUENCES = {
    "broker_unreachable": _DEVICES,
    "device_failed": _DEVICES,
    "telemetry_rejected": ("battery_silent",),
    "meter_rejected": _METERS,
    "battery_silent": ("not_following", "reserve_unavailable", *_METERS),
    "battery_blocked": ("not_following", "reserve_unavailable"),
    "meter_blind": ("meter_silent", "members_silent", "reserve_unavailable"),
    "meter_silent": ("members_silent", "reserve_unavailable"),
    "readings_disagree": ("not_following", "reserve_unavailable"),
    "input_failed": ("input_incomplete", "planning_failed", "no_plan"),
    "input_incomplete": ("planning_failed", "no_plan"),
    "planning_failed": ("no_plan",),
    "influxdb_unavailable": ("outbox_full",),
}
"""A cause stands before any of its consequences that is a cause too."""

_KNOWN_AFTER_A_TIMEOUT = ("broker_unreachable", "device_failed", "battery_silent", "meter_silent")
_SLOWEST_ALARM_SECONDS = 20 * 60
"""Other alarms wait for a feed's next try, for a plan, or for a run of readings."""
_LONGEST_CLEAR_SECONDS = 60


def undecided(status: Status) -> set[str]:
    """The alarms whose absence proves nothing, since the readings that raise them are missing."""
    codes = {
        alarm_key(code, battery.label)
        for battery in status.batteries
        if not battery.is_heard
        for code in ("not_following", "soc_low", "battery_blocked")
    }
    view = status.meters
    if not status.has_heard_members and (view is None or view.surplus_kw is None):
        codes.add("members_silent")
    return codes


@dataclass(frozen=True)
class Delays:
    after_seconds: float
    timeout_seconds: float
    """Until a silent device has its alarm."""

    @classmethod
    def of(cls, site: Site) -> Self:
        timeout = site.mqtt.telemetry_timeout_seconds + site.mqtt.setpoint_seconds
        return cls(site.alerts.after_seconds, timeout)

    @property
    def clear_seconds(self) -> float:
        """How long an alarm must stay away to be over."""
        return min(self.after_seconds, _LONGEST_CLEAR_SECONDS)

    def to_notice(self, code: str) -> float:
        """The longest time from a fault, or from the daemon's start, to this alarm."""
        is_quick = code_and_battery(code)[0] in _KNOWN_AFTER_A_TIMEOUT
        return self.timeout_seconds + (0 if is_quick else _SLOWEST_ALARM_SECONDS)
