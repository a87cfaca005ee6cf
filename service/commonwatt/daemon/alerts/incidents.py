"""Decide when alarms deserve a message. An incident is the alarms that one message reported.

Durations are summed from the time between heartbeats, so neither a step of the clock nor the time
in which the daemon was stopped counts towards them.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from commonwatt.control.alarms import Alarm, code_and_battery
from commonwatt.daemon.alerts.causes import CONSEQUENCES, Delays
from commonwatt.timebase import HOUR

RECURRING_FROM = 3
"""The number of the message, in a row about one alarm, that says that it keeps coming back."""
RECURRING_SECONDS = 3 * HOUR
"""A shorter pause does not end such a row."""
_FORGET_FACTOR = 12
"""Short spells of an alarm add up, until it stays away for so many times `after_seconds`."""
_TOGETHER_SECONDS = 120
"""A cause may itself be noticed late, as a broker is that stops answering."""


@dataclass
class Watched:
    """An alarm that is on, or was lately."""

    code: str
    """With its battery, as `alarm_key` gives it."""
    detail: str
    since: float
    last_seen: float
    is_on: bool = True
    age_seconds: float = 0
    on_seconds: float = 0
    unchanged_seconds: float = 0
    """Since it last came or went. Negative while the daemon cannot know of it yet."""

    def is_off_for(self, seconds: float) -> bool:
        return not self.is_on and self.unchanged_seconds >= seconds


@dataclass
class Incident:
    cause: str
    consequences: list[str] = field(default_factory=list)
    is_recurring: bool = False


@dataclass
class Repeats:
    count: int = 0
    pause_seconds: float = 0


@dataclass(frozen=True)
class Notice:
    kind: Literal["began", "recurring", "lasting", "over"]
    alarms: list[Watched]
    """The cause comes first."""
    outlasted: str | None = None
    """The code of an earlier cause, which has ended while these alarms have not."""


@dataclass
class Incidents:
    watched: dict[str, Watched] = field(default_factory=dict)
    open: list[Incident] = field(default_factory=list)
    repeats: dict[str, Repeats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self._reported() <= self.watched.keys():
            raise ValueError("an incident names an alarm that is not watched")

    def resume(self, delays: Delays) -> None:
        """After a restart, an absent alarm proves nothing until it could have been raised."""
        for alarm in self.watched.values():
            alarm.is_on, alarm.unchanged_seconds = False, -delays.to_notice(alarm.code)

    def review(
        self,
        alarms: Iterable[Alarm],
        undecided: Collection[str],
        elapsed_seconds: float,
        now: float,
        delays: Delays,
    ) -> list[Notice]:
        """A reported alarm does not end while its code is `undecided`."""
        self._advance(elapsed_seconds)
        self._see({alarm.key: alarm for alarm in alarms}, now)
        for code in self._reported().intersection(undecided):
            if not (alarm := self.watched[code]).is_on:
                alarm.unchanged_seconds = min(alarm.unchanged_seconds, -delays.timeout_seconds)
        notices = [n for each in list(self.open) for n in self._follow(each, undecided, delays)]
        for alarm in self._unreported():
            if alarm.is_off_for(_FORGET_FACTOR * delays.after_seconds):
                del self.watched[alarm.code]
        while due := [
            a for a in self._unreported() if a.is_on and a.on_seconds >= delays.after_seconds
        ]:
            notices.append(self._begin(due[0], delays))
        return notices

    def _advance(self, seconds: float) -> None:
        for alarm in self.watched.values():
            alarm.age_seconds += seconds
            alarm.unchanged_seconds += seconds
            alarm.on_seconds += seconds * alarm.is_on
        reported = self._reported()
        for code, repeats in list(self.repeats.items()):
            repeats.pause_seconds = 0 if code in reported else repeats.pause_seconds + seconds
            if repeats.pause_seconds >= RECURRING_SECONDS:
                del self.repeats[code]

    def _see(self, active: dict[str, Alarm], now: float) -> None:
        for code, raised in active.items():
            alarm = self.watched.setdefault(code, Watched(code, "", raised.since, now))
            alarm.detail, alarm.last_seen = raised.message, now
        for code, alarm in self.watched.items():
            if alarm.is_on != (code in active):
                alarm.is_on, alarm.unchanged_seconds = code in active, 0

    def _follow(
        self, incident: Incident, undecided: Collection[str], delays: Delays
    ) -> Iterator[Notice]:
        cause = self.watched[incident.cause]
        incident.consequences += [a.code for a in self._following_from(cause, delays)]
        for code in list(incident.consequences):
            if self.watched[code].is_off_for(delays.clear_seconds):
                incident.consequences.remove(code)
                del self.watched[code]
        left = [self.watched[code] for code in incident.consequences if self.watched[code].is_on]
        left = left or [self.watched[code] for code in incident.consequences if code in undecided]
        quiet_seconds = RECURRING_SECONDS if incident.is_recurring else delays.clear_seconds
        if left and cause.is_off_for(delays.after_seconds + delays.timeout_seconds):
            self._close(incident)
            yield replace(self._begin(left[0], delays), outlasted=cause.code)
        elif cause.is_off_for(quiet_seconds) and not incident.consequences:
            self._close(incident)
            if incident.is_recurring:
                self.repeats.pop(cause.code, None)
            yield Notice("over", [cause])
        elif incident.is_recurring and cause.is_on and cause.unchanged_seconds >= quiet_seconds:
            incident.is_recurring = False
            yield Notice("lasting", [cause, *left])

    def _begin(self, due: Watched, delays: Delays) -> Notice:
        """Report `due` under its first cause, even if that has not lasted as long."""
        unreported = [(code_and_battery(one.code)[0], one) for one in self._unreported()]
        causes = (one for first in CONSEQUENCES for code, one in unreported if code == first)
        cause = next((c for c in causes if _explains(c, due, delays)), due)
        consequences = self._following_from(cause, delays)
        repeats = self.repeats.setdefault(cause.code, Repeats())
        repeats.count += 1
        is_recurring = repeats.count >= RECURRING_FROM
        self.open.append(Incident(cause.code, [a.code for a in consequences], is_recurring))
        return Notice("recurring" if is_recurring else "began", [cause, *consequences])

    def _close(self, incident: Incident) -> None:
        self.open.remove(incident)
        del self.watched[incident.cause]

    def _following_from(self, cause: Watched, delays: Delays) -> list[Watched]:
        return [alarm for alarm in self._unreported() if _explains(cause, alarm, delays)]

    def _reported(self) -> set[str]:
        return {code for each in self.open for code in (each.cause, *each.consequences)}

    def _unreported(self) -> list[Watched]:
        reported = self._reported()
        return [alarm for code, alarm in self.watched.items() if code not in reported]


def _explains(cause: Watched, alarm: Watched, delays: Delays) -> bool:
    """They must begin together: a meter that failed last week does not explain today's battery."""
    (first, owner), (second, battery) = code_and_battery(cause.code), code_and_battery(alarm.code)
    if not (cause.is_on and alarm.is_on and second in CONSEQUENCES.get(first, ())):
        return False
    if owner and battery and owner != battery:
        return False
    apart_seconds = min(
        abs(cause.age_seconds - alarm.age_seconds),
        abs(cause.unchanged_seconds - alarm.unchanged_seconds),
    )
    return apart_seconds <= delays.to_notice(alarm.code) + _TOGETHER_SECONDS
