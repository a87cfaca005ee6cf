"""commonwatt's own JSON, for a battery and for meters."""

from commonwatt.adapters.devices.ports import BatteryLink, Inlet
from commonwatt.adapters.mqtt.broker import Broker, topic
from commonwatt.adapters.payloads import BatteryPayload, MeterPayload, SetpointPayload, parse
from commonwatt.control.messages import MeterReading, Setpoint, Telemetry
from commonwatt.settings.site import Site


class NativeController(BatteryLink):
    def __init__(self, site: Site, broker: Broker) -> None:
        self._site, self._broker = site, broker

    def listen(self, inlet: Inlet[Telemetry]) -> None:
        self._broker.subscribe(
            topic(self._site, "battery"),
            lambda message: inlet(lambda: parse(BatteryPayload, message.payload).message()),
        )

    def send(self, setpoint: Setpoint) -> None:
        payload = SetpointPayload.of(setpoint).model_dump_json()
        self._broker.publish(
            topic(self._site, "setpoint"), payload, even_if_stalled=setpoint.is_last
        )


def listen_to_native_meters(site: Site, broker: Broker, inlet: Inlet[MeterReading]) -> None:
    broker.subscribe(
        topic(site, "meter"),
        lambda message: inlet(lambda: parse(MeterPayload, message.payload).message()),
    )
