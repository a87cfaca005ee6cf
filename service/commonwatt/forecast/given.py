"""Plan on the values that files and feeds give, as far as they reach."""

from typing import Protocol

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, Outlook
from commonwatt.errors import InputError
from commonwatt.forecast.prices import DAYS_LOOKED_BACK, extend_prices
from commonwatt.timebase import DAY, HOUR, floor_to, iso


class Sources(Protocol):
    def values(self, start: int, steps: int) -> dict[str, Floats]:
        """Each configured input on the planner's grid, with NaN where it is not known."""

    def describe(self, name: str) -> str:
        """An input's key, origin and span, for messages."""


def outlook_span(now: float, steps: int, step_seconds: int) -> tuple[int, int, int]:
    """The whole hours around a horizon: their start, their steps, and the row of `now`."""
    start = floor_to(now, HOUR)
    first = int(now - start) // step_seconds
    return start, first + steps + -(first + steps) % (HOUR // step_seconds), first


class GivenForecasts:
    def __init__(self, sources: Sources, step_seconds: int) -> None:
        self._sources = sources
        self._step_seconds = step_seconds

    def outlook(self, now: float, steps: int) -> Outlook:
        start, rows, first = outlook_span(now, steps, self._step_seconds)
        inputs = self._sources.values(start, rows)
        if np.isnan(inputs["price"]).any() and not np.isnan(inputs["price"][first]):
            per_day = DAY // self._step_seconds
            past = self._sources.values(start - DAYS_LOOKED_BACK * DAY, DAYS_LOOKED_BACK * per_day)
            known = np.concatenate([past["price"], inputs["price"]])
            inputs["price"] = extend_prices(known, len(past["price"]), per_day)
        for name, values in inputs.items():
            unknown = np.flatnonzero(np.isnan(values[first : first + steps]))
            steps = int(unknown[0]) if len(unknown) else steps
            if not steps:
                raise InputError(
                    f"There is no value for {iso(now)} in {self._sources.describe(name)}."
                )
        return Conditions.from_inputs(start, self._step_seconds, inputs), first, steps

    def actuals(self, start: int, steps: int) -> Conditions:
        return Conditions.from_inputs(start, self._step_seconds, self._sources.values(start, steps))

    def observe(self, time: float, pv_kw: float, load_kw: float) -> None:
        """The given values are taken as they are."""
