"""Find a table's times, and turn them into intervals."""

import re
from dataclasses import dataclass

import numpy as np

from commonwatt.arrays import Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing import intervals
from commonwatt.series.parsing.numbers import is_number
from commonwatt.series.parsing.request import fold
from commonwatt.series.parsing.stamps import Stamps, is_clock, is_stamp, parse_stamps
from commonwatt.series.parsing.table import Table
from commonwatt.settings.inputs import SeriesFile
from commonwatt.timebase import DAY, HOUR

_TIME_NAME = r"time|date|dat[au]|epoch|unix|zeit|giorno|fecha"
_HOUR_NAME = r"^(hours?|or[ae]|stunde|heure|hora|uur|h)\b"
_END_NAME = r"(?<![a-z])(end|ending|ende|until|to|bis|fine?|fim|tot|eind)(?![a-z])"
_START_NAME = r"start|begin|from|von|inizio"
_TOTAL = r"(sub|grand )?(total|sum|mean|average|gesamt|somm|media)"
_ZONES_IN_HEADERS = {
    r"(?<![a-z])(utc|gmt)(?![a-z]|\s*[-+]\s*\d)": "UTC",
    r"cet\s*/\s*cest": "Europe/Brussels",
    r"eet\s*/\s*eest": "Europe/Helsinki",
    r"wet\s*/\s*west": "Europe/Lisbon",
}
_EXCEL_EPOCH_DAYS = 25_569


@dataclass(frozen=True)
class Habits:
    """What a known format does unless the file or the settings say otherwise."""

    zone: str | None = None
    date_order: str | None = None
    label: str | None = None
    instants: bool = False
    """The rows are readings at any moments, and not intervals."""


@dataclass(frozen=True, eq=False)
class Timeline:
    rows: Ints
    starts: Ints
    """`intervals.NEVER` for a time that does not exist."""
    ends: Ints
    zone: str
    columns: tuple[int, ...]
    notes: tuple[str, ...] = ()


def timeline_of(table: Table, source: SeriesFile, habits: Habits) -> Timeline:
    keys = ("timezone", "label", "date_order", "time_column", "start", "step_minutes")
    key = (habits, *(getattr(source, name) for name in keys))
    if key not in table.memo:
        table.memo[key] = _counted(table, source) if source.start else _read(table, source, habits)
    timeline: Timeline = table.memo[key]
    return timeline


def dated_rows(table: Table, column: int, cells: list[str]) -> Ints:
    """The rows with a date. Notes, repeated headers and totals are passed over; data are not."""
    dated = np.fromiter(map(is_stamp, cells), bool)
    if not dated.any():
        raise InputError(f"{table.where(0)}: '{cells[0][:40]}' is not a time that is understood.")
    last = np.flatnonzero(dated)[-1]
    for row in np.flatnonzero(~dated).tolist():
        is_data = any(is_number(c[row]) and c[row] == c[row] for c in table.columns)
        is_footer = row > last and not cells[row][:1].isdigit()
        is_aside = fold(cells[row]) == fold(table.header[column]) or re.match(
            _TOTAL, fold(cells[row])
        )
        if is_data and not is_footer and not is_aside:
            raise InputError(f"{table.where(row)}: '{cells[row][:40]}' is not a time.")
    return np.flatnonzero(dated)


def _counted(table: Table, source: SeriesFile) -> Timeline:
    """A blank line counts as a step, since nothing else could keep later rows in their place."""
    assert source.start and source.step_minutes
    clock = np.array([source.start.replace(tzinfo=None)], "datetime64[s]").astype(np.int64)
    start = source.start.timestamp() if source.start.tzinfo else None
    first = int(start or intervals.to_utc(clock, source.timezone or "UTC")[0])
    starts = first + 60 * source.step_minutes * (table.lines - table.lines[0])
    ends = starts + 60 * source.step_minutes
    return Timeline(np.arange(len(table)), starts, ends, "from the start setting", ())


def _read(table: Table, source: SeriesFile, habits: Habits) -> Timeline:
    columns, cells, hour_column = _time_cells(table, source)
    rows = dated_rows(table, columns[0], cells)
    stamps = parse_stamps(
        [cells[row] for row in rows.tolist()],
        source.date_order,
        habits.date_order,
        lambda i: table.where(rows[i]),
    )
    names = " ".join(fold(table.header[column]) for column in columns)
    if hour_column is not None:
        zone = _zone(names, source, habits)
        starts, step = _numbered_hours(table, hour_column, rows, stamps, zone, source)
        return Timeline(rows, starts, starts + step, zone, (*columns, hour_column))

    local = stamps.dates + np.nan_to_num(stamps.clock).astype(np.int64)
    zone, times = "offsets in the file", local - np.nan_to_num(stamps.offsets).astype(np.int64)
    step = _step(times, stamps, source, habits)
    says_end = _names_end(names) or np.any(stamps.clock == DAY)
    is_range = not np.isnan(stamps.lengths).any()
    label = "start" if is_range else source.label or habits.label or ("end" if says_end else None)
    if (naive := np.isnan(stamps.offsets)).any():
        zone = _zone(names, source, habits)
        place = intervals.ends_to_utc if label == "end" else intervals.to_utc
        times = np.where(naive, place(local, zone), times)

    real, sign = times != intervals.NEVER, -1 if label == "end" else 1
    lengths = np.full(len(times), step)
    if is_range:
        lengths = intervals.range_lengths(stamps.lengths)
    elif not source.step_minutes:
        lengths[real] = intervals.lengths_between(sign * times[real], step)
    starts = np.where(real & (label == "end"), times - lengths, times)
    notes = []
    if not label and local.min() % DAY == step and local.max() % DAY == 0 and not habits.instants:
        notes.append(
            'Times run from after midnight to midnight. If they are ends, set label = "end".'
        )
    return Timeline(rows, starts, starts + lengths, zone, columns, tuple(notes))


def _time_cells(table: Table, source: SeriesFile) -> tuple[tuple[int, ...], list[str], int | None]:
    """The columns of the times, their text joined, and the column of hour numbers if any."""
    near = sorted(range(min(len(table.header), 100)), key=lambda i: _names_end(table.header[i]))
    column = next((i for i in near if table.mostly(i, is_stamp)), table.search(_TIME_NAME))
    if source.time_column:
        column = table.index(source.time_column)
    if column is None:
        raise InputError("it has no column of times. Set time_column, or start and step_minutes.")
    cells = table.text(column)
    if not table.mostly(column, is_stamp) and table.mostly(column, is_number):
        cells = _spell_out(table, column)
    if any(":" in cell and not cell.endswith("00:00:00") for cell in cells):
        return (column,), cells, None
    days = [cell.removesuffix("00:00:00").rstrip("T ") for cell in cells]
    order = sorted(near, key=lambda i: (_names_end(table.header[i]), i < column))
    if (clock := next((i for i in order if table.mostly(i, is_clock)), None)) is not None:
        spaced = (re.sub(r"(?<=\d) ?- ?(?=\d)", " - ", cell) for cell in table.text(clock))
        joined = [f"{day} {time}".strip() for day, time in zip(days, spaced, strict=True)]
        return (column, clock), joined, None
    return (column,), cells, table.search(r"^period") or table.search(_HOUR_NAME)


def _names_end(header: str) -> bool:
    return bool(re.search(_END_NAME, fold(header))) and not re.search(_START_NAME, fold(header))


def _spell_out(table: Table, column: int) -> list[str]:
    """Seconds or milliseconds since 1970, or a spreadsheet's days since 1900."""
    rows = np.flatnonzero([is_number(cell) for cell in table.columns[column]])
    numbers = table.numbers(column, None, rows)
    middle = np.nanmedian(numbers)
    if 3e4 < middle < 8e4:
        seconds, zone = (numbers - _EXCEL_EPOCH_DAYS) * DAY, ""
    elif 1e8 < middle < 1e13:
        seconds, zone = numbers / (1000 if middle > 1e11 else 1), "Z"
    else:
        raise InputError(f"'{table.header[column]}' holds no times. Set start and step_minutes.")
    cells = table.text(column)
    moments = np.round(seconds.clip(0, 1e10)).astype("datetime64[s]").astype(str)
    for row, moment in zip(rows.tolist(), moments.tolist(), strict=True):
        cells[row] = moment + zone
    return cells


def _step(local: Ints, stamps: Stamps, source: SeriesFile, habits: Habits) -> int:
    if source.step_minutes and not np.isnan(stamps.clock).all():
        return 60 * source.step_minutes
    step = intervals.usual_step(local)
    if habits.instants:
        return 1
    if step is None:
        return int(np.nan_to_num(stamps.lengths[0])) or HOUR
    if step > HOUR:
        every = "day" if step == DAY else f"{step / HOUR:g} hours"
        raise InputError(
            f"it has one value every {every}, which is too coarse to plan on: a battery earns on "
            "differences within the day. Export hourly or 15-minute values."
        )
    return step


def _zone(names: str, source: SeriesFile, habits: Habits) -> str:
    stated = (zone for pattern, zone in _ZONES_IN_HEADERS.items() if re.search(pattern, names))
    if zone := next(stated, None) or source.timezone or habits.zone:
        return zone
    raise InputError('its times have no zone. Set timezone, for example to "Europe/Rome" or "UTC".')


def _numbered_hours(
    table: Table, column: int, rows: Ints, stamps: Stamps, zone: str, source: SeriesFile
) -> tuple[Ints, int]:
    """Numbers from 1 count the periods since midnight, so a day has 23, 24 or 25 hours of them."""
    numbers = table.numbers(column, None, rows)
    if len(bad := np.flatnonzero(~((numbers >= 0) & (numbers <= 100) & (numbers % 1 == 0)))):
        raise InputError(f"{table.where(rows[bad[0]])}: '{table.header[column]}' is not an hour.")
    step = HOUR if numbers.max() <= 25 else HOUR // 2 if numbers.max() <= 50 else HOUR // 4
    from_zero = numbers.min() == 0 or (source.label == "start" and numbers.max() < 24)
    elapsed = step * (numbers.astype(np.int64) - (not from_zero))
    summer = np.ones(len(rows), bool)
    starts = intervals.to_utc(stamps.dates, zone, summer) + elapsed
    overruns = starts >= intervals.to_utc(stamps.dates + DAY, zone, summer)
    repeats = len(np.unique(starts)) < len(starts)
    if overruns.any() or repeats:  # Then they are hours of the clock.
        return intervals.to_utc(stamps.dates + elapsed, zone), step
    return starts, step
