"""A value in the hour that the spring change of the clocks skips."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.intervals import NEVER
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Timeline
from commonwatt.timebase import HOUR

_SELDOM = 0.1


def notes_on_skipped_hour(table: Table, timeline: Timeline, values: Floats) -> tuple[str, ...]:
    """Somebody filled it in, or the file's clock never changes and all summer would be off."""
    skipped = np.flatnonzero(timeline.starts == NEVER)
    if not len(lost := skipped[np.nan_to_num(values[skipped]) != 0]):
        return ()
    fault = f"{table.where(timeline.rows[lost[0]])}: its time does not exist in {timeline.zone}"
    if not timeline.may_be_fixed or _is_copied(values, skipped):
        return (
            f"{fault}, where the clocks go forward. Such rows are dropped ({len(lost)} in all).",
        )
    known = datetime.fromtimestamp(int(timeline.starts.max()), ZoneInfo(timeline.zone))
    offset, summer = known.utcoffset(), known.dst()
    assert offset is not None and summer is not None
    hours = min(offset - summer, offset).total_seconds() / HOUR
    zone = f"Etc/GMT{-hours + 0.0:+g}"
    fixed = f' If its clock never changes, set timezone = "{zone}", a fixed UTC{hours:+g}.'
    raise InputError(
        f"{fault}, where the clocks go forward. If that row was filled in by hand, delete it."
        + fixed * hours.is_integer()
    )


def _is_copied(values: Floats, skipped: Ints) -> bool:
    """Whether those rows repeat the hour before or after, in a series that seldom does."""
    runs = np.split(skipped, np.flatnonzero(np.diff(skipped) > 1) + 1)
    count = len(runs[0])
    repeats = values[count:] == values[:-count]
    if repeats.mean() > _SELDOM:
        return False
    return all(
        any(
            len(rows) == count and rows.all()
            for rows in (repeats[run[0] - count : run[0]], repeats[run[0] :][:count])
        )
        for run in runs
    )
