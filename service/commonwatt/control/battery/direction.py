"""Whether the battery really runs the way that it says.

If setpoint and reading are both reversed, they agree. It takes minutes to be sure enough of that
for a stop, and a connection's limit cannot wait. So a first sign of it only lowers the power to
what the connection carries both ways.
"""

import math
from typing import Any

from commonwatt.control.battery.stored_energy import StoredEnergy
from commonwatt.control.battery.tracking import Tracking
from commonwatt.control.messages import MeterReading
from commonwatt.control.meters.battery_in_meter import BatteryInMeter
from commonwatt.settings.plant import BatterySettings

PROVING_C = 0.1
"""A new battery gets this much in any case, since behind a limit of 0 kW it could show nothing."""
PROVEN_SOC = 0.05
"""More than a flickering SoC can show by chance."""
DOUBT_SECONDS = 300
"""A doubt expires, because a battery that is held at 0 kW cannot disprove it."""

_CALM_CHANGES = 5
_NO_LOWER = 0.98
_STEP_C, _STEP_TOLERANCE, _STEP_SECONDS = 0.1, 0.25, 60


class Direction:
    def __init__(self, battery: BatterySettings) -> None:
        self._proving_kw = max(PROVING_C * battery.capacity_kwh, battery.min_power_kw)
        self._least_step_kw = _STEP_C * battery.capacity_kwh
        self._doubted_at = -math.inf
        self._last: tuple[float, float] | None = None
        """The SoC and the power of the last reading."""
        self._calm = 0
        """How many changes of the SoC in a row went with the power."""
        self._went_back = False
        self._steady: dict[str | None, tuple[float, float, float]] = {}
        """For each meter: the time, its net power and the battery's, when that was last steady."""

    def unchecked_kw(
        self, now: float, stored: StoredEnergy, tracking: Tracking, is_commissioned: bool
    ) -> float:
        """The power that is allowed even if the connection could not carry its reverse."""
        if tracking.is_opposed or abs(now - self._doubted_at) < DOUBT_SECONDS:
            return 0.0
        if tracking.opposed_kwh:  # Idling when it is told to does not show that it follows again.
            return self._proving_kw
        learned = stored.learned
        is_vouched_for = is_commissioned and not stored.was_stopped
        if is_vouched_for or learned.soc_in + learned.soc_out >= PROVEN_SOC:
            return math.inf
        return self._proving_kw

    def see_soc(self, now: float, soc: float, power_kw: float, setpoint_kw: float) -> None:
        """Doubt the direction if a SoC that has been steady moves against the power."""
        (last_soc, last_kw), self._last = self._last or (soc, power_kw), (soc, power_kw)
        if soc == last_soc or power_kw * setpoint_kw <= 0:
            return
        if last_kw / power_kw * _NO_LOWER > 1 or setpoint_kw / power_kw < _NO_LOWER:
            return  # A SoC that reads low under load recovers when the load falls.
        went_back, is_calm = (soc - last_soc) * power_kw < 0, self._calm >= _CALM_CHANGES
        if is_calm and (went_back or self._went_back):
            self._doubted_at = now if went_back else -math.inf
        if not went_back:
            self._calm = 0 if self._went_back else self._calm + 1
        self._went_back = went_back

    def see_meter(self, now: float, reading: MeterReading, in_meter: BatteryInMeter) -> None:
        """A meter that includes the battery shows which way each large step of its power went."""
        least_kw, power_kw = self._least_step_kw, in_meter.latest_kw

        def shows(step_kw: float, change_kw: float) -> bool:
            error_kw = abs(change_kw - step_kw)
            return abs(step_kw) >= least_kw and error_kw <= _STEP_TOLERANCE * abs(step_kw)

        net_kw = reading.load_kw - reading.pv_kw
        at, net_before_kw, before_kw = self._steady.get(reading.member, (-math.inf, 0.0, 0.0))
        if abs(now - at) <= _STEP_SECONDS:
            change_kw = net_kw - net_before_kw
            if shows(power_kw - before_kw, change_kw):
                self._doubted_at = -math.inf
            elif shows(before_kw - power_kw, change_kw) or shows(-before_kw - power_kw, change_kw):
                self._doubted_at = now  # It was reversed before, or has turned round since.
        powers = in_meter.recent_kw()
        if max(powers) - min(powers) <= _STEP_TOLERANCE * least_kw:
            self._steady[reading.member] = now, net_kw, power_kw

    def follow_clock_step(self, seconds: float, run_began: float) -> None:
        if self._doubted_at >= run_began:
            self._doubted_at += seconds

    def snapshot(self) -> dict[str, Any]:
        """The count of calm changes is saved too, since a reversed battery could not rebuild it."""
        doubted_at = self._doubted_at if self._doubted_at > -math.inf else None
        return {"doubted_at": doubted_at, "calm": self._calm, "went_back": self._went_back}

    def restore(self, saved: dict[str, Any]) -> None:
        self._doubted_at = saved["doubted_at"] or -math.inf
        self._calm, self._went_back = saved["calm"], saved["went_back"]
