"""Any table with a column of times. Most other formats are this, with their habits."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.counters import counted_energy
from commonwatt.series.parsing.currencies import (
    contradict,
    currencies_in,
    is_one_currency,
    other_than,
)
from commonwatt.series.parsing.intervals import NEVER
from commonwatt.series.parsing.numbers import unit_after
from commonwatt.series.parsing.plain import TextTable, lacks_units
from commonwatt.series.parsing.request import Reading, Request, find_by_words, fitting_words, fold
from commonwatt.series.parsing.reshaping import hours_downward, is_label, one_register
from commonwatt.series.parsing.skipped_hour import notes_on_skipped_hour
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.time_columns import is_epoch, names_end
from commonwatt.series.parsing.timeline import Habits, timeline_of
from commonwatt.series.parsing.units import (
    MONEY,
    UNITS,
    is_power,
    is_unit,
    kind_of_unit,
    names_units,
    settle_unit,
    unit_in,
    unit_in_title,
)
from commonwatt.series.series import Kind

_CURRENCY_NAMES = "currency|valuta|w[äa]hrung|devise|moneda"
_MOST_SPELLINGS = 30


def read(table: Table, request: Request) -> Reading:
    habits = Habits(instants=request.source.counter, blocks=_is_reserve(table, request))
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
    return counted_energy(reading, UNITS[unit][1] * request.source.scale)


def _is_reserve(table: Table, request: Request) -> bool:
    if request.kind or request.source.unit:
        return (request.kind or kind_of_unit(unit_in(request.source.unit or ""))) is Kind.RESERVE
    names = fitting_words(request.column, table.header) if request.column else table.header
    units = {unit_in(name) for name in names[:100]} - {None} or {unit_in_title(table.title)}
    return set(map(kind_of_unit, units)) == {Kind.RESERVE}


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
    if request.column is not None and table.has_joined_names:
        name = find_by_words(request.column, table.header, "columns")
    elif request.column is not None:
        name = request.choose(table.header)
    elif default is not None:
        name = table.header[default]
    else:
        measured = _measured(table, offered)
        fitting = [n for n in measured if request.kind and kind_of_unit(unit_in(n)) == request.kind]
        if request.kind in MONEY:
            own = [n for n in fitting if not other_than(request.currency, currencies_in(n))]
            fitting = own or fitting
        name = request.choose(fitting if len(fitting) == 1 else measured)
    column = table.index(name)
    values = table.numbers(column, request.source.decimal, timeline.rows)
    notes = (*timeline.notes, *notes_on_skipped_hour(table, timeline, values))
    in_cells, sizes, written = _units_in_cells(table, column, timeline.rows)
    stated = _stated_unit(table, name, in_cells, request)
    aside = unit
    if not (stated or unit) and _measured(table, offered) == [name]:
        aside = _unit_in_any_column(table)
        stated = unit_in(aside) if aside and not request.source.unit else None
    currencies: tuple[str, ...] = ()
    if request.kind in (None, *MONEY) and kind_of_unit(stated) in (None, *MONEY):
        currencies = _currencies(table, column, [*written, aside or ""], has_unit=bool(stated))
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
        currencies=currencies,
    )


def _measured(table: Table, names: tuple[str, ...]) -> list[str]:
    """Without a meter's own number and the ends of the intervals, unless there are no others."""

    def is_aside(name: str) -> bool:
        column = table.numeric_columns()[name]
        is_meter = is_label(table, column) and len(set(table.text(column))) == 1
        return not unit_in(name) and (is_meter or (names_end(name) and is_epoch(table, column)))

    if (key := ("measured", names)) not in table.memo:  # A wide file asks for each column.
        table.memo[key] = [name for name in names if not is_aside(name)] or list(names)
    return list(table.memo[key])


def _units_in_cells(
    table: Table, column: int, rows: Ints
) -> tuple[str | None, Floats | float, list[str]]:
    """The first cell's unit, what turns each cell into that, and the units as they are written."""
    cells = table.columns[column]
    if isinstance(cells, np.ndarray) or (isinstance(table, TextTable) and lacks_units(cells)):
        return None, 1.0, []
    written = {cell: unit_after(cell) for cell in dict.fromkeys(cells)}
    units = {text: unit_in(text) for text in written.values() if text}
    if len(distinct := list(dict.fromkeys(units.values()))) <= 1:
        return next(iter(distinct), None), 1.0, list(units)
    if len({unit and (kind_of_unit(unit), is_power(unit)) for unit in distinct}) > 1:
        raise InputError(f"its cells have different units: {', '.join(sorted(units))}.")
    size = {text: UNITS[str(unit)][1] / UNITS[str(distinct[0])][1] for text, unit in units.items()}
    return (
        distinct[0],
        np.array([size.get(written.get(cells[row], ""), 1.0) for row in rows.tolist()]),
        list(units),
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


def _currencies(table: Table, column: int, units: list[str], *, has_unit: bool) -> tuple[str, ...]:
    """The title counts only where it may have given the unit, or says whose cents are meant."""
    cells = {cell for cell in islice(table.columns[column], 3) if isinstance(cell, str)}
    for i, name in enumerate(table.header):
        if names_units(name) or re.fullmatch(_CURRENCY_NAMES, fold(name)):
            cells |= set(table.text(i))
    in_rows = "; ".join([*units[:_MOST_SPELLINGS], *sorted(cells)[:_MOST_SPELLINGS]])
    found = currencies_in(said := f"{table.header[column]}; {in_rows}")
    if contradict(mixed := [one for one in currencies_in(in_rows) if one in found]):
        raise InputError(f"its prices are in several currencies: {', '.join(mixed)}. Split it.")
    if has_unit and not is_one_currency(found):
        return currencies_in(f"{said}; {table.title}")
    return found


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
        if is_unit(cells[0]) and unit_in(cells[0]) and len(set(cells) - {""}) == 1
    ]
    return found[0] if len(found) == 1 else None
