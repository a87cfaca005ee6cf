"""Spain's regulated prices, whose file states neither its unit nor its zone."""

from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits


def read(table: Table, request: Request) -> Reading | None:
    if table.name != "PVPC" or (price := table.search("^pcb$")) is None:
        return None
    habits = Habits("Europe/Madrid", "dmy")
    return read_table("pvpc", table, request, habits, default=price, unit="EUR/MWh")
