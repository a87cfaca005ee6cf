"""The capacity, efficiency and standby power that the record shows. They steer no plan."""

import math
from dataclasses import dataclass

from commonwatt.planning.problem import Limits

LEAST_SOC_EACH_WAY = 0.5
_MEMORY_SOC = 40.0
"""About twenty full cycles. Past that, the record so far counts half."""
_LEAST_RESTED_HOURS, _MEMORY_RESTED_HOURS = 0.05, 48.0


@dataclass(slots=True)
class Learned:
    kwh_in: float = 0.0
    soc_in: float = 0.0
    kwh_out: float = 0.0
    soc_out: float = 0.0
    rested_kwh: float = 0.0
    rested_hours: float = 0.0

    def add(self, kwh: float, soc_change: float) -> None:
        if kwh > 0:
            self.kwh_in += kwh
            self.soc_in += soc_change
        elif kwh:
            self.kwh_out -= kwh
            self.soc_out -= soc_change
            if self.soc_in + self.soc_out > _MEMORY_SOC:
                self.kwh_in, self.soc_in = self.kwh_in / 2, self.soc_in / 2
                self.kwh_out, self.soc_out = self.kwh_out / 2, self.soc_out / 2

    def rest(self, kwh: float, hours: float) -> None:
        kept = max(1 - hours / _MEMORY_RESTED_HOURS, 0.0)
        self.rested_kwh = kept * self.rested_kwh + kwh
        self.rested_hours = kept * self.rested_hours + hours

    @property
    def standby_kw(self) -> float:
        """What it draws at rest. A few readings would be mostly noise."""
        if self.rested_hours < _LEAST_RESTED_HOURS:
            return 0.0
        return max(self.rested_kwh / self.rested_hours, 0.0)

    @property
    def round_trip_efficiency(self) -> float | None:
        if min(self.soc_in, self.soc_out) < LEAST_SOC_EACH_WAY:
            return None
        return self.kwh_out / self.soc_out / (self.kwh_in / self.soc_in)

    def capacity_kwh(self, limits: Limits) -> float | None:
        """From 0 to 100% SoC. The losses are split between the directions as the settings are."""
        if (round_trip := self.round_trip_efficiency) is None:
            return None
        charge_efficiency = math.sqrt(
            round_trip * limits.charge_efficiency / limits.discharge_efficiency
        )
        return charge_efficiency * self.kwh_in / self.soc_in
