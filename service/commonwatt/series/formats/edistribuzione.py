"""e-distribuzione load curves: a row a day, with 96 quarters of local time in kWh."""

import re

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.series.parsing.intervals import NEVER, to_utc
from commonwatt.series.parsing.numbers import parse_numbers
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.stamps import parse_stamps
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import dated_rows

QUARTER = 900
_SLOTS = QUARTER * np.arange(96)
_ALWAYS = np.ones(96, bool)


def read(table: Table, request: Request) -> Reading | None:
    quarters = [
        i for i, name in enumerate(table.header) if re.fullmatch(r"[\d:.]+ ?- ?[\d:.]+", name)
    ]
    if len(quarters) != 96 or quarters[0] == 0:
        return None
    source, cells = request.source, table.text(quarters[0] - 1)
    rows = dated_rows(table, quarters[0] - 1, cells).tolist()
    days = [cells[row] for row in rows]
    dates = parse_stamps(days, source.date_order, "dmy", lambda i: table.where(rows[i])).dates
    flat = [table.columns[column][row] for row in rows for column in quarters]
    values = parse_numbers(flat, source.decimal, ",", lambda i: table.where(rows[i // 96]))
    zone = source.timezone or "Europe/Rome"
    parts = [
        part
        for date in np.unique(dates).tolist()
        for part in _day(date, values.reshape(-1, 96)[dates == date], zone)
    ]
    starts, energy = map(np.concatenate, zip(*parts, strict=True))
    return Reading("e-distribuzione", starts, starts + QUARTER, energy, "kWh", zone)


def _day(date: int, rows: Floats, zone: str) -> list[tuple[Ints, Floats]]:
    """A day with a clock change may be two rows, each padded with zeros, in either order."""
    summer, winter = to_utc(date + _SLOTS, zone, _ALWAYS), to_utc(date + _SLOTS, zone, ~_ALWAYS)
    real, repeated = summer != NEVER, summer != winter
    if len(rows) != 2 or (real.all() and not repeated.any()) or np.array_equal(*rows):
        return [(summer[real], row[real]) for row in rows]
    rows = np.nan_to_num(rows)
    if not repeated.any():
        return [(summer[real], rows.sum(axis=0)[real])]
    change = np.flatnonzero(repeated)
    lateness = rows[:, change[-1] + 1 :].sum(axis=1) - rows[:, : change[0]].sum(axis=1)
    early, late = rows[np.argsort(lateness, kind="stable")]
    return [(summer, np.where(repeated, early, early + late)), (winter[repeated], late[repeated])]
