"""e-distribuzione load curves: a row a day, with 96 quarters of local time in kWh."""

import re

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.series.parsing.intervals import NEVER, to_utc
from commonwatt.series.parsing.numbers import parse_numbers
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.stamps import is_stamp, parse_stamps
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import dated_rows

QUARTER = 900
_SLOTS = QUARTER * np.arange(96)
_ALWAYS = np.ones(96, bool)


def read(table: Table, request: Request) -> Reading | None:
    if table.search(r"^\d\d?[:.]\d\d[-\s_]") is None:
        return None
    named = (re.fullmatch(r"(\d\d?)[:.](\d\d)[-\s_]+[\d:.]+", name) for name in table.header)
    starts_at = {i: (int(match[1]), int(match[2])) for i, match in enumerate(named) if match}
    if len(starts_at) != 96 or len(starts_at) == len(table.header):
        return None
    quarters = sorted(starts_at, key=starts_at.__getitem__)
    day = next((i for i in range(len(table.header)) if table.mostly(i, is_stamp)), 0)
    source, cells = request.source, table.text(day)
    rows = dated_rows(table, day, cells).tolist()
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
