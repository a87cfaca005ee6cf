"""The thread that owns one Modbus socket, so that a slow or dead device delays nothing else."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from commonwatt.adapters.devices.commands import Commander, DeviceError
from commonwatt.adapters.devices.description import Modbus
from commonwatt.adapters.devices.ports import BatteryLink
from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.adapters.modbus.client import LinkError, ModbusClient
from commonwatt.adapters.modbus.unit import Unit
from commonwatt.control.messages import Setpoint
from commonwatt.settings.controller import ControllerSettings
from commonwatt.words.details import detail

log = logging.getLogger(__name__)

LONGEST_BACK_OFF_SECONDS = 16.0
STOP_SECONDS = 0.2
EXIT_SECONDS = 5.0
"""How long the exit waits for the last setpoint to be written."""

Deliver = Callable[[Mapping[str, float | None]], None]


class Polled:
    """A device that is read regularly, and less often while it fails."""

    def __init__(
        self, values: DeviceValues, unit: Unit, period_seconds: float, deliver: Deliver
    ) -> None:
        self.values, self.unit = values, unit
        self._period_seconds, self._deliver = period_seconds, deliver
        self._failures = 0
        self._poll_at = self._retry_at = 0.0

    def due_at(self) -> float:
        return max(self._poll_at, self._retry_at)

    def serve(self) -> None:
        try:
            self._work()
        except (LinkError, DeviceError) as error:
            self.values.fault = str(error)
            wait = min(self._period_seconds * 2**self._failures, LONGEST_BACK_OFF_SECONDS)
            self._failures, self._retry_at = min(self._failures + 1, 10), time.monotonic() + wait
        else:
            self._failures = 0

    def _work(self) -> None:
        self.unit.locate()
        self._poll()

    def _poll(self) -> None:
        self._poll_at = time.monotonic() + self._period_seconds
        points = self.unit.poll()
        self._deliver(points)
        if self.unit.lacks_points and self._lacks_a_reading(points):
            self.unit.look_again()
        self.values.fault = self._complaint()

    def _lacks_a_reading(self, points: Mapping[str, float | None]) -> bool:
        device = self.values.device
        needed = ("soc", "power_kw") if device.kind == "battery" else ()
        return any(device.quantity(name, points.get) is None for name in needed)

    def _complaint(self) -> str | None:
        return None


class _OvertakenError(Exception):
    """The power that was about to be written is no longer wanted."""


class ModbusBattery(Polled, BatteryLink):
    """Only the newest setpoint is written. When it expires, 0 kW takes its place."""

    def __init__(
        self,
        values: DeviceValues,
        unit: Unit,
        period_seconds: float,
        deliver: Deliver,
        settings: ControllerSettings,
        timeout_seconds: float,
        link: "ModbusLink",
    ) -> None:
        super().__init__(values, unit, period_seconds, deliver)
        self._settings, self._link = settings, link
        self._commander = Commander(values.device, unit, timeout_seconds)
        self._order: tuple[Setpoint, float] | None = None
        """With the moment at which it expires, on the monotonic clock."""
        self._done: tuple[Setpoint, float] | None = None
        """The setpoint that was last written or refused, and the power that stood for it."""
        self._writing: tuple[Setpoint, float] | None = None
        self._was_overtaken = self.reads_setup = False
        self._refusal: str | None = None
        self._has_ended = threading.Event()
        self._give_up_at = 0.0
        """Counted from the last setpoint, so that the waits for dead batteries do not add up."""
        unit.before_write = self._call_off_if_overtaken

    def send(self, setpoint: Setpoint) -> None:
        self._order = setpoint, time.monotonic() + setpoint.valid_until - setpoint.issued_at
        if setpoint.is_last:
            self._retry_at, self._give_up_at = 0.0, time.monotonic() + EXIT_SECONDS
        self._link.wake()

    def take_command(self, stack: ExitStack) -> None:
        stack.callback(self._await_last_setpoint)

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """The meters at the same address are not read either."""
        with self._link.paused():
            yield
            self._order = None

    def due_at(self) -> float:
        if (order := self._order) is None:
            return super().due_at()
        if self._is_unwritten():
            return self._retry_at
        is_idle = not (self._done and self._done[1])
        return super().due_at() if is_idle else min(super().due_at(), order[1])

    def _wanted(self) -> tuple[Setpoint, float] | None:
        if (order := self._order) is None:
            return None
        setpoint, expires_at = order
        return setpoint, setpoint.power_kw if time.monotonic() < expires_at else 0.0

    def _is_unwritten(self) -> bool:
        wanted, done = self._wanted(), self._done
        return bool(wanted and not (done and done[0] is wanted[0] and done[1] == wanted[1]))

    def _work(self) -> None:
        if self.unit.locate():
            self._commander.check_again()
        if self.reads_setup:
            self._commander.read_setup()
        if self._is_unwritten():
            self._write()
        if time.monotonic() >= self._poll_at and not self._is_unwritten():
            self._poll()

    def _take_newest_kw(self) -> float:
        self._writing = wanted = self._wanted()
        return wanted[1] * self._settings.write_factor if wanted else 0.0

    def _call_off_if_overtaken(self) -> None:
        """If the link is so slow that each write is overtaken, one nearer 0 kW goes through."""
        writing, wanted = self._writing, self._wanted()
        if not (writing and writing[1]) or (wanted and wanted[1] == writing[1]):
            return
        if not (self._was_overtaken and wanted and wanted[1] / writing[1] > 1):
            raise _OvertakenError

    def _write(self) -> None:
        """A battery that takes no orders is still read."""
        self._writing = None
        try:
            self._commander.command(self._take_newest_kw)
            done = self._writing or self._wanted()
            if done and done[0].is_last and self._settings.on_exit == "release":
                self._commander.release()
        except _OvertakenError:
            self._was_overtaken = True
            return
        except DeviceError as error:
            done = self._writing or self._wanted()
            self._refusal = self.values.fault = str(error)
        else:
            self._refusal = None
        self._done, self._was_overtaken = done, False
        if done and done[0].is_last:
            self._has_ended.set()

    def _complaint(self) -> str | None:
        now = self.values.heard_at or 0.0
        absent = [name for name in ("soc", "power_kw") if self.values.quantity(name, now) is None]
        if self._refusal or not absent:
            return self._refusal
        if len(absent) == 1:
            return detail("device_lacks", name=absent[0])
        return detail("device_lacks_both", first=absent[0], second=absent[1])

    def _await_last_setpoint(self) -> None:
        is_due = self._order and self._order[0].is_last
        seconds = max(self._give_up_at - time.monotonic(), 0.0)
        if is_due and (not self._has_ended.wait(seconds) or self._refusal):
            log.warning(
                "The battery did not take its last setpoint. Its own time-out must stop it (%s).",
                f"{self._settings.host}:{self._settings.port}",
            )


class ModbusLink:
    """A battery and the meters at its address share it, since many take one connection only."""

    def __init__(self, host: str, port: int, terms: Modbus) -> None:
        self.client = ModbusClient(host, port, terms)
        self.devices: list[Polled] = []
        self._woken, self._stopping = threading.Event(), False
        self._talking = threading.Lock()
        self._thread = threading.Thread(target=self._loop, name=f"modbus-{host}", daemon=True)

    def wake(self) -> None:
        self._woken.set()

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._talking:
            yield

    def start(self, stack: ExitStack, stop_seconds: float = STOP_SECONDS) -> None:
        self._thread.start()
        stack.callback(self._stop, stop_seconds)

    def _stop(self, seconds: float) -> None:
        self._stopping = True
        self._woken.set()
        self._thread.join(seconds)

    def _loop(self) -> None:
        while not self._stopping:
            self._woken.clear()
            now = time.monotonic()
            device = min(self.devices, key=lambda one: one.due_at())
            if (wait := device.due_at() - now) > 0:
                self._woken.wait(wait)
                continue
            try:
                with self._talking:
                    device.serve()
            except Exception:
                log.exception("The %s thread failed, and will try again.", self._thread.name)
                self.client.close()
                time.sleep(1)
        with suppress(OSError):
            self.client.close()
