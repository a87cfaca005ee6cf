"""PVGIS hourly series. Each hour is stamped in UTC at the minute of the satellite's scan."""

from dataclasses import replace
from typing import Any

import numpy as np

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
    return replace(reading, starts=starts, ends=starts + HOUR, unit=unit)


def read_json(document: dict[str, Any], request: Request) -> Reading | None:
    if "outputs" not in document:
        return None
    hours = document["outputs"]["hourly"]
    header = list(hours[0])
    columns = [[_cell(hour[name]) for hour in hours] for name in header]
    return read_csv(Table(header, columns, np.arange(1, len(hours) + 1)), request, "pvgis-json")


def _cell(value: Any) -> str | float:
    return float(value) if isinstance(value, int | float) else str(value)
