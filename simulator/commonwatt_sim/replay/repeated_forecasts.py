"""Make each realistic forecast once, however often a replay repeats its data."""

import math
from bisect import bisect_right
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, Outlook, Spread
from commonwatt.control.ports import Clock
from commonwatt.forecast.learner import PAST_HOURS, Review
from commonwatt.history import History
from commonwatt.market.market import Market
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, YEAR
from commonwatt_sim.replay.known_data import ReplayedForecasts

_REMEMBERED_SECONDS = PAST_HOURS * HOUR + DAY
"""From then on, all that the forecaster remembers was measured in the replay."""
_MOST_STEPS_KEPT = (YEAR + DAY) // HOUR * 96
"""Over all outlooks: a year of hourly plans in quarter-hours, which takes about 600 MB."""
_NO_BAND = np.empty((0, 0))

_Scores = list[tuple[int, dict[str, float]]]


class _Kept(NamedTuple):
    asked_at: float
    prices_hold_until: float
    """Asked for from then on, its steps reach a change of the tariff or the incentive."""
    outlook: Outlook
    scores: _Scores


def forecasts_repeat(site: Site, history: History, steps: int) -> bool:
    """Whether a replay of `steps` meets the same forecasts again, and they fit into memory."""
    pass_seconds, replan_seconds = (
        len(history) * history.step_seconds,
        60 * site.planner.replan_minutes,
    )
    return (
        (steps - len(history)) * history.step_seconds > _REMEMBERED_SECONDS
        and not (history.cohorts or history.breakdown or site.sells_ahead)
        and pass_seconds % replan_seconds == pass_seconds % DAY == 0
        and pass_seconds // replan_seconds * site.planner.horizon_steps <= _MOST_STEPS_KEPT
    )


class RepeatedForecasts(ReplayedForecasts):
    """A forecast rests on the last weeks alone. Once those repeat, it does too."""

    def __init__(self, site: Site, history: History, clock: Clock, review: Review) -> None:
        self._review = review
        self._scores: _Scores = []
        super().__init__(site, history, clock, self._note_score)
        self._pass_seconds = len(history) * history.step_seconds
        self._kept_from = history.origin + _REMEMBERED_SECONDS
        self._all_kept_at = self._kept_from + self._pass_seconds
        self._kept: dict[float, _Kept] = {}
        market = Market(site)
        self._changes = [*market.dated_events(history), math.inf]
        self._rates_repeat = bool(history.whole_years) or not market.connections.book.is_given
        self._has_peaks = bool(market.peaks)

    def observe(
        self, time: float, pv_kw: float, load_kw: float, host: tuple[float, float] | None = None
    ) -> None:
        if time < self._all_kept_at:
            super().observe(time, pv_kw, load_kw, host)

    def outlook(self, now: float, steps: int) -> Outlook:
        if kept := self._kept.get(now % self._pass_seconds):
            asked_at, prices_hold_until, outlook, scores = kept
            if now >= prices_hold_until:
                outlook = self._keep(now, _moved(outlook, now - asked_at), scores)
            elif self._has_peaks:  # Nothing else reads the clock once the steps are priced.
                priced, outlook = outlook[0].priced, _moved(outlook, now - asked_at)
                outlook[0].priced = priced
        else:
            scores = self._scores = []
            outlook = super().outlook(now, steps)
            if now >= self._kept_from:
                _drop_bands(outlook[0])
                self._keep(now, outlook, scores)
        for time, values in scores:
            self._review(time, values)
        return outlook

    def _note_score(self, time: int, values: dict[str, float]) -> None:
        self._scores.append((time, values))

    def _keep(self, now: float, outlook: Outlook, scores: _Scores) -> Outlook:
        clock, until = outlook[0].clock, now
        if self._rates_repeat:
            next_change = self._changes[bisect_right(self._changes, clock.item(0))]
            until += next_change - clock.item(-1)
        self._kept[now % self._pass_seconds] = _Kept(now, until, outlook, scores)
        return outlook


def _moved(outlook: Outlook, seconds: float) -> Outlook:
    """The same forecast at a later time, and not yet priced."""
    earlier, first, steps = outlook
    return replace(earlier, clock=earlier.clock + round(seconds)), first, steps


def net_only(net_kwh: Floats, host_net_kwh: Floats | None) -> Spread:
    """Without the outcomes of PV and load, which are only shown, and take much memory."""
    return Spread(_NO_BAND, _NO_BAND, net_kwh, host_net_kwh)


def _drop_bands(outlook: Conditions) -> None:
    """The medians and outcomes are views of all the quantiles, which copies let go of."""
    if spread := outlook.spread:
        outlook.pv_kwh, outlook.load_kwh = outlook.pv_kwh.copy(), outlook.load_kwh.copy()
        outlook.host_pv_kwh = _copy(outlook.host_pv_kwh)
        outlook.host_load_kwh = _copy(outlook.host_load_kwh)
        outlook.spread = net_only(spread.net_kwh.copy(), _copy(spread.host_net_kwh))


def _copy(values: Floats | None) -> Floats | None:
    return None if values is None else values.copy()
