"""What a tariff asks of a time: its local month, weekday and time of day."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Ints
from commonwatt.calendars import are_holidays, months, utc_offsets, weekdays
from commonwatt.timebase import DAY, HOUR, floor_to, midnight

_SHORTEST_STEP = 900
_DAYS_AHEAD = 60
_FRIDAY, _SUNDAY = 4, 6


class LocalTimes(NamedTuple):
    month: Ints
    """Counted from January 1970."""
    weekday: Ints
    """0 is Monday. A public holiday counts as a Sunday."""
    quarter: Ints
    """The quarter-hour of the day, from 0."""
    season: Ints
    """The month of the year from 0, by the same clock as those two."""
    month_start: Ints
    month_end: Ints


class Calendar:
    """It works ahead, since plans ask about nearly the same times again and again."""

    def __init__(
        self,
        zone: tzinfo,
        country: str | None,
        holidays: Sequence[date] = (),
        working_dates: Sequence[date] = (),
        *,
        standard_time: bool = False,
    ) -> None:
        self._zone, self._country, self._standard_time = zone, country, standard_time
        self._holidays, self._working_dates = (
            np.array(days, "datetime64[D]").astype(np.int64) for days in (holidays, working_dates)
        )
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
        number = month - month[0]
        if self._standard_time:
            local = times + self._winter_offsets(times)
        is_holiday = are_holidays(local, self._country) | np.isin(local // DAY, self._holidays)
        is_working, weekday = np.isin(local // DAY, self._working_dates), weekdays(local)
        weekday = np.where(is_holiday & ~is_working, _SUNDAY, weekday)
        weekday[is_working & (weekday > _FRIDAY)] = _FRIDAY
        quarter, season = local % DAY // _SHORTEST_STEP, months(local) % 12
        return np.array([month, weekday, quarter, season, starts[number], starts[number + 1]])

    def _winter_offsets(self, times: Ints) -> Ints:
        """The lower of January's and July's. Ireland's rules call its summer time the standard."""
        years, position = np.unique(1970 + months(times) // 12, return_inverse=True)
        offsets = [
            min(datetime(year, m, 15, tzinfo=self._zone).utcoffset() or timedelta() for m in (1, 7))
            for year in years.tolist()
        ]
        seconds: Ints = np.array([offset.total_seconds() for offset in offsets], np.int64)[position]
        return seconds
