"""Reject a battery reading that cannot be true, whatever came before it."""

from commonwatt.control.messages import Telemetry
from commonwatt.planning.problem import Limits

SOC_OVERSHOOT = 0.05
"""A BMS may report a little more than full, or less than empty."""
POWER_MARGIN = 3.0
"""Power beyond this multiple of the limit (or of 1C, if more) is a fault, usually of units."""


class TelemetryChecks:
    def __init__(self, nameplate: Limits, stale_seconds: float) -> None:
        self.rating_kw = max(
            nameplate.max_charge_kw, nameplate.max_discharge_kw, nameplate.capacity_kwh
        )
        self._stale_seconds = stale_seconds
        self._impossible_kw = POWER_MARGIN * self.rating_kw

    def objection(self, reading: Telemetry, now: float) -> str | None:
        """Why the reading is rejected, if it is. A SoC just past full or empty is set to that."""
        if not 0 <= reading.soc <= 1:
            if not -SOC_OVERSHOOT <= reading.soc <= 1 + SOC_OVERSHOOT:
                hint = " It looks like percent; send a fraction." if 1 < reading.soc <= 105 else ""
                return f"SoC {reading.soc:g} is not between 0 and 1.{hint}"
            reading.soc = float(reading.soc > 1)
        if not abs(reading.power_kw) <= self._impossible_kw:
            return f"{reading.power_kw:g} kW is beyond this battery. Is it in watts?"
        age = now - reading.time
        if not abs(age) <= self._stale_seconds:
            when = "old" if age > 0 else "in the future"
            return f"A reading is {abs(age):.0f} s {when}. Check the clocks of both machines."
        return None
