"""Notice a battery that does not do as it is told."""

from commonwatt.control.messages import Telemetry

TOLERANCE = 0.1
"""Of the setpoint, and a fifth of that of the rating, so that standby losses pass."""
GRACE_SETPOINTS = 2
"""Lifetimes of a setpoint that a battery is given to ramp."""


class Tracking:
    def __init__(self, rating_kw: float, setpoint_seconds: float) -> None:
        self._slack_kw = TOLERANCE / 5 * rating_kw
        self._grace_seconds = GRACE_SETPOINTS * setpoint_seconds
        self._astray_since: float | None = None

    def is_astray(self, reading: Telemetry, setpoint_kw: float) -> bool:
        if abs(reading.power_kw - setpoint_kw) <= self._slack_kw + TOLERANCE * abs(setpoint_kw):
            self._astray_since = None
            return False
        if self._astray_since is None or self._astray_since > reading.time:
            self._astray_since = reading.time
        return reading.time - self._astray_since >= self._grace_seconds
