"""A sheet of cells, with its header found."""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from statistics import mode
from typing import Any

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.numbers import Cell, is_number, parse_numbers
from commonwatt.series.parsing.request import find, fold
from commonwatt.series.parsing.stamps import is_stamp

MAX_TITLE_ROWS = 2000
SAMPLE_ROWS = 200
_TIMED_ROWS_COMPARED = 20

Row = Sequence[Cell]


@dataclass(eq=False)
class Table:
    header: list[str]
    columns: list[Any]
    """Each is a sequence of cells, or an array of floats."""
    lines: Ints
    """Each row's number in the file."""
    name: str = ""
    usual_decimal: str | None = None
    memo: dict[Hashable, Any] = field(default_factory=dict)
    """Work on the header and the times, kept for the other columns of the same file."""

    def __len__(self) -> int:
        return len(self.lines)

    def search(self, pattern: str) -> int | None:
        """The first column whose header matches, in lower case."""
        if pattern not in self.memo:
            matches = (i for i, name in enumerate(self.header) if re.search(pattern, fold(name)))
            self.memo[pattern] = next(matches, None)
        column: int | None = self.memo[pattern]
        return column

    def numeric_columns(self) -> dict[str, int]:
        if "numeric" not in self.memo:
            named = ((name, i) for i, name in enumerate(self.header) if name)
            self.memo["numeric"] = {
                n: i for n, i in named if self.mostly(i, is_number) and not self.mostly(i, is_stamp)
            }
        columns: dict[str, int] = self.memo["numeric"]
        return columns

    def index(self, name: str) -> int:
        return self.header.index(find(name, self.header, "column"))

    def text(self, column: int) -> list[str]:
        return [c if isinstance(c, str) else _as_text(c) for c in self.columns[column]]

    def mostly(self, column: int, test: Callable[[Cell], bool]) -> bool:
        filled = (cell for cell in self.columns[column] if cell not in ("", "-") and cell == cell)
        verdicts = [test(cell) for cell in islice(filled, SAMPLE_ROWS)]
        return bool(verdicts) and 2 * sum(verdicts) >= len(verdicts)

    def where(self, row: int) -> str:
        return f"row {self.lines[row]}"

    def numbers(self, column: int, decimal: str | None, rows: Ints | None = None) -> Floats:
        cells = self.columns[column]
        rows = np.arange(len(self)) if rows is None else rows
        if isinstance(cells, np.ndarray):
            values: Floats = cells[rows]
            return values
        chosen = [cells[row] for row in rows.tolist()]
        return parse_numbers(chosen, decimal, self.usual_decimal, lambda i: self.where(rows[i]))

    def take(self, rows: Sequence[int]) -> "Table":
        columns = [
            c[rows] if isinstance(c, np.ndarray) else [c[r] for r in rows] for c in self.columns
        ]
        return Table(self.header, columns, self.lines[list(rows)], self.name, self.usual_decimal)


def make_table(rows: list[tuple[int, Row]], name: str, usual_decimal: str | None) -> Table | None:
    """From the numbered rows that are not empty. None if no row holds a number."""
    found = find_header([cells for _, cells in rows[:MAX_TITLE_ROWS]])
    if found is None:
        return None
    first, header = found
    lines = np.array([line for line, _ in rows[first:]])
    body = [cells for _, cells in rows[first:]]
    columns = list(zip_longest(*body, fillvalue=""))
    for column in columns[len(header) :]:
        if stray := [row for row, cell in enumerate(column) if is_number(cell)]:
            raise InputError(
                f"row {lines[stray[0]]} has more cells than the header. If its numbers have "
                "decimal commas, save the file with semicolons."
            )
    columns += [("",) * len(body)] * (len(header) - len(columns))
    return Table(header, columns[: len(header)], lines, name, usual_decimal)


def find_header(rows: Sequence[Row]) -> tuple[int, list[str]] | None:
    """The first row of data, and the names of the columns."""
    first = _first_timed_row(rows)
    if first is None:
        first = next((i for i, row in enumerate(rows) if _mostly_numbers(row)), None)
    if first is None:
        return None
    while first > 1 and is_total(str(rows[first - 1][0])) and any(map(is_number, rows[first - 1])):
        first -= 1
    width = len(rows[first])
    above = [[_as_text(cell) for cell in row] for row in rows[max(first - 2, 0) : first]]
    if not above or (width > 1 and len(above[-1]) == 1):
        return first, [f"column {number + 1}" for number in range(width)]
    header = above[-1]
    is_units = all(len(cell) < 12 for cell in header) and (
        not header[0]
        or len(set(header)) < len(header)
        or any(re.search(r"^[(\[]|^-$|^yy|^dd", cell.lower()) for cell in header)
    )
    if len(above) == 2 and is_units and sum(map(bool, above[0])) >= max(len(header), 2):
        header = [f"{a} {b}" for a, b in zip_longest(above[0], header, fillvalue="")]
    return first, [" ".join(name.split()) for name in header]


def _first_timed_row(rows: Sequence[Row]) -> int | None:
    """Titles can hold a date or a number, but data hold both. Blank values may come before."""
    timed = list(islice(_timed_rows(rows), _TIMED_ROWS_COMPARED))
    if not timed:
        return None
    # A title that holds both has its date in another column than the data.
    column = mode(column for _, column in reversed(timed))
    number = next(number for number, its_column in timed if its_column == column)
    while number and len(rows[number - 1]) > column and is_stamp(rows[number - 1][column]):
        number -= 1
    return number


def _timed_rows(rows: Sequence[Row]) -> Iterator[tuple[int, int]]:
    """Each row with a time and a number, and the column of its first time."""
    for number, row in enumerate(rows):
        column = next((i for i, cell in enumerate(row) if is_stamp(cell)), None)
        if column is not None and any(is_number(c) for i, c in enumerate(row) if i != column):
            yield number, column


def is_total(cell: str) -> bool:
    return bool(re.match(r"(sub|grand )?(total|sum|mean|average|gesamt|somm|media)", fold(cell)))


def _mostly_numbers(row: Row) -> bool:
    return 2 * sum(map(is_number, row)) > sum(cell != "" for cell in row)


def _as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return "" if cell != cell else f"{cell:.15g}"
