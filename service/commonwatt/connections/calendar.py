"""What a tariff asks of a time: its local month, weekday and hour."""

from datetime import date, datetime, tzinfo
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Ints
from commonwatt.calendars import are_holidays, months, utc_offsets, weekdays
from commonwatt.timebase import DAY, HOUR, floor_to, midnight

_SHORTEST_STEP = 900
_DAYS_AHEAD = 60


class LocalTimes(NamedTuple):
    month: Ints
    """Counted from January 1970."""
    weekday: Ints
    """0 is Monday. A public holiday counts as a Sunday."""
    hour: Ints
    month_start: Ints
    month_end: Ints


class Calendar:
    """It works ahead, since plans ask about nearly the same times again and again."""

    def __init__(self, zone: tzinfo, country: str | None) -> None:
        self._zone, self._country = zone, country
        self._known = 0, np.empty((len(LocalTimes._fields), 0), np.int64)

    def of(self, times: Ints) -> LocalTimes:
        (start, table), first, last = self._known, int(times.min()), int(times.max())
        if not start <= first <= last < start + _SHORTEST_STEP * table.shape[1]:
            start = floor_to(first, DAY) - DAY
            table = self._table(np.arange(start, last + _DAYS_AHEAD * DAY, _SHORTEST_STEP))
            self._known = start, table
        return LocalTimes(*table[:, (times - start) // _SHORTEST_STEP])

    def _local(self, times: Ints) -> Ints:
        local = times + utc_offsets(times, self._zone)
        # Those offsets go by the hour of UTC, but Adelaide's clocks change in the middle of one.
        for last in np.flatnonzero(np.diff(local - times)).tolist():
            for row in range(max(last + 1 - HOUR // _SHORTEST_STEP, 0), last + 1):
                offset = datetime.fromtimestamp(int(times[row]), self._zone).utcoffset()
                assert offset is not None
                local[row] = times[row] + offset.total_seconds()
        return local

    def _table(self, times: Ints) -> Ints:
        local = self._local(times)
        month = months(local)
        first_days = [date(1970 + m // 12, m % 12 + 1, 1) for m in range(month[0], month[-1] + 2)]
        starts = np.array([midnight(day, self._zone) for day in first_days])
        weekday = np.where(are_holidays(local, self._country), 6, weekdays(local))
        number = month - month[0]
        return np.array([month, weekday, local % DAY // HOUR, starts[number], starts[number + 1]])
