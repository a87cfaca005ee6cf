"""Victron Venus OS in ESS mode 3. It has met a simulated device only.

Its topics depend on the portal, the inverter and the phases, so it is built here and is no file.
Sources: victronenergy/dbus-flashmq for the topics, and dbus-systemcalc-py for the DC side.
"""

from typing import Any

from commonwatt.adapters.devices.description import Device
from commonwatt.settings.controller import ControllerSettings

_KEEPALIVE = '{"keepalive-options": ["suppress-republish"]}'


def victron_device(settings: ControllerSettings) -> Device:
    """The device holds its AC input at the setpoint. Loads on its output are added to that, and
    solar on the DC side is taken off, since it reaches the battery without passing the inverter."""
    system = f"{settings.portal_id}/system/0"
    inverter = f"{settings.portal_id}/vebus/{settings.vebus_instance}"
    phases = [f"L{number + 1}" for number in range(settings.phases)]
    points = {
        "soc": _value(f"{system}/Dc/Battery/Soc", unit="%"),
        "dc": _value(f"{system}/Dc/Battery/Power"),
        "solar": _value(f"{system}/Dc/Pv/Power", optional=True),
    }
    for phase in phases:
        points[f"in_{phase}"] = _value(f"{inverter}/Ac/ActiveIn/{phase}/P")
        points[f"out_{phase}"] = _value(f"{inverter}/Ac/Out/{phase}/P")
        points[f"loads_{phase}"] = points[f"out_{phase}"] | {"optional": True}
    # A value that does not change is sent only on request.
    poll = {f"R{point['topic'][1:]}": "" for point in points.values()}
    for phase in phases:
        target = f"W/{inverter}/Hub4/{phase}/AcPowerSetpoint"
        points[f"set_{phase}"] = {"write_topic": target, "path": "value", "unit": "W"}
    at_terminals = " + ".join([*(f"in_{phase} - out_{phase}" for phase in phases), "solar"])
    share = f"{1 / len(phases)!r} * power_kw - {1 / len(phases)!r} * solar"
    return Device.model_validate(
        {
            "title": "Victron Venus OS",
            "kind": "battery",
            "longest_heartbeat_seconds": 20,  # It forgets a setpoint and a keep-alive after 60 s.
            "mqtt": {"poll": {f"R/{settings.portal_id}/keepalive": _KEEPALIVE} | poll},
            "points": points,
            "read": {"soc": "soc", "power_kw": [at_terminals, "dc"]},
            "write": {
                "heartbeat": [
                    {"points": f"set_{phase}", "values": f"{share} + loads_{phase}"}
                    for phase in phases
                ]
            },
        }
    )


def _value(path: str, **more: Any) -> dict[str, Any]:
    return {"topic": f"N/{path}", "path": "value", "unit": "W", "absent": ["null"]} | more
