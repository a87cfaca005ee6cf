"""One file, which is parsed only for what the cache does not hold."""

import hashlib
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from commonwatt.series.cache import MIN_FILE_BYTES, Cache
from commonwatt.series.formats.recognise import read_document
from commonwatt.series.parsing.numbers import is_blank, is_number
from commonwatt.series.parsing.opening import MAX_FILE_BYTES, Document, open_file
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.stamps import is_clock, is_stamp
from commonwatt.series.parsing.table import Table
from commonwatt.series.shared_times import SharedTimes
from commonwatt.settings.inputs import SeriesFile

_NOT_FOR_PARSING = ("file", "fill", "align")


class DataFile:
    def __init__(self, path: Path, cache: Cache, times: SharedTimes) -> None:
        self._path, self._cache, self._times = path, cache, times
        self._digest = _digest(path)

    def reading(self, request: Request) -> Reading:
        def parse() -> dict[str, Any]:
            with self._times.lent_to(self._document, request.source.time_column):
                return vars(read_document(self._document, request))

        names = (name for name in SeriesFile.model_fields if name not in _NOT_FOR_PARSING)
        options = {name: getattr(request.source, name) for name in names}
        return Reading(**self._kept(ascii(vars(request) | {"source": options}), parse))

    def column_kinds(self) -> dict[str, str]:
        """What each column holds, so that one with few numbers or none is not overlooked."""

        def parse() -> dict[str, Any]:
            tables = self._document if isinstance(self._document, list) else []
            return {"kinds": {n: k for table in tables for n, k in _column_kinds(table).items()}}

        return dict(self._kept("kinds of columns", parse)["kinds"])

    @cached_property
    def _document(self) -> Document:
        document = open_file(self._path)
        if self._digest and self._digest != _digest(self._path):
            self._digest = None  # It was written meanwhile, so what was parsed is not known.
        return document

    def _kept(self, question: str, parse: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        key = f"{self._digest} {question}"
        if self._digest and (entry := self._cache.get(key)):
            return entry
        entry = parse()
        if self._digest:
            self._cache.put(key, entry)
        return entry


def _digest(path: Path) -> str | None:
    """None for a file that is not cached. Opening it will say what is wrong, if anything is."""
    try:
        if not path.is_file() or not MIN_FILE_BYTES <= path.stat().st_size <= MAX_FILE_BYTES:
            return None
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def _column_kinds(table: Table) -> dict[str, str]:
    """A column is `numbers` if it has any, else `empty` or `text`. Those of times are left out."""
    kinds = dict.fromkeys(table.numeric_columns(), "numbers")
    for column, name in enumerate(table.header):
        if not name or name in kinds:
            continue
        if table.mostly(column, lambda cell: is_stamp(cell) or is_clock(cell)):
            continue
        cells = [cell for cell in set(table.columns[column]) if not is_blank(cell)]
        kinds[name] = "numbers" if any(map(is_number, cells)) else "text" if cells else "empty"
    return kinds
