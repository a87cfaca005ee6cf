"""A PV inverter that is read and limited on its link's thread."""

import time

from commonwatt.adapters.devices.limiter import Limiter
from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.adapters.modbus.link import Deliver, Polled
from commonwatt.adapters.modbus.unit import Unit


class ModbusInverter(Polled):
    def __init__(
        self,
        values: DeviceValues,
        unit: Unit,
        period_seconds: float,
        deliver: Deliver,
        limiter: Limiter,
    ) -> None:
        super().__init__(values, unit, period_seconds, deliver)
        self._limiter = limiter

    def due_at(self) -> float:
        return max(min(self._poll_at, self._limiter.due_at()), self._retry_at)

    def _work(self) -> None:
        """An inverter that takes no limit is still read."""
        self.unit.locate()
        self._limiter.step()
        if time.monotonic() >= self._poll_at:
            self._poll()
            if self._limiter.rating_kw is None:
                self.unit.look_again()

    def _complaint(self) -> str | None:
        return self._limiter.fault
