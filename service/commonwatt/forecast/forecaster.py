"""The daemon's forecasts, from what is known at the time. A realistic replay uses the same."""

from typing import Any

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, Outlook, Spread
from commonwatt.connections.calendar import Calendar
from commonwatt.errors import InputError
from commonwatt.forecast.analogues import OF_LOAD, OF_NET, OF_PV
from commonwatt.forecast.learner import MEDIAN, Learner, Review
from commonwatt.forecast.metering import KEPT_SECONDS
from commonwatt.forecast.prices import FOR_BIDS, FOR_PLANS, FOR_RESERVE, extend_prices
from commonwatt.forecast.sources import Sources
from commonwatt.settings.inputs import LIMITS
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, floor_to, iso
from commonwatt.words.details import detail

_SATURDAY = 5
_NO_KINDS = np.empty(0, np.int64)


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
        self._memory = FOR_BIDS if site.sells_ahead else FOR_PLANS
        self._calendar = Calendar(site.zone, site.country) if site.sells_ahead else None
        inputs = site.inputs.given()
        self._by_difference = bool({"surplus", "need"} & set(inputs))
        self._names_meters = bool(site.meters)
        self._has_feed = {name for name, source in inputs.items() if source.feeds}
        # Another year's values, laid over this one, are history and not a forecast.
        self._forecasts = {
            n for n, source in inputs.items() if source.feeds or source.align == "time"
        }
        prefixes = ["", "host_"] if site.host else [""]
        self._learners = [Learner(site, sources, review, prefix) for prefix in prefixes]

    def observe(
        self, time: float, pv_kw: float, load_kw: float, host: tuple[float, float] | None = None
    ) -> None:
        self._learners[0].metering.observe(time, pv_kw, load_kw)
        if host:
            self._learners[1].metering.observe(time, *host)

    def doubt_sun(self, time: float) -> None:
        for learner in self._learners:
            learner.guessed_hours.add(floor_to(time, HOUR))

    def highest_kw(self) -> float:
        return self._sources.highest_kw()

    def is_learning(self, now: float) -> bool:
        return abs(now - self._learners[-1].metering.heard_at) < DAY

    def outlook(self, now: float, steps: int) -> Outlook:
        start, rows, first = outlook_span(now, steps, self._step)
        inputs = self._sources.values(start, rows)
        inputs["price"] = self.with_expected_prices(inputs["price"], start, first)
        inputs.pop("imbalance_price", None)
        for name in inputs.keys() & {"carbon", "reserve_price"}:
            inputs[name] = np.nan_to_num(self._extended(name, inputs[name], start))
        spread = self._learn(now, start, rows, inputs) if self.is_learning(now) else None
        for name, values in inputs.items():
            if name in LIMITS:
                continue
            if name in self._has_feed and name != "price":
                inputs[name] = np.nan_to_num(values)  # A feed that is down must not stop trading.
            elif len(unknown := np.isnan(values[first : first + steps]).nonzero()[0]):
                steps = int(unknown[0])
            if not steps:
                raise InputError(
                    detail("no_value", time=iso(now), source=self._sources.describe(name))
                )
        conditions = Conditions.from_inputs(start, self._step, inputs, spread)
        return self._sources.dated(conditions), first, steps

    def with_expected_prices(self, known: Floats, start: int, first: int) -> Floats:
        """Nothing is traded on a forecast price, so row `first` must have a real one."""
        return known if np.isnan(known[first]) else self._extended("price", known, start)

    def actuals(self, start: int, steps: int) -> Conditions:
        """What the meter saw, and elsewhere what files and feeds say.

        A step that neither knows has no surplus and no need, so nothing is earned on a guess.
        """
        inputs, end = self._sources.values(start, steps), start + steps * self._step
        is_unmetered, is_unknown = np.zeros((2, steps), bool)
        for learner in self._learners:
            learner.metering.count_until(end)
            measured = np.full((2, steps), np.nan)
            for time in range(max(start, end - KEPT_SECONDS), end, self._step):
                measured[:, (time - start) // self._step] = learner.metering.kwh(time, self._step)
            if self._by_difference:
                measured = np.maximum(measured - measured[::-1], 0.0)
            since = -np.inf if self._names_meters else learner.metering.first_step
            is_silent = np.isnan(measured[0]) & (np.arange(start, end, self._step) >= since)
            is_unmetered |= is_silent
            for name, values in zip(self._names(learner), measured, strict=True):
                if name not in inputs and not learner.prefix:
                    is_unknown |= is_silent
                inputs[name] = np.where(np.isnan(values), inputs.get(name, 0.0), values)
        actual = Conditions.from_inputs(start, self._step, inputs)
        if is_unmetered.any():
            actual.is_unmetered = is_unmetered
            actual.surplus_kwh[is_unknown] = actual.need_kwh[is_unknown] = 0.0
            actual.pv_kwh[is_unknown] = actual.load_kwh[is_unknown] = np.nan
        return self._sources.dated(actual)

    def snapshot(self, unsettled_from: float) -> list[dict[str, Any]]:
        return [learner.metering.snapshot(unsettled_from) for learner in self._learners]

    def restore(
        self, snapshot: list[dict[str, Any]], samples: list[tuple[str, int, float]]
    ) -> None:
        """`samples` are (name, time, value), as earlier runs gave them to `review`."""
        for learner in self._learners:
            learner.saved = samples
        for learner, saved in zip(self._learners, snapshot, strict=False):
            learner.metering.restore(saved)

    def carry_on(self, old: "Forecaster", samples: list[tuple[str, int, float]]) -> None:
        for learner, earlier in zip(self._learners, old._learners, strict=True):
            learner.saved, learner.metering = samples, earlier.metering
            learner.guessed_hours = earlier.guessed_hours

    def _learn(self, now: float, start: int, rows: int, inputs: dict[str, Floats]) -> Spread:
        """Replace the energy in `inputs` by the medians of a forecast."""
        per_hour, forecasts = HOUR // self._step, []
        for learner in self._learners:
            learner.metering.count_until(now)
            fed = (self._hourly(inputs.pop(name, None), name) for name in self._names(learner))
            learned = learner.forecast(start, rows // per_hour, *fed)
            if per_hour > 1:
                learned = (learned / per_hour).repeat(per_hour, axis=1)
            inputs[f"{learner.prefix}pv"] = learned[OF_PV, :, MEDIAN]
            inputs[f"{learner.prefix}load"] = learned[OF_LOAD, :, MEDIAN]
            forecasts.append(learned)
        community, *host = forecasts
        return Spread(
            community[OF_PV],
            community[OF_LOAD],
            community[OF_NET],
            host[0][OF_NET] if host else None,
        )

    def _names(self, learner: Learner) -> tuple[str, str]:
        if self._by_difference:
            return "surplus", "need"
        return f"{learner.prefix}pv", f"{learner.prefix}load"

    def _extended(self, name: str, values: Floats, start: int) -> Floats:
        if not np.isnan(values).any():
            return values
        memory = FOR_RESERVE if name == "reserve_price" else self._memory
        back, kinds = memory.days * DAY, _NO_KINDS
        known = self._sources.series(name, start - back, back // self._step + len(values))
        if self._calendar:
            per_hour = HOUR // self._step
            hours = self._calendar.of(self._sources.calendar(start - back, len(known) // per_hour))
            kinds = (hours.weekday // _SATURDAY).repeat(per_hour)
        return extend_prices(known, back // self._step, DAY // self._step, memory, kinds)

    def _hourly(self, values: Floats | None, name: str) -> Floats | None:
        if values is None or name not in self._forecasts:
            return None
        return values if self._step == HOUR else values.reshape(-1, HOUR // self._step).sum(axis=1)
