"""Austria's EDA report: labelled rows above the readings, and several columns for each meter."""

from dataclasses import replace
from itertools import takewhile
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import InputError
from commonwatt.series.operators.report import Register, Report, Rows, is_sum, numbers_in, on_clock
from commonwatt.series.parsing.request import fold
from commonwatt.series.parsing.stamps import is_stamp
from commonwatt.settings.inputs import SeriesFile

MARK = "Metercode"
_MOST_LABELS = 50
_CODES = {
    "gesamtverbrauch": "import",
    "eigendeckung gemeinschaftliche": "got",
    "gesamte gemeinschaftliche erzeugung": "export",
    "erzeugung lt. messung entsprechend": "offered",
    "restüberschuss": "rest",
    "gesamt/überschuss": "surplus",
    "keine daten": "nothing",
}
_NO_METERS = ("", "mm", "total")


def read(rows: Rows, source: SeriesFile) -> Report | None:
    head = list(takewhile(lambda row: not is_stamp(row[1][0]), rows))
    labelled = {fold(str(row[0])): list(map(str, row)) for _, row in head}
    top = (row[:3] for _, row in head[:_MOST_LABELS])
    if not any(fold(str(cell)) == "metercode" for row in top for cell in row if len(head) > 1):
        return None
    if not ((ids := labelled.get("meteringpointid")) and "metercode" in labelled):
        raise InputError(
            "an EDA report needs rows with MeteringpointID and Metercode in column A. Use the "
            "file as the operator gave it."
        )
    body = [row for row in rows[len(head) :] if not is_sum(row[1])]
    codes, names = (dict(enumerate(labelled.get(label, []))) for label in ("metercode", "name"))
    columns: dict[str, dict[str, int]] = {}
    named = {}
    for column, meter in enumerate(ids[1:], 1):
        if fold(meter) in _NO_METERS:
            continue
        own, code = columns.setdefault(meter, {}), fold(codes.get(column, ""))
        if name := names.get(column):
            named[meter] = name
        if what := next((what for start, what in _CODES.items() if code.startswith(start)), None):
            if what in own and what != "nothing":
                raise InputError(f"meter {meter} has '{codes[column]}' twice. Remove one column.")
            if "[" in code and "[kwh]" not in code and what != "nothing":
                raise InputError(f"meter {meter}: '{codes[column]}' is not in kWh.")
            own[what] = column
    meters = {meter: _registers(body, meter, own, source) for meter, own in columns.items()}
    zone = ZoneInfo(source.timezone or "Europe/Vienna")
    return replace(on_clock([str(row[0]) for _, row in body], body, zone, meters), names=named)


def _registers(
    body: Rows, meter: str, columns: dict[str, int], source: SeriesFile
) -> dict[str, Register]:
    def kwh(*choices: str) -> Floats:
        found = next((columns[what] for what in choices if what in columns), None)
        if found is None:
            return np.full(len(body), np.nan)
        return numbers_in(body, found, meter, source.decimal)

    def estimates(side: str) -> Floats:
        quality = slice(columns[side] + 1, columns[side] + 2)
        return np.array(["L3" in row[quality] for _, row in body], np.float64)

    if not columns.keys() & {"import", "export", "nothing"}:
        raise InputError(
            f"meter {meter} has no column whose Metercode begins with 'Gesamtverbrauch' or "
            "'Gesamte gemeinschaftliche Erzeugung'. Export the whole report again."
        )
    shared = {"import": kwh("got"), "export": kwh("offered", "export") - kwh("rest", "surplus")}
    return {s: Register(kwh(s), shared[s], estimates(s)) for s in shared if s in columns}
