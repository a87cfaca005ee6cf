"""Turn other shapes of table into one row for each time."""

import re
from dataclasses import replace

from commonwatt.errors import InputError, suggest
from commonwatt.money import in_currency
from commonwatt.series.parsing.currencies import currencies_in
from commonwatt.series.parsing.hour_labels import hour_labels
from commonwatt.series.parsing.numbers import is_number
from commonwatt.series.parsing.request import Request, find_by_words
from commonwatt.series.parsing.stamps import is_stamp
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.time_columns import find_times
from commonwatt.series.parsing.units import unit_in

MOST_REGISTERS = 2500
_LONG_NUMBER = re.compile(r"\d{7,}([.,]0+)?|\d{1,3}([ .,]\d{3}){3,}")
"""A meter's number, also after a spreadsheet has formatted it."""
_CODE = re.compile(r"(\d+-\d+:)?\d+\.\d+\.\d+")
"""A meter's register, such as 1.8.0."""


def hours_downward(table: Table) -> Table:
    """For a row for each day and a column for each hour. Other tables come back as they are."""
    labels = hour_labels(table.header)
    others = [i for i in range(len(table.header)) if i not in labels]
    day = next((i for i in others[:100] if table.mostly(i, is_stamp)), None) if labels else None
    if day is None or any(
        ":" in cell and not cell.endswith("00:00") for cell in table.text(day)[:50]
    ):
        return table
    texts = [i for i in others if i != day and not table.mostly(i, is_number)]
    places = [
        (row, i)
        for row in range(len(table))
        for i in labels
        if table.columns[i][row] not in ("", "-")
    ]
    rows = [row for row, _ in places]
    is_numbered = all(label.isdigit() for label in labels.values())
    kept = [[table.columns[i][row] for row in rows] for i in (day, *texts)]
    return replace(
        table,
        header=[
            table.header[day],
            *(table.header[i] for i in texts),
            "hour" if is_numbered else "time",
            "value",
        ],
        columns=[
            *kept,
            [labels[i] for _, i in places],
            [table.columns[i][row] for row, i in places],
        ],
        lines=table.lines[rows],
        memo={},
    )


def one_register(table: Table, request: Request) -> tuple[Table, str, tuple[str, ...]] | None:
    """For a table with several rows for each time: the rows that `column` picks, the name that
    their values get, and all such names."""
    key = "registers", request.source.time_column
    if key not in table.memo:
        table.memo[key] = _registers(table, request.source.time_column)
    series: dict[str, tuple[list[int], int]] = table.memo[key]
    if not series:
        return None
    if request.column is None:
        raise InputError(f"it has several rows for each time, so set column. {suggest('', series)}")
    name = find_by_words(request.column, list(series), "rows")
    rows, column = series[name]
    header = [name if i == column else own for i, own in enumerate(table.header)]
    # Neither the unit nor its currency must be lost with the header.
    unit = unit_in(replaced := table.header[column]) or ""
    if money := currencies_in(replaced):
        unit = f"{in_currency(unit, money[0])}) ({replaced}"
    title = f"{table.title}\n({unit})"
    return replace(table.take(rows), header=header, title=title), name, tuple(series)


def _registers(table: Table, time_column: str | None) -> dict[str, tuple[list[int], int]]:
    found = find_times(table, time_column)
    unused = [
        i for i in range(min(len(table.header), 100)) if i not in (*found.columns, *found.numbered)
    ]
    if len(unused) < 2:  # It takes a column of names and one of values.
        return {}
    times = list(zip(found.cells, *map(table.text, found.numbered), strict=True))
    if 1.4 * len(set(times)) > len(times):
        return {}
    numeric = set(table.numeric_columns().values())
    values = [i for i in unused if i in numeric and not is_label(table, i)]
    labels = [i for i in unused if i not in values and not table.mostly(i, is_stamp)]
    varying = [table.text(i) for i in labels if 1 < len(set(table.text(i))) <= MOST_REGISTERS]
    # A column of units alone tells rows apart too, but does not name them.
    varying.sort(key=lambda cells: all(len(cell) < 8 and unit_in(cell) for cell in set(cells)))
    joined = [" ".join(cells) for cells in zip(*varying, strict=True)]
    for names in [*varying, joined] if varying and values else []:
        if len(set(zip(times, names, strict=True))) > 0.95 * len(times):
            rows: dict[str, list[int]] = {}
            for row, name in enumerate(names):
                if is_stamp(found.cells[row]):
                    rows.setdefault(name, []).append(row)
            return {
                f"{name} {table.header[i]}" if len(values) > 1 else name: (own, i)
                for name, own in rows.items()
                for i in values
            }
    return {}


def is_label(table: Table, column: int) -> bool:
    """Whether its numbers name meters or registers."""
    cells = {cell for cell in table.text(column, 1000) if cell[:1].isdigit()}
    are_few = 0 < 4 * len(cells) <= min(len(table), 1000)
    return are_few and all(_LONG_NUMBER.fullmatch(c) or _CODE.fullmatch(c) for c in cells)
