"""Australia's NEM12 meter files, whose clock is always at UTC+10."""

import csv
import math
import re
from datetime import time

from commonwatt.errors import InputError
from commonwatt.series.parsing.channels import Interval, table_of
from commonwatt.series.parsing.table import Table

_OPENING = re.compile(r'(?m)^"?(?:100"?[,;\t] ?"?NEM12|200"?,"?\w{10,11}"?,.*\n"?300"?,"?\d{8}"?,)')
_NULL_QUALITY = "N"


def is_nem12(text: str) -> bool:
    return bool(_OPENING.search(text[:1000]))


def _rows(text: str) -> list[list[str]]:
    """Also after a spreadsheet has saved it with a title, semicolons and decimal commas."""
    opening = _OPENING.search(text)
    assert opening
    delimiter = next(mark for mark in opening[0] if mark in ",;\t")
    lines = [""] * text.count("\n", 0, opening.start()) + text[opening.start() :].splitlines()
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip().replace(",", ".") for cell in row] for row in rows]


def read_nem12(text: str) -> Table:
    from nemreader.nem_reader import parse_nem12_rows

    try:
        rows = _rows(text)
        # The library counts empty rows, so its errors name the file's own lines.
        meters = parse_nem12_rows(r if any(r) and r[0] != "100" else [] for r in rows).readings
    except (ValueError, AttributeError, ArithmeticError, csv.Error) as error:
        raise InputError(f"it is not valid NEM12 ({error!s:.100}). Export it again.") from None
    readings = [
        (f"{meter} {suffix} ({reading.uom})", reading)
        for meter, channels in meters.items()
        for suffix, own in channels.items()
        for reading in own
    ]
    # The library passes over a day that is too short.
    days = sum(reading.t_start.time() == time() for _, reading in readings)
    if days != sum(row[:1] == ["300"] for row in rows):
        raise InputError("a day of its NEM12 has too few values. Is it cut off?")
    intervals = (
        Interval(
            channel,
            f"{one.t_start.isoformat()}+10:00",
            f"{one.t_end.isoformat()}+10:00",
            math.nan
            if one.read_value is None or one.quality_method == _NULL_QUALITY
            else one.read_value,
        )
        for channel, one in readings
    )
    return table_of(intervals, "NEM12")
