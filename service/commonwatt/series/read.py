"""Read a series from a file, or from several that follow each other."""

import glob
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from commonwatt.errors import InputError
from commonwatt.series.formats.recognise import read_document
from commonwatt.series.parsing.opening import Document, open_file
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.units import UNITS, is_power, settle_unit
from commonwatt.series.series import Series
from commonwatt.timebase import HOUR, YEAR, iso

MAX_FILES = 4000
MAX_YEARS = 100
_DOCUMENTS_KEPT = 2


def files_of(pattern: Path) -> list[Path]:
    if pattern.exists() or not ({"*", "?"} & set(str(pattern))):
        return [pattern]
    literal_brackets = str(pattern).replace("[", "[[]")
    return sorted(map(Path, glob.glob(literal_brackets)))  # noqa: PTH207


class Files:
    """Keeps the last documents open, since one file often holds many series."""

    def __init__(self) -> None:
        self._open: dict[Path, Document] = {}
        self._last: Series | None = None

    def close(self) -> None:
        self._open = {}

    def numeric_columns(self, pattern: Path) -> list[str]:
        try:
            document = self._document(next(iter(files_of(pattern)), pattern))
        except InputError as error:
            raise InputError(f"{pattern}: {error}") from None
        return (
            [name for table in document for name in table.numeric_columns()]
            if isinstance(document, list)
            else []
        )

    def read(self, request: Request) -> tuple[Series, Reading]:
        """The series, and how its first file was understood."""
        pattern = request.source.file
        assert pattern
        if not 0 < len(files := files_of(pattern)) <= MAX_FILES:
            raise InputError(f"{pattern}: {len(files)} files match; 1 to {MAX_FILES} are read.")
        readings, file = [], pattern
        try:
            for file in files:
                readings.append(read_document(self._document(file), request))
            file = pattern
            return self._sharing_times(to_series(readings, request)), readings[0]
        except InputError as error:
            raise InputError(f"{file}: {error}") from None

    def _sharing_times(self, series: Series) -> Series:
        """A thousand columns of one file need only one copy of their times."""
        last = self._last
        if (
            last
            and np.array_equal(last.starts, series.starts)
            and np.array_equal(last.ends, series.ends)
        ):
            series = replace(series, starts=last.starts, ends=last.ends)
        self._last = series
        return series

    def _document(self, file: Path) -> Document:
        document = self._open.pop(file) if file in self._open else open_file(file)
        self._open = {**dict(list(self._open.items())[1 - _DOCUMENTS_KEPT :]), file: document}
        return document


def to_series(readings: Sequence[Reading], request: Request) -> Series:
    """Convert to the kind's unit, sort, and drop what is there twice."""
    parts = [_converted(reading, request) for reading in readings]
    starts = np.concatenate([part.starts for part in parts])
    order = np.argsort(starts, kind="stable")
    starts, ends = starts[order], np.concatenate([part.ends for part in parts])[order]
    values = np.concatenate([part.values for part in parts])[order]
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    if not len(values):
        raise InputError("it has no values.")
    if starts[0] < 0 or ends[-1] - starts[0] > MAX_YEARS * YEAR or np.any(ends <= starts):
        raise InputError(f"its times must be after 1970, and span at most {MAX_YEARS} years.")
    same = (
        (np.diff(starts) == 0) & (np.diff(ends) == 0) & np.isclose(values[1:], values[:-1], 1e-9, 0)
    )
    if same.any():
        notes.append(f"Dropped {same.sum():,} rows that were there twice.")
        keep = np.append(True, ~same)
        starts, ends, values = starts[keep], ends[keep], values[keep]
    if len(clash := np.flatnonzero(starts[1:] < ends[:-1])):
        raise InputError(
            f"it has two different values for {iso(starts[clash[0] + 1])}. Check timezone, and "
            "that it holds only one meter."
        )
    return replace(parts[0], starts=starts, ends=ends, values=values, notes=tuple(notes))


def _converted(reading: Reading, request: Request) -> Series:
    unit = settle_unit(request.source.unit, reading.unit, request.kind)
    if reading.values.shape != reading.starts.shape:
        raise InputError("its times and values differ in number.")
    kind, size = UNITS[unit]
    values = reading.values * (size * request.source.scale)
    if is_power(unit):
        values *= (reading.ends - reading.starts) / HOUR
    if np.any(np.abs(values) > 1e12):
        raise InputError(f"it holds {np.nanmax(np.abs(reading.values)):g}, which cannot be right.")
    notes = reading.notes
    if reading.unit not in (None, unit):
        notes += (f"The file says {reading.unit}, but it is read as {unit}, which is set.",)
    known = ~np.isnan(values)
    if known.any() and (later := np.sum(reading.starts > reading.starts[known].max())):
        notes += (f"The last {later:,} intervals have no value yet.",)
    return Series(kind, reading.starts[known], reading.ends[known], values[known], notes)
