"""Decide whether a battery reading can be believed."""

from commonwatt.control.messages import Telemetry
from commonwatt.planning.problem import Limits
from commonwatt.timebase import HOUR

SOC_SLACK = 0.05
"""How far SoC may move beyond what full power explains: a BMS rounds and recalibrates."""
READINGS_TO_CONFIRM = 3
"""A jump is believed once so many readings in a row agree on it."""
POWER_MARGIN = 3.0
"""Power beyond this multiple of the limit (or of 1C, if more) is a fault, usually of units."""


class TelemetryChecks:
    def __init__(self, nameplate: Limits, stale_seconds: float) -> None:
        rating_kw = max(nameplate.max_charge_kw, nameplate.max_discharge_kw, nameplate.capacity_kwh)
        self._stale_seconds = stale_seconds
        self._impossible_kw = POWER_MARGIN * rating_kw
        self._soc_per_second = self._impossible_kw / nameplate.capacity_kwh / HOUR
        self._suspect: Telemetry | None = None
        self._votes = 0

    def objection(self, reading: Telemetry, last: Telemetry | None, now: float) -> str | None:
        """Why the reading is rejected, if it is."""
        if not 0 <= reading.soc <= 1:
            hint = " It looks like percent; send a fraction." if 1 < reading.soc <= 100 else ""
            return f"SoC {reading.soc:g} is not between 0 and 1.{hint}"
        if not abs(reading.power_kw) <= self._impossible_kw:
            return f"{reading.power_kw:g} kW is beyond this battery. Is it in watts?"
        age = now - reading.time
        if not abs(age) <= self._stale_seconds:
            when = "old" if age > 0 else "in the future"
            return f"A reading is {abs(age):.0f} s {when}. Check the clocks of both machines."
        if last is None or self._follows(last, reading):
            self._suspect = None
            return None
        agrees = self._suspect is not None and self._follows(self._suspect, reading)
        self._suspect, self._votes = reading, self._votes + 1 if agrees else 1
        if self._votes < READINGS_TO_CONFIRM:
            return f"SoC jumped from {last.soc:g} to {reading.soc:g}; waiting for confirmation."
        self._suspect = None
        return None

    def _follows(self, before: Telemetry, after: Telemetry) -> bool:
        reach = SOC_SLACK + self._soc_per_second * abs(after.time - before.time)
        return abs(after.soc - before.soc) <= reach
