"""Electricity Maps' hourly carbon intensity. Direct emissions are the default."""

from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits


def read(table: Table, request: Request) -> Reading | None:
    direct = table.search("carbon intensity.*direct")
    if direct is None or table.search("^zone id$") is None:
        return None
    return read_table(
        "electricity-maps", table, request, Habits("UTC"), default=direct, unit="g/kWh"
    )
