"""Conditions that need an operator."""

from dataclasses import dataclass

from commonwatt.words.details import Detail


@dataclass(frozen=True, slots=True)
class Alarm:
    code: str
    message: str
    """In English. As a `Detail`, it also has the key and the values of its sentence."""
    since: float
    battery: str | None = None
    """The id of the battery that it is about, where a site lists its batteries."""


class Alarms(dict[str, Alarm]):
    """The alarms in force, by code. Any thread may raise or clear one."""

    def __init__(self) -> None:
        super().__init__()
        self.raised_by: dict[str, set[str]] = {}
        """The codes that each battery has raised, by its id."""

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


class OwnAlarms:
    """One battery's way to the alarms. Each stays in force while any battery has it raised."""

    def __init__(self, alarms: Alarms, owner: str) -> None:
        self._alarms = alarms
        self.raised = alarms.raised_by.setdefault(owner, set())

    def raise_(self, code: str, message: Detail, now: float) -> None:
        self.raised.add(code)
        self._alarms.raise_(code, message, now)

    def clear_(self, code: str) -> None:
        self.raised.discard(code)
        if code in self._alarms and all(code not in c for c in self._alarms.raised_by.values()):
            self._alarms.clear_(code)

    def set_(self, code: str, message: Detail | None, now: float) -> None:
        if message:
            self.raise_(code, message, now)
        else:
            self.clear_(code)
