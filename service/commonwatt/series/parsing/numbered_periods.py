"""Days whose hours or quarter-hours are numbered, as power exchanges write them."""

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.hour_labels import PERIODS_AN_HOUR
from commonwatt.series.parsing.intervals import to_utc
from commonwatt.series.parsing.table import Table
from commonwatt.timebase import DAY, HOUR


def numbered_intervals(
    table: Table, columns: tuple[int, ...], rows: Ints, dates: Ints, zone: str, label: str | None
) -> tuple[Ints, Ints]:
    """Starts and ends. `columns` holds hours, or periods, or hours and then periods.

    With both, periods count only on days that have several to an hour.
    """
    numbers = [table.numbers(column, None, rows) for column in columns]
    is_split = np.zeros(len(rows), bool)
    if len(columns) > 1:
        import pandas as pd

        frame = pd.DataFrame({"date": dates, "hour": numbers[0], "period": numbers[1]})
        days = frame.drop_duplicates().groupby("date")["hour"]
        # The autumn change may repeat one hour of a day that is not split.
        is_split = frame["date"].map(days.size() > days.nunique() + 1).to_numpy(bool)
    starts, ends = np.empty_like(dates), np.empty_like(dates)
    for column, of_rows, chosen in zip(columns, numbers, (~is_split, is_split), strict=False):
        # One stray number must not make a day of five-minute periods.
        most = 25 * PERIODS_AN_HOUR[-1] if len(np.unique(of_rows)) > 100 else 100
        if len(bad := rows[chosen & ~((of_rows >= 0) & (of_rows <= most) & (of_rows % 1 == 0))]):
            raise InputError(f"{table.where(bad[0])}: '{table.header[column]}' is not an hour.")
        if chosen.any():
            starts[chosen], step = _place(of_rows[chosen], dates[chosen], zone, label)
            ends[chosen] = starts[chosen] + step
    return starts, ends


def _place(numbers: Floats, dates: Ints, zone: str, label: str | None) -> tuple[Ints, int]:
    """Numbers from 1 count the periods since midnight, so a day has 23, 24 or 25 hours of them."""
    step = HOUR // next(n for n in PERIODS_AN_HOUR if numbers.max() <= 25 * n)
    from_zero = numbers.min() == 0 or (label == "start" and numbers.max() < 24)
    elapsed = step * (numbers.astype(np.int64) - (not from_zero))
    summer = np.ones(len(dates), bool)
    starts = to_utc(dates, zone, summer) + elapsed
    overruns = starts >= to_utc(dates + DAY, zone, summer)
    repeats = len(np.unique(starts)) < len(starts)
    if overruns.any() or repeats:  # Then they are hours of the clock.
        return to_utc(dates + elapsed, zone), step
    return starts, step
