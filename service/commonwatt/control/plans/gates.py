"""The local hours at which tomorrow is sold."""

from datetime import date, datetime, time, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from commonwatt.timebase import HOUR, floor_to


class Day(NamedTuple):
    date: date
    start: int
    end: int


class Gates:
    """All times are on the edges of steps."""

    def __init__(self, zone: tzinfo, step_seconds: int) -> None:
        self._zone, self._step = zone, step_seconds
        self._known = self._days_from(date(2000, 1, 1))
        self._hours: dict[tuple[date, int], int] = {}

    def days(self, now: float) -> tuple[Day, Day]:
        """Today and tomorrow."""
        today, tomorrow = self._known
        if not today.start <= now < today.end:
            # From the step's end, since a day's first step may begin before its midnight.
            end = floor_to(now, self._step) + self._step - 1
            today, tomorrow = self._known = self._days_from(
                datetime.fromtimestamp(end, self._zone).date()
            )
            self._hours = {}
        return today, tomorrow

    def opens(self, now: float, hour: int) -> int:
        """When today's gate of that hour opens. It stays open for one hour."""
        key = self.days(now)[0].date, hour
        if (opens := self._hours.get(key)) is None:
            opens = self._hours[key] = self.at(*key)
        return opens

    def is_open(self, now: float, hour: int) -> bool:
        return 0 <= now - self.opens(now, hour) < HOUR

    def has_closed(self, now: float, hour: int) -> bool:
        return now - self.opens(now, hour) >= HOUR

    def blocks(self, day: Day, hours: int) -> list[tuple[int, int]]:
        """By the local clock, so one is an hour longer or shorter when that changes."""
        edges = [*(self.at(day.date, hour) for hour in range(0, 24, hours)), day.end]
        return [(start, end) for start, end in pairwise(edges) if end > start]

    def at(self, day: date, hour: int) -> int:
        return floor_to(datetime.combine(day, time(hour), self._zone).timestamp(), self._step)

    def _days_from(self, first: date) -> tuple[Day, Day]:
        dates = [first + timedelta(n) for n in range(3)]
        edges = [self.at(day, 0) for day in dates]
        return Day(dates[0], *edges[:2]), Day(dates[1], *edges[1:])
