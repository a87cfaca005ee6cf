"""Find the columns that hold a table's times, and join them into one text a row."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from commonwatt.errors import InputError
from commonwatt.series.parsing.hour_labels import HOUR_RANGE, with_minutes
from commonwatt.series.parsing.numbers import is_number
from commonwatt.series.parsing.request import LayoutError, fold
from commonwatt.series.parsing.spelling import plain, words_of
from commonwatt.series.parsing.stamps import is_clock, is_stamp, parse_stamps
from commonwatt.series.parsing.table import SAMPLE_ROWS, Table
from commonwatt.series.parsing.zones import zone_of
from commonwatt.timebase import DAY, HOUR

_TIME_NAME = r"time|date|dat[au]|epoch|unix|zeit|giorno|fecha"
_HOUR_NAME = r"^(hours?|or[ae]|stunde|heure|hora|uur|h)\b"
_MINUTE_NAME = r"^(minut[eo]s?|minuti|minuut|min)$"
_DATE_PARTS = (
    "^(year|anno|año|ano|jahr|jaar)$",
    "^(month|mese?|monat|maand)$",
    "^(day|giorno|d[ií]a|[td]ag)$",
)
_END_NAME = (
    r"(?<![a-z])(interval|period|time|date|hour)?(end|ending|ende|until|to|bis|fine?|fim|tot|eind)"
    r"(time|date|zeit|tijd|datum)?(?![a-z])"
)
_START_NAME = r"start|begin|from|von|inizio"
_MIDNIGHT = re.compile(r"[T ]+0?0:00(:00)?$")
_PRODUCT = re.compile(r"[A-Z]+_([01]\d|2[0-3])_([01]\d|2[0-4])")
"""A block of reserve, such as NEGPOS_00_04."""
_RUN_TOGETHER = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d(?:[0-5]\d){0,2})")
_EPOCH = re.compile(r"[1-3]\d{9}(\d{3}){0,3}")
_IF_NO_TIMES = "If its rows follow each other without times, set start and step_minutes."
_EXCEL_EPOCH_DAYS = 25_569


@dataclass(frozen=True)
class TimeCells:
    columns: tuple[int, ...]
    cells: list[str]
    numbered: tuple[int, ...] = ()
    """Columns that number the hours, then the periods, of the dates in `cells`."""


def find_times(table: Table, time_column: str | None) -> TimeCells:
    if (key := ("times", time_column)) not in table.memo:
        table.memo[key] = _find_times(table, time_column)
    found: TimeCells = table.memo[key]
    return found


def _find_times(table: Table, time_column: str | None) -> TimeCells:
    starts_first = sorted(
        range(min(len(table.header), 100)), key=lambda i: names_end(table.header[i])
    )
    stamped = [i for i in starts_first if table.mostly(i, is_stamp)]
    stamped = [i for i in stamped if not _is_export_time(table.text(i))] or stamped
    if time_column:
        stamped = [table.index(time_column)]
    elif len(twins := same_moments(table, stamped)) > 1:
        stamped = [next((i for i in twins if _states_its_zone(table, i)), stamped[0])]
    columns, cells = _dates(table, stamped)
    if _has_clock(cells):
        return TimeCells(columns, cells)
    after_date = sorted(starts_first, key=lambda i: (names_end(table.header[i]), i < columns[0]))
    if found := _clocks(table, [i for i in after_date if i not in columns]):
        days = (_MIDNIGHT.sub("", cell) for cell in cells)
        joined = [f"{day} {clock}".strip() for day, clock in zip(days, found.cells, strict=True)]
        return TimeCells((*columns, *found.columns), joined)
    named = (table.search(_HOUR_NAME), table.search(r"^period"))
    if numbered := tuple(i for i in named if i is not None and table.mostly(i, is_number)):
        return TimeCells(columns, cells, numbered)
    fuller = (TimeCells((i,), table.text(i)) for i in stamped[1:] if _has_clock(table.text(i)))
    return next(fuller, TimeCells(columns, cells))


def same_moments(table: Table, stamped: list[int]) -> list[int]:
    """The first of these columns, and those that may give the same moments on another clock."""
    times = {}
    for column in stamped[:10]:
        cells = table.text(column, SAMPLE_ROWS)
        if _has_clock(cells) and names_end(table.header[column]) == names_end(
            table.header[stamped[0]]
        ):
            with suppress(InputError, StopIteration):
                first = parse_stamps([next(filter(is_stamp, cells))], None, "dmy", str)
                times[column] = first.dates[0] + np.nan_to_num(first.clock[0])
    if not stamped or stamped[0] not in times:
        return []
    apart = {column: abs(time - times[stamped[0]]) for column, time in times.items()}
    return [i for i, seconds in apart.items() if seconds <= 14 * HOUR and not seconds % 1800]


def _states_its_zone(table: Table, column: int) -> bool:
    zone = zone_of([table.header[column]], table.header, table.title)
    first = next(filter(is_stamp, table.text(column)))
    has_offset = not np.isnan(parse_stamps([first], None, "dmy", str).offsets[0])
    return has_offset or bool(zone and zone.is_certain)


def names_end(header: str) -> bool:
    return bool(re.search(_END_NAME, words_of(header))) and not re.search(_START_NAME, fold(header))


def _is_export_time(cells: list[str]) -> bool:
    return cells[:1] == cells[-1:] and len(set(cells)) == 1 and _has_clock(cells[:1])


def _has_clock(cells: list[str]) -> bool:
    return any(":" in cell and not _MIDNIGHT.search(cell) for cell in cells)


def _dates(table: Table, stamped: list[int]) -> tuple[tuple[int, ...], list[str]]:
    parts = tuple(i for name in _DATE_PARTS if (i := table.search(name)) is not None)
    if not stamped and len(parts) == len(_DATE_PARTS):
        return parts, ["-".join(row) for row in zip(*map(table.text, parts), strict=True)]
    column = stamped[0] if stamped else _numbered_times(table)
    if column is None:
        raise LayoutError(f"it has no column of times that is recognised. {_IF_NO_TIMES}")
    if not table.mostly(column, is_stamp) and table.mostly(column, is_number):
        return (column,), _spell_out(table, column)
    return (column,), table.text(column)


def _numbered_times(table: Table) -> int | None:
    """A column that counts from 1970 in even steps, or else the first that is named as a time."""
    for column in sorted(
        range(min(len(table.header), 100)), key=lambda i: names_end(table.header[i])
    ):
        if is_epoch(table, column):
            return column
    return table.search(_TIME_NAME)


def is_epoch(table: Table, column: int) -> bool:
    cells = table.text(column, SAMPLE_ROWS)
    is_named = bool(re.search(_TIME_NAME, fold(table.header[column])))
    return all(map(_EPOCH.fullmatch, cells)) and (
        is_named or (len(set(cells)) > 1 and all(c.endswith("0") for c in cells))
    )


def _clocks(table: Table, candidates: list[int]) -> TimeCells | None:
    """Times of day that stand apart from their dates."""
    for column in candidates:
        name = fold(table.header[column])
        if table.mostly(column, is_clock):
            cells = [re.sub(r"(?<=\d) ?- ?(?=\d)", " - ", cell) for cell in table.text(column)]
            return TimeCells((column,), cells)
        if table.mostly(column, lambda cell: bool(_PRODUCT.fullmatch(str(cell)))):
            return TimeCells(
                (column,), [_PRODUCT.sub(r"\1:00 - \2:00", c) for c in table.text(column)]
            )
        if not re.search(_HOUR_NAME, name) and not re.fullmatch("time|zeit|tijd", name):
            continue
        cells = table.text(column)
        if table.mostly(column, lambda cell: bool(HOUR_RANGE.fullmatch(plain(str(cell))))):
            return TimeCells((column,), [with_minutes(cell) for cell in cells])
        if (minute := table.search(_MINUTE_NAME)) is not None:
            pairs = zip(cells, table.text(minute), strict=True)
            return TimeCells((column, minute), [f"{h}:{m:0>2}" if h else "" for h, m in pairs])
        if table.mostly(column, lambda cell: bool(re.fullmatch(r"0[.,]\d{3,}", str(cell)))):
            return TimeCells((column,), _clock_of_day_share(table, column))
    return None


def _clock_of_day_share(table: Table, column: int) -> list[str]:
    """A spreadsheet's time of day, in a cell that has lost its format."""
    cells = table.text(column)
    rows = np.flatnonzero([is_number(cell) for cell in cells])
    for row, share in zip(rows.tolist(), table.numbers(column, None, rows).tolist(), strict=True):
        hours, minutes = divmod(round(share * DAY / 60), 60)
        cells[row] = f"{hours}:{minutes:02}"
    return cells


def _spell_out(table: Table, column: int) -> list[str]:
    """Digits as in 202403132300, seconds or milliseconds since 1970, or days since 1900."""
    cells = table.text(column)
    rows = np.flatnonzero([is_number(cell) for cell in table.columns[column]])
    if all(_RUN_TOGETHER.fullmatch(cells[row]) for row in rows.tolist()):
        return [
            _RUN_TOGETHER.sub(lambda m: f"{m[1]} {m[2][:2]}:{m[2][2:] or '00'}", c) for c in cells
        ]
    numbers = table.numbers(column, None, rows)
    middle = np.nanmedian(numbers)
    if 3e4 < middle < 8e4:
        seconds, zone = (numbers - _EXCEL_EPOCH_DAYS) * DAY, ""
    elif 1e8 < middle < 1e19:
        seconds, zone = numbers / 1000 ** ((np.log10(middle) - 8) // 3), "Z"
    else:
        raise LayoutError(f"'{table.header[column]}' holds no times. {_IF_NO_TIMES}")
    moments = np.round(seconds.clip(0, 1e10)).astype("datetime64[s]").astype(str)
    for row, moment in zip(rows.tolist(), moments.tolist(), strict=True):
        cells[row] = moment + zone
    return cells
