"""Make one table of the channels that a meter's message holds."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from commonwatt.errors import InputError
from commonwatt.series.parsing.delimited import check_size
from commonwatt.series.parsing.table import Table


class Interval(NamedTuple):
    channel: str
    start: str
    end: str
    value: float


def table_of(intervals: Iterable[Interval], name: str) -> Table:
    """A column for each channel, with NaN where it has no value."""
    rows: dict[str, int] = {}
    channels: dict[str, dict[int, float]] = {}
    for channel, start, end, value in intervals:
        own, row = channels.setdefault(channel, {}), rows.setdefault(f"{start} - {end}", len(rows))
        if not math.isnan(value) and own.setdefault(row, value) != value:
            raise InputError(
                f"'{channel}' has two different values for {start}. Keep only the newer one."
            )
    if not any(channels.values()):
        raise InputError(f"it is {name}, but holds no values of intervals. Ask for a load profile.")
    check_size(len(rows), len(channels) + 1)
    columns = np.full((len(channels), len(rows)), np.nan)
    for column, own in zip(columns, channels.values(), strict=True):
        column[list(own)] = list(own.values())
    lines = np.arange(1, len(rows) + 1)
    return Table(["time", *channels], [list(rows), *columns], lines, name, has_joined_names=True)
