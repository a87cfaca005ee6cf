"""How a file is understood: what `commonwatt inspect` shows."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from commonwatt.series.parsing.request import Request
from commonwatt.series.parsing.units import MONEY, settle_unit, unit_shown
from commonwatt.series.plausibility import doubts_about
from commonwatt.series.read import Files
from commonwatt.series.series import Kind, Series
from commonwatt.timebase import iso

MAX_GAPS_LISTED = 100


def inspect_file(request: Request) -> dict[str, Any]:
    """The values as they are in the file: no gap is filled."""
    series, reading = Files().read(request)
    lengths, gaps = series.ends - series.starts, series.gaps()
    before_gap = lengths[np.searchsorted(series.ends, [start for start, _ in gaps])]
    missing = np.ceil(np.array([end - start for start, end in gaps]) / before_gap).sum()
    currency = request.currency
    is_rate = series.kind is not Kind.ENERGY
    options = request.source.model_dump(mode="json", exclude_defaults=True)
    if reading.column and len(reading.columns) > 1 and not isinstance(options.get("column"), list):
        options["column"] = reading.column
    name = "load" if not is_rate else series.kind.name.lower()
    if reading.format.startswith(("pvgis", "solcast", "forecast")) or reading.column == "injection":
        name = "pv"
    return {
        "format": reading.format,
        "columns": list(reading.columns),
        "column": reading.column,
        "time_column": reading.time_column,
        "zone": reading.zone,
        "unit_in_file": unit_shown(
            settle_unit(request.source.unit, reading.unit, series.kind), currency
        ),
        "unit": unit_shown(series.kind.value, currency),
        "currency": currency if series.kind in MONEY else None,
        "intervals": len(series),
        "missing": len(gaps) if reading.irregular else int(missing),
        "step_minutes": None if reading.irregular else _minutes(series.step_seconds),
        "first": iso(series.start),
        "last": iso(series.starts[-1]),
        "sum": float(series.values.sum()),
        "mean": float(np.average(series.values, weights=lengths if is_rate else None)),
        "min": float(series.values.min()),
        "max": float(series.values.max()),
        "segments": [] if reading.irregular else list(_segments(series)),
        "gaps": [{"from": iso(start), "to": iso(end)} for start, end in gaps[:MAX_GAPS_LISTED]],
        "notes": [*series.notes, *doubts_about(series, currency=currency)],
        "site_file": "\n".join(
            [
                f"[inputs.{name}]",
                *(f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in options.items()),
            ]
        ),
    }


def _segments(series: Series) -> Iterator[dict[str, float]]:
    """The totals for each resolution."""
    lengths = series.ends - series.starts
    for length in list(dict.fromkeys(lengths.tolist()))[:10]:
        values = series.values[lengths == length]
        yield {
            "step_minutes": _minutes(length),
            "intervals": len(values),
            "sum": float(values.sum()),
        }


def _minutes(seconds: int) -> float:
    return seconds / 60 if seconds % 60 else seconds // 60
