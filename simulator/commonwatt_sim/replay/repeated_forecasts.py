"""Make each realistic forecast once, however often a replay repeats its data."""

from bisect import bisect_right

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, Outlook, Spread
from commonwatt.control.ports import Clock
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.forecast.learner import PAST_HOURS, Review
from commonwatt.history import History
from commonwatt.market.market import Market
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, YEAR
from commonwatt_sim.replay.known_data import KnownData

_REMEMBERED_SECONDS = PAST_HOURS * HOUR + DAY
"""From then on, all that the forecaster remembers was measured in the replay."""
_MOST_STEPS_KEPT = (YEAR + DAY) // HOUR * 96
"""Over all outlooks: a year of hourly plans in quarter-hours, which takes about 600 MB."""
_NO_BAND = np.empty((0, 0))

_Scores = list[tuple[int, dict[str, float]]]


def forecasts_repeat(site: Site, history: History, steps: int) -> bool:
    """Whether a replay of `steps` meets the same forecasts again, and they fit into memory."""
    pass_seconds, replan_seconds = (
        len(history) * history.step_seconds,
        60 * site.planner.replan_minutes,
    )
    return (
        (steps - len(history)) * history.step_seconds > _REMEMBERED_SECONDS
        and not (history.cohorts or site.sells_ahead)
        and pass_seconds % replan_seconds == pass_seconds % DAY == 0
        and pass_seconds // replan_seconds * site.planner.horizon_steps <= _MOST_STEPS_KEPT
    )


class RepeatedForecasts(Forecaster):
    """A forecast rests on the last weeks alone. Once those repeat, it does too."""

    def __init__(self, site: Site, history: History, clock: Clock, review: Review) -> None:
        self._review = review
        self._scores: _Scores = []
        super().__init__(site, KnownData(site, history, clock), self._note_score)
        self._pass_seconds = len(history) * history.step_seconds
        self._kept_from = history.origin + _REMEMBERED_SECONDS
        self._kept: dict[float, tuple[float, Outlook, _Scores]] = {}
        market = Market(site)
        self._changes = market.dated_events(history)
        self._rates_repeat = bool(history.whole_years) or not market.connections.book.is_given

    def outlook(self, now: float, steps: int) -> Outlook:
        place = now % self._pass_seconds
        if kept := self._kept.get(place):
            asked_at, (earlier, first, steps), scores = kept
            outlook = self._later(earlier, round(now - asked_at)), first, steps
        else:
            scores = self._scores = []
            conditions, first, steps = super().outlook(now, steps)
            outlook = _without_bands(conditions), first, steps
        if now >= self._kept_from:
            self._kept[place] = now, outlook, scores
        for time, values in scores:
            self._review(time, values)
        return outlook

    def _note_score(self, time: int, values: dict[str, float]) -> None:
        self._scores.append((time, values))

    def _later(self, earlier: Conditions, seconds: int) -> Conditions:
        """A new object, since tariff rates are remembered for each one."""
        later, changes = object.__new__(Conditions), self._changes
        later.__dict__ = earlier.__dict__.copy()  # `copy` would take a tenth of a step.
        later.clock = earlier.clock + seconds
        since, until = earlier.clock.item(0), later.clock.item(-1)
        if not self._rates_repeat or bisect_right(changes, since) != bisect_right(changes, until):
            later.priced = None
        return later


def net_only(net_kwh: Floats, host_net_kwh: Floats | None) -> Spread:
    """Without the outcomes of PV and load, which are only shown, and take much memory."""
    return Spread(_NO_BAND, _NO_BAND, net_kwh, host_net_kwh)


def _without_bands(outlook: Conditions) -> Conditions:
    lean = outlook.take(np.arange(len(outlook)))
    if spread := outlook.spread:
        host = None if spread.host_net_kwh is None else spread.host_net_kwh.copy()
        lean.spread = net_only(spread.net_kwh.copy(), host)
    return lean
