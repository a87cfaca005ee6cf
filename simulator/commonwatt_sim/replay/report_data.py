"""What a report shows of a backtest, as plain JSON values that can be stored and sent."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from commonwatt.timebase import HOUR
from commonwatt_sim.replay.result import BacktestResult

ReportData = dict[str, Any]
_SEASONS = {"summer": 7, "winter": 1}


def report_data_of(result: BacktestResult) -> ReportData:
    return {
        "lifetime": asdict(result.lifetime),
        "capture_rate": result.capture_rate,
        "cycles_by_depth": result.cycles_by_depth,
        "weeks": _weeks(result),
    }


def _weeks(result: BacktestResult) -> dict[str, dict[str, list[Any]]]:
    """From the first Monday of July and of January, or else the replay's first week."""
    steps = result.first_steps()
    local = pd.DatetimeIndex(steps.index).tz_convert(result.site.zone).tz_localize(None)
    hours = result.site.planner.step_seconds / HOUR
    length, firsts = round(168 / hours), {}
    for season, month in _SEASONS.items():
        if (result.site.site.latitude or 0) < 0:
            month = 8 - month
        mondays = ((local.month == month) & (local.day_of_week == 0) & (local.hour == 0)).nonzero()[
            0
        ]
        if len(mondays) and mondays[0] + length <= len(steps):
            firsts[season] = mondays[0]
    weeks = {}
    for season, first in (firsts or {"first": 0}).items():
        week = steps.iloc[first : first + length]
        weeks[season] = {
            "time": local[first : first + length].strftime("%Y-%m-%d %H:%M").tolist(),
            "net_kw": ((week["surplus_kwh"] - week["need_kwh"]) / hours).round(2).tolist(),
            "power_kw": week["power_kw"].round(2).tolist(),
            "price": week["price_eur_per_mwh"].round(2).tolist(),
            "soc": week["soc"].round(4).tolist(),
        }
    return weeks
