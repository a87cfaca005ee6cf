"""Home Assistant's history download. The unit says whether it is a counter or a power sensor."""

from dataclasses import replace

from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.counters import counted_energy, held_values
from commonwatt.series.parsing.request import Reading, Request, fold
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits
from commonwatt.series.parsing.units import is_power, kind_of_unit, settle_unit
from commonwatt.series.series import Kind


def read(table: Table, request: Request) -> Reading | None:
    entity, state = table.search("^entity_id$"), table.search("^state$")
    if entity is None or state is None:
        return None
    ids = table.text(entity)
    entities = tuple(name for name in dict.fromkeys(ids) if "." in name and " " not in name)
    plain = request.with_settings(column=None)
    chosen = (plain if fold(request.source.column or "") == "state" else request).choose(entities)
    unit = settle_unit(request.source.unit, None, request.kind)
    table = table.take([row for row, name in enumerate(ids) if name == chosen])
    reading = read_table("home-assistant", table, plain, Habits(instants=True), default=state)
    is_counter = kind_of_unit(unit) is Kind.ENERGY and not is_power(unit)
    reading = counted_energy(reading) if is_counter else held_values(reading)
    return replace(reading, column=chosen, columns=entities)
