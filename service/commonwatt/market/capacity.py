"""Capacity charges at the battery's meter, and the month's peaks so far."""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, few_outcomes
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt.planning.problem import Peaks
from commonwatt.timebase import DAY, HOUR

_LIKE_DAYS_SHARE = 0.5
"""Of the month's later days, so many are taken to earn what a plan's horizon does. A level never
falls, so the best day sets it, and most days earn less than that one."""


class _Month(NamedTuple):
    number: int
    peaks_kw: Floats
    """By block: with the battery, then as they would be without."""
    eur_per_kw: Floats | None
    """By block: the part of the month's price that has fallen due. None if it is booked whole."""


class _Ahead:
    """What all plans on the same conditions have in common."""

    def __init__(self, connection: Connection, conditions: Conditions, standby_kw: float) -> None:
        self.conditions, self._membership = conditions, connection.membership
        self.rates = rates = connection.book.rates(conditions)
        spread = conditions.spread
        nets = few_outcomes(-conditions.host_draw_kwh, spread.host_net_kwh if spread else None)
        cautious = nets[:, nets.shape[1] // 3]  # A peak that was missed stays for the month.
        self.draw_kw = -cautious * HOUR / conditions.step_seconds + standby_kw
        terms = np.column_stack([rates.month, rates.member_capacity_eur_per_kw])
        self._changes = np.flatnonzero((terms[1:] != terms[:-1]).any(axis=1)).tolist()
        """The rows after which the month or its price changes."""
        self._prices: dict[tuple[int, int], Floats] = {}

    def eur_per_kw(self, rows: slice) -> Floats:
        """The highest price in these rows, as [this month or a later one, block]."""
        key = bisect_left(self._changes, rows.start), bisect_left(self._changes, rows.stop - 1)
        if (prices := self._prices.get(key)) is None:
            rates = self.rates
            is_later = rates.month[rows] != rates.month[rows.start]
            prices = np.zeros((2, rates.member_capacity_eur_per_kw.shape[1]))
            for month in range(1 + is_later.any()):
                own = rows.start + np.flatnonzero(is_later == month)
                share = self._membership.share_of(*rates.month_edges[:, own[0]])
                prices[month] = share * rates.member_capacity_eur_per_kw[own].max(axis=0)
            self._prices[key] = prices
        return prices

    def repeats(self, rows: slice) -> float:
        """As `Peaks.repeats`. Prices and sun come round daily, so fewer rows count as a day."""
        seconds = (rows.stop - rows.start) * self.conditions.step_seconds
        end = self.conditions.clock.item(rows.start) + seconds
        month_end = self.rates.month_edges.item(1, rows.start)
        if end >= month_end:
            return 1.0
        later_seconds = (month_end - end) * self._membership.share_of(end, month_end)
        return float(1 + _LIKE_DAYS_SHARE * later_seconds / max(seconds, DAY))


class PeakBook:
    """Its months are replaced whole, so the planner's thread can read them at any time.

    A month's steps add up to the same in any order. The last two months that were booked are kept,
    since an hour that waited for its price may come after the next month has begun.
    """

    def __init__(self, connection: Connection, standby_kw: float = 0.0) -> None:
        self._connection, self._standby_kw = connection, standby_kw
        self._ahead: _Ahead | None = None
        self._blocks = connection.book.blocks
        self._months: tuple[_Month, ...] = (self._new_month(-1),)

    def value(
        self, conditions: Conditions, with_battery: MeterFlows, without: MeterFlows
    ) -> Floats:
        """What the battery saves on the month's charge so far, as it changes in each step."""
        connection = self._connection
        rates, due = connection.book.rates(conditions), connection.capacity_eur_per_kw(conditions)
        draws_kw = [connection.metered_kw(conditions, f.drawn_kwh) for f in (with_battery, without)]
        in_block = rates.block[:, None, None] == np.arange(self._blocks)
        by_block = np.nan_to_num(np.column_stack(draws_kw))[:, :, None] * in_block
        saved = []
        for rows in np.split(np.arange(len(due)), np.flatnonzero(np.diff(rates.month)) + 1):
            month = self._so_far(int(rates.month[rows[0]]))
            peaks = np.maximum.accumulate(np.vstack([[month.peaks_kw], by_block[rows]]), axis=0)
            if month.eur_per_kw is None:
                prices, fallen_due = rates.member_capacity_eur_per_kw[rows[0]], None
            else:
                prices = np.cumsum(np.vstack([month.eur_per_kw, due[rows]]), axis=0)
                fallen_due = prices[-1]
            levels = connection.contracted_kw(peaks)
            saved.append(np.diff(((levels[:, 1] - levels[:, 0]) * prices).sum(axis=1)))
            self._keep(_Month(month.number, peaks[-1], fallen_due))
        return np.concatenate(saved)

    def ahead(self, conditions: Conditions, first: int, steps: int) -> Peaks:
        """The charges that a plan can still change: this month's and the next's."""
        known = self._ahead
        if known is None or known.conditions is not conditions:
            known = self._ahead = _Ahead(self._connection, conditions, self._standby_kw)
        rows, month = slice(first, first + steps), known.rates.month
        group, number = known.rates.block[rows], month.item(first)
        if month[first + steps - 1] != number:
            group = group + self._blocks * (month[rows] != number)
        so_far_kw = np.zeros((2, self._blocks))
        so_far_kw[0] = self._so_far(number).peaks_kw[0]
        paid_kw = self._connection.contracted_kw(so_far_kw)
        prices, repeats = known.eur_per_kw(rows), known.repeats(rows)
        return Peaks(known.draw_kw[rows], group, paid_kw, prices, repeats)

    def whole(self, conditions: Conditions) -> tuple[Peaks, float]:
        """The charges of every month in `conditions`, as `value` books them from the start, and
        what the battery saves on them if it raises no level."""
        connection = self._connection
        rates, per_hour = connection.book.rates(conditions), HOUR / conditions.step_seconds
        months, month = np.unique(rates.month, return_inverse=True)
        eur_per_kw, peaks_kw = np.zeros((2, len(months), self._blocks))
        np.add.at(eur_per_kw, month, connection.capacity_eur_per_kw(conditions))
        paid_kw = connection.contracted_kw(peaks_kw)
        without = connection.flows(conditions, conditions.host_draw_kwh)
        np.maximum.at(peaks_kw, (month, rates.block), without.drawn_kwh * per_hour)
        draw_kw = conditions.host_draw_kwh * per_hour + self._standby_kw
        draw_kw *= connection.membership.steps(conditions.clock)
        saved_eur = float(np.vdot(eur_per_kw, connection.contracted_kw(peaks_kw) - paid_kw))
        return Peaks(draw_kw, month * self._blocks + rates.block, paid_kw, eur_per_kw), saved_eur

    def snapshot(self) -> dict[str, Any]:
        last, *others = (
            {
                "month": number,
                "peaks_kw": peaks_kw.tolist(),
                "eur_per_kw": None if due is None else due.tolist(),
            }
            for number, peaks_kw, due in self._months
        )
        return last | {"others": others}

    def restore(self, saved: dict[str, Any]) -> None:
        """A journal of format 1 booked a month's whole charge with each new peak."""
        for month in (*saved.get("others", []), saved):
            peaks_kw, due = np.array(month["peaks_kw"]), month.get("eur_per_kw")
            if peaks_kw.shape == (2, self._blocks):  # Or the tariff has changed.
                self._keep(_Month(month["month"], peaks_kw, None if due is None else np.array(due)))

    def _keep(self, month: _Month) -> None:
        self._months = (month, *(one for one in self._months if one.number != month.number))[:2]

    def _so_far(self, number: int) -> _Month:
        return next((m for m in self._months if m.number == number), None) or self._new_month(
            number
        )

    def _new_month(self, number: int) -> _Month:
        return _Month(number, np.zeros((2, self._blocks)), np.zeros(self._blocks))
