"""A described device on the site's broker. Its values are timed on arrival."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TypeVar

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.devices.commands import Commander, DeviceError
from commonwatt.adapters.devices.description import Device, Point
from commonwatt.adapters.devices.formulas import evaluate
from commonwatt.adapters.devices.ports import BatteryLink, Inlet
from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.adapters.mqtt.points import decode, encode
from commonwatt.control.messages import Setpoint
from commonwatt.control.ports import Clock
from commonwatt.settings.site import Site

_T = TypeVar("_T")


def under(prefix: str | None, name: str | None) -> str:
    return (name or "").replace("{topic}", prefix) if prefix else name or ""


def listen(
    device: Device,
    prefix: str | None,
    broker: Broker,
    clock: Clock,
    new_inlet: Callable[[], Inlet[_T]],
    take: Callable[[Mapping[str, float | None], float], _T | None],
) -> None:
    assert device.mqtt
    by_topic: dict[str, dict[str, Point]] = defaultdict(dict)
    for name, point in device.points.items():
        if point.topic:
            by_topic[under(prefix, point.topic)][name] = point

    def read(points: dict[str, Point], format: str, message: MQTTMessage) -> _T | None:
        return take(decode(message.topic, bytes(message.payload), points, format), clock.now())

    def on_message(
        inlet: Inlet[_T], points: dict[str, Point], format: str, message: MQTTMessage
    ) -> None:
        if not message.retain:  # The age of a retained value is unknown.
            inlet(partial(read, points, format, message))

    for name, points in by_topic.items():
        broker.subscribe(name, partial(on_message, new_inlet(), points, device.mqtt.format))


class MqttBattery(BatteryLink):
    def __init__(
        self, site: Site, values: DeviceValues, broker: Broker, clock: Clock, timeout_seconds: float
    ) -> None:
        self._settings, self._values, self._clock = site.controller, values, clock
        self._points = values.device.points
        self._commander = Commander(values.device, self, timeout_seconds)
        self._is_last = False
        self._one_at_a_time = threading.Lock()
        self._expiry: threading.Timer | None = None
        self._broker, self._own_broker = broker, None
        # A bare number never expires. So a lone setpoint gets a connection of its own, whose last
        # will is 0 kW; the daemon's other connection needs its will for the status.
        [first, *others] = values.device.write.heartbeat
        idle = evaluate(first.values[0], {"power_kw": 0.0}.get)
        if not others and len(first.points) == 1 and idle is not None:
            point = self._points[first.points[0]]
            self._broker = self._own_broker = Broker(site.mqtt, "setpoints")
            self._broker.leave_will(
                under(self._settings.topic, point.write_topic), encode(idle, point)
            )

    def take_command(self, stack: ExitStack) -> None:
        if self._own_broker:
            self._own_broker.start()
            stack.callback(self._own_broker.stop)

    def send(self, setpoint: Setpoint) -> None:
        """A thread of its own sends 0 kW when this expires, in case the caller's thread hangs."""
        with self._one_at_a_time:
            self._cancel_expiry()
            self._is_last = setpoint.is_last
            self._command(setpoint.power_kw)
            if setpoint.power_kw:
                self._expiry = threading.Timer(
                    setpoint.valid_until - setpoint.issued_at, self._expire
                )
                self._expiry.daemon = True
                self._expiry.start()

    @contextmanager
    def quiet(self) -> Iterator[None]:
        self._cancel_expiry()
        yield

    def _cancel_expiry(self) -> None:
        if expiry := self._expiry:
            self._expiry = None
            expiry.cancel()

    def _expire(self) -> None:
        with self._one_at_a_time:
            if self._expiry is threading.current_thread():
                self._command(0.0)

    def _command(self, power_kw: float) -> None:
        if not self._broker.connected.is_set():
            self._commander.check_again()
            return
        try:
            self._commander.command(lambda: power_kw * self._settings.write_factor)
            if self._is_last and self._settings.on_exit == "release":
                self._commander.release()
        except DeviceError as error:
            self._values.fault = str(error)
        else:
            self._values.fault = None

    def value(self, name: str) -> float | None:
        return self._values.point(name, self._clock.now())

    def is_readable(self, name: str) -> bool:
        return self._points[name].topic is not None

    def holds(self, name: str, value: float) -> bool:
        return (read := self.value(name)) is not None and math.isclose(read, value, abs_tol=1e-9)

    def write(self, values: dict[str, float]) -> None:
        for name, value in values.items():
            point = self._points[name]
            target = under(self._settings.topic, point.write_topic)
            self._broker.publish(target, encode(value, point), even_if_stalled=self._is_last)
