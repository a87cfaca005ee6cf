"""Limits on the grid connection that change through a day of hours, drawn at random."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

from commonwatt.connections.timed import TimedLimit
from commonwatt.timebase import HOUR
from commonwatt_sim import backtest
from commonwatt_sim.replay.driver import Replay
from support.sites import START, write_series

NO_LIMIT_KW = 1e6


def draw_limits(dice, folder, **fixed_kw):
    """For each side that is named, with its limit in the site file or None, draw an input and
    timed orders. Returns the settings, the orders, and each side's tightest limit by the hour."""
    settings, orders, tightest = {}, [], []
    for key, fixed in fixed_kw.items():
        side = key.removesuffix("_kw")
        settings[f"grid.{side}_limit_kw"] = fixed
        most = np.full(24, NO_LIMIT_KW if fixed is None else fixed, float)
        if dice.random() < 0.5:
            hourly = dice.choices([0, 4, 12, 100], [1, 2, 2, 10], k=24)
            file = write_series(folder / f"{side}-limit.csv", hourly)
            settings[f"inputs.{side}_limit"] = {"file": str(file), "unit": "kW"}
            most = most.clip(max=hourly)
        for _ in range(dice.choice([0, 0, 1, 3])):
            first, last = sorted(dice.sample(range(25), 2))
            kw = dice.choice([0, dice.uniform(0, 30)])
            orders.append(TimedLimit(START + first * HOUR, START + last * HOUR, **{key: kw}))
            most[first:last] = most[first:last].clip(max=kw)
        tightest.append(most)
    return settings, orders, tightest


def backtest_with_orders(site, orders):
    """One day. A backtest takes no orders, so its manager gets them before the first plan."""

    def ordered(history, strategy, *others):
        if orders:  # A replay reads the meter only for the limits that the site file has.
            strategy = replace(strategy, reads_meter=True)
        replay = Replay(history, strategy, *others)
        for order in orders:
            replay.manager.set_limit(order)
        return replay

    with patch("commonwatt_sim.replay.backtest.Replay", ordered):
        return backtest(site, days=1, keep_steps=True)
