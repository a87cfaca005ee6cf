"""Whether each device is heard, and why not."""

from collections.abc import Mapping
from typing import Any

from commonwatt.adapters.devices.batteries import controller_key
from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.adapters.state_payload import DeviceState
from commonwatt.control.status import Status
from commonwatt.settings.site import Site
from commonwatt.words.details import translations

MOST_DEVICES = 200
"""`state` goes out with every heartbeat, and a site may have thousands of meters."""


def describe_devices(
    site: Site, status: Status, described: Mapping[str, DeviceValues]
) -> list[DeviceState]:
    now, stale_seconds = status.time, site.mqtt.telemetry_timeout_seconds

    def row(key: str, heard_at: float | None, values: DeviceValues | None) -> dict[str, Any]:
        is_asleep = bool(values and values.is_asleep)
        fault = values.fault if values and not is_asleep else None
        if heard_at is None:
            state, age = "unheard", None
        else:
            age = round(now - heard_at, 1)
            state = "ok" if abs(age) <= stale_seconds else "silent"
        return {
            "key": key,
            "title": values.device.title if values else None,
            "status": "failed" if fault else "ok" if is_asleep else state,
            "asleep": is_asleep,
            "age_seconds": age,
            "fault": translations(fault) if fault else None,
        }

    meters = [
        row(key, values.heard_at, values) | {"member": meter.member}
        for number, meter in enumerate(site.meters)
        if (values := described.get(key := f"meters.{number}"))
    ]
    if not meters and (latest := status.meter_reading):
        meters.append(row("meter", latest.time, None))
    meters.sort(key=lambda meter: meter["status"] == "ok")
    # The battery counts as heard only by a whole reading that passed its checks.
    batteries = [
        row(key, one.reading.time if one.reading else None, described.get(key))
        | {"battery": one.label}
        for one in status.batteries
        for key in [controller_key(one.id)]
    ]
    return [
        *(DeviceState(kind="battery", **battery) for battery in batteries),
        *(DeviceState(kind="meter", **meter) for meter in meters[: MOST_DEVICES - 1]),
    ]
