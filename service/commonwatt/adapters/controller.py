"""The battery's controller, reached over MQTT."""

from collections.abc import Callable

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.broker import Broker, topic
from commonwatt.adapters.payloads import BatteryPayload, SetpointPayload, parse
from commonwatt.control import reasons
from commonwatt.control.messages import Setpoint, Telemetry
from commonwatt.settings.site import Site

Reader = Callable[[MQTTMessage], Telemetry | None]
"""Makes a reading of a message, if that completes one. Raises InputError for a bad message."""


class NativeController:
    """Speaks commonwatt's own JSON."""

    def __init__(self, site: Site, broker: Broker) -> None:
        self._broker = broker
        self._setpoint_topic = topic(site, "setpoint")
        self.readers: dict[str, Reader] = {topic(site, "battery"): self._read}

    def send(self, setpoint: Setpoint) -> None:
        payload = SetpointPayload.of(setpoint).model_dump_json()
        last_word = setpoint.reason == reasons.SHUTDOWN
        self._broker.publish(self._setpoint_topic, payload, even_if_stalled=last_word)

    def _read(self, message: MQTTMessage) -> Telemetry:
        return parse(BatteryPayload, message.payload).message()
