"""Read one series from a CSV file or a workbook."""

import io

import numpy as np
import pandas as pd

from commonwatt.errors import InputError, suggest
from commonwatt.series.series import Kind, Series
from commonwatt.settings.inputs import SeriesFile
from commonwatt.text import decode

_UNITS = {
    Kind.PRICE: {"EUR/MWh": 1.0, "EUR/kWh": 1e3, "ct/kWh": 10.0},
    Kind.ENERGY: {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3, "W": 1e-3, "kW": 1.0, "MW": 1e3},
}


def read_series(source: SeriesFile, kind: Kind) -> Series:
    file = source.file
    try:
        data = file.read_bytes()
        if data.startswith(b"PK"):
            table = pd.read_excel(io.BytesIO(data), engine="calamine")
        else:
            table = pd.read_csv(io.StringIO(decode(data, str(file))))
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: {error}") from None
    if source.column not in table:
        raise InputError(
            f"{file}: no column '{source.column}'. {suggest(source.column or '', map(str, table))}"
        )
    if source.unit not in _UNITS[kind]:
        raise InputError(f"{file}: set unit. {suggest(source.unit or '', _UNITS[kind])}")
    try:
        values = table[source.column].to_numpy(np.float64) * _UNITS[kind][source.unit]
        if source.start and source.step_minutes:
            step = 60 * source.step_minutes
            starts = int(source.start.timestamp()) + step * np.arange(len(values))
        else:
            times = pd.DatetimeIndex(pd.to_datetime(table.iloc[:, 0], format="ISO8601"))
            utc = (times if times.tz else times.tz_localize(source.timezone)).tz_convert(None)
            starts = utc.to_numpy().astype("datetime64[s]").astype(np.int64)
            step = int(np.diff(starts).min()) if len(starts) > 1 else 3600
    except (TypeError, ValueError) as error:
        raise InputError(f"{file}: {error}") from None
    if source.unit.endswith("W"):
        values *= step / 3600
    known = ~np.isnan(values)
    return Series(kind, starts[known], starts[known] + step, values[known] * source.scale)
