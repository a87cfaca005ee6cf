"""E-REDES load curves: mean kW, labelled by each quarter's end in Portuguese time."""

from commonwatt.errors import InputError
from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits


def read(table: Table, request: Request) -> Reading | None:
    if table.search("^data$") is None or table.search("^hora$") is None:
        return None
    if table.search(r"(consumo|inje.+o) (registad|medid)") is None:
        return None
    direction = "inje.+o" if request.generation else "consumo"
    default = table.search(f"{direction} registad.*kw") or table.search(f"{direction} medid.*kw")
    if default is None and request.source.column is None:
        wanted = "injection" if request.generation else "consumption"
        raise InputError(f"it has no {wanted} in kW. To read another column, set column.")
    habits = Habits("Europe/Lisbon", "dmy", "end")
    return read_table("e-redes", table, request, habits, default=default)
