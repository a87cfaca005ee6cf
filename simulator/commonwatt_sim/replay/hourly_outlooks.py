"""The realistic forecast of every hour of a history, for replays that differ only in money."""

from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import islice

import numpy as np

from commonwatt.conditions import Conditions
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.history import History
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt_sim.fingerprint import history_digest
from commonwatt_sim.replay.driver import VirtualClock
from commonwatt_sim.replay.known_data import KnownData
from commonwatt_sim.replay.repeated_forecasts import net_only

_HOURS_IN_A_BATCH = 96
"""Enough that pricing them costs little Python, and few enough to price again after a change."""
_NO_PART_IN_A_FORECAST = {"battery", "ageing", "economics", "incentive", "planner", "study"}
_last: dict[tuple[str, int, str], list[Conditions]] = {}


def hourly_outlooks(site: Site, history: History) -> list[Conditions]:
    """Each batch has its hours' outlooks end to end. For hourly steps, and no host."""
    settings = site.model_dump_json(exclude=_NO_PART_IN_A_FORECAST)
    key = history_digest(history), site.planner.horizon_steps, settings
    if (batches := _last.get(key)) is None:
        _last.clear()
        outlooks, batches = _outlook_of_each_hour(site, history), []
        while batch := list(islice(outlooks, _HOURS_IN_A_BATCH)):
            batches.append(_end_to_end(batch))
        _last[key] = batches
    return batches


def _outlook_of_each_hour(site: Site, history: History) -> Iterator[Conditions]:
    clock = VirtualClock(float(history.times[0]))
    forecaster = Forecaster(site, KnownData(site, history, clock))
    forecaster.observe(clock.time, 0.0, 0.0)
    for pv_kw, load_kw in history.meter_kw().tolist():
        yield forecaster.outlook(clock.time, site.planner.horizon_steps)[0]
        forecaster.observe(clock.time, pv_kw, load_kw)
        clock.time += HOUR


def _end_to_end(outlooks: list[Conditions]) -> Conditions:
    joined = replace(outlooks[0])
    for name in (column.name for column in fields(joined)):
        if isinstance(getattr(joined, name), np.ndarray):
            setattr(joined, name, np.concatenate([getattr(one, name) for one in outlooks]))
    net_kwh = np.concatenate([one.spread.net_kwh for one in outlooks if one.spread])
    joined.spread = net_only(net_kwh, None)._replace(outlooks=len(outlooks))
    return joined
