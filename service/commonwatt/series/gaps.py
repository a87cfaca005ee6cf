"""Fill the gaps of a series."""

from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.series.series import Kind, Series
from commonwatt.settings.inputs import SeriesFile
from commonwatt.timebase import HOUR, WEEK, iso


def fill_gaps(series: Series, source: SeriesFile) -> Series:
    """Short gaps are interpolated. Long ones are filled as `source.fill` says, or stay."""
    gaps = series.gaps()
    short = [gap for gap in gaps if gap[1] - gap[0] <= source.max_gap_hours * HOUR]
    long = [gap for gap in gaps if gap[1] - gap[0] > source.max_gap_hours * HOUR]
    series = _fill(series, short, "interpolate")
    return series if source.fill == "refuse" else _fill(series, long, source.fill)


def padded(series: Series, start: int, end: int) -> Series:
    """With zeros before its first value and after its last, and a note that says so."""
    ends = [gap for gap in ((start, series.start), (series.end, end)) if gap[0] < gap[1]]
    if not ends:
        return series
    note = f"It has no data from {describe_gaps(ends)}, and no energy is counted there."
    return replace(_fill(series, ends, "zero"), notes=(*series.notes, note))


def describe_gaps(gaps: list[tuple[int, int]]) -> str:
    listed = ", ".join(f"{iso(start)} to {iso(end)}" for start, end in gaps[:3])
    return listed + (f" and {len(gaps) - 3:,} more" if len(gaps) > 3 else "")


def _fill(series: Series, gaps: list[tuple[int, int]], method: str) -> Series:
    if not gaps:
        return series
    step = int(np.clip(series.step_seconds, 900, HOUR))
    pieces = [np.arange(start, end, step) for start, end in gaps]
    starts = np.concatenate(pieces)
    ends = np.minimum(starts + step, np.repeat([end for _, end in gaps], list(map(len, pieces))))
    rates = np.zeros(len(starts))
    if method != "zero":
        middles = (series.starts + series.ends) / 2
        rates = np.interp((starts + ends) / 2, middles, _rates(series))
    if method == "previous_week":
        rates = _from_other_weeks(series, starts, rates)
    values = rates * (ends - starts) if series.kind is Kind.ENERGY else rates
    at = np.searchsorted(series.starts, starts)
    filled = replace(
        series,
        starts=np.insert(series.starts, at, starts),
        ends=np.insert(series.ends, at, ends),
        values=np.insert(series.values, at, values),
    )
    hours = np.sum(ends - starts) / HOUR
    return filled.noting(f"Filled {hours:,.4g} h by '{method}': {describe_gaps(gaps)}.")


def _rates(series: Series) -> Floats:
    is_energy = series.kind is Kind.ENERGY
    return series.values / (series.ends - series.starts) if is_energy else series.values


def _from_other_weeks(series: Series, times: Ints, otherwise: Floats) -> Floats:
    """The nearest earlier week that has a value, else the nearest later one."""
    rates, result, waiting = _rates(series), otherwise.copy(), np.arange(len(times))
    weeks = (series.end - series.start) // WEEK + 1
    for shift in [*range(-1, -weeks - 1, -1), *range(1, weeks + 1)]:
        moved = times[waiting] + shift * WEEK
        row = np.searchsorted(series.starts, moved, side="right") - 1
        found = (row >= 0) & (moved < series.ends[row])
        result[waiting[found]] = rates[row[found]]
        if not len(waiting := waiting[~found]):
            break
    return result
