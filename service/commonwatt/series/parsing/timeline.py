"""Turn a table's times into intervals."""

from dataclasses import dataclass

import numpy as np

from commonwatt.arrays import Ints
from commonwatt.calendars import months, weekdays
from commonwatt.errors import InputError
from commonwatt.series.parsing import intervals
from commonwatt.series.parsing.blocks import block_lengths
from commonwatt.series.parsing.long_day import long_days, on_the_clock
from commonwatt.series.parsing.numbered_periods import numbered_intervals
from commonwatt.series.parsing.numbers import is_number
from commonwatt.series.parsing.request import LayoutError, fold
from commonwatt.series.parsing.stamps import Stamps, is_stamp, parse_stamps
from commonwatt.series.parsing.stated_period import ends_the_period
from commonwatt.series.parsing.table import Row, Table, is_total
from commonwatt.series.parsing.time_columns import find_times, names_end, same_moments
from commonwatt.series.parsing.zones import Zone, zone_of
from commonwatt.settings.inputs import SeriesFile
from commonwatt.timebase import DAY, HOUR

NO_ZONE = 'its times have no zone. Set timezone, for example to "Europe/Rome" or "UTC".'


@dataclass(frozen=True)
class Habits:
    """What a known format does unless the file or the settings say otherwise."""

    zone: str | None = None
    date_order: str | None = None
    label: str | None = None
    instants: bool = False
    """The rows are readings at any moments, and not intervals."""
    blocks: bool = False
    """A row may last up to a day."""


@dataclass(frozen=True, eq=False)
class Timeline:
    rows: Ints
    starts: Ints
    """`intervals.NEVER` for a time that does not exist."""
    ends: Ints
    zone: str
    columns: tuple[int, ...]
    notes: tuple[str, ...] = ()
    may_be_fixed: bool = False
    """Whether only the settings say that its clocks change, and no repeated hour bears that out."""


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
        raise LayoutError(f"{table.where(0)}: '{cells[0][:40]}' is not a time that is understood.")
    last = np.flatnonzero(dated)[-1]
    for row in np.flatnonzero(~dated).tolist():
        is_data = any(is_number(c[row]) and c[row] == c[row] for c in table.columns)
        is_footer = row > last and not cells[row][:1].isdigit()
        is_aside = fold(cells[row]) == fold(table.header[column]) or is_total(cells[row])
        if is_data and not is_footer and not is_aside:
            raise InputError(f"{table.where(row)}: '{cells[row][:40]}' is not a time.")
    if dated.sum() > 1 and _is_dated_note([c[last] for c in table.columns]):
        dated[last] = False
    return np.flatnonzero(dated)


def _is_dated_note(row: Row) -> bool:
    """As in "15.01.2024; Exported by the grid operator": a date, but no time of day or number."""
    return not any(":" in str(cell) or (is_number(cell) and not is_stamp(cell)) for cell in row)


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
    found = find_times(table, source.time_column)
    columns, cells = found.columns, found.cells
    stated = zone_of([table.header[column] for column in columns], table.header, table.title)
    if long_days(cells):
        order = source.date_order or habits.date_order
        cells = on_the_clock(cells, _zone(stated, source, habits, []), order)
    rows = dated_rows(table, columns[0], cells)
    stamps = parse_stamps(
        [cells[row] for row in rows.tolist()],
        source.date_order,
        habits.date_order,
        lambda i: table.where(rows[i]),
    )
    names = " ".join(fold(table.header[column]) for column in columns)
    notes: list[str] = []
    if numbered := found.numbered:
        zone = _zone(stated, source, habits, notes)
        starts, ends = numbered_intervals(table, numbered, rows, stamps.dates, zone, source.label)
        return Timeline(rows, starts, ends, zone, (*columns, *numbered), tuple(notes))

    local = stamps.local
    zone, times = "offsets in the file", local - np.nan_to_num(stamps.offsets).astype(np.int64)
    step = _step(times, stamps, source, habits)
    says_end = names_end(names) or bool(np.any(stamps.clock == DAY))
    says_end = says_end or ends_the_period(table.title, times, step)
    is_range = not np.isnan(stamps.lengths).any()
    label = source.label or habits.label or ("end" if says_end else None)
    if is_range or habits.instants:
        label = "start"
    if (naive := np.isnan(stamps.offsets)).any():
        zone = _zone(stated, source, habits, notes)
        if stated and not stated.is_certain and not source.timezone:
            _refuse_a_doubtful_zone(table, columns[0], stated, local, step)
        place = intervals.ends_to_utc if label == "end" else intervals.to_utc
        times = np.where(naive, place(local, zone), times)

    real, sign = times != intervals.NEVER, -1 if label == "end" else 1
    lengths = np.full(len(times), step)
    if habits.blocks and step > HOUR:
        usual = ((stamps.lengths - 1) % DAY + 1).astype(np.int64) if is_range else lengths
        lengths[real] = block_lengths(sign * times[real], usual[real])
    elif is_range:
        lengths = intervals.range_lengths(stamps.lengths)
    elif not source.step_minutes:
        lengths[real] = intervals.lengths_between(sign * times[real], step)
    starts = np.where(real & (label == "end"), times - lengths, times)
    if not label and local.min() % DAY == step and local.max() % DAY == 0:
        notes.append(
            'Times run from after midnight to midnight. If they are ends, set label = "end".'
        )
    is_said = habits.zone or (stated and stated.name == zone)
    may_be_fixed = not is_said and len(np.unique(local)) == len(local)
    return Timeline(rows, starts, starts + lengths, zone, columns, tuple(notes), may_be_fixed)


def _step(local: Ints, stamps: Stamps, source: SeriesFile, habits: Habits) -> int:
    if source.step_minutes and not np.isnan(stamps.clock).all():
        return 60 * source.step_minutes
    step = intervals.usual_step(local)
    if habits.instants:
        return 1
    if step is None:
        return int(np.nan_to_num(stamps.lengths[0])) or HOUR
    if step > HOUR and 0 < (stated := np.median(stamps.lengths)) <= HOUR:
        return int(stated)  # Short ranges that lie far apart have gaps between them.
    if step > (DAY if habits.blocks else HOUR):
        every = "day" if step == DAY else f"{step / HOUR:g} hours"
        raise InputError(
            f"it has one value every {every}, which is too coarse to plan on: a battery earns on "
            "differences within the day. Export hourly or 15-minute values."
        )
    return step


def _zone(stated: Zone | None, source: SeriesFile, habits: Habits, notes: list[str]) -> str:
    certain = stated.name if stated and stated.is_certain else None
    zone = certain or source.timezone or (stated.name if stated else habits.zone)
    if zone is None:
        raise InputError(NO_ZONE)
    if stated and zone != stated.name:
        notes.append(f"The file mentions {stated.name}, but it is read as {zone}, which is set.")
    return zone


def _refuse_a_doubtful_zone(
    table: Table, column: int, stated: Zone, local: Ints, step: int
) -> None:
    """A zone from a title, or a fixed offset, is believed only if nothing speaks against it."""
    stamped = [i for i in range(min(len(table.header), 100)) if table.mostly(i, is_stamp)]
    twins = same_moments(table, [column, *(i for i in stamped if i != column)])
    if len(twins) > 1 and not stated.is_fixed:
        names = " and ".join(f"'{table.header[i]}'" for i in twins)
        raise InputError(
            f"it mentions {stated.name}, but not which of {names} is in it. "
            "Set time_column and timezone."
        )
    distinct = np.unique(local)
    skipped = distinct[:-1][np.diff(distinct) == step + HOUR] + step
    in_spring = (
        np.isin(months(skipped) % 12, (2, 9))
        & (weekdays(skipped) == 6)
        & (skipped % DAY <= 4 * HOUR)
    )
    if stated.name.startswith("UTC") and in_spring.any():
        raise InputError(
            f"it mentions {stated.name}, but skips an hour as clocks do in spring. "
            'Set timezone, for example to "Europe/Rome".'
        )
