"""CSV and its kin."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd

from commonwatt.errors import InputError
from commonwatt.series.parsing.numbers import Cell, is_number, proven_marks
from commonwatt.series.parsing.stamps import is_stamp
from commonwatt.series.parsing.table import SAMPLE_ROWS, Row, Table, find_header, make_table

MAX_COLUMNS = 5000
MAX_CELLS = 50_000_000
_WIDE_COLUMNS, _WIDE_CELLS = 30, 1_000_000
_USUAL_DECIMAL = {",": ".", ";": ",", "\t": ".", "|": "."}


def read_delimited(text: str, name: str = "") -> Table | None:
    head = text[:1_000_000]
    delimiter = max(_USUAL_DECIMAL, key=lambda mark: _score(head, mark))
    sample = list(islice(_rows(head, delimiter), SAMPLE_ROWS))
    width = max((len(cells) for _, cells in sample), default=0)
    check_size(text.count("\n"), width)
    if is_packed(sample):
        return unpack(_rows(text, delimiter), name)
    if width > _WIDE_COLUMNS and width * text.count("\n") > _WIDE_CELLS:
        numbers = [
            str(c) for _, cells in sample for c in cells[:50] if is_number(c) and not is_stamp(c)
        ]
        marks = proven_marks(numbers)
        # Only as text can a column be asked whether 1.545 has a decimal or a thousands mark.
        if len(marks) == 1 or all(number.isdigit() for number in numbers):
            return _read_wide(
                text, delimiter, "," if "," in marks and delimiter != "," else ".", sample
            )
    rows = list(_rows(text, delimiter))
    check_size(len(rows), max((len(cells) for _, cells in rows), default=0))
    return make_table(rows, name, _USUAL_DECIMAL[delimiter])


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
    delimiter = max(_USUAL_DECIMAL, key=lambda mark: _score(text[:1_000_000], mark))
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


def _read_wide(
    text: str, delimiter: str, decimal: str, sample: list[tuple[int, Row]]
) -> Table | None:
    """A column per member is too many cells to hold as text, so pandas makes floats of them."""
    found = find_header([cells for _, cells in sample])
    if found is None:
        return None
    first, header = found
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
    return Table(header, columns, frame.index.to_numpy() + line, "", _USUAL_DECIMAL[delimiter])
