"""Drive a device file step by step, without threads, and synthetic registers for the batteries."""

from commonwatt.adapters.devices.catalogue import shipped
from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.adapters.modbus.client import ModbusClient
from commonwatt.adapters.modbus.link import ModbusBattery, ModbusLink, Polled
from commonwatt.adapters.modbus.unit import Unit
from commonwatt.adapters.mqtt.device import under
from commonwatt.adapters.mqtt.points import decode
from commonwatt.control import reasons
from commonwatt.control.messages import Setpoint
from commonwatt.settings.controller import ControllerSettings
from support.modbus_server import sunspec

# 704 has its id at 40002, 701 at 40069 and 713 at 40224. It gives 3 kW at 57.5%.
SUNSPEC = sunspec(
    (704, 65, {26: [0, 9], 55: 1}), (701, 153, {10: 300, 116: 1}), (713, 7, {4: 575, 8: -1})
)
# 124 has its id at 40002. It takes 2.5 of at most 10 kW, at 57.5%.
FRONIUS = sunspec(
    (124, 24, {2: 10000, 8: 5750, 12: [10000, 10000], 22: -2, 25: -2}),
    (160, 88, {4: -1, 8: 4, 21: 111, 41: 222, 61: 25000}),
)


def setpoint(power_kw, reason="plan"):
    return Setpoint(1, power_kw, 0, 30, reason)


def over_mqtt(name, prefix, messages):
    """The quantities after these payloads, given by topic."""
    values = DeviceValues(device := shipped(name), 60)
    for topic, payload in messages.items():
        points = {n: p for n, p in device.points.items() if under(prefix, p.topic) == topic}
        values.update(decode(topic, payload, points, device.mqtt.format), 0)
    return values.quantities(0)


class OverModbus:
    """A shipped device at a port. `terms` replace keys of its `[modbus]`."""

    def __init__(self, stack, name, port, on_exit="hold", **terms):
        device = shipped(name)
        device = device.model_copy(update={"modbus": device.modbus.model_copy(update=terms)})
        self.client = ModbusClient("127.0.0.1", port, device.modbus)
        stack.callback(self.client.close)
        self.values, self.unit = DeviceValues(device, 60), Unit(device, self.client, None)
        parts = self.values, self.unit, 0, lambda points: self.values.update(points, 0)
        settings = ControllerSettings(
            dialect="modbus", device=name, host="127.0.0.1", on_exit=on_exit
        )
        is_battery = device.kind == "battery"
        self.link = (
            ModbusBattery(*parts, settings, 30, ModbusLink("127.0.0.1", port, device.modbus))
            if is_battery
            else Polled(*parts)
        )

    @property
    def fault(self):
        return self.values.fault

    def read(self):
        self.link.serve()
        return self.values.quantities(0)

    def send(self, power_kw, reason="plan"):
        self.link.send(setpoint(power_kw, reason))
        self.link.serve()

    def exit(self):
        self.send(0, reasons.SHUTDOWN)
