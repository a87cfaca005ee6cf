"""Enedis load curves, whose times are ends though the file does not say so."""

from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.request import Reading, Request, fold
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits


def read(table: Table, request: Request) -> Reading | None:
    if table.search("^horodate$") is None or "courbe de charge" not in fold(table.title):
        return None
    return read_table("enedis", table, request, Habits("Europe/Paris", "dmy", "end"))
