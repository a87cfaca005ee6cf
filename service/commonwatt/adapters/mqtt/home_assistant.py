"""Announce the `state` topic's values as Home Assistant sensors."""

import json
from collections.abc import Callable

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.mqtt.broker import Broker, topic
from commonwatt.money import in_currency
from commonwatt.settings.site import Site

_PERCENT = "(100 * value_json.{0}) | round(1) if value_json.{0} is not none else none"
_EARNED = "value_json.earned_eur | round(2)"
_SENSORS = {
    # Key: name, template, unit, device class, state class.
    "soc": ("State of charge", _PERCENT.format("soc"), "%", "battery", "measurement"),
    "soh": ("State of health", _PERCENT.format("soh"), "%", None, "measurement"),
    "power": ("Power", "value_json.power_kw", "kW", "power", "measurement"),
    "setpoint": ("Setpoint", "value_json.setpoint.power_kw", "kW", "power", "measurement"),
    "reason": ("Reason", "value_json.setpoint.reason", None, None, None),
    "cycles": ("Full cycles", "value_json.equivalent_full_cycles | round(1)", None, None, "total"),
    "charged": ("Charged", "value_json.totals.get('charged_kwh', 0)", "kWh", "energy", "total"),
    "discharged": (
        "Discharged",
        "value_json.totals.get('discharged_kwh', 0)",
        "kWh",
        "energy",
        "total",
    ),
    "reserve": ("Reserve", "value_json.setpoint.reserve_kw", "kW", "power", "measurement"),
    "earned": ("Earned", _EARNED, "EUR", "monetary", "total"),
    "alarms": ("Alarms", "value_json.alarms | length", None, None, "measurement"),
}


def announce_to_home_assistant(site: Callable[[], Site], broker: Broker) -> None:
    """Now, and whenever Home Assistant starts."""

    def on_status(message: MQTTMessage) -> None:
        if message.payload == b"online":
            announce_sensors(site(), broker)

    broker.subscribe("homeassistant/status", on_status)
    announce_sensors(site(), broker)


def announce_sensors(site: Site, broker: Broker) -> None:
    for name, config in _configs(site).items():
        broker.retain(name, json.dumps(config))


def _configs(site: Site) -> dict[str, dict[str, object]]:
    device = f"commonwatt_{site.site.id}"
    configs = {}
    for key, (name, template, unit, device_class, state_class) in _SENSORS.items():
        if key == "reserve" and not site.reserve:
            continue
        config: dict[str, object] = {
            "name": name,
            "unique_id": f"{device}_{key}",
            "state_topic": topic(site, "state"),
            "availability_topic": topic(site, "status"),
            "value_template": f"{{{{ {template} }}}}",
            "unit_of_measurement": unit and in_currency(unit, site.site.currency),
            "device_class": device_class,
            "state_class": state_class,
            "device": {"identifiers": [device], "name": site.title, "manufacturer": "commonwatt"},
        }
        given = {option: value for option, value in config.items() if value}
        configs[f"homeassistant/sensor/{device}_{key}/config"] = given
    return configs
