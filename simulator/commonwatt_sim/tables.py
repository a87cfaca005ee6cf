"""Write tables that are safe to open in a spreadsheet."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, file: Path) -> None:
    """A named index becomes the first column."""
    table = table.reset_index(drop=table.index.name is None).rename(columns=_as_text)
    for name in table.select_dtypes(["object", "str"]):
        table[name] = table[name].map(_as_text)
    for name in table.select_dtypes("datetimetz"):
        table[name] = table[name].dt.tz_convert(None).to_numpy("datetime64[s]").astype(str) + "Z"
    for name in table.select_dtypes("float"):  # pandas' own `float_format` is several times slower.
        codes, values = pd.factorize(table[name].to_numpy(float).view(np.int64))  # Many repeat.
        texts = ["" if math.isnan(v) else f"{v:.10g}" for v in values.view(float).tolist()]
        table[name] = pd.Series(np.array(texts, object)[codes], table.index, object)
    table.to_csv(file, index=False, lineterminator="\n")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_A_FORMULA) else cell
