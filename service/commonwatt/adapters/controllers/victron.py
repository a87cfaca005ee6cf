"""Victron Venus OS in ESS mode 3. Tested against a simulated device only."""

from commonwatt.adapters.controllers.dialect import Dialect
from commonwatt.adapters.controllers.gauges import Gauges
from commonwatt.adapters.controllers.mapped import encode
from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.control.messages import Setpoint
from commonwatt.control.ports import Clock
from commonwatt.errors import InputError
from commonwatt.settings.controller import PowerTopic, SocTopic
from commonwatt.settings.site import Site

LONGEST_HEARTBEAT_SECONDS = 20
"""Venus OS forgets a setpoint and a keep-alive after 60 s."""
_KEEPALIVE = '{"keepalive-options": ["suppress-republish"]}'


class VictronController(Dialect):
    def __init__(self, site: Site, broker: Broker, clock: Clock) -> None:
        if site.mqtt.heartbeat_seconds > LONGEST_HEARTBEAT_SECONDS:
            raise InputError(
                f"mqtt.heartbeat_seconds: at most {LONGEST_HEARTBEAT_SECONDS} for Victron, "
                "which drops a setpoint after 60 s."
            )
        self._broker = broker
        self._portal = portal = site.controller.portal_id
        self._phases = [f"L{number + 1}" for number in range(site.controller.phases)]
        inverter = f"{portal}/vebus/{site.controller.vebus_instance}"
        self._targets = {p: _watts(f"W/{inverter}/Hub4/{p}/AcPowerSetpoint") for p in self._phases}
        battery = f"N/{portal}/system/0/Dc/Battery"
        sources: dict[str, SocTopic | PowerTopic] = {"dc": _watts(f"{battery}/Power")}
        for phase in self._phases:
            sources[f"in {phase}"] = _watts(f"N/{inverter}/Ac/ActiveIn/{phase}/P")
            sources[f"out {phase}"] = _watts(f"N/{inverter}/Ac/Out/{phase}/P")
        sources["soc"] = SocTopic(topic=f"{battery}/Soc", path="value", unit="%")
        self._gauges = Gauges(sources, self._power_kw, clock, site.mqtt.telemetry_timeout_seconds)
        self.readers = self._gauges.readers

    def send(self, setpoint: Setpoint) -> None:
        """The device holds its AC input at the value, so loads on its output are added."""
        for phase, target in self._targets.items():
            loads_kw = self._gauges.fresh(f"out {phase}") or 0.0
            payload = encode(setpoint.power_kw / len(self._phases) + loads_kw, target)
            self._broker.publish(target.topic, payload, even_if_stalled=setpoint.is_last)

    def poll(self) -> None:
        """A value that does not change is sent only on request."""
        self._broker.publish(f"R/{self._portal}/keepalive", _KEEPALIVE)
        for name in self.readers:
            self._broker.publish(f"R{name.removeprefix('N')}", "")

    def _power_kw(self) -> float | None:
        """At the AC terminals where the inverter reports them, else on the DC side."""
        total = 0.0
        for phase in self._phases:
            drawn, passed_on = self._gauges.fresh(f"in {phase}"), self._gauges.fresh(f"out {phase}")
            if drawn is None or passed_on is None:
                return self._gauges.fresh("dc")
            total += drawn - passed_on
        return total


def _watts(name: str) -> PowerTopic:
    return PowerTopic(topic=name, path="value", unit="W")
