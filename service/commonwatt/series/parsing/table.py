"""A sheet of cells, with its header found."""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise, takewhile, zip_longest
from statistics import mode
from typing import Any, NamedTuple

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.header_rows import MOST_LABELLED_ROWS, labelled_names, uncommented
from commonwatt.series.parsing.hour_labels import with_dates_from_title
from commonwatt.series.parsing.numbers import Cell, is_number, parse_numbers
from commonwatt.series.parsing.request import find, fold
from commonwatt.series.parsing.spelling import plain
from commonwatt.series.parsing.stamps import is_stamp
from commonwatt.series.parsing.units import UNITS, is_unit, names_units, unit_in
from commonwatt.series.parsing.zones import zone_of

MAX_TITLE_ROWS = 2000
SAMPLE_ROWS = 200
_TIMED_ROWS_COMPARED = 20
_MOST_HEADER_ROWS = 6

Row = Sequence[Cell]


class Header(NamedTuple):
    first: int
    """The first row of data."""
    names: list[str]
    has_joined_names: bool = False


@dataclass(eq=False)
class Table:
    header: list[str]
    columns: list[Any]
    """Each is a sequence of cells, or an array of floats."""
    lines: Ints
    """Each row's number in the file."""
    name: str = ""
    usual_decimal: str | None = None
    title: str = ""
    """The lines above the header."""
    has_joined_names: bool = False
    """Whether each name is made of several labels, so that some of its words may choose it."""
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

    def text(self, column: int, most_rows: int | None = None) -> list[str]:
        cells = self.columns[column][:most_rows]
        return [plain(c) if isinstance(c, str) else _as_text(c) for c in cells]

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
        return replace(self, columns=columns, lines=self.lines[list(rows)], memo={})

    def first_rows(self) -> list[Row]:
        rows = zip(*(column[:3] for column in self.columns), strict=True)
        return [*([line] for line in self.title.splitlines()[:2]), self.header, *rows]


def make_table(rows: list[tuple[int, Row]], name: str, usual_decimal: str | None) -> Table | None:
    """From the numbered rows that are not empty. None if no row holds a number."""
    rows = with_dates_from_title(rows)
    found = find_header([cells for _, cells in rows[:MAX_TITLE_ROWS]])
    if found is None:
        return None
    first, header, is_joined = found
    lines = np.array([line for line, _ in rows[first:]])
    body = [cells for _, cells in rows[first:]]
    columns = list(zip_longest(*body, fillvalue=""))
    for column in columns[len(header) :]:
        if stray := [row for row, cell in enumerate(column) if is_number(cell)]:
            fault = f"row {lines[stray[0]]} has more cells than the header."
            cells = body[stray[0]]
            if usual_decimal == "." and all(str(c).lstrip("-").isdigit() for c in cells[-2:]):
                raise InputError(
                    f"{fault} If its numbers have decimal commas, save the file with semicolons."
                )
            raise not_understood(fault, [cells for _, cells in rows])
    columns += [("",) * len(body)] * (len(header) - len(columns))
    title = title_of([cells for _, cells in rows[:first]])
    return Table(header, columns[: len(header)], lines, name, usual_decimal, title, is_joined)


def title_of(above: Sequence[Row]) -> str:
    """`above` holds the rows before the data. The last is the header, unless it has one cell."""
    rows = above[:-1] if above and len(above[-1]) > 1 else above
    texts = [list(map(_as_text, row)) for row in rows[:SAMPLE_ROWS]]
    # A title may be a small table of its own, with the unit under its name.
    units = [
        [name, cell]
        for names, cells in pairwise(texts)
        for name, cell in zip(names, cells, strict=False)
        if names_units(name) and is_unit(cell)
    ]
    return "\n".join(plain(" ".join(row)) for row in [*texts, *units])


def not_understood(fault: str, rows: Sequence[Row]) -> InputError:
    shown = (" | ".join(_as_text(cell)[:30] for cell in row[:8]) for row in rows[:6])
    lines = "".join(f"\n  {''.join(c if c.isprintable() else ' ' for c in line)}" for line in shown)
    return InputError(f"its layout is not understood: {fault} The first rows, as read:{lines}")


def find_header(rows: Sequence[Row]) -> Header | None:
    first = _first_timed_row(rows)
    if first is None:
        first = next((i for i, row in enumerate(rows) if _mostly_numbers(row)), None)
    if first is None:
        return None
    while first > 1 and is_total(str(rows[first - 1][0])) and any(map(is_number, rows[first - 1])):
        first -= 1
    width = len(rows[first])
    above = [[_as_text(c) for c in row] for row in rows[max(first - MOST_LABELLED_ROWS, 0) : first]]
    above = uncommented(above, width)
    if not above or (width > 1 and len(above[-1]) == 1):
        return Header(first, [f"column {number + 1}" for number in range(width)])
    header = above[-1]
    is_zone = all(map(is_unit, header[1:])) and _is_zone(header[0])
    is_units = all(len(cell) < 12 or _is_date_format(cell) for cell in header[is_zone:]) and (
        not header[0]
        or is_zone
        or names_units(header[0])
        or len(set(header)) < len(header)
        or any(re.search(r"^[(\[]|^-$|^yy|^dd", cell.lower()) for cell in header)
    )
    if is_units:
        # The column of times often has no name, only a format in the row of units.
        least = len(header) - _is_date_format(header[0])
        wide = list(
            takewhile(
                lambda row: sum(map(bool, row)) >= least and len(row) > 1,
                reversed(above[-_MOST_HEADER_ROWS:-1]),
            )
        )
        header = _named(header, wide)
    elif names := labelled_names(above, width):
        return Header(first, names, True)
    # With a label on each row, as "Unit" is, the names are made of all of them.
    is_joined = is_units and names_units(above[-1][0])
    return Header(first, [" ".join(name.split()) for name in header], is_joined)


def _is_zone(cell: str) -> bool:
    return bool(re.fullmatch(r"(\w+(/\w+)+|UTC|GMT)[-+\d:() ]*", cell) and zone_of([cell], [], ""))


def _is_date_format(cell: str) -> bool:
    return bool(re.match(r"(yy|dd|mm|tt|jj|gg|aa)\w*[-./]", cell.lower()))


def _named(units: list[str], rows: list[list[str]]) -> list[str]:
    """`rows` go upward from the units. Those that tell most columns apart are the names."""
    header = units
    for row in sorted(rows, key=lambda row: -len(set(row))):
        if header is not units and (len(set(header)) == len(header) or len(set(row[1:])) == 1):
            break
        header = [
            name if below in UNITS and unit_in(name) == below else f"{name} {below}"
            for name, below in zip_longest(row, header, fillvalue="")
        ]
    return header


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
    return bool(
        re.match(r"(sub|grand )?(total|sum|mean|average|gesamt|spaltensum|somm|media)", fold(cell))
    )


def _mostly_numbers(row: Row) -> bool:
    return 2 * sum(map(is_number, row)) > sum(cell != "" for cell in row)


def _as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return "" if cell != cell else f"{cell:.15g}"
