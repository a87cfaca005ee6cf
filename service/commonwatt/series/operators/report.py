"""What an operator's file says of each meter, whatever its layout."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.numbers import parse_numbers
from commonwatt.series.parsing.stamps import is_stamp, parse_stamps
from commonwatt.series.parsing.table import Row, is_total
from commonwatt.timebase import HOUR

QUARTER = HOUR // 4
_MOST_KWH = 1e6
Rows = Sequence[tuple[int, Row]]
"""Each with its number in the file."""


@dataclass(frozen=True, eq=False)
class Register:
    """One direction of a meter. Its kWh are NaN where the file has none."""

    kwh: Floats
    shared_kwh: Floats
    """The part that the operator allocated within the community."""
    is_estimate: Floats
    """1 where the operator says that it did not measure."""


@dataclass(frozen=True, eq=False)
class Report:
    starts: Ints
    """Of its quarter-hours."""
    meters: dict[str, dict[str, Register]]
    """By number, and then by `import` or `export`. A meter without data has neither."""
    names: dict[str, str] = field(default_factory=dict)


def numbers_in(rows: Rows, column: int, meter: str, decimal: str | None) -> Floats:
    cells = [row[column] if column < len(row) else "" for _, row in rows]
    kwh = parse_numbers(cells, decimal, ",", lambda i: f"meter {meter}, row {rows[i][0]}")
    if len(wrong := np.flatnonzero(np.abs(kwh) > _MOST_KWH)):
        raise InputError(
            f"meter {meter}, row {rows[wrong[0]][0]}: {kwh[wrong[0]]:g} kWh in a quarter-hour "
            "cannot be right. Export it again."
        )
    return kwh


def is_sum(row: Row) -> bool:
    return is_total(str(row[0])) or str(row[0]).casefold().startswith("celkem")


def quarter_hours(stamps: Sequence[str], rows: Rows, zone: ZoneInfo) -> tuple[Ints, list[int]]:
    """The starts, from local times, and the rows whose time exists.

    A time that autumn repeats is summer time where it first occurs, and winter time after that.
    """
    if not rows:
        raise InputError("it has no rows of readings. Export it again.")
    for stamp, (line, _) in zip(stamps, rows, strict=True):
        if not is_stamp(stamp):
            raise InputError(f"row {line}: '{stamp[:40]}' is not a time. Remove that row.")
    parsed = parse_stamps(stamps, None, "dmy", lambda i: f"row {rows[i][0]}")
    starts: dict[int, int] = {}
    walls = (parsed.dates + np.nan_to_num(parsed.clock)).tolist()
    # A day that is sorted backwards meets winter time first.
    for row in range(len(walls))[:: -1 if walls[0] > walls[-1] else 1]:
        local = datetime.fromtimestamp(walls[row], UTC).replace(tzinfo=zone)
        first, second = (int(local.replace(fold=fold).timestamp()) for fold in (0, 1))
        if first > second:
            continue
        start = second if first in starts else first
        if start % QUARTER or start in starts:
            fault = "is there twice" if start in starts else "does not begin a quarter-hour"
            raise InputError(f"row {rows[row][0]}: '{stamps[row]}' {fault}. Export it again.")
        starts[start] = row
    if len(starts) > 2 and np.diff(sorted(starts)).min() > QUARTER:
        raise InputError("its rows are not quarter-hours. Export it again with those.")
    return np.array(list(starts), np.int64), list(starts.values())


def on_clock(
    stamps: Sequence[str], rows: Rows, zone: ZoneInfo, meters: dict[str, dict[str, Register]]
) -> Report:
    """Spring's missing hour may have rows, as long as they hold no energy."""
    starts, kept = quarter_hours(stamps, rows, zone)
    skipped = np.setdiff1d(np.arange(len(rows)), kept)
    for meter, registers in meters.items():
        for side, register in list(registers.items()):
            if len(wrong := skipped[register.kwh[skipped] > 0]):
                raise InputError(
                    f"row {rows[wrong[0]][0]}: meter {meter} has energy at '{stamps[wrong[0]]}', "
                    f"a time that {zone.key} skips. Check member_table.timezone."
                )
            if len(wrong := np.flatnonzero(register.kwh < 0)):
                raise InputError(
                    f"row {rows[wrong[0]][0]}: the {side} of meter {meter} has the wrong sign. "
                    "Use the file as the operator gave it."
                )
            registers[side] = Register(*(values[kept] for values in vars(register).values()))
            if np.isnan(registers[side].kwh).all():
                del registers[side]
    return Report(starts, meters)
