"""Local hours, weekends and public holidays."""

from datetime import date, datetime, timedelta, tzinfo
from functools import cache
from importlib.resources import files

import numpy as np

from commonwatt.arrays import Bools, Ints
from commonwatt.timebase import DAY, HOUR

_EPOCH = date(1970, 1, 1)


def utc_offsets(times: Ints, zone: tzinfo) -> Ints:
    hours, position = np.unique(times // HOUR, return_inverse=True)
    offsets = (datetime.fromtimestamp(HOUR * hour, zone).utcoffset() for hour in hours.tolist())
    seconds: Ints = np.array([(o or timedelta()).total_seconds() for o in offsets], np.int64)[
        position
    ]
    return seconds


def weekdays(local: Ints) -> Ints:
    """0 is Monday. `local` is a UTC time plus its offset."""
    return (local // DAY + _EPOCH.weekday()) % 7


def months(local: Ints) -> Ints:
    """Counted from January 1970."""
    return local.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def are_holidays(local: Ints, country: str | None) -> Bools:
    years = range(
        1970 + months(local.min(keepdims=True))[0] // 12,
        1971 + months(local.max(keepdims=True))[0] // 12,
    )
    return np.isin(local // DAY, [day for year in years for day in _holidays(country, year)])


@cache
def country_of(zone_name: str) -> str | None:
    rows = (
        line.split("\t")
        for line in files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8").splitlines()
    )
    return next((row[0] for row in rows if row[2:3] == [zone_name]), None)


@cache
def _holidays(country: str | None, year: int) -> list[int]:
    import holidays

    if country is None or not hasattr(holidays, country):
        return []
    return [(day - _EPOCH).days for day in holidays.country_holidays(country, years=year)]
