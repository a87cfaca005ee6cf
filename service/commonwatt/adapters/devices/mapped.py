"""The device that `dialect = "mapped"` describes in the site file."""

from typing import Any

from commonwatt.adapters.devices.description import Device
from commonwatt.settings.controller import ControllerSettings, PowerTopic


def mapped_device(settings: ControllerSettings) -> Device:
    assert settings.soc and settings.power and settings.setpoint
    points = {
        "soc": settings.soc.model_dump(),
        "power": _point(settings.power, "topic"),
        "setpoint": _point(settings.setpoint, "write_topic"),
    }
    read = {"soc": "soc", "power_kw": "power"}
    for name in ("max_charge", "max_discharge"):
        if source := getattr(settings, name):
            points[name], read[f"{name}_kw"] = _point(source, "topic") | {"lasting": True}, name
    return Device.model_validate(
        {
            "title": "The mapped controller",
            "kind": "battery",
            "mqtt": {"poll": dict.fromkeys(settings.poll, "")},
            "points": points,
            "read": read,
            "write": {"heartbeat": [{"points": "setpoint", "values": "power_kw"}]},
        }
    )


def _point(source: PowerTopic, key: str) -> dict[str, Any]:
    scale = 1 if source.positive == "charge" else -1
    return {key: source.topic, "path": source.path, "unit": source.unit, "scale": scale}
