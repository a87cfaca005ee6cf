"""The JSON replies of price and weather services, whether live or saved."""

from datetime import UTC, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.arrays import Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.currencies import currencies_in
from commonwatt.series.parsing.intervals import lengths_between, usual_step
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.parsing.units import unit_in
from commonwatt.timebase import HOUR

Json = dict[str, Any]


def energy_charts(reply: Json, _: Request) -> Reading | None:
    if "unix_seconds" not in reply:
        return None
    starts, values = np.array(reply["unix_seconds"], np.int64), np.array(reply["price"], np.float64)
    ends = starts + lengths_between(starts, usual_step(starts) or HOUR)
    notes = (f"Licence: {str(reply['license_info'])[:300]}",) if "license_info" in reply else ()
    said = reply.get("unit", "No Unit")  # It has sent these words with its usual prices.
    said = "EUR/MWh" if said == "No Unit" else said
    unit, money = unit_in(said), currencies_in(said)
    return Reading("energy-charts", starts, ends, values, unit, notes=notes, currencies=money)


def forecast_solar(reply: Json, _: Request) -> Reading | None:
    """Each amount is what came since the stamp before; the first of a day is sunrise."""
    if "result" not in reply or "message" not in reply:
        return None
    if not isinstance(reply["result"], dict):
        raise InputError(f"Forecast.Solar refused: {str(reply['message']['text'])[:200]}")
    zone = ZoneInfo(reply["message"]["info"]["timezone"])
    periods = reply["result"]["watt_hours_period"]
    ends = _seconds(list(periods), zone)
    first, last = (datetime.fromtimestamp(end, zone) for end in ends[[0, -1]].tolist())
    midnight = first.replace(hour=0, minute=0, second=0).timestamp()
    next_midnight = last.replace(hour=23, minute=59, second=59).timestamp() + 1
    edges = np.array([min(midnight, ends[0] - 1), *ends, next_midnight], np.int64)
    values = np.array([*periods.values(), 0], np.float64)
    return Reading("forecast-solar", edges[:-1], edges[1:], values, "Wh", irregular=True)


def solcast(reply: Json, request: Request) -> Reading | None:
    periods = reply.get("forecasts") or reply.get("estimated_actuals")
    if not periods:
        return None
    import pandas as pd

    columns = tuple(name for name in periods[0] if name.startswith("pv_"))
    column = request.choose(columns, "pv_estimate")
    ends = _seconds([period["period_end"] for period in periods], UTC)
    lengths = np.array([pd.Timedelta(period["period"]).total_seconds() for period in periods])
    values = np.array([period[column] for period in periods], np.float64)
    starts = ends - lengths.astype(np.int64)
    return Reading("solcast", starts, ends, values, "kW", column=column, columns=columns)


def open_meteo(reply: Json, request: Request) -> Reading | None:
    """Irradiance, which gives energy per square metre."""
    if "hourly_units" not in reply:
        return None
    columns = tuple(name for name, unit in reply["hourly_units"].items() if unit.startswith("W/m"))
    defaults = [c for c in ("global_tilted_irradiance", "shortwave_radiation") if c in columns]
    column = request.choose(columns, defaults[0] if defaults else None)
    ends, values = open_meteo_ends(reply), np.array(reply["hourly"][column], np.float64)
    notes = ("This is sunlight per square metre, and not the output of a PV plant.",)
    return Reading("open-meteo", ends - HOUR, ends, values, "W", "UTC", column, columns, notes)


def open_meteo_ends(reply: Json) -> Ints:
    """A value is the mean of the hour before its stamp. Local stamps all have one offset."""
    times = reply["hourly"]["time"]
    if not isinstance(times[0], str):
        return np.array(times, np.int64)
    return _seconds(times, UTC) - int(reply["utc_offset_seconds"])


def _seconds(stamps: list[str], zone: tzinfo) -> Ints:
    moments = map(datetime.fromisoformat, stamps)
    return np.array([m.replace(tzinfo=m.tzinfo or zone).timestamp() for m in moments], np.int64)
