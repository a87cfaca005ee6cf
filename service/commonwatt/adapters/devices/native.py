"""commonwatt's own JSON, for a battery and for meters."""

from commonwatt.adapters.devices.ports import BatteryLink, Inlet
from commonwatt.adapters.mqtt.broker import Broker, battery_topic, topic
from commonwatt.adapters.payloads import BatteryPayload, MeterPayload, SetpointPayload, parse
from commonwatt.control.messages import MeterReading, Setpoint, Telemetry
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.settings.site import Site


class NativeController(BatteryLink):
    def __init__(self, site: Site, broker: Broker, battery_id: str = SITE_BATTERY) -> None:
        self._broker = broker
        self._readings = battery_topic(site, battery_id, "battery")
        self._setpoints = battery_topic(site, battery_id, "setpoint")

    def listen(self, inlet: Inlet[Telemetry]) -> None:
        self._broker.subscribe(
            self._readings,
            lambda message: inlet(lambda: parse(BatteryPayload, message.payload).message()),
        )

    def send(self, setpoint: Setpoint) -> None:
        payload = SetpointPayload.of(setpoint).model_dump_json()
        self._broker.publish(self._setpoints, payload, even_if_stalled=setpoint.is_last)


def listen_to_native_meters(site: Site, broker: Broker, inlet: Inlet[MeterReading]) -> None:
    broker.subscribe(
        topic(site, "meter"),
        lambda message: inlet(lambda: parse(MeterPayload, message.payload).message()),
    )
