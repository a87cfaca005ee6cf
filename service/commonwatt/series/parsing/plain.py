"""Quick ways through plainly written text. At any doubt they leave it to the careful way."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Self

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.series.parsing.numbers import proven_marks
from commonwatt.series.parsing.table import Table

_LONGEST_CELL = 1000


class TextTable(Table):
    """A table whose cells are all text. They stay so, since `decimal` decides what they mean."""

    @classmethod
    def of(cls, table: Table) -> Self:
        return cls(**{f.name: getattr(table, f.name) for f in fields(table) if f.init})

    def text(self, column: int, most_rows: int | None = None) -> list[str]:
        cells = self.columns[column][:most_rows]
        return list(cells) if "".join(cells).isascii() else super().text(column, most_rows)

    def numbers(self, column: int, decimal: str | None, rows: Ints | None = None) -> Floats:
        # Other rows must not prove a decimal mark for those that are asked for.
        is_whole = rows is None or np.array_equal(rows, np.arange(len(self)))
        values = plain_numbers(self.columns[column], decimal) if is_whole else None
        return super().numbers(column, decimal, rows) if values is None else values


def lacks_units(cells: Sequence[str]) -> bool:
    """Every unit has a watt in it."""
    return "w" not in "".join(cells).lower()


def plain_numbers(cells: Sequence[str], decimal: str | None) -> Floats | None:
    """For digits, a minus and one decimal mark that is set or proven. Blank cells are NaN."""
    # A meter gives the same few values over and over, so each is converted once.
    text = " ".join(distinct := dict.fromkeys(cells))
    mark = "," if "," in text else "."
    if not text.isascii() or text.encode().translate(None, f"0123456789- {mark}".encode()):
        return None
    texts = text.replace(mark, ".").split(" ")
    try:
        values = np.array([text or "nan" for text in texts], np.float64)
    except ValueError:
        return None
    if len(values) != len(distinct) or np.isinf(values).any():
        return None
    is_sure = mark not in text or (
        decimal == mark if decimal else any(proven_marks([cell]) for cell in distinct)
    )
    value_of = dict(zip(distinct, values.tolist(), strict=True))
    return np.fromiter(map(value_of.get, cells), np.float64, len(cells)) if is_sure else None


def plain_columns(body: str, delimiter: str) -> list[list[str]] | None:
    """For rows of one width, with no quotes, no padding and nothing blank in the first column."""
    if not body.isascii() or '"' in body or "\r" in body:
        return None
    body = body.rstrip("\n")
    width = body.count(delimiter, 0, body.find("\n")) + 1
    codes = np.frombuffer(f"\n{body}\n".encode(), np.uint8)
    cuts = np.flatnonzero((codes == ord(delimiter)) | (codes == ord("\n")))
    line_ends = np.flatnonzero(codes[cuts] == ord("\n"))
    lengths = np.diff(cuts) - 1
    if np.any(np.diff(line_ends) != width) or not lengths[::width].all():
        return None
    filled = lengths > 0
    edges = np.minimum(codes[cuts[:-1] + 1], codes[cuts[1:] - 1])[filled]
    if edges.min() <= ord(" ") or lengths.max() > _LONGEST_CELL:
        return None
    cells = body.replace("\n", delimiter).split(delimiter)
    return [cells[column::width] for column in range(width)]
