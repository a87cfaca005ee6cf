"""Home Assistant's history download. The unit says whether it is a counter or a power sensor."""

import math
from dataclasses import replace

from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.counters import counted_energy, held_values
from commonwatt.series.parsing.request import Reading, Request, fold
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits
from commonwatt.series.parsing.units import UNITS, is_power, kind_of_unit, settle_unit
from commonwatt.series.series import Kind
from commonwatt.timebase import HOUR


def read(table: Table, request: Request) -> Reading | None:
    entity, state = table.search("^entity_id$"), table.search("^state$")
    if entity is None or state is None:
        return None
    ids = table.text(entity)
    entities = tuple(name for name in dict.fromkeys(ids) if "." in name and " " not in name)
    plain = request.with_settings(column=None)
    chosen = (plain if fold(request.column or "") == "state" else request).choose(entities)
    unit = settle_unit(request.source.unit, None, request.kind)
    table = table.take([row for row, name in enumerate(ids) if name == chosen])
    reading = read_table("home-assistant", table, plain, Habits(instants=True), default=state)
    is_counter = kind_of_unit(unit) is Kind.ENERGY and not is_power(unit)
    # A price stays until it is changed, however long that takes.
    most_seconds = max(request.source.max_gap_hours, 1) * HOUR if is_power(unit) else math.inf
    unit_kwh = UNITS[unit][1] * request.source.scale
    reading = (
        counted_energy(reading, unit_kwh) if is_counter else held_values(reading, most_seconds)
    )
    return replace(reading, column=chosen, columns=entities)
