"""Write synthetic files in the layouts of Austria's EDA report and Czechia's EDC export.

`imports` and `exports` give each meter number its kWh by quarter-hour, from local midnight of
`first_day`, or from that Unix time. None is an empty cell. `got` is the operator's allocation, and
by default pro rata.
"""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from openpyxl import Workbook

IMPORT_CODES = (
    "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]",
    "Anteil gemeinschaftliche Erzeugung [KWH]",
    "Eigendeckung gemeinschaftliche Erzeugung [KWH]",
)
EXPORT_CODES = (
    "Gesamt/Überschusserzeugung, Gemeinschaftsüberschuss [KWH]",
    "Gesamte gemeinschaftliche Erzeugung [KWH]",
)


def write_eda_report(
    file, first_day, imports, exports, *, got=None, names=None, without_data=(), quality="L1"
):
    imports, exports, got, gave = _allocated(imports, exports, got)
    columns = []
    for meter, kwh in imports.items():
        columns += zip([meter] * 3, IMPORT_CODES, (kwh, got[meter], got[meter]), strict=True)
    for meter, kwh in exports.items():
        columns += zip([meter] * 2, EXPORT_CODES, (kwh - gave[meter], kwh), strict=True)
    times = _local_times(first_day, len(columns[0][2]), "Europe/Vienna")
    # The real report has dates in some rows and text in others.
    stamps = [t if n < 50 else f"{t:%d.%m.%Y %H:%M:%S}" for n, t in enumerate(times)]
    cells = [["MeteringpointID", "Name", "Metercode", "Spaltensumme / minimale Qualität", *stamps]]
    for meter, code, kwh in columns:
        values = [None if np.isnan(value) else value for value in kwh.tolist()]
        cells.append([meter, (names or {}).get(meter), code, float(np.nansum(kwh)), *values])
        cells.append(["MM", None, None, *[quality] * (len(times) + 1)])
    for meter in without_data:
        empty = [None] * len(times)
        cells.append([meter, (names or {}).get(meter), "Keine Daten verfügbar", 0, *empty])
    total = np.nansum(list(imports.values()), axis=0).tolist()
    cells.append(["TOTAL", None, IMPORT_CODES[0], sum(total), *total])
    workbook = Workbook()
    workbook.active.title = "Übersicht"
    workbook.active.append(["Synthetic data"])
    sheet = workbook.create_sheet("Energiedaten")
    for row in zip(*cells, strict=True):
        sheet.append(row)
    workbook.save(file)
    return file


def write_edc_export(file, first_day, imports, exports, *, got=None):
    imports, exports, got, gave = _allocated(imports, exports, got)
    columns = {}
    for meter, kwh in exports.items():
        columns |= {f"IN-{meter}-D": kwh, f"OUT-{meter}-D": kwh - gave[meter]}
    for meter, kwh in imports.items():
        columns |= {f"IN-{meter}-O": -kwh, f"OUT-{meter}-O": got[meter] - kwh}
    rows = np.transpose(list(columns.values()))
    lines = [";".join(["Datum", "Cas od", "Cas do", *columns])]
    for time, row in zip(_local_times(first_day, len(rows), "Europe/Prague"), rows, strict=True):
        cells = ["" if np.isnan(kwh) else str(round(kwh, 6)).replace(".", ",") for kwh in row]
        end = time + timedelta(minutes=15)
        lines.append(";".join([f"{time:%d.%m.%Y;%H:%M}", f"{end:%H:%M}", *cells, ""]))
    file.write_text("\n".join(lines) + "\n")
    return file


def _allocated(imports, exports, got):
    imports, exports, got = (
        {meter: np.array(kwh, float) for meter, kwh in (side or {}).items()}
        for side in (imports, exports, got)
    )
    drawn, fed = (np.nansum(list(side.values()), axis=0) for side in (imports, exports))
    part = np.minimum(fed / np.maximum(drawn, 1e-12), 1)
    got = got or {meter: kwh * part for meter, kwh in imports.items()}
    taken = np.nansum(list(got.values()), axis=0) / np.maximum(fed, 1e-12)
    return imports, exports, got, {meter: kwh * taken for meter, kwh in exports.items()}


def _local_times(first_day, count, zone):
    start = first_day
    if not isinstance(start, int):
        start = datetime.fromisoformat(str(first_day)).replace(tzinfo=ZoneInfo(zone)).timestamp()
    times = (datetime.fromtimestamp(start + 900 * n, ZoneInfo(zone)) for n in range(count))
    return [time.replace(tzinfo=None) for time in times]
