"""Reject a battery reading that cannot be true, whatever came before it."""

from commonwatt.control.messages import Telemetry
from commonwatt.planning.problem import Limits
from commonwatt.words.details import Detail, detail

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

    def objection(self, reading: Telemetry, now: float) -> Detail | None:
        """Why the reading is rejected, if it is. A SoC just past full or empty is set to that."""
        if not 0 <= reading.soc <= 1:
            if not -SOC_OVERSHOOT <= reading.soc <= 1 + SOC_OVERSHOOT:
                fact = detail("soc_impossible", soc=reading.soc)
                return detail("soc_in_percent", fact=fact) if 1 < reading.soc <= 105 else fact
            reading.soc = float(reading.soc > 1)
        if not abs(reading.power_kw) <= self._impossible_kw:
            return detail("power_impossible", power_kw=reading.power_kw)
        age = now - reading.time
        if not abs(age) <= self._stale_seconds:
            if age > 0:
                return detail("reading_old", seconds=age)
            return detail("reading_ahead", seconds=-age)
        return None
