"""One series of Austria's report for energy communities, whose times are local."""

from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.request import Reading, Request, fold
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits


def read(table: Table, request: Request) -> Reading | None:
    if not table.has_joined_names or "meteringpointid" not in fold(table.title):
        return None
    return read_table("eda", table, request, Habits("Europe/Vienna", "dmy"))
