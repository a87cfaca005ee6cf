"""The time that several files share, and their values over it."""

import logging
from collections.abc import Collection, Iterable

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import InputError
from commonwatt.series.gaps import describe_gaps
from commonwatt.series.inputs import FileInput
from commonwatt.series.series import Series
from commonwatt.timebase import DAY, HOUR, YEAR, floor_to, iso

log = logging.getLogger(__name__)


def common_span(files: Collection[FileInput]) -> tuple[int, int]:
    """Ends may differ by a day, as UTC and local years do; by more only if a year is left."""
    fixed = [file for file in files if not file.fits_any_year] or list(files)[:1]
    starts, ends = [f.series.start for f in fixed], [f.series.end for f in fixed]
    start, end = floor_to(max(starts) + HOUR - 1, HOUR), floor_to(min(ends), HOUR)
    most_cut = max(start - min(starts), max(ends) - end)
    if end <= start or (most_cut > DAY and end - start < YEAR - DAY):
        spans = "".join(f"\n  {file}" for file in _telling(fixed))
        raise InputError(
            f"The inputs do not cover the same time:{spans}\n"
            'Use files of one period, or set align = "calendar" on those from another year.'
        )
    if most_cut >= HOUR:
        log.warning("Using %s to %s, the time that all inputs cover.", iso(start), iso(end))
    return start, end


def whole_grid(file: FileInput, start: int, end: int, step_seconds: int) -> Floats:
    """The file's values from `start` to `end`, all of which must be there."""
    for note in file.series.notes:
        log.warning("%s: %s", file.key, note)
    values = file.on_grid(start, step_seconds, (end - start) // step_seconds)
    if len(missing := np.flatnonzero(np.isnan(values))):
        gaps = [
            g for g in file.series.gaps() if file.fits_any_year or (start < g[1] and g[0] < end)
        ]
        if not gaps:
            raise InputError(f"{file} has no value for {iso(start + step_seconds * missing[0])}.")
        table = "member_table" if file.key.endswith(" in member_table") else file.key
        raise InputError(
            f"{file} has no values from {describe_gaps(gaps)}. To fill such gaps, set "
            f'{table}.fill to "previous_week", "interpolate" or "zero".'
        )
    return values


def steps_between_prices(prices: Series, step_seconds: int) -> str | None:
    """Advice, if each step would blend two prices. Some zones' hours begin at half past in UTC."""
    starts = prices.starts[prices.ends - prices.starts >= step_seconds]
    fitting = [minutes for minutes in (60, 30, 15) if not (starts % (60 * minutes)).any()]
    if not fitting or 60 * fitting[0] >= step_seconds:
        return None
    minute = (starts[starts % step_seconds > 0][0] % HOUR) // 60
    return (
        f"its prices change at {minute} minutes past the hour in UTC, so a step of "
        f"{step_seconds // 60} minutes would blend two of them. "
        f"Set planner.step_minutes = {fitting[0]}."
    )


def _telling(files: list[FileInput]) -> Iterable[FileInput]:
    """Of many files, one for each span."""
    return files if len(files) < 10 else {file.series.span: file for file in files}.values()
