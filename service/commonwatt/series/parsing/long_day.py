"""The autumn day whose hours run on to "24-25", and so count from midnight."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.errors import InputError
from commonwatt.series.parsing.intervals import to_utc
from commonwatt.series.parsing.stamps import parse_stamps
from commonwatt.timebase import DAY, HOUR

_LAST_HOUR = " 24:00 - 25:00"


def long_days(cells: list[str]) -> set[str]:
    return {cell.removesuffix(_LAST_HOUR) for cell in cells if cell.endswith(_LAST_HOUR)}


def on_the_clock(cells: list[str], zone: str, date_order: str | None) -> list[str]:
    """With the hours of each such day as a clock showed them."""
    shown = {}
    for day in long_days(cells):
        date = parse_stamps([day], date_order, None, lambda _: "a day of 25 hours").dates[0]
        start, end = to_utc(np.array([date, date + DAY]), zone).tolist()
        if end - start != DAY + HOUR:
            raise InputError(
                f"it gives {day} 25 hours, which it has not in {zone}. Check timezone."
            )
        for n in range(25):
            hour = datetime.fromtimestamp(start + n * HOUR, ZoneInfo(zone)).hour
            for written in (f"{n}:00 - {n + 1}:00", f"{n:02}:00 - {n + 1:02}:00"):
                shown[f"{day} {written}"] = f"{day} {hour}:00 - {hour + 1}:00"
    return [shown.get(cell, cell) for cell in cells]
