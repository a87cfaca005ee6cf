"""What the daemon needs from a controller's dialect."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack

from paho.mqtt.client import MQTTMessage

from commonwatt.control.messages import Setpoint, Telemetry

Reader = Callable[[MQTTMessage], Telemetry | None]
"""Makes a reading of a message, if that completes one. Raises InputError for a bad message."""


class Dialect(ABC):
    readers: dict[str, Reader]

    @abstractmethod
    def send(self, setpoint: Setpoint) -> None: ...

    def poll(self) -> None:  # noqa: B027
        """Ask for readings. This commands nothing, so it also runs in shadow mode."""

    def take_command(self, stack: ExitStack) -> None:  # noqa: B027
        """Prepare for sending setpoints, until `stack` is closed."""
