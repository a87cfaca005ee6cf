"""The latest values of one device, and the readings that follow from them."""

import math
from collections import deque
from collections.abc import Mapping

from commonwatt.adapters.devices.description import Device, Quantities
from commonwatt.control.messages import Telemetry
from commonwatt.settings.base import given_or
from commonwatt.timebase import HOUR

_COUNTER_SECONDS = 30
"""A counter moves in steps, so its power is a mean over at least so long."""


class DeviceValues:
    """One thread updates it, and any may read. `factor` corrects the sign or scale of its power."""

    def __init__(self, device: Device, stale_seconds: float, factor: float = 1.0) -> None:
        self.device, self._stale_seconds, self.factor = device, stale_seconds, factor
        self._latest: dict[str, tuple[float, float | None]] = {}
        self.heard_at: float | None = None
        self.fault: str | None = None
        """Why it cannot be read or commanded now."""
        self.is_asleep = False
        """Whether it is a PV inverter that is silent for the night, which is no fault."""

    def update(self, values: Mapping[str, float | None], now: float) -> None:
        for name, value in values.items():
            self._latest[name] = now, value
        self.heard_at = now

    def point(self, name: str, now: float) -> float | None:
        (time, value), point = self._latest.get(name, (-math.inf, None)), self.device.points[name]
        if not point.lasting and abs(now - time) > self._stale_seconds:
            value = None
        if value is None:
            return 0.0 if point.optional else None
        return min(max(value, given_or(point.least, -math.inf)), given_or(point.most, math.inf))

    def quantity(self, name: str, now: float) -> float | None:
        value = self.device.quantity(name, lambda point: self.point(point, now))
        if value is None or name in ("soc", "time"):
            return value
        return value * (self.factor if name == "power_kw" else abs(self.factor)) + 0.0

    def quantities(self, now: float) -> dict[str, float | None]:
        """All that the file describes."""
        read = self.device.read
        return {
            name: self.quantity(name, now)
            for name in Quantities.model_fields
            if getattr(read, name)
        }


class BatteryReadings:
    """Each SoC makes a reading, with the mean power since the one before.

    So a stream of power values can never keep an old SoC looking fresh.
    """

    def __init__(self, values: DeviceValues, stale_seconds: float) -> None:
        self._values, self._stale_seconds = values, stale_seconds
        self._soc_points = values.device.names_of("soc")
        self._soc_at: float | None = None
        self._counted_until = self._kw_seconds = self._seconds = 0.0

    def take(self, points: Mapping[str, float | None], now: float) -> Telemetry | None:
        values = self._values
        values.update(points, now)
        if not self._soc_points.isdisjoint(points):
            self._soc_at = now
        if (power_kw := values.quantity("power_kw", now)) is None:
            return None
        if 0 < (seconds := now - self._counted_until) <= self._stale_seconds:
            self._kw_seconds += power_kw * seconds
            self._seconds += seconds
        self._counted_until, soc, time = now, values.quantity("soc", now), self._soc_at
        if soc is None or time is None:
            return None
        mean_kw = self._kw_seconds / self._seconds if self._seconds else power_kw
        self._soc_at, self._kw_seconds, self._seconds = None, 0.0, 0.0
        limits = [values.quantity(f"max_{way}_kw", now) for way in ("charge", "discharge")]
        return Telemetry(time, soc, mean_kw, *(kw if kw is None else abs(kw) for kw in limits))


class MeterPower:
    """A meter's power, from its counters while it has no other."""

    def __init__(self, values: DeviceValues, stale_seconds: float) -> None:
        self._values, self._stale_seconds = values, stale_seconds
        read = values.device.read
        self._counters = [name for name in ("import_kwh", "export_kwh") if getattr(read, name)]
        self._power_points = values.device.names_of("power_kw")
        self._counter_points = values.device.names_of("import_kwh", "export_kwh")
        self._counted: deque[tuple[float, list[float]]] = deque()

    def take(self, points: Mapping[str, float | None], now: float) -> float | None:
        """The power, if these points bring a new one."""
        self._values.update(points, now)
        if (power_kw := self._values.quantity("power_kw", now)) is None:
            return None if self._counter_points.isdisjoint(points) else self._from_counters(now)
        self._counted.clear()
        return None if self._power_points.isdisjoint(points) else power_kw

    def _from_counters(self, now: float) -> float | None:
        counts = [
            kwh for name in self._counters if (kwh := self._values.quantity(name, now)) is not None
        ]
        if not counts or len(counts) < len(self._counters):
            return None
        counted = self._counted
        if counted:
            since, before = counted[-1]
            # A counter that falls was reset, and one from long ago says nothing about now.
            has_fallen = any(abs(new) < abs(old) for new, old in zip(counts, before, strict=True))
            if has_fallen or not 0 <= now - since <= _COUNTER_SECONDS + self._stale_seconds:
                counted.clear()
        counted.append((now, counts))
        while len(counted) > 1 and now - counted[1][0] >= _COUNTER_SECONDS:
            counted.popleft()
        since, before = counted[0]
        if now - since < _COUNTER_SECONDS:
            return None
        signs = [1 if name == "import_kwh" else -1 for name in self._counters]
        kwh = sum(s * (new - old) for s, new, old in zip(signs, counts, before, strict=True))
        return math.copysign(1, self._values.factor) * kwh * HOUR / (now - since)
