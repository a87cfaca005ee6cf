"""Members' files mostly have the same times, which need be worked out only once."""

from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import fields

from commonwatt.errors import InputError
from commonwatt.series.parsing.opening import Document
from commonwatt.series.parsing.plain import TextTable
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.time_columns import find_times
from commonwatt.series.parsing.timeline import Timeline

_KEPT = 13
"""Enough for a file a month."""


class SharedTimes:
    def __init__(self) -> None:
        self._known: deque[tuple[object, dict[Hashable, Timeline]]] = deque(maxlen=_KEPT)

    @contextmanager
    def lent_to(self, document: Document, time_column: str | None) -> Iterator[None]:
        """Give a table the timelines of its like, and keep those that are then made for it."""
        table = document[0] if isinstance(document, list) and len(document) == 1 else None
        is_new = isinstance(table, TextTable) and not _timelines(table)
        if table is None or not is_new or not (basis := _basis(table, time_column)):
            yield
            return
        timelines = next((kept for other, kept in self._known if other == basis), None)
        if timelines is None:
            self._known.appendleft((basis, timelines := {}))
        table.memo.update(timelines)
        yield
        # Whether a row without a time may be passed over depends on its values.
        timelines |= {k: t for k, t in _timelines(table).items() if len(t.rows) == len(table)}


def _timelines(table: Table) -> dict[Hashable, Timeline]:
    return {key: kept for key, kept in table.memo.items() if isinstance(kept, Timeline)}


def _basis(table: Table, time_column: str | None) -> object:
    """All in a table that its timeline follows from. None if other columns have a say."""
    try:
        found = find_times(table, time_column)
    except InputError:
        return None
    if found.numbered or not any(":" in str(table.columns[i][-1]) for i in found.columns):
        return None
    apart = ("header", "columns", "lines", "memo")
    rest = [getattr(table, f.name) for f in fields(table) if f.name not in apart]
    # A zone in a title may belong to another column, or leave open which one it means.
    names = table.header if table.title else [table.header[column] for column in found.columns]
    # As one text, the times are a quarter of the size and quick to compare.
    return time_column, found.columns, names, rest, table.lines.tobytes(), "\0".join(found.cells)
