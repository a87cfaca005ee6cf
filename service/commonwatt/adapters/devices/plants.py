"""The inverters that may be limited at one meter, as one plant."""

import logging
import math
import time
from contextlib import ExitStack
from dataclasses import dataclass

from commonwatt.adapters.devices.limiter import LEAST_SHARE, Limiter, Order
from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.control.messages import PlantLimit, PlantReading

log = logging.getLogger(__name__)

_EXIT_SECONDS = 3.0


@dataclass
class Inverter:
    key: str
    """In the site file, such as `meters.0`."""
    values: DeviceValues
    limiter: Limiter
    output: tuple[float, float] = -math.inf, 0.0
    """The time of its last reading, and what it generated."""


class Plant:
    """No method waits for a device."""

    def __init__(self, member: str | None, export_kw: float, stale_seconds: float) -> None:
        """`export_kw` is what its connection carries with no load and no battery to help."""
        self._member, self._export_kw, self._stale_seconds = member, export_kw, stale_seconds
        self.inverters: list[Inverter] = []
        self._is_for_grid = False

    def limit(self, limit: PlantLimit) -> None:
        limit_kw, seconds = limit.limit_kw, limit.valid_until - limit.issued_at
        self._is_for_grid = limit.for_grid and limit_kw is not None
        for inverter, part in zip(self.inverters, self._parts(), strict=True):
            order = Order(None)
            if limit_kw is not None:
                lasting_kw = part * min(limit_kw, self._export_kw) if limit.for_grid else None
                timer = max(math.ceil(round(seconds, 3)), 1)
                order = Order(part * limit_kw, lasting_kw, timer, time.monotonic() + seconds)
            inverter.limiter.order(order)

    def _parts(self) -> list[float]:
        """Each inverter's part of the plant, by its rating. An unknown rating counts as average."""
        ratings = [inverter.limiter.rating_kw for inverter in self.inverters]
        known = [kw for kw in ratings if kw] or [1.0]
        average = sum(known) / len(known)
        return [(kw or average) / (average * len(ratings)) for kw in ratings]

    def reading(self, now: float) -> PlantReading | None:
        """None while an inverter that should be awake is silent."""
        awake = [one for one in self.inverters if not one.values.is_asleep]
        outputs = [one.output for one in awake]
        if any(abs(now - time) > self._stale_seconds for time, _ in outputs):
            return None
        kept = [kw for one in awake if (kw := one.limiter.kept_kw) is not None]
        limit_kw = sum(kept) if kept and len(kept) == len(awake) else None
        output_kw = sum(max(kw, 0.0) for _, kw in outputs)
        least_kw = LEAST_SHARE * sum(one.limiter.rating_kw or 0.0 for one in awake)
        return PlantReading(now, self._member, output_kw, limit_kw, least_kw=least_kw)

    def end(self) -> None:
        """At the exit, a limit for a price ends and one for the grid stays."""
        for inverter in self.inverters:
            if inverter.limiter.has_order and not self._is_for_grid:
                inverter.limiter.order(Order(None))


def end_at_exit(plants: list[Plant], stack: ExitStack) -> None:
    def end() -> None:
        for plant in plants:
            plant.end()
        awake = [one for plant in plants for one in plant.inverters if not one.values.is_asleep]
        deadline = time.monotonic() + _EXIT_SECONDS
        while late := [one.key for one in awake if not one.limiter.is_settled]:
            if time.monotonic() > deadline:
                log.warning("%s did not confirm the last limit. Check it.", ", ".join(late))
                return
            time.sleep(0.02)

    stack.callback(end)
