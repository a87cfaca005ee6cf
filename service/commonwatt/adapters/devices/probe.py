"""A site's devices without a daemon, for commands that try them."""

import queue
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack

from commonwatt.adapters.devices.ports import Inlet
from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.adapters.devices.wiring import SiteDevices
from commonwatt.adapters.mqtt.broker import Broker, uses_broker
from commonwatt.control.messages import MeterReading, Telemetry
from commonwatt.control.ports import Clock
from commonwatt.errors import InputError
from commonwatt.settings.site import Site
from commonwatt.timebase import iso

_FORMATS = {
    "soc": "SoC {:.1%}",
    "power_kw": "{:+,.3f} kW",
    "max_charge_kw": "charges up to {:,.1f} kW",
    "max_discharge_kw": "discharges up to {:,.1f} kW",
    "import_kwh": "{:,.3f} kWh imported",
    "export_kwh": "{:,.3f} kWh exported",
}


def describe_values(values: DeviceValues, now: float) -> str:
    parts = []
    for name, value in values.quantities(now).items():
        if value is None:
            parts.append(f"no {name}")
        elif name == "time":
            parts.append(f"its clock says {iso(value)}" if 0 < value < 1e10 else "no time")
        else:
            parts.append(_FORMATS[name].format(abs(value) if "max" in name else value))
    return f"{values.device.title}: {', '.join(parts)}"


class Probe:
    def __init__(
        self, site: Site, member_ids: list[str], clock: Clock, topics_of: str | None = None
    ) -> None:
        self.broker, self._uses_broker = Broker(site.mqtt, "probe"), uses_broker(site)
        self.readings: queue.SimpleQueue[Telemetry | MeterReading] = queue.SimpleQueue()
        self.refusal: str | None = None
        """Why the last message that could not be read was not."""
        self.devices = SiteDevices(site, member_ids, self.broker, clock, self, topics_of)

    def start(self, stack: ExitStack) -> None:
        if self._uses_broker:
            self.broker.start()
            stack.callback(self.broker.stop)
            self.broker.connected.wait(3)
        self.devices.start(stack)
        self.devices.poll()

    def wait_for_all(self, keys: Iterable[str], seconds: float) -> None:
        """Until each of these devices has been heard or has failed."""
        waiting, deadline = (
            [self.devices.described[key] for key in keys],
            time.monotonic() + seconds,
        )
        while time.monotonic() < deadline and not all(one.heard_at or one.fault for one in waiting):
            time.sleep(0.02)

    def battery(self, battery_id: str) -> Inlet[Telemetry]:
        return self._take

    def meter(self, senders: int = 1) -> Inlet[MeterReading]:
        return self._take

    def _take(self, read: Callable[[], Telemetry | MeterReading | None]) -> None:
        try:
            if reading := read():
                self.readings.put(reading)
        except InputError as error:
            self.refusal = str(error)
