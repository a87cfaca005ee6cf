"""One Modbus TCP socket."""

import logging
import time
from collections.abc import Callable
from typing import Any

from commonwatt.adapters.devices.commands import DeviceError
from commonwatt.adapters.devices.description import Modbus
from commonwatt.words.details import detail

_BUSY = (5, 6, 10, 11)
"""Exception codes of a device that is busy, or of a gateway whose device is away."""


class LinkError(Exception):
    """There is no usable answer. The socket is closed, so that none can arrive late."""


class RefusedError(DeviceError):
    """The device understood a request, and refused it."""


class ModbusClient:
    def __init__(self, host: str, port: int, terms: Modbus) -> None:
        from pymodbus.client import ModbusTcpClient

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # Faults become one alarm.
        self._address, self._pause_seconds = f"{host}:{port}", terms.pause_seconds
        self._client: Any = ModbusTcpClient(
            host, port=port, timeout=terms.timeout_seconds, retries=0
        )
        self.connections, self._has_answered = 0, False

    def connect(self) -> None:
        if self._client.connected:
            return
        if not self._client.connect():
            raise LinkError(
                detail("modbus_closed", address=self._address, hint=detail("modbus_one_client"))
            )
        self.connections, self._has_answered = self.connections + 1, False
        time.sleep(self._pause_seconds)

    def close(self) -> None:
        self._client.close()

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        client = self._client
        request = client.read_input_registers if table == "input" else client.read_holding_registers
        what = detail("modbus_reading", count=count, table=table, register=address, unit=unit)
        words = self._ask(what, lambda: request(address, count=count, device_id=unit)).registers
        if len(words) != count:
            self.close()
            raise LinkError(
                detail("modbus_short", address=self._address, count=len(words), what=what)
            )
        return list(words)

    def write(self, unit: int, address: int, words: list[int]) -> None:
        what = detail("modbus_writing", register=address, unit=unit)
        self._ask(what, lambda: self._client.write_registers(address, words, device_id=unit))

    def _ask(self, what: str, request: Callable[[], Any]) -> Any:
        from pymodbus.exceptions import ModbusException

        self.connect()
        try:
            answer = request()
        except (ModbusException, OSError, ValueError):
            self.close()
            fact = detail("modbus_silent", address=self._address, what=what)
            if not self._has_answered:
                fact = detail("modbus_unit", fact=fact, hint=detail("modbus_one_client"))
            raise LinkError(fact) from None
        self._has_answered = True
        if not answer.isError():
            return answer
        if (code := answer.exception_code) in _BUSY:
            raise LinkError(detail("modbus_busy", address=self._address, code=code, what=what))
        raise RefusedError(detail("modbus_refused", address=self._address, what=what, code=code))
