"""What the daemon and the devices ask of each other. Neither names a transport."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Protocol, TypeVar

from commonwatt.control.messages import MeterReading, Setpoint, Telemetry

_T = TypeVar("_T")

Inlet = Callable[[Callable[[], _T | None]], None]
"""Takes a function that makes a reading, or None, or raises InputError. It may drop it unread if
they come too fast. For one thread."""


class Inlets(Protocol):
    def battery(self, battery_id: str) -> Inlet[Telemetry]: ...

    def meter(self, senders: int = 1) -> Inlet[MeterReading]: ...


class BatteryLink(ABC):
    """No method waits for the device."""

    @abstractmethod
    def send(self, setpoint: Setpoint) -> None: ...

    def take_command(self, stack: ExitStack) -> None:  # noqa: B027
        """Prepare for sending setpoints, until `stack` is closed."""

    def quiet(self) -> AbstractContextManager[None]:
        """Meanwhile it sends nothing of its own accord, not even 0 kW for an expired setpoint."""
        return nullcontext()
