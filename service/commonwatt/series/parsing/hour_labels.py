"""Recognise a row that names the intervals of a day."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

from commonwatt.series.parsing.numbers import Cell, is_number
from commonwatt.series.parsing.spelling import plain
from commonwatt.series.parsing.stamps import is_clock, is_stamp

PERIODS_AN_HOUR = (1, 2, 4, 6, 12)
_LEAST_LABELS = 4
_TITLE_ROWS = 50
_NUMBERED = re.compile(r"(?:h|hr|hour|he|ora|hora|stunde|uur|q|p)?[ _]?(\d{1,3})h?", re.I)
HOUR_RANGE = re.compile(r"(\d\d?) ?- ?(\d\d?)")
_OPEN_DATE = re.compile(r"(?<!\d)(\d\d?)[-/.](\d\d?)[-/.](\d{4})")

_Row = Sequence[Cell]


def with_minutes(hour_range: str) -> str:
    """Write "7-8" as "7:00 - 8:00"."""
    return HOUR_RANGE.sub(r"\1:00 - \2:00", hour_range)


def hour_labels(row: _Row) -> dict[int, str]:
    """Each such column's number of the period, or time of day. Empty for any other row."""
    if len(row) < _LEAST_LABELS:
        return {}
    cells = [plain(cell) if isinstance(cell, str) else f"{cell:g}" for cell in row]
    cells = [with_minutes(cell) if HOUR_RANGE.fullmatch(cell) else cell for cell in cells]
    clocks = {i: cell for i, cell in enumerate(cells) if is_clock(cell)}
    if len(set(clocks.values())) >= _LEAST_LABELS:
        return clocks
    numbers = {i: int(m[1]) for i, cell in enumerate(cells) if (m := _NUMBERED.fullmatch(cell))}
    first = min(numbers.values(), default=2)
    is_a_day = any(len(numbers) / n in (23, 24, 25) for n in PERIODS_AN_HOUR) and first <= 1
    if is_a_day and list(numbers.values()) == list(range(first, first + len(numbers))):
        return {i: str(number) for i, number in numbers.items()}
    return {}


def with_dates_from_title(rows: list[tuple[int, _Row]]) -> list[tuple[int, _Row]]:
    """Where hours run across and only the title has the date, each row is given that date."""
    at = next((i for i, (_, row) in enumerate(rows[:_TITLE_ROWS]) if hour_labels(row)), None)
    if at is None or any(is_stamp(c) for _, row in rows[at : at + 2] for c in row[:5]):
        return rows
    title = [cell for _, row in rows[:at] for cell in row if isinstance(cell, str)]
    if len(days := {cell for cell in title if is_stamp(cell) and ":" not in cell}) != 1:
        return rows
    day = _in_iso_order(days.pop(), " ".join(title))
    line, labels = rows[at]
    header = ["date", *(cell if isinstance(cell, str) else f"{cell:g}" for cell in labels)]
    body = [(n, [day, *row]) for n, row in rows[at + 1 :] if any(map(is_number, row[1:]))]
    return [*((n, [" ".join(map(str, row))]) for n, row in rows[:at]), (line, header), *body]


def _in_iso_order(day: str, title: str) -> str:
    """A day of delivery is close to the day of issue, which tells the day from the month."""
    if not (match := _OPEN_DATE.fullmatch(day)):
        return day
    near = set()
    for other in set(_OPEN_DATE.findall(title)) - {match.groups()}:
        for order in ((2, 1, 0), (2, 0, 1)):
            with suppress(ValueError):
                this, that = (date(*(int(f[i]) for i in order)) for f in (match.groups(), other))
                near |= {this} if abs((this - that).days) <= 3 else set()
    return near.pop().isoformat() if len(near) == 1 else day
