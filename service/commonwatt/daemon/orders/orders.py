"""What an operator can tell the manager, whichever way the word arrives."""

import logging
from typing import Annotated

from pydantic import Field

from commonwatt.adapters.payloads import BatteryId, OverridePayload, Payload
from commonwatt.control.manager import Manager
from commonwatt.control.snapshot import snapshot
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.errors import InputError
from commonwatt.planning.problem import Limits

log = logging.getLogger(__name__)

_MOST_C, _MOST_RATINGS = 10, 20
"""An override beyond either is a mistake. The guard narrows one that is only too large."""


class Order(Payload):
    """An empty order changes nothing, and so only asks for the state."""

    override: OverridePayload | None = None
    replacement: bool = False
    resume: bool = False
    soh: Annotated[float, Field(gt=0, le=1)] | None = None
    battery: BatteryId | None = None


def obey(order: Order, manager: Manager, recorder: BatchRecorder, now: float, via: str) -> bool:
    """Carry out an order, and note it with the health before. Returns whether there was one."""
    details = order.model_dump(mode="json", exclude_defaults=True)
    if not details:
        return False
    health_before = snapshot(manager)["health"]
    if order.override:
        _check_power(order.override.power_kw or 0.0, manager.limits)
        manager.set_override(order.override.message(now))
    if order.resume:
        manager.resume()
    if order.replacement:
        manager.replace_battery()
    if order.soh is not None:
        manager.record_soh(order.soh)
    recorder.event(now, "order", details | {"via": via, "health_before": health_before})
    log.info("Order by %s: %s", via, details)
    return True


def _check_power(power_kw: float, limits: Limits) -> None:
    rating_kw = max(limits.max_charge_kw, limits.max_discharge_kw)
    if abs(power_kw) > min(_MOST_C * limits.capacity_kwh, _MOST_RATINGS * rating_kw):
        raise InputError(
            f"An override of {power_kw:,g} kW is far beyond this battery of "
            f"{limits.capacity_kwh:,.0f} kWh. If that is in watts, give {power_kw / 1000:g}."
        )
