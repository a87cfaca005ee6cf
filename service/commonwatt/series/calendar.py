"""Lay a series from one year over another. pandas is slow to load, so it waits until needed."""

from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.series import Series
from commonwatt.timebase import DAY, HOUR, WEEK, YEAR, floor_to

if TYPE_CHECKING:
    import pandas as pd


def on_calendar(
    series: Series, start: int, step_seconds: int, steps: int, zone: ZoneInfo | None
) -> Floats:
    """Like `Series.on_grid`, but a step outside the series is taken from its nearest year.

    Without a zone the date and UTC time are kept, as the sun keeps them. With a zone the weekday
    and the local clock are kept, as people keep them.
    """
    if series.end - series.start < YEAR - DAY:
        raise InputError(f'align = "calendar" needs a whole year, but the data span {series.span}.')
    origin = floor_to(series.start + step_seconds - 1, step_seconds)
    grid = series.on_grid(origin, step_seconds, (series.end - origin) // step_seconds)
    end = origin + step_seconds * len(grid)
    times = start + step_seconds * np.arange(steps)

    clock = times + _utc_offsets(times, zone)
    source = _same_date_within(clock, origin, end)
    if zone:
        source += (clock - source + 3 * DAY) % WEEK - 3 * DAY
    period = WEEK if zone else DAY
    source += period * (_to_utc(source, zone) < origin)
    source -= period * (_to_utc(source, zone) >= end)
    source = np.where((origin <= times) & (times < end), times, _to_utc(source, zone))
    values: Floats = grid[((source - origin) // step_seconds).clip(0, len(grid) - 1)]
    return values


def _same_date_within(times: Ints, start: int, end: int) -> Ints:
    """Move each time by whole years to the span. 29 February becomes the 28th where it must."""
    import pandas as pd

    moments = pd.to_datetime(times, unit="s")
    years = np.where(times < start, (start - times) // YEAR + 1, 0)
    years -= np.where(times >= end, (times - end) // YEAR + 1, 0)
    moved = times.copy()
    for count in np.unique(years).tolist():
        rows = years == count
        moved[rows] = _seconds(moments[rows] + pd.DateOffset(years=count))
        # Leap days make the estimate a year too many near the span's ends.
        overshot = rows & ((moved >= end) if count > 0 else (moved < start)) & (count != 0)
        nearer = _seconds(moments[overshot] + pd.DateOffset(years=count - int(np.sign(count))))
        moved[overshot] = np.where(
            (start - DAY <= nearer) & (nearer < end + DAY), nearer, moved[overshot]
        )
    return moved


def _to_utc(clock: Ints, zone: ZoneInfo | None) -> Ints:
    return clock - _utc_offsets(clock - _utc_offsets(clock - 12 * HOUR, zone), zone)


def _utc_offsets(times: Ints, zone: ZoneInfo | None) -> Ints:
    if zone is None:
        return np.zeros_like(times)
    import pandas as pd

    local = pd.to_datetime(times, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return _seconds(local) - times


def _seconds(moments: "pd.DatetimeIndex") -> Ints:
    return moments.to_numpy().astype("datetime64[s]").astype(np.int64)
