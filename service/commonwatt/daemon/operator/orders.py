"""What an operator can tell the manager, whichever way the word arrives."""

import logging
from typing import Annotated

from pydantic import Field

from commonwatt.adapters.payloads import OverridePayload, Payload
from commonwatt.control.manager import Manager
from commonwatt.daemon.storage.recorder import BatchRecorder

log = logging.getLogger(__name__)


class Order(Payload):
    """An empty order changes nothing, and so only asks for the state."""

    override: OverridePayload | None = None
    replacement: bool = False
    resume: bool = False
    soh: Annotated[float, Field(gt=0, le=1)] | None = None


def obey(order: Order, manager: Manager, recorder: BatchRecorder, now: float, via: str) -> bool:
    """Carry out an order, and note it with the health before. Returns whether there was one."""
    details = order.model_dump(mode="json", exclude_defaults=True)
    if not details:
        return False
    health_before = manager.health.snapshot()
    if order.override:
        manager.override = order.override.message(now)
    if order.resume:
        manager.resume()
    if order.replacement:
        manager.replace_battery()
    if order.soh is not None:
        manager.record_soh(order.soh)
    recorder.event(now, "order", details | {"via": via, "health_before": health_before})
    log.info("Order by %s: %s", via, details)
    return True
