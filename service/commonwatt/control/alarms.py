"""Conditions that need an operator."""

from dataclasses import dataclass

from commonwatt.words.details import Detail


@dataclass(frozen=True, slots=True)
class Alarm:
    code: str
    message: str
    """In English. As a `Detail`, it also has the key and the values of its sentence."""
    since: float


class Alarms(dict[str, Alarm]):
    """The alarms in force, by code. Any thread may raise or clear one."""

    def raise_(self, code: str, message: Detail, now: float) -> None:
        """Make the message with `detail`, so that the page can show it in any language."""
        earlier = self.get(code)
        self[code] = Alarm(code, message, earlier.since if earlier else now)

    def clear_(self, code: str) -> None:
        self.pop(code, None)

    def set_(self, code: str, message: Detail | None, now: float) -> None:
        """Raise it if there is a message, and clear it if there is none."""
        if message:
            self.raise_(code, message, now)
        else:
            self.pop(code, None)

    def active(self) -> list[Alarm]:
        return list(self.copy().values())
