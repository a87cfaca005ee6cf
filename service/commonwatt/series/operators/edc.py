"""Czechia's EDC export: each meter before sharing (IN) and after it (OUT), imports negative."""

import re
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.errors import InputError
from commonwatt.series.operators.report import Register, Report, Rows, is_sum, numbers_in, on_clock
from commonwatt.settings.inputs import SeriesFile

MARK = r"\b(IN|OUT)-(\w+)-([DO])\b"
_SIDES = {"O": ("import", -1), "D": ("export", 1)}
_MOST_TITLE_ROWS = 20


def read(rows: Rows, source: SeriesFile) -> Report | None:
    for number, (_, row) in enumerate(rows[:_MOST_TITLE_ROWS]):
        if any(re.fullmatch(MARK, str(cell)) for cell in row[2:5]):
            return _read(list(map(str, row)), rows[number + 1 :], source)
    return None


def _read(header: list[str], rows: Rows, source: SeriesFile) -> Report:
    body = [row for row in rows if not is_sum(row[1]) and list(row[1]) != header]
    if again := [line for line, row in body if len(row) > 3 and str(row[3]).startswith("IN-")]:
        raise InputError(f"row {again[0]} is another header. Keep each export in its own file.")
    if long := [line for line, row in body if len(row) > len(header)]:
        raise InputError(f"row {long[0]} has more cells than the header. Export it again.")
    columns: dict[tuple[str, str], dict[str, int]] = {}
    for column, name in enumerate(header[2:], 2):
        if match := re.fullmatch(MARK, name):
            if columns.setdefault((match[2], match[3]), {}).setdefault(match[1], column) != column:
                raise InputError(f"the column {name} is there twice. Remove one.")
        elif name.upper().startswith(("IN-", "OUT-")):
            raise InputError(f"the column '{name}' should be like IN-<meter>-O or IN-<meter>-D.")
    meters: dict[str, dict[str, Register]] = {}
    for (meter, letter), own in columns.items():
        if "IN" not in own:
            raise InputError(f"it has no column IN-{meter}-{letter}. Export it again.")
        side, sign = _SIDES[letter]
        before, after = (
            sign * numbers_in(body, own[name], meter, source.decimal) + 0.0
            if name in own
            else np.full(len(body), np.nan)
            for name in ("IN", "OUT")
        )
        meters.setdefault(meter, {})[side] = Register(before, before - after, np.zeros(len(body)))
    stamps = [" ".join(map(str, row[:2])) for _, row in body]
    return on_clock(stamps, body, ZoneInfo(source.timezone or "Europe/Prague"), meters)
