"""The realistic forecast of every hour of a history, for replays that differ only in money."""

from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import islice
from typing import Any

import numpy as np

from commonwatt.arrays import Floats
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
_NO_PART_IN_A_FORECAST: dict[str, Any] = dict.fromkeys(
    ("battery", "ageing", "economics", "incentive", "planner", "study"), True
) | {"inputs": {"price"}}
_last: dict[tuple[str, int, str], tuple[Floats, list[Conditions]]] = {}
"""The last pass, and the prices that it was made for. They change no forecast of energy."""


def hourly_outlooks(site: Site, history: History) -> list[Conditions]:
    """Each batch has its hours' outlooks end to end. For hourly steps, and no host."""
    prices = history.price_eur_per_mwh
    unpriced = history_digest(replace(history, price_eur_per_mwh=np.zeros(0)))
    key = unpriced, site.planner.horizon_steps, site.model_dump_json(exclude=_NO_PART_IN_A_FORECAST)
    if key in _last:
        last_prices, batches = _last[key]
        if not np.array_equal(prices, last_prices):
            batches = _with_other_prices(batches, site, history)
    else:
        _last.clear()
        outlooks, batches = _outlook_of_each_hour(site, history), []
        while batch := list(islice(outlooks, _HOURS_IN_A_BATCH)):
            batches.append(_end_to_end(batch))
    _last[key] = prices, batches
    return batches


def _with_other_prices(batches: list[Conditions], site: Site, history: History) -> list[Conditions]:
    clock, steps = VirtualClock(0.0), site.planner.horizon_steps
    forecaster = Forecaster(site, known := KnownData(site, history, clock))

    def expected_at(start: int) -> Floats:
        clock.time = start
        return forecaster.with_expected_prices(known.series("price", start, steps), start, 0)

    prices = ([*map(expected_at, batch.clock[::steps].tolist())] for batch in batches)
    return [
        replace(batch, price_eur_per_mwh=np.concatenate(each_hour))
        for batch, each_hour in zip(batches, prices, strict=True)
    ]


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
