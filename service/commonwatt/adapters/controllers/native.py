"""A controller that speaks commonwatt's own JSON."""

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.controllers.dialect import Dialect
from commonwatt.adapters.mqtt.broker import Broker, topic
from commonwatt.adapters.payloads import BatteryPayload, SetpointPayload, parse
from commonwatt.control.messages import Setpoint, Telemetry
from commonwatt.settings.site import Site


class NativeController(Dialect):
    def __init__(self, site: Site, broker: Broker) -> None:
        self._broker = broker
        self._setpoint_topic = topic(site, "setpoint")
        self.readers = {topic(site, "battery"): self._read}

    def send(self, setpoint: Setpoint) -> None:
        payload = SetpointPayload.of(setpoint).model_dump_json()
        self._broker.publish(self._setpoint_topic, payload, even_if_stalled=setpoint.is_last)

    def _read(self, message: MQTTMessage) -> Telemetry:
        return parse(BatteryPayload, message.payload).message()
