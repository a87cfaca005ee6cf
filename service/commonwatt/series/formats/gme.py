"""The Italian power exchange: workbooks and XML, with hours numbered from 1."""

from xml.etree.ElementTree import Element

import numpy as np

from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits

_HABITS = Habits("Europe/Rome", "dmy")


def read_sheet(table: Table, request: Request, format_name: str = "gme") -> Reading | None:
    price = table.search(r"^pun\b") or table.search(r"^(nord|€/mwh)$")
    if (
        price is None
        or table.search(r"^dat[ae]\b") is None
        or table.search(r"^(ora|hour)\b") is None
    ):
        return None
    return read_table(format_name, table, request, _HABITS, default=price, unit="EUR/MWh")


def read_xml(root: Element, request: Request) -> Reading | None:
    records = [
        {child.tag: (child.text or "").strip() for child in record}
        for record in root
        if record.tag.startswith("Prezzi")
    ]
    header = list(dict.fromkeys(tag for record in records for tag in record))
    columns = [[record.get(tag, "") for record in records] for tag in header]
    table = Table(header, columns, np.arange(1, len(records) + 1), usual_decimal=",")
    return read_sheet(table, request, "gme-xml")
