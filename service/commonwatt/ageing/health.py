"""One battery's wear, from the day it was installed."""

from dataclasses import dataclass
from typing import Any, Self

from commonwatt.ageing.rainflow import Rainflow
from commonwatt.settings.plant import Ageing
from commonwatt.timebase import DAY, YEAR

LEAST_SOH = 0.01
"""Keeps the capacity positive for a battery that is run far past its end of life."""


@dataclass(slots=True)
class Cycle:
    """A closed rainflow cycle. Its depth is a share of nameplate capacity."""

    time: float
    depth: float
    mean_soc: float
    count: float


def state_of_health(
    full_cycles: float, age_seconds: float, fade_per_cycle: float, fade_per_year: float
) -> float:
    return 1.0 - fade_per_cycle * full_cycles - fade_per_year * age_seconds / YEAR


class Health:
    """Counts cycles all the time, and moves the capacity once every `update_days`."""

    def __init__(self, ageing: Ageing) -> None:
        self._ageing = ageing
        self._exponent = ageing.depth_exponent
        self._update_seconds = ageing.update_days * DAY
        self._rainflow = Rainflow(ageing.noise_band)
        self._closed_wear = 0.0
        self._updates = 0.0
        self._correction = 0.0
        self.installed_at: float | None = None
        self.capacity_share = 1.0
        """The state of health at the last update: today's capacity over nameplate."""

    @property
    def equivalent_full_cycles(self) -> float:
        return self._closed_wear + self._rainflow.residue_wear(self._exponent)

    @property
    def worn_out(self) -> bool:
        return self.capacity_share <= self._ageing.end_of_life_soh

    def soh(self, now: float) -> float:
        age = 0.0 if self.installed_at is None else max(now - self.installed_at, 0.0)
        modelled = state_of_health(
            self.equivalent_full_cycles,
            age,
            self._ageing.fade_per_cycle,
            self._ageing.calendar_fade_per_year,
        )
        return max(modelled + self._correction, LEAST_SOH)

    def wears_out_at(self, now: float) -> float | None:
        """At the pace so far. None before there is a day of use, or beyond a century."""
        ageing, age = self._ageing, now - (self.installed_at or now)
        if age < DAY:
            return None
        pace = ageing.fade_per_cycle * self.equivalent_full_cycles / age
        pace += ageing.calendar_fade_per_year / YEAR
        left = max(self.soh(now) - ageing.end_of_life_soh, 0.0)
        return now + left / pace if left < 100 * YEAR * pace else None

    def observe(self, time: float, soc: float) -> list[Cycle]:
        """Take in a reading, and return the cycles that it closes."""
        if self.installed_at is None:
            self.installed_at = time
        cycles = []
        for depth, mean, count in self._rainflow.add(soc * self.capacity_share):
            self._closed_wear += count * depth**self._exponent
            cycles.append(Cycle(time, depth, min(mean / self.capacity_share, 1.0), count))
        updates = (time - self.installed_at) // self._update_seconds
        if updates != self._updates and updates >= 0:
            self._updates = updates
            self.capacity_share = self.soh(time)
        return cycles

    def calibrate(self, now: float, measured_soh: float) -> None:
        """Continue from a measured state of health. The cycle count is kept."""
        self._correction += measured_soh - self.soh(now)
        self.capacity_share = measured_soh

    def snapshot(self) -> dict[str, Any]:
        return {
            "residue": self._rainflow.residue,
            "closed_wear": self._closed_wear,
            "updates": self._updates,
            "correction": self._correction,
            "installed_at": self.installed_at,
            "capacity_share": self.capacity_share,
        }

    @classmethod
    def restored(cls, ageing: Ageing, saved: dict[str, Any]) -> Self:
        health = cls(ageing)
        health._rainflow = Rainflow(ageing.noise_band, saved["residue"])
        health._closed_wear = saved["closed_wear"]
        health._updates = saved["updates"]
        health._correction = saved["correction"]
        health.installed_at = saved["installed_at"]
        health.capacity_share = saved["capacity_share"]
        return health
