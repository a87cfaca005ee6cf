"""Conditions that need an operator."""

from dataclasses import dataclass

from commonwatt.words.details import Detail, detail


def alarm_key(code: str, battery: str | None) -> str:
    return code if battery is None else f"{code}/{battery}"


def code_and_battery(key: str) -> tuple[str, str | None]:
    code, _, battery = key.partition("/")
    return code, battery or None


@dataclass(frozen=True, slots=True)
class Alarm:
    code: str
    message: str
    """In English. As a `Detail`, it also has the key and the values of its sentence."""
    since: float
    battery: str | None = None
    """The id of the battery that it is about, where a site lists its batteries."""

    @property
    def key(self) -> str:
        return alarm_key(self.code, self.battery)


class Alarms(dict[str, Alarm]):
    """The alarms in force, by `alarm_key`. Any thread may raise or clear one."""

    def __init__(self) -> None:
        super().__init__()
        self.raised_by: dict[str | None, set[str]] = {}
        """The codes that each battery has raised."""

    def raise_(self, code: str, message: Detail, now: float, battery: str | None = None) -> None:
        """Make the message with `detail`, so that the page can show it in any language."""
        earlier = self.get(key := alarm_key(code, battery))
        if battery is not None:
            message = detail("of_battery", battery=battery, cause=message)
        self[key] = Alarm(code, message, earlier.since if earlier else now, battery)

    def clear_(self, code: str, battery: str | None = None) -> None:
        self.pop(alarm_key(code, battery), None)

    def set_(
        self, code: str, message: Detail | None, now: float, battery: str | None = None
    ) -> None:
        """Raise it if there is a message, and clear it if there is none."""
        if message:
            self.raise_(code, message, now, battery)
        else:
            self.clear_(code, battery)

    def active(self) -> list[Alarm]:
        return list(self.copy().values())


class OwnAlarms:
    """One battery's way to the alarms. They name it, unless `owner` is None."""

    def __init__(self, alarms: Alarms, owner: str | None) -> None:
        self._alarms, self._owner = alarms, owner
        self.raised = alarms.raised_by.setdefault(owner, set())

    def raise_(self, code: str, message: Detail, now: float) -> None:
        self.raised.add(code)
        self._alarms.raise_(code, message, now, self._owner)

    def clear_(self, code: str) -> None:
        self.raised.discard(code)
        self._alarms.clear_(code, self._owner)

    def set_(self, code: str, message: Detail | None, now: float) -> None:
        if message:
            self.raise_(code, message, now)
        else:
            self.clear_(code)
