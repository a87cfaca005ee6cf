"""What an operator can tell the manager, whichever way the word arrives."""

import logging
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from commonwatt.adapters.devices.batteries import chosen_battery
from commonwatt.adapters.payloads import BatteryId, LimitPayload, OverridePayload, Payload
from commonwatt.control import reasons
from commonwatt.control.manager import Manager
from commonwatt.control.snapshot import saved_batteries, snapshot
from commonwatt.control.status import BatteryStatus
from commonwatt.daemon.orders.limit_orders import obey_limit
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.errors import InputError
from commonwatt.words.details import detail

log = logging.getLogger(__name__)

_MOST_C, _MOST_RATINGS = 10, 20
"""An override beyond either is a mistake. The guard narrows one that is only too large."""


class Order(Payload):
    """An empty order changes nothing, and so only asks for the state."""

    override: OverridePayload | None = None
    limit: LimitPayload | None = None
    """It comes alone."""
    replacement: bool = False
    resume: bool = False
    soh: Annotated[float, Field(gt=0, le=1)] | None = None
    battery: BatteryId | None = None


def obey(order: Order, manager: Manager, recorder: BatchRecorder, now: float, via: str) -> bool:
    """Carry out an order, and note it with the health before. Returns whether there was one."""
    details = order.model_dump(mode="json", exclude_defaults=True)
    if not details.keys() - {"battery"}:
        return False
    if order.limit and not obey_limit(order.limit, manager, now, via):
        return False
    # A blind meter is no one battery's, so its remedy names none.
    is_for_meters = (
        order == Order(resume=True)
        and len(manager.batteries) > 1
        and "meter_blind" in manager.alarms
    )
    if is_for_meters:
        manager.meters.give_a_new_trial()
    batteries = () if order.limit or is_for_meters else _addressed(order, manager)
    noted = details | {"via": via}
    if len(batteries) == 1:
        noted["health_before"] = saved_batteries(snapshot(manager))[batteries[0].id]["health"]
    for battery in batteries:
        if order.override:
            _check_power(order.override.power_kw or 0.0, battery)
            manager.set_override(order.override.message(now), battery.id)
        if order.resume:
            manager.resume(battery.id)
        if order.replacement:
            manager.replace_battery(battery.id)
        if order.soh is not None:
            manager.record_soh(order.soh, battery.id)
    recorder.event(now, "order", noted)
    log.info("Order by %s: %s", via, details)
    return True


def _addressed(order: Order, manager: Manager) -> Sequence[BatteryStatus]:
    """A hold or a release that names no battery is for all."""
    override = order.override
    given = (override and override.battery) or order.battery
    needs_one = order.resume or order.replacement or order.soh is not None
    if given is None and override and override.action != "power" and not needs_one:
        return manager.status().batteries
    return [manager.battery_status(chosen_battery(manager.site, given))]


def _check_power(power_kw: float, battery: BatteryStatus) -> None:
    if power_kw and battery.setpoint.reason == reasons.NOT_COMMISSIONED:
        raise InputError(detail("takes_no_orders", battery=battery.id))
    limits = battery.limits
    rating_kw = max(limits.max_charge_kw, limits.max_discharge_kw)
    if abs(power_kw) > min(_MOST_C * limits.capacity_kwh, _MOST_RATINGS * rating_kw):
        kwh, meant_kw = limits.capacity_kwh, power_kw / 1000
        raise InputError(detail("override_in_watts", kw=power_kw, kwh=kwh, meant_kw=meant_kw))
