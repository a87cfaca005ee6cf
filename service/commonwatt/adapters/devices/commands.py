"""Carry out a device file's writes, over any transport."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from commonwatt.adapters.devices.description import Device, Write
from commonwatt.adapters.devices.formulas import evaluate
from commonwatt.timebase import DAY

CHECK_SETUP_SECONDS = 60
"""Another client, or a restart of the device, may change a setting."""
MOST_SETTINGS_A_DAY = 10
"""For each setting, since writing one may wear out the device's flash."""
MOST_RESETS_A_DAY = 200
"""For a setting of the heartbeat that the device takes, and that its own timer may then reset."""
_RETRY_SECONDS = 20


class DeviceError(Exception):
    """The device answers, but cannot be used as it is."""


class Channel(Protocol):
    """Values are in kW, in kWh, as fractions or bare."""

    def value(self, name: str) -> float | None: ...

    def is_readable(self, name: str) -> bool: ...

    def holds(self, name: str, value: float) -> bool:
        """Whether it reads as writing `value` would leave it."""

    def write(self, values: dict[str, float]) -> None: ...


class Commander:
    def __init__(self, device: Device, channel: Channel, timeout_seconds: float) -> None:
        self._writes, self._points, self._channel = device.write, device.points, channel
        self._timeout_seconds = math.ceil(timeout_seconds)
        self._settle_seconds = device.modbus.settle_seconds if device.modbus else 0.0
        self._checked_at = -math.inf
        self._written_at: dict[tuple[str, ...], list[float]] = defaultdict(list)
        self._failed_at: dict[tuple[str, ...], float] = {}
        self._unverified: dict[str, float] = {}
        self._in_command = False
        self.is_running = False
        """Whether the device may hold a setpoint other than 0 kW."""

    def check_again(self) -> None:
        """The link was down, and the device may have restarted."""
        self._checked_at = -math.inf
        self._unverified.clear()

    def command(self, wanted_kw: Callable[[], float]) -> None:
        """Raises DeviceError, after trying to leave the battery at 0 kW.

        Checking the settings may take long, so the power is asked for only when it is written.
        """
        try:
            if time.monotonic() - self._checked_at > CHECK_SETUP_SECONDS:
                for write in self._writes.setup:
                    if self.is_running and not wanted_kw():
                        self._set_power(0.0)
                    self._ensure(self._values(write, 0.0), MOST_SETTINGS_A_DAY)
                self._checked_at = time.monotonic()
            self._in_command = True
            self._set_power(wanted_kw())
        except DeviceError:
            if self._in_command:
                with suppress(DeviceError):
                    self._set_power(0.0)
            raise

    def read_setup(self) -> None:
        """Raises DeviceError if the device lacks a point that would be written."""
        for write in [*self._writes.setup, *self._writes.heartbeat]:
            for name in filter(self._channel.is_readable, write.points):
                try:
                    self._channel.holds(name, 0.0)
                except DeviceError as error:
                    raise DeviceError(f"{error} {self._points[name].advice}".strip()) from None

    def release(self) -> None:
        self._send(self._writes.release, 0.0)
        self._in_command = False
        self.check_again()

    def _set_power(self, power_kw: float) -> None:
        self.is_running |= bool(power_kw)
        self._send(self._writes.heartbeat, power_kw)
        self.is_running = bool(power_kw)

    def _send(self, writes: list[Write], power_kw: float) -> None:
        state = "charging" if power_kw > 0 else "discharging" if power_kw < 0 else "idle"
        for write in writes:
            if write.when not in ("always", state):
                continue
            values = self._values(write, power_kw)
            if write.setting:
                self._ensure(values, MOST_RESETS_A_DAY)
            else:
                self._channel.write(values)

    def _values(self, write: Write, power_kw: float) -> dict[str, float]:
        variables = {
            "power_kw": power_kw,
            "charge_kw": max(power_kw, 0.0),
            "discharge_kw": max(-power_kw, 0.0),
            "timeout_seconds": self._timeout_seconds,
        }

        def value_of(name: str) -> float | None:
            return variables[name] if name in variables else self._channel.value(name)

        values = {}
        for name, formula in zip(write.points, write.values, strict=True):
            value, whole = evaluate(formula, value_of), self._points[name].share_of
            if value and whole:
                rating = value_of(whole)
                value = min(max(value / rating, -1.0), 1.0) if rating else None
            if value is None:
                raise DeviceError(
                    f"{name} cannot be written, since a value that it needs is absent."
                )
            values[name] = value
        return values

    def _ensure(self, values: dict[str, float], most_a_day: int) -> None:
        channel, now, key = self._channel, time.monotonic(), tuple(values)

        def is_set() -> bool:
            return all(
                channel.holds(name, value)
                if channel.is_readable(name)
                else self._unverified.get(name) == value
                for name, value in values.items()
            )

        if is_set():
            self._failed_at.pop(key, None)
            return
        advice = self._points[key[0]].advice or "Check its mode, and that no other client writes."
        times = self._written_at[key] = [t for t in self._written_at[key] if now - t < DAY]
        is_taken = key not in self._failed_at and all(map(channel.is_readable, values))
        if len(times) >= (most_a_day if is_taken else MOST_SETTINGS_A_DAY):
            if not any(map(channel.is_readable, values)):
                return  # It was written before, and nothing says that it is gone.
            advice += f" To spare its flash, it is written at most {len(times)} times a day."
        elif now - self._failed_at.get(key, -math.inf) >= _RETRY_SECONDS:
            try:
                channel.write(values)
            except DeviceError as error:
                raise DeviceError(f"{error} {advice}") from None
            # Only a write that was taken wears the flash, so a bad link spends nothing.
            times.append(now)
            self._failed_at[key] = now
            self._unverified |= values
            if not is_set():
                time.sleep(self._settle_seconds)
            if is_set():
                del self._failed_at[key]
                return
        wanted = " and ".join(f"{name} = {value:g}" for name, value in values.items())
        raise DeviceError(f"The device does not keep the setting {wanted}. {advice}")
