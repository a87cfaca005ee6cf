"""A controller whose topics, JSON paths, units and signs are given in the site file."""

import json
from contextlib import ExitStack

from commonwatt.adapters.controllers.dialect import Dialect
from commonwatt.adapters.controllers.gauges import Gauges
from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.control.messages import Setpoint
from commonwatt.control.ports import Clock
from commonwatt.settings.controller import PowerTopic
from commonwatt.settings.site import Site


def encode(power_kw: float, target: PowerTopic) -> str:
    """Watts are rounded toward zero, so that rounding never passes a limit."""
    number = round(power_kw / target.kw_per_unit, 6) + 0.0
    document: object = int(number) if target.unit == "W" else number
    for key in reversed(target.path.split(".") if target.path else []):
        document = {key: document}
    return json.dumps(document)


class MappedController(Dialect):
    def __init__(self, site: Site, broker: Broker, clock: Clock) -> None:
        settings = site.controller
        assert settings.setpoint
        self._target = settings.setpoint
        self._poll_topics = settings.poll
        self._broker = broker
        # A bare number never expires. So setpoints have a connection of their own, whose last
        # will is 0 kW; the daemon's other connection needs its will for the status.
        self._commands = Broker(site.mqtt, "setpoints")
        self._commands.leave_will(self._target.topic, encode(0.0, self._target))
        names = ("soc", "power", "max_charge", "max_discharge")
        sources = {name: source for name in names if (source := getattr(settings, name))}
        self._gauges: Gauges = Gauges(
            sources, lambda: self._gauges.fresh("power"), clock, site.mqtt.telemetry_timeout_seconds
        )
        self.readers = self._gauges.readers

    def take_command(self, stack: ExitStack) -> None:
        self._commands.start()
        stack.callback(self._commands.stop)

    def send(self, setpoint: Setpoint) -> None:
        payload = encode(setpoint.power_kw, self._target)
        self._commands.publish(self._target.topic, payload, even_if_stalled=setpoint.is_last)

    def poll(self) -> None:
        for name in self._poll_topics:
            self._broker.publish(name, "")
