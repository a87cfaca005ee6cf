"""The record of a pass, and what it was for."""

import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any

from commonwatt.adapters.devices.batteries import each_alone
from commonwatt.adapters.devices.description import Device
from commonwatt.adapters.devices.wiring import battery_device
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.control.manager import Manager
from commonwatt.errors import InputError
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.settings.site import Site
from commonwatt.words.commands import spelt_for

_KEY = "commissioned"
_PROSE = {"title", "sources", "notes", "tried_on_hardware", "same_wiring_as"}


def wiring_of(site: Site) -> dict[str, Any]:
    """All that decides where a setpoint goes and what it means."""
    wiring = site.controller.model_dump(mode="json", exclude={"on_exit"}, exclude_defaults=True)
    if site.controller.dialect != "modbus":
        wiring["broker"] = f"{site.mqtt.host}:{site.mqtt.port}"
    if device := battery_device(site):
        # Without defaults, so that a release which adds a key keeps the pass.
        content = device.model_dump(mode="json", exclude=_PROSE, exclude_defaults=True)
        text = json.dumps(content, sort_keys=True)
        wiring["device_file"] = hashlib.sha256(text.encode()).hexdigest()
    return wiring


def record_pass(journal: Journal, site: Site, now: float, battery_id: str = SITE_BATTERY) -> None:
    """Here and below, `site` has only the battery that has this id."""
    wiring = wiring_of(site)
    state = {_key(battery_id): {"time": now, "wiring": wiring}}
    journal.write(Batch(state=state, events=[(now, "commissioned", _named(wiring, battery_id))]))


def withdraw_pass(journal: Journal, site: Site, now: float, battery_id: str = SITE_BATTERY) -> None:
    """Withdraw the pass of a wiring that has been shown wrong. A pass for another wiring stays."""
    if has_pass(site, journal.state(), battery_id):
        event = now, "commission_failed", _named(wiring_of(site), battery_id)
        journal.write(Batch(state={_key(battery_id): None}, events=[event]))


def has_pass(site: Site, saved: Mapping[str, Any], battery_id: str = SITE_BATTERY) -> bool:
    passed, wiring, device = _passed_for(saved, battery_id), wiring_of(site), battery_device(site)
    if device and passed.get("device_file") in device.same_wiring_as:
        passed["device_file"] = wiring["device_file"]
    return passed == wiring


def require_pass(site: Site, saved: Mapping[str, Any], battery_id: str = SITE_BATTERY) -> None:
    """Raises InputError for a battery whose sign nobody has confirmed."""
    if not (device := _unconfirmed_device(site, saved, battery_id)):
        return
    passed, wiring = _passed_for(saved, battery_id), wiring_of(site)
    changed = sorted(key for key in {*passed, *wiring} if passed.get(key) != wiring.get(key))
    why = f"Since the last pass, {' and '.join(changed)} changed" if passed else "None is recorded"
    label = None if battery_id == SITE_BATTERY else battery_id
    command = spelt_for("`commonwatt commission SITE --battery ID`", site.file, label)
    raise InputError(
        f"The sign of {device.title} is not confirmed, so `run` needs a pass of "
        f"{command}. {why}. `run --shadow` works without one."
    )


def lacking_a_pass(site: Site, saved: Mapping[str, Any]) -> set[str]:
    """The ids of those that must not be commanded."""
    batteries = each_alone(site).items()
    return {name for name, alone in batteries if _unconfirmed_device(alone, saved, name)}


def require_any_pass(site: Site, saved: Mapping[str, Any]) -> None:
    """Raises InputError if no battery may be commanded."""
    batteries = each_alone(site)
    if lacking_a_pass(site, saved) == batteries.keys():
        name, alone = next(iter(batteries.items()))
        require_pass(alone, saved, name)


def apply_passes(manager: Manager, saved: Mapping[str, Any], left_alone: Collection[str]) -> None:
    for name, alone in each_alone(manager.site).items():
        if name in left_alone:
            manager.leave_alone(name)
        elif has_pass(alone, saved, name):
            manager.confirm_direction(name)


def _unconfirmed_device(site: Site, saved: Mapping[str, Any], battery_id: str) -> Device | None:
    device = battery_device(site)
    is_sure = device is None or device.sign_confirmed or has_pass(site, saved, battery_id)
    return None if is_sure else device


def _key(battery_id: str) -> str:
    return _KEY if battery_id == SITE_BATTERY else f"{_KEY}/{battery_id}"


def _named(wiring: dict[str, Any], battery_id: str) -> dict[str, Any]:
    return wiring if battery_id == SITE_BATTERY else wiring | {"battery": battery_id}


def _passed_for(saved: Mapping[str, Any], battery_id: str) -> dict[str, Any]:
    return dict((saved.get(_key(battery_id)) or {}).get("wiring", {}))
