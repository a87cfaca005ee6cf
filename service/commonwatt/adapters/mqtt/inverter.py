"""A PV inverter on the site's broker. Its limit has a thread, since noting one needs the disk."""

import logging
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack

from commonwatt.adapters.devices.commands import DeviceError
from commonwatt.adapters.devices.limiter import Limiter
from commonwatt.adapters.devices.own_limits import OwnLimits
from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.adapters.mqtt.device import under
from commonwatt.adapters.mqtt.points import encode
from commonwatt.control.ports import Clock

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.25


class MqttInverter:
    def __init__(
        self,
        values: DeviceValues,
        prefix: str | None,
        broker: Broker,
        clock: Clock,
        own_limits: OwnLimits,
        lag_seconds: float,
    ) -> None:
        self._values, self._prefix, self._broker, self._clock = values, prefix, broker, clock
        device = values.device
        place = under(prefix, device.points[device.limit[0].value].write_topic)
        self.limiter = Limiter(device, self, place, own_limits, lag_seconds)
        self._woken, self._is_stopping = threading.Event(), False
        self.limiter.wake = self._woken.set

    def start(self, stack: ExitStack) -> None:
        threading.Thread(target=self._loop, name="mqtt-inverter", daemon=True).start()
        stack.callback(self._stop)

    def _stop(self) -> None:
        self._is_stopping = True

    def _loop(self) -> None:
        while not self._is_stopping:
            self._woken.clear()
            try:
                if self._values.heard_at is not None:
                    self.limiter.step()
                    self._values.fault = self.limiter.fault
            except Exception:
                log.exception("Limiting an inverter failed, and will be tried again.")
                time.sleep(1)
            self._woken.wait(_LOOK_SECONDS)

    def read(self, names: Iterable[str]) -> dict[str, float | None]:
        return {name: self._values.point(name, self._clock.now()) for name in names}

    def write(self, values: dict[str, float]) -> None:
        for name, value in values.items():
            point = self._values.device.points[name]
            target = under(self._prefix, point.write_topic)
            if not self._broker.publish(target, encode(value, point)):
                raise DeviceError("Its limit cannot be sent, since there is no broker.")
