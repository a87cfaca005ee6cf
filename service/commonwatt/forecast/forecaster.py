"""The daemon's forecasts, from what is known at the time. A realistic replay uses the same."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, Outlook, Spread
from commonwatt.errors import InputError
from commonwatt.forecast.analogues import OF_LOAD, OF_NET, OF_PV
from commonwatt.forecast.learner import MEDIAN, Learner, Review
from commonwatt.forecast.metering import KEPT_SECONDS, Metering
from commonwatt.forecast.prices import DAYS_LOOKED_BACK, extend_prices
from commonwatt.forecast.sources import Sources
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, floor_to, iso


def outlook_span(now: float, steps: int, step_seconds: int) -> tuple[int, int, int]:
    """The whole hours around a horizon: their start, their steps, and the row of `now`."""
    start = floor_to(now, HOUR)
    first = int(now - start) // step_seconds
    return start, first + steps + -(first + steps) % (HOUR // step_seconds), first


class Forecaster:
    """While a meter reports, it learns. Without one, it takes files and feeds as they are."""

    def __init__(self, site: Site, sources: Sources, review: Review = lambda *_: None) -> None:
        self._sources = sources
        self._step = site.planner.step_seconds
        inputs = site.inputs.given()
        self._names = ("surplus", "need") if {"surplus", "need"} & set(inputs) else ("pv", "load")
        self._has_feed = {name for name, source in inputs.items() if source.feeds}
        # Another year's values, laid over this one, are history and not a forecast.
        self._forecasts = {
            n for n, source in inputs.items() if source.feeds or source.align == "time"
        }
        self.metering = Metering(self._step)
        self.learner = Learner(site, sources, self.metering, review)

    def observe(self, time: float, pv_kw: float, load_kw: float) -> None:
        self.metering.observe(time, pv_kw, load_kw)

    def is_learning(self, now: float) -> bool:
        return abs(now - self.metering.heard_at) < DAY

    def outlook(self, now: float, steps: int) -> Outlook:
        start, rows, first = outlook_span(now, steps, self._step)
        inputs = self._sources.values(start, rows)
        inputs["price"] = self._extended(inputs["price"], start, first)
        learned = None
        if self.is_learning(now):
            self.metering.count_until(now)
            fed = (self._hourly(inputs.pop(name, None), name) for name in self._names)
            learned = self.learner.forecast(start, rows * self._step // HOUR, *fed)
        for name, values in inputs.items():
            if name in self._has_feed and name != "price":
                inputs[name] = np.nan_to_num(values)  # A feed that is down must not stop trading.
            elif len(unknown := np.isnan(values[first : first + steps]).nonzero()[0]):
                steps = int(unknown[0])
            if not steps:
                raise InputError(
                    f"There is no value for {iso(now)} in {self._sources.describe(name)}."
                )
        times = self._sources.calendar(start, 1)[0]
        if learned is None:
            return Conditions.from_inputs(times, self._step, inputs), first, steps
        if (per_hour := HOUR // self._step) > 1:
            learned = learned.repeat(per_hour, axis=1) / per_hour
        inputs |= {"pv": learned[OF_PV, :, MEDIAN], "load": learned[OF_LOAD, :, MEDIAN]}
        spread = Spread(learned[OF_PV], learned[OF_LOAD], learned[OF_NET])
        return Conditions.from_inputs(times, self._step, inputs, spread), first, steps

    def actuals(self, start: int, steps: int) -> Conditions:
        """What the meter saw, and elsewhere what files and feeds say."""
        inputs, end = self._sources.values(start, steps), start + steps * self._step
        self.metering.count_until(end)
        measured = np.full((2, steps), np.nan)
        for time in range(max(start, end - KEPT_SECONDS), end, self._step):
            measured[:, (time - start) // self._step] = self.metering.kwh(time, self._step)
        if self._names[0] == "surplus":
            measured = np.maximum(measured - measured[::-1], 0.0)
        for name, values in zip(self._names, measured, strict=True):
            inputs[name] = np.where(np.isnan(values), inputs.get(name, 0.0), values)
        return Conditions.from_inputs(self._sources.calendar(start, 1)[0], self._step, inputs)

    def _extended(self, prices: Floats, start: int, first: int) -> Floats:
        """Only beyond a known price: nothing is traded on a forecast price."""
        if not np.isnan(prices).any() or np.isnan(prices[first]):
            return prices
        back = DAYS_LOOKED_BACK * DAY
        known = self._sources.prices(start - back, back // self._step + len(prices))
        return extend_prices(known, back // self._step, DAY // self._step)

    def _hourly(self, values: Floats | None, name: str) -> Floats | None:
        if values is None or name not in self._forecasts:
            return None
        return values if self._step == HOUR else values.reshape(-1, HOUR // self._step).sum(axis=1)
