"""Capacity charges at the battery's meter, and the month's peaks so far."""

from typing import Any, NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.market.sharing import few_outcomes
from commonwatt.market.tariffs import TariffBook
from commonwatt.planning.problem import Peaks
from commonwatt.settings.members import Member
from commonwatt.timebase import HOUR


def contracted_kw(peaks_kw: Floats, least_kw: Floats) -> Floats:
    """Enough for each block's peak, and never less than in an earlier block (the last axis)."""
    return np.maximum.accumulate(np.maximum(peaks_kw, least_kw), axis=-1)


class _Month(NamedTuple):
    number: int
    peaks_kw: Floats
    """By block: with the battery, then as they would be without."""


class PeakBook:
    """Its month is replaced whole, so the planner's thread can read it at any time."""

    def __init__(self, book: TariffBook, host: Member | None) -> None:
        self._book = book
        self._least_kw = book.least_contracted_kw(host)
        self._month = _Month(-1, np.zeros((2, book.blocks)))

    def value(self, conditions: Conditions, battery_kwh: Floats) -> Floats:
        """What the battery saves on the month's charge, booked in the steps that move a peak."""
        rates = self._book.rates(conditions.times, conditions.price_eur_per_mwh)
        draw, rate = np.nan_to_num(conditions.host_draw_kwh), rates.member_capacity_eur_per_kw
        draws_kw = np.column_stack([draw + battery_kwh, draw]) * (HOUR / conditions.step_seconds)
        by_block = draws_kw[:, :, None] * (
            rates.block[:, None, None] == np.arange(self._book.blocks)
        )
        saved = []
        for rows in np.split(np.arange(len(draw)), np.flatnonzero(np.diff(rates.month)) + 1):
            month = int(rates.month[rows[0]])
            peaks = np.maximum.accumulate([self._peaks_in(month), *by_block[rows]], axis=0)
            levels = contracted_kw(peaks, self._least_kw)
            saved.append((np.diff(levels[:, 1] - levels[:, 0], axis=0) * rate[rows]).sum(axis=1))
            self._month = _Month(month, peaks[-1])
        return np.concatenate(saved)

    def ahead(self, conditions: Conditions, first: int, steps: int) -> Peaks:
        """The charges that a plan can still change: this month's and the next's."""
        rows, spread = slice(first, first + steps), conditions.spread
        rates = self._book.rates(conditions.times[rows], conditions.price_eur_per_mwh[rows])
        is_later = rates.month != rates.month[0]
        so_far = [self._peaks_in(int(rates.month[0]))[0], np.zeros(self._book.blocks)]
        nets = few_outcomes(-conditions.host_draw_kwh, spread.host_net_kwh if spread else None)
        cautious = nets[rows, nets.shape[1] // 3]  # A peak that was missed stays for the month.
        return Peaks(
            draw_kw=-cautious * HOUR / conditions.step_seconds,
            group=rates.block + self._book.blocks * is_later,
            paid_kw=contracted_kw(np.array(so_far), self._least_kw),
            eur_per_kw=rates.member_capacity_eur_per_kw[[0, -1]] * [[1], [is_later.any()]],
        )

    def snapshot(self) -> dict[str, Any]:
        month = self._month
        return {"month": month.number, "peaks_kw": month.peaks_kw.tolist()}

    def restore(self, saved: dict[str, Any]) -> None:
        if np.shape(saved["peaks_kw"]) == self._month.peaks_kw.shape:  # Or the tariff has changed.
            self._month = _Month(saved["month"], np.array(saved["peaks_kw"]))

    def _peaks_in(self, number: int) -> Floats:
        month = self._month
        return month.peaks_kw if month.number == number else np.zeros_like(month.peaks_kw)
