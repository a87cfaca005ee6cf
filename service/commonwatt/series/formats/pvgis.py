"""PVGIS hourly series. Each value is an instant, stamped in UTC at the satellite's scan."""

from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits
from commonwatt.timebase import HOUR


def read_csv(table: Table, request: Request, format_name: str = "pvgis-csv") -> Reading | None:
    if table.search("^time") is None or table.search("^h_sun$") is None:
        return None
    if (power := table.search("^p$")) is None:
        raise InputError('it has irradiance but no power. Download it with "PV power" ticked.')
    in_utc = request.with_settings(timezone=None)
    reading = read_table(format_name, table, in_utc, Habits("UTC", label="start"), default=power)
    starts = reading.starts // HOUR * HOUR
    unit = "W" if reading.column == table.header[power] else None
    values = _at_half_past(reading.starts, reading.values)
    return replace(reading, starts=starts, ends=starts + HOUR, values=values, unit=unit)


def _at_half_past(stamps: Ints, values: Floats) -> Floats:
    """Interpolate to each hour's middle. A run of hours is closed to a ring, so its sum stays."""
    known = np.flatnonzero(~np.isnan(values))
    times, first, position = np.unique(stamps[known], return_index=True, return_inverse=True)
    if not len(times):
        return values
    instants, changes = values[known][first], np.zeros(len(times))
    for run in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) != HOUR) + 1):
        if past_the_hour := times[run[0]] % HOUR:  # A stamp on the hour names no scan.
            early = 0.5 - past_the_hour / HOUR
            neighbours = np.roll(instants[run], -1 if early > 0 else 1)
            changes[run] = abs(early) * (neighbours - instants[run])
    moved = values.copy()
    moved[known] += changes[position]
    return moved


def read_json(document: dict[str, Any], request: Request) -> Reading | None:
    if "outputs" not in document:
        return None
    hours = document["outputs"]["hourly"]
    header = list(hours[0])
    columns = [[_cell(hour[name]) for hour in hours] for name in header]
    return read_csv(Table(header, columns, np.arange(1, len(hours) + 1)), request, "pvgis-json")


def _cell(value: Any) -> str | float:
    return float(value) if isinstance(value, int | float) else str(value)
