"""Read a series from a file, or from several that follow each other."""

import glob
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from commonwatt.errors import InputError, naming
from commonwatt.money import EURO
from commonwatt.series.cache import Cache
from commonwatt.series.data_file import DataFile
from commonwatt.series.own_currency import require_own_currency
from commonwatt.series.parsing.blocks import by_the_hour
from commonwatt.series.parsing.currencies import other_than
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.units import (
    MONEY,
    PER_BLOCK,
    UNITS,
    is_power,
    kind_of_unit,
    settle_unit,
    unit_in,
    unit_shown,
)
from commonwatt.series.series import Kind, Series
from commonwatt.series.shared_times import SharedTimes
from commonwatt.series.sums import added, other_tariffs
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

    def __init__(self, currency: str = EURO) -> None:
        self.currency = currency
        """The site's. A site's prices in any other are refused."""
        self._open: dict[Path, DataFile] = {}
        self._cache, self._times = Cache(), SharedTimes()
        self._last: Series | None = None
        self.memo: dict[Hashable, Any] = {}
        """What was found in a member table, kept for its other members."""

    def close(self) -> None:
        self._open, self._times, self.memo = {}, SharedTimes(), {}

    def column_kinds(self, file: Path) -> dict[str, str]:
        return self._file(file).column_kinds()

    def read(self, request: Request) -> tuple[Series, Reading]:
        """The series, and how its first file was understood."""
        pattern, column = request.source.file, request.source.column
        assert pattern
        if not 0 < len(files := files_of(pattern)) <= MAX_FILES:
            raise InputError(f"{pattern}: {len(files)} files match; 1 to {MAX_FILES} are read.")
        requests = [request]
        if isinstance(column, list):
            requests = [request.with_settings(column=name) for name in column]
        by_file = []
        for file in files:
            with naming(file):
                by_file.append([self._file(file).reading(one) for one in requests])
        with naming(pattern):
            parts = [to_series(readings, request) for readings in zip(*by_file, strict=True)]
            reading, names = by_file[0][0], [first.column or "" for first in by_file[0]]
            series = parts[0]
            if len(parts) > 1:
                series, reading = _sum(names, parts), replace(reading, column=" + ".join(names))
        if series.kind is Kind.ENERGY:
            series = series.noting(*other_tariffs(names, reading.columns))
        return self._sharing_times(series), reading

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

    def _file(self, path: Path) -> DataFile:
        file = self._open.pop(path, None) or DataFile(path, self._cache, self._times)
        self._open = {**dict(list(self._open.items())[1 - _DOCUMENTS_KEPT :]), path: file}
        return file


def _sum(names: list[str], parts: list[Series]) -> Series:
    """`names` are as the file has them, since two spellings can mean one column."""
    if any(part.kind is not Kind.ENERGY for part in parts):
        raise InputError("only energy can be added up, not prices or intensities. Set one column.")
    if twice := [name for name in names if names.count(name) > 1]:
        what = f"'{twice[0]}'" if twice[0] else "its only series"
        raise InputError(f"column names {what} twice, which would count it double.")
    return added(dict(zip(names, parts, strict=True)))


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
    currency, setting = request.currency, request.source.unit
    if (request.kind or kind_of_unit(unit_in(setting) if setting else reading.unit)) in (
        None,
        *MONEY,
    ):
        require_own_currency(reading, request)
    unit = settle_unit(setting, reading.unit, request.kind, currency)
    if reading.values.shape != reading.starts.shape:
        raise InputError("its times and values differ in number.")
    kind, size = UNITS[unit]
    if kind is Kind.RESERVE:
        reading = by_the_hour(reading, is_per_block=unit == PER_BLOCK)
    values = reading.values * (size * request.source.scale)
    if is_power(unit):
        values *= (reading.ends - reading.starts) / HOUR
    if np.any(np.abs(values) > 1e12):
        raise InputError(f"it holds {np.nanmax(np.abs(reading.values)):g}, which cannot be right.")
    notes = reading.notes
    if reading.unit and reading.unit != unit and not other_than(currency, reading.currencies):
        said, taken = unit_shown(reading.unit, currency), unit_shown(unit, currency)
        notes += (f"The file says {said}, but it is read as {taken}, which is set.",)
    known = ~np.isnan(values)
    if known.any() and (later := np.sum(reading.starts > reading.starts[known].max())):
        notes += (f"The last {later:,} intervals have no value yet.",)
    return Series(kind, reading.starts[known], reading.ends[known], values[known], notes)
