"""CSV and its kin."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from commonwatt.errors import InputError
from commonwatt.series.parsing.numbers import Cell, is_number, proven_marks
from commonwatt.series.parsing.plain import TextTable, plain_columns
from commonwatt.series.parsing.stamps import is_stamp
from commonwatt.series.parsing.table import (
    SAMPLE_ROWS,
    Row,
    Table,
    find_header,
    make_table,
    title_of,
)

MAX_COLUMNS = 5100
"""Two for each of the most members, and some for the time and for totals."""
MAX_CELLS = 50_000_000
_WIDE_COLUMNS, _WIDE_CELLS = 30, 1_000_000
_TIMED_ROWS_WANTED = 50
_USUAL_DECIMAL = {",": ".", ";": ",", "\t": ".", "|": "."}


def read_delimited(text: str) -> Table | None:
    head = _head(text)
    delimiter = _delimiter(head)
    sample = list(islice(_rows(head, delimiter), SAMPLE_ROWS))
    width = max((len(cells) for _, cells in sample), default=0)
    check_size(lines := text.count("\n"), width)
    if is_packed(sample):
        return unpack(_rows(text, delimiter), "")
    if width > _WIDE_COLUMNS and width * lines > _WIDE_CELLS:
        numbers = [
            str(c) for _, cells in sample for c in cells[:50] if is_number(c) and not is_stamp(c)
        ]
        marks = proven_marks(numbers)
        # Only as text can a column be asked whether 1.545 has a decimal or a thousands mark.
        if len(marks) == 1 or all(number.isdigit() for number in numbers):
            return _read_wide(
                text, delimiter, "," if "," in marks and delimiter != "," else ".", sample
            )
    if table := _read_plain(text, delimiter, sample):
        return TextTable.of(table)
    rows = list(_rows(text, delimiter))
    check_size(len(rows), max((len(cells) for _, cells in rows), default=0))
    table = make_table(rows, "", _USUAL_DECIMAL[delimiter])
    return None if table is None else TextTable.of(table)


def rows_of_text(text: str) -> list[tuple[int, Row]]:
    """The numbered rows, for a reader that finds the header itself."""
    delimiter = _delimiter(head := _head(text))
    check_size(text.count("\n"), max(line.count(delimiter) for line in head.split("\n")))
    return list(_rows(text, delimiter))


def check_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * max(columns, 10) > MAX_CELLS:
        raise InputError(
            f"it has {rows:,} rows of {columns:,} columns. The limits are {MAX_COLUMNS:,} columns, "
            f"{MAX_CELLS // 10:,} rows and {MAX_CELLS:,} cells."
        )


def is_packed(rows: list[tuple[int, Row]]) -> bool:
    """Whether a spreadsheet has put each whole line into one cell."""
    if len(rows) < 2 or any(len(cells) > 1 for _, cells in rows):
        return False
    last = str(rows[len(rows) // 2][1][0])
    return any(
        is_stamp(cell.strip('"')) for mark in ",;\t" if mark in last for cell in last.split(mark)
    )


def unpack(rows: Iterable[tuple[int, Row]], name: str) -> Table | None:
    text = "\n".join(str(cells[0]) for _, cells in rows)
    delimiter = _delimiter(_head(text))
    return make_table(list(_rows(text, delimiter)), name, _USUAL_DECIMAL[delimiter])


def numbered(rows: Iterable[list[Cell]]) -> Iterator[tuple[int, Row]]:
    """The rows that hold anything, without their empty cells at the end."""
    for line, cells in enumerate(rows, 1):
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield line, cells


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from numbered([cell.strip() for cell in row] for row in reader)
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}. Is a quote left open?") from None


def _head(text: str) -> str:
    """Enough for the sample. Every delimiter that is tried makes a copy of it."""
    short = text[:20_000]
    filled = (line for line in short.split("\n") if line.strip(",;|")[:1].isalnum())
    return short if '"' not in short and len(list(filled)) > SAMPLE_ROWS else text[:1_000_000]


def _delimiter(head: str) -> str:
    """Marks that do not occur all score alike, so only the first of them is tried."""
    absent = [mark for mark in _USUAL_DECIMAL if mark not in head]
    marks = [mark for mark in _USUAL_DECIMAL if mark not in absent[1:]]
    return max(marks, key=lambda mark: _score(head, mark))


def _score(head: str, delimiter: str) -> tuple[int, int, int]:
    """The right delimiter leaves the most clean times, and then the fewest cells of other text."""
    try:
        rows = [cells for _, cells in islice(_rows(head, delimiter), SAMPLE_ROWS)]
    except InputError:
        return -1, 0, 0
    timed = sum(len(cells) > 1 and any(map(is_stamp, cells[:12])) for cells in rows)
    others = [mark for mark in ";\t|" if mark != delimiter]
    unsplit = sum(
        any(mark in str(cell) for mark in others) for cells in rows for cell in cells[:12]
    )
    return timed, -unsplit, sum(any(map(is_number, cells[:12])) for cells in rows)


def _read_plain(text: str, delimiter: str, sample: list[tuple[int, Row]]) -> Table | None:
    """The sample is read with care, and the rest is only split. None if that would not do."""
    timed = (
        cells
        for _, cells in sample
        if any(map(is_stamp, cells)) and any(is_number(c) and not is_stamp(c) for c in cells[::-1])
    )
    # With fewer, later rows would have a say in where the header is.
    if len(list(islice(timed, _TIMED_ROWS_WANTED))) < _TIMED_ROWS_WANTED:
        return None
    try:
        top = make_table(sample, "", _USUAL_DECIMAL[delimiter])
    except InputError:
        return None
    if top is None:
        return None
    first, width = int(top.lines[0]), len(top.header)
    columns = plain_columns(text.split("\n", first - 1)[-1], delimiter)
    if columns is None or any(map(any, columns[width:])):
        return None
    if [cells[: len(top)] for cells in columns[:width]] != list(map(list, top.columns)):
        return None
    check_size(first + len(columns[0]) - 1, width)
    return replace(top, columns=columns[:width], lines=first + np.arange(len(columns[0])), memo={})


def _read_wide(
    text: str, delimiter: str, decimal: str, sample: list[tuple[int, Row]]
) -> Table | None:
    """A column per member is too many cells to hold as text, so pandas makes floats of them."""
    import pandas as pd

    found = find_header([cells for _, cells in sample])
    if found is None:
        return None
    first, header, is_joined = found
    line, cells = sample[first]
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=delimiter,
                decimal=decimal,
                names=range(len(header) + 1),
                skiprows=line - 1,
                skip_blank_lines=False,
                skipinitialspace=True,
                dtype={i: str for i, cell in enumerate(cells) if is_stamp(cell)},
            )
    except ValueError as error:
        raise InputError(str(error).strip()) from None
    frame = frame.dropna(how="all")
    columns = [
        values.to_numpy(np.float64)
        if pd.api.types.is_numeric_dtype(values)
        else [c.strip() if isinstance(c, str) else c for c in values.fillna("")]
        for _, values in islice(frame.items(), len(header))
    ]
    title = title_of([cells for _, cells in sample[:first]])
    lines = frame.index.to_numpy() + line
    return Table(header, columns, lines, "", _USUAL_DECIMAL[delimiter], title, is_joined)
