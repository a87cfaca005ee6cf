"""Any table with a column of times. Most other formats are this, with their habits."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import InputError
from commonwatt.series.parsing.counters import counted_energy
from commonwatt.series.parsing.intervals import NEVER
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits, Timeline, timeline_of
from commonwatt.series.parsing.units import is_power, kind_of_unit, settle_unit, unit_in


def read(table: Table, request: Request) -> Reading:
    reading = read_table("table", table, request, Habits(instants=request.source.counter))
    if not request.source.counter:
        return reading
    if is_power(unit := settle_unit(request.source.unit, reading.unit, request.kind)):
        raise InputError(f"a counter counts energy, but {unit} is a power. Check unit and counter.")
    return counted_energy(reading)


def read_table(
    format_name: str,
    table: Table,
    request: Request,
    habits: Habits,
    *,
    default: int | None = None,
    unit: str | None = None,
) -> Reading:
    """Read the column that is asked for, else `default`, else the only one that fits."""
    timeline = timeline_of(table, request.source, habits)
    offered = tuple(
        name for name, i in table.numeric_columns().items() if i not in timeline.columns
    )
    if request.source.column is not None:
        name = request.choose(table.header)
    elif default is not None:
        name = table.header[default]
    else:
        fitting = [n for n in offered if request.kind and kind_of_unit(unit_in(n)) == request.kind]
        name = request.choose(fitting if len(fitting) == 1 else offered)
    values = _column_values(table, table.index(name), timeline, request.source.decimal)
    real = timeline.starts != NEVER
    return Reading(
        format_name,
        timeline.starts[real],
        timeline.ends[real],
        values[real],
        _stated_unit(table, name, request) or unit,
        timeline.zone,
        name,
        offered,
        timeline.notes,
    )


def _column_values(table: Table, column: int, timeline: Timeline, decimal: str | None) -> Floats:
    values = table.numbers(column, decimal, timeline.rows)
    if len(lost := np.flatnonzero((timeline.starts == NEVER) & (np.nan_to_num(values) != 0))):
        raise InputError(
            f"{table.where(timeline.rows[lost[0]])}: its time does not exist in {timeline.zone}, "
            'where the clocks go forward. Check timezone: a fixed UTC+1 is "Etc/GMT-1".'
        )
    return values


def _stated_unit(table: Table, name: str, request: Request) -> str | None:
    if "unit" not in table.memo:  # A wide file is asked once for each of its columns.
        table.memo["unit"] = _unit_column(table)
    in_rows: str | None = table.memo["unit"]
    in_header = unit_in(name)
    if in_header and in_rows and in_header != in_rows and not request.source.unit:
        raise InputError(
            f"its header says {in_header}, but its unit column says {in_rows}. Set unit."
        )
    return in_rows or in_header


def _unit_column(table: Table) -> str | None:
    if (column := table.search(r"^(units?|unit[àée]|einheit|eenheid|uom)$")) is None:
        return None
    units = {unit_in(cell) for cell in set(table.text(column))} - {None}
    if len(units) > 1:
        raise InputError(f"its rows have different units: {', '.join(sorted(map(str, units)))}.")
    return units.pop() if units else None
