"""A history that shows each value only once it would have been known."""

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.calendars import utc_offsets
from commonwatt.conditions import Conditions, Outlook
from commonwatt.control.plans.gates import Gates
from commonwatt.control.ports import Clock
from commonwatt.forecast.forecaster import Forecaster, outlook_span
from commonwatt.forecast.learner import Review
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.history import History
from commonwatt.settings.inputs import LIMITS
from commonwatt.settings.reserve import CLOSING_HOUR
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR

_DAYS_PRICED_AHEAD = 3


def warm_up_hours(site: Site, history: History) -> int:
    """Whole days, and a quarter of the history at most."""
    return 24 * min(site.replay.warm_up_days, len(history) * history.step_seconds // DAY // 4)


def _steps_priced_ahead(site: Site, history: History) -> list[int]:
    """For each step of the data, by its own dates, so that every pass is forecast alike."""
    around = history.played(0, len(history) + _DAYS_PRICED_AHEAD * DAY // history.step_seconds)
    local = around.times + utc_offsets(around.times, site.zone)
    day = np.cumsum(np.diff(local // DAY, prepend=0) != 0)
    last_day = day + (local % DAY >= HOUR * site.replay.prices_published_hour)
    ahead: list[int] = (np.searchsorted(day, last_day, "right") - np.arange(len(day))).tolist()
    return ahead


class KnownData:
    """Energy is known once its step is over, and a day's prices from the auction before it."""

    def __init__(self, site: Site, history: History, clock: Clock) -> None:
        self._clock = clock
        self._step = step = history.step_seconds
        self._history, self._origin, self._length = history, history.origin, len(history)
        self._warm_up_hours = warm_up_hours(site, history)
        self._published = {"price": site.replay.prices_published_hour}
        if site.reserve:
            # The auction's result is out after its gate, and never before the auction closes.
            self._published["reserve_price"] = max(site.reserve.gate_hour, CLOSING_HOUR) + 1
        self._gates = Gates(site.zone, step) if site.sells_ahead else None
        self._priced_ahead = [] if self._gates else _steps_priced_ahead(site, history)

    def values(self, start: int, steps: int) -> dict[str, Floats]:
        return {name: self.series(name, start, steps) for name in self._history.columns}

    def series(self, name: str, start: int, steps: int) -> Floats:
        if name in LIMITS:
            return self._history.column(name, self._row(start), steps)
        now = self._clock.now()
        known = int(now - start) // self._step
        if name in self._published:
            known += self._steps_published(now, self._published[name])
        return self._until(name, start, steps, known)

    def past(self, start: int, hours: int, prefix: str) -> tuple[Floats, Floats]:
        """The end of the series stands for the time before its start."""
        rows = (start - self._origin) // HOUR + np.arange(hours)
        played = self._history.played_from(start, hours * HOUR // self._step)
        power = played.host_kw() if prefix else played.meter_kw()
        assert power is not None
        values = power.reshape(hours, -1, 2).mean(axis=1)
        values[(rows < -self._warm_up_hours) | (rows >= 0)] = np.nan
        return values[:, 0], values[:, 1]

    def calendar(self, start: int, hours: int) -> Ints:
        return self._history.calendar(start + HOUR * np.arange(hours))

    def dated(self, conditions: Conditions) -> Conditions:
        return self._history.dated(conditions)

    def highest_kw(self) -> float:
        return self._history.highest_kw()

    def describe(self, name: str) -> str:
        return f"inputs.{name}"

    def _steps_published(self, now: float, hour: int) -> int:
        """From this step on. Prices come out by the gates' clock, where there are gates.

        Repeated data keeps its own summer time, by which they could be out before a gate.
        """
        if not (gates := self._gates):
            return self._priced_ahead[self._row(now) % self._length]
        today, tomorrow = gates.days(now)
        last_day = tomorrow if now >= gates.opens(now, hour) else today
        return self._row(last_day.end) - self._row(now)

    def _row(self, time: float) -> int:
        return int(time - self._origin) // self._step

    def _until(self, name: str, start: int, steps: int, known: int) -> Floats:
        values = self._history.column(name, self._row(start), steps)
        values[max(known, 0) :] = np.nan
        if start < self._origin - HOUR * self._warm_up_hours:
            values[: (self._origin - HOUR * self._warm_up_hours - start) // self._step] = np.nan
        return values


class ReplayedForecasts(Forecaster):
    """The daemon's forecasts, from what would have been known."""

    def __init__(self, site: Site, history: History, clock: Clock, review: Review) -> None:
        super().__init__(site, KnownData(site, history, clock), review)
        self._history = history

    def actuals(self, start: int, steps: int) -> Conditions:
        """As under perfect foresight. A meter would net a step's surplus against its need."""
        return self._history.played_from(start, steps)


class YesterdayForecasts(RecordedForecasts):
    """The baseline: whatever is not known yet is as it was at that time the day before."""

    def __init__(self, site: Site, history: History, clock: Clock) -> None:
        super().__init__(history, site.planner.horizon_steps)
        self._sources = KnownData(site, history, clock)

    def outlook(self, now: float, steps: int) -> Outlook:
        step = self._step_seconds
        start, rows, first = outlook_span(now, steps, step)
        day, inputs = DAY // step, {}
        for name, values in self._sources.values(start - DAY, day + rows).items():
            for row in range(day, day + rows, day):
                today = values[row : row + day]
                np.copyto(today, values[row - day : row - day + len(today)], where=np.isnan(today))
            inputs[name] = np.nan_to_num(values[day:])
        return self._sources.dated(Conditions.from_inputs(start, step, inputs)), first, steps
