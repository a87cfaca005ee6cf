"""Which times a feed should have by now, and which of them it lacks."""

from datetime import datetime, timedelta
from functools import reduce
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.timebase import iso, midnight
from commonwatt.words.details import detail

Span = tuple[int, int]

_AUCTION_ZONE = ZoneInfo("Europe/Brussels")
"""Europe's day-ahead auction keeps this clock, wherever the site is."""
_PUBLISHED_HOUR = 13
_MOST_NAMED = 3


def prices_due_until(now: float) -> int:
    """The end of the last day whose auction should have been published."""
    local = datetime.fromtimestamp(now, _AUCTION_ZONE)
    days = 2 if local.hour >= _PUBLISHED_HOUR else 1
    return midnight(local.date() + timedelta(days=days), _AUCTION_ZONE)


def holes_in(values: Floats, start: int, step_seconds: int) -> list[Span]:
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False))
    times = (start + step_seconds * edges).tolist()
    return list(zip(times[::2], times[1::2], strict=True))


def name_holes(holes: list[Span]) -> str:
    spans = [detail("span", start=iso(start), end=iso(end)) for start, end in holes[:_MOST_NAMED]]
    named = (
        reduce(lambda first, second: detail("pair", first=first, second=second), spans)
        if spans
        else ""
    )
    more = len(holes) - _MOST_NAMED
    return detail("and_more", named=named, count=more) if more > 0 else named
