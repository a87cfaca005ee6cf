"""E-REDES load curves: mean kW, labelled by each quarter's end in Portuguese time."""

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
    habits = Habits("Europe/Lisbon", "dmy", "end")
    return read_table("e-redes", table, request, habits, default=default)
