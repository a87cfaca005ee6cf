"""Notice a battery that does not do as it is told."""

from commonwatt.control.battery.comparison import SIGN_MOVED
from commonwatt.control.battery.faults import Fault, against_orders, in_watts
from commonwatt.control.battery.soc_limits import may_taper
from commonwatt.control.messages import Telemetry
from commonwatt.planning.problem import Limits
from commonwatt.timebase import HOUR

TOLERANCE = 0.1
"""Of the setpoint, and a fifth of that of the rating, so that standby losses pass."""
GRACE_SETPOINTS = 2
"""Lifetimes of a setpoint that a battery is given to ramp."""
_READINGS_IN_WATTS = 3


class Tracking:
    def __init__(self, rating_kw: float, setpoint_seconds: float) -> None:
        self._slack_kw = TOLERANCE / 5 * rating_kw
        self._grace_seconds = GRACE_SETPOINTS * setpoint_seconds
        self._astray_since: float | None = None
        self._in_watts = 0
        self.opposed_kwh = 0.0
        """What has flowed against the setpoint since the battery last followed one."""
        self.is_opposed = False
        """Whether the last reading ran against its setpoint."""
        self.is_watching = False
        """Whether a reading that equals its setpoint would change anything here."""

    def is_astray(self, reading: Telemetry, setpoint_kw: float, limits: Limits) -> bool:
        power_kw, slack_kw = reading.power_kw, self._slack_kw
        if abs(power_kw - setpoint_kw) <= slack_kw + TOLERANCE * abs(setpoint_kw) or (
            min(setpoint_kw, 0.0) - slack_kw <= power_kw <= max(setpoint_kw, 0.0) + slack_kw
            and may_taper(reading.soc, limits, charging=setpoint_kw > 0)
        ):
            self._astray_since = None
            return False
        if self._astray_since is None or self._astray_since > reading.time:
            self._astray_since = reading.time
        return reading.time - self._astray_since >= self._grace_seconds

    def opposes(
        self, reading: Telemetry, setpoint_kw: float, seconds: float, limits: Limits
    ) -> Fault | None:
        """The guard protects the wrong end of a battery that runs against its setpoint."""
        power_kw = reading.power_kw
        self.is_watching = power_kw != setpoint_kw or bool(self.opposed_kwh)
        self.is_opposed = False
        if power_kw * setpoint_kw > 0:
            self.opposed_kwh, self._in_watts = 0.0, 0
        elif min(abs(power_kw), abs(setpoint_kw)) > self._slack_kw / 2:
            self.is_opposed = True
            self.opposed_kwh += abs(power_kw) * seconds / HOUR
            stored_kwh = reading.soc * limits.capacity_kwh
            is_past = (
                stored_kwh > limits.ceiling_kwh if power_kw > 0 else stored_kwh < limits.floor_kwh
            )
            if self.opposed_kwh >= SIGN_MOVED * limits.capacity_kwh / (2 if is_past else 1):
                self.opposed_kwh = 0.0
                return against_orders(power_kw, setpoint_kw)
        return None

    def echoes_in_watts(self, power_kw: float, setpoint_kw: float) -> Fault | None:
        """For a rejected reading. Such a battery would seem sound again each time that it idles."""
        if setpoint_kw and abs(abs(power_kw / 1000 / setpoint_kw) - 1) <= 2 * TOLERANCE:
            self._in_watts += 1
            if self._in_watts >= _READINGS_IN_WATTS:
                self._in_watts = 0
                return in_watts(power_kw, setpoint_kw)
        return None
