"""One plant that may be curtailed: what it makes, what it could make, and what it was told."""

import math
from dataclasses import dataclass

from commonwatt.connections.limits import Circuit
from commonwatt.control.messages import PlantLimit, PlantReading
from commonwatt.control.ports import PlantController
from commonwatt.timebase import HOUR

_TOLERANCE_SHARE, _TOLERANCE_KW = 0.05, 0.3
_PATIENCE_SECONDS = 60.0
"""Inverters ramp, and some take a new limit only every few heartbeats."""
_SLIGHT_KWH = 0.01
_SAME_SKY_SECONDS = 60.0


@dataclass(frozen=True)
class PlantStatus:
    member: str | None
    reading: PlantReading | None
    is_heard: bool
    limit: PlantLimit | None
    """As it was last sent."""
    curtailed_kw: float | None
    """What it holds back now. None if that is unknown."""


class Plant:
    def __init__(
        self, member: str | None, controller: PlantController, circuit: Circuit, stale: float
    ) -> None:
        self.member, self.controller, self.circuit = member, controller, circuit
        self._stale_seconds = stale
        self.reading: PlantReading | None = None
        self.limit: PlantLimit | None = None
        self.held_kw, self.is_held, self.is_guess = 0.0, False, False
        self.useful_kw = math.inf
        """What it makes beyond this could never leave its meter, so it does not count as held."""
        self._free_kw = self._free_kwh = self._expected_kwh = 0.0
        self._free_at = -math.inf
        self._above: tuple[float, float] | None = None
        """Since when it makes more than any limit since then, and the highest of those."""

    def is_heard(self, now: float) -> bool:
        return self.reading is not None and abs(now - self.reading.time) <= self._stale_seconds

    def status(self, now: float) -> PlantStatus:
        is_heard = self.is_heard(now)
        held_kw = self.held_kw if is_heard else None
        return PlantStatus(self.member, self.reading, is_heard, self.limit, held_kw)

    def observe(self, reading: PlantReading, expected_kw: float | None) -> float:
        """`expected_kw` is the forecast of all PV. Returns the seconds that the reading covers."""
        seconds = reading.time - self.reading.time if self.reading else 0.0
        seconds = seconds if 0 <= seconds <= self._stale_seconds else 0.0
        self.reading, output_kw, limit_kw = reading, reading.output_kw, reading.limit_kw
        if limit_kw is None and self.limit and reading.time < self.limit.valid_until:
            limit_kw = self.limit.limit_kw
        # Well below its limit it lacks sun, and well above it pays no heed.
        self.is_held = limit_kw is not None and abs(output_kw - limit_kw) <= _tolerance_kw(limit_kw)
        self.is_guess = self.is_held and reading.available_kw is None
        available_kw = output_kw
        if self.is_guess:
            available_kw = self._guess_kw(expected_kw)
            # Under a cloud, a higher guess would make a battery hunt for sun that is not there.
            if abs(reading.time - self._free_at) <= _SAME_SKY_SECONDS:
                available_kw = min(available_kw, self._free_kw)
        elif reading.available_kw is not None and limit_kw is not None:
            available_kw = reading.available_kw
        if not self.is_guess:
            kept, hours = math.exp(-seconds / HOUR), seconds / HOUR
            self._free_kw, self._free_at = available_kw, reading.time
            self._free_kwh = kept * self._free_kwh + available_kw * hours
            self._expected_kwh = kept * self._expected_kwh + (expected_kw or 0.0) * hours
        self.held_kw = max(min(available_kw, self.useful_kw) - output_kw, 0.0)
        return seconds

    def ignored_kw(self, now: float) -> float | None:
        """The limit that it has passed for too long, if any. Ask before sending the next."""
        limit_kw = self.limit.limit_kw if self.limit else None
        if limit_kw is None or not (self.reading and self.is_heard(now)):
            self._above = None
            return None
        since, highest_kw = self._above or (now, limit_kw)
        highest_kw = max(highest_kw, limit_kw, self.reading.least_kw)
        is_above = self.reading.output_kw > highest_kw + _tolerance_kw(highest_kw)
        self._above = (since, highest_kw) if is_above else None
        return limit_kw if is_above and abs(now - since) >= _PATIENCE_SECONDS else None

    def carry_on(self, old: "Plant") -> None:
        own = {key: getattr(self, key) for key in ("controller", "circuit", "_stale_seconds")}
        vars(self).update(vars(old) | own)

    def _guess_kw(self, expected_kw: float | None) -> float:
        """The forecast, scaled by how the plant compared with it in its last free hour."""
        if expected_kw is not None and self._expected_kwh > _SLIGHT_KWH:
            return expected_kw * self._free_kwh / self._expected_kwh
        if expected_kw and self.member is None and not self._free_kw:
            return expected_kw
        return self._free_kw


def _tolerance_kw(limit_kw: float) -> float:
    return max(_TOLERANCE_SHARE * limit_kw, _TOLERANCE_KW)
