"""Any table with a column of times. Most other formats are this, with their habits."""

from dataclasses import replace
from itertools import islice

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.counters import counted_energy
from commonwatt.series.parsing.currencies import foreign_currency
from commonwatt.series.parsing.intervals import NEVER
from commonwatt.series.parsing.numbers import unit_after
from commonwatt.series.parsing.plain import TextTable, lacks_units
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.reshaping import hours_downward, is_label, one_register
from commonwatt.series.parsing.skipped_hour import notes_on_skipped_hour
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.time_columns import is_epoch, names_end
from commonwatt.series.parsing.timeline import Habits, timeline_of
from commonwatt.series.parsing.units import (
    UNITS,
    is_power,
    kind_of_unit,
    names_units,
    settle_unit,
    unit_in,
    unit_in_title,
)


def read(table: Table, request: Request) -> Reading:
    habits = Habits(instants=request.source.counter)
    register = None
    if not request.source.start:
        if "downward" not in table.memo:
            turned = hours_downward(table)
            table.memo["downward"] = None if turned is table else turned
        table = table.memo["downward"] or table
        register = one_register(table, request)
    if register:
        table, name, names = register
        reading = read_table("table", table, request.with_settings(column=name), habits)
        reading = replace(reading, columns=names)
    else:
        reading = read_table("table", table, request, habits)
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
        measured = _measured(table, offered)
        fitting = [n for n in measured if request.kind and kind_of_unit(unit_in(n)) == request.kind]
        name = request.choose(fitting if len(fitting) == 1 else measured)
    column = table.index(name)
    values = table.numbers(column, request.source.decimal, timeline.rows)
    notes = (*timeline.notes, *notes_on_skipped_hour(table, timeline, values))
    in_cells, sizes = _units_in_cells(table, column, timeline.rows)
    stated = _stated_unit(table, name, in_cells, request)
    if not (stated or unit or request.source.unit) and _measured(table, offered) == [name]:
        stated = _unit_in_any_column(table)
    if currency := _other_currency(table, column, stated):
        stated = None
        if not request.source.unit:
            raise InputError(
                f"'{name}' is in {currency}, and amounts must be in euros. Set unit as if it were "
                'in euros, such as "EUR/MWh" or "ct/kWh", and scale to the exchange rate.'
            )
        if request.source.scale == 1:
            notes += (f"'{name}' seems to be in {currency}. Set scale to the exchange rate.",)
    real = timeline.starts != NEVER
    return Reading(
        format_name,
        timeline.starts[real],
        timeline.ends[real],
        (values * sizes)[real],
        stated or unit,
        timeline.zone,
        name,
        offered,
        notes,
        time_column=" and ".join(table.header[i] for i in timeline.columns) or None,
    )


def _measured(table: Table, names: tuple[str, ...]) -> list[str]:
    """Without a meter's own number and the ends of the intervals, unless there are no others."""

    def is_aside(name: str) -> bool:
        column = table.numeric_columns()[name]
        is_meter = is_label(table, column) and len(set(table.text(column))) == 1
        return not unit_in(name) and (is_meter or (names_end(name) and is_epoch(table, column)))

    return [name for name in names if not is_aside(name)] or list(names)


def _units_in_cells(table: Table, column: int, rows: Ints) -> tuple[str | None, Floats | float]:
    """The first cell's unit, and what turns each cell into that."""
    cells = table.columns[column]
    if isinstance(cells, np.ndarray) or (isinstance(table, TextTable) and lacks_units(cells)):
        return None, 1.0
    written = {cell: unit_after(cell) for cell in dict.fromkeys(cells)}
    units = {text: unit_in(text) for text in written.values() if text}
    if len(distinct := list(dict.fromkeys(units.values()))) <= 1:
        return next(iter(distinct), None), 1.0
    if len({unit and (kind_of_unit(unit), is_power(unit)) for unit in distinct}) > 1:
        raise InputError(f"its cells have different units: {', '.join(sorted(units))}.")
    size = {text: UNITS[str(unit)][1] / UNITS[str(distinct[0])][1] for text, unit in units.items()}
    return distinct[0], np.array(
        [size.get(written.get(cells[row], ""), 1.0) for row in rows.tolist()]
    )


def _stated_unit(table: Table, name: str, in_cells: str | None, request: Request) -> str | None:
    if "unit" not in table.memo:  # A wide file is asked once for each of its columns.
        table.memo["unit"] = _unit_column(table)
    in_rows: str | None = in_cells or table.memo["unit"]
    in_header = unit_in(name)
    if in_header and in_rows and in_header != in_rows and not request.source.unit:
        where = "cells say" if in_cells else "unit column says"
        raise InputError(f"its header says {in_header}, but its {where} {in_rows}. Set unit.")
    return in_rows or in_header or unit_in_title(table.title)


def _other_currency(table: Table, column: int, unit: str | None) -> str | None:
    """A unit that names the euro, or is no price, settles it."""
    if unit and unit != "ct/kWh":
        return None
    sample = [*islice(table.columns[column], 3)]
    if (named := table.search(r"^(currency|valuta|w[äa]hrung|devise|moneda|units?)$")) is not None:
        sample += islice(table.columns[named], 3)
    said = " ".join([table.header[column], *(cell for cell in sample if isinstance(cell, str))])
    return foreign_currency(f"{said} {table.title}" if unit else said)


def _unit_column(table: Table) -> str | None:
    if (column := next((i for i, n in enumerate(table.header) if names_units(n)), None)) is None:
        return None
    units = {unit_in(cell) for cell in set(table.text(column))} - {None}
    if len(units) > 1:
        raise InputError(f"its rows have different units: {', '.join(sorted(map(str, units)))}.")
    return units.pop() if units else None


def _unit_in_any_column(table: Table) -> str | None:
    """A column that holds one unit and nothing else needs no name that is known."""
    found = [
        cells[0]
        for cells in table.columns
        if cells[0] in UNITS and unit_in(cells[0]) and len(set(cells) - {""}) == 1
    ]
    return found[0] if len(found) == 1 else None
