"""The dialect that a site file names."""

from commonwatt.adapters.controllers.dialect import Dialect
from commonwatt.adapters.controllers.mapped import MappedController
from commonwatt.adapters.controllers.native import NativeController
from commonwatt.adapters.controllers.victron import VictronController
from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.control.ports import Clock
from commonwatt.settings.site import Site


def make_dialect(site: Site, broker: Broker, clock: Clock) -> Dialect:
    match site.controller.dialect:
        case "native":
            return NativeController(site, broker)
        case "mapped":
            return MappedController(site, broker, clock)
        case "victron":
            return VictronController(site, broker, clock)
