"""A tariff as numbers for each step."""

import logging
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.conditions import Conditions
from commonwatt.connections.calendar import Calendar, LocalTimes
from commonwatt.errors import InputError
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.settings.tariff import Rate, Slot, Tariff
from commonwatt.sharing.pro_rata import ProRata
from commonwatt.timebase import HOUR, YEAR, midnight
from commonwatt.words.details import (
    Detail,
    detail,
)

log = logging.getLogger(__name__)

_BOOKS_KEPT = 16
_MONTH, _WEEKDAY, _HOUR = np.indices((12, 7, 24))
_FEES = ("transmission", "distribution", "tax")


@dataclass(frozen=True, eq=False)
class Rates:
    """The tariff in each step, with VAT. Prices are in EUR/kWh."""

    energy: Floats
    """The supplier's price of an import."""
    network_fees: Floats
    sell: Floats
    buyer_saves: Floats
    """On a shared kWh, by the internal price and less the sharing fee."""
    fees_spared: Floats
    """The network fees that a shared kWh does not pay."""
    seller_gains: Floats
    fixed_eur_per_month: Floats
    month: Ints
    """The month that it is billed in. The numbers rise with the clock."""
    month_edges: Ints
    """That month's start and end on the clock, as [edge, step]."""
    month_share: Floats
    """The share of that month that the step is."""
    block: Ints
    """From 0."""
    capacity_eur_per_kw: Floats
    """For a month, as [step, block]."""
    member_capacity_eur_per_kw: Floats
    """The same less the relief for members of a community."""


_books: dict[str, "TariffBook"] = {}
_rates: WeakKeyDictionary[Conditions, tuple["TariffBook", Rates]] = WeakKeyDictionary()


def tariff_book(site: Site) -> "TariffBook":
    """Sites with the same terms share a book, since a study makes thousands of them."""
    key = repr((site.tariff_periods(), site.tariff is None, site.site, site.planner.step_minutes))
    if (book := _books.get(key)) is None:
        if len(_books) >= _BOOKS_KEPT:
            _books.clear()
        book = _books[key] = TariffBook(site)
    return book


class TariffBook:
    """Each period's terms are laid out once, by month, weekday and hour."""

    def __init__(self, site: Site) -> None:
        self._zone = site.zone
        self._of_data, self._of_clock = (Calendar(site.zone, site.country) for _ in range(2))
        self._periods = periods = site.tariff_periods()
        self.is_given = site.tariff is not None
        self.terms = periods[0]
        self.is_netted = self.terms.sharing == "netted"
        self.sharing = ProRata(1 if self.is_netted else HOUR // site.planner.step_seconds)
        """The steps over which shared energy is counted."""
        self.change_times = [
            midnight(terms.valid_from, site.zone) for terms in periods[1:] if terms.valid_from
        ]
        blocks = [_lay_out(terms.blocks or 1, "blocks").astype(np.int64) for terms in periods]
        self.blocks = int(np.max(blocks))
        self._hourly = np.array(
            [_hourly_terms(*pair) for pair in zip(periods, blocks, strict=True)]
        )
        self._capacity = np.array([_capacity(terms, self.blocks) for terms in periods])
        self.has_capacity_charge = bool(self._capacity.any())

    def rates(self, conditions: Conditions) -> Rates:
        """The conditions must span whole hours. Their rates are worked out once."""
        known = _rates.get(conditions)
        if known is None or known[0] is not self:
            known = _rates[conditions] = self, self._work_out(conditions)
        return known[1]

    def _work_out(self, conditions: Conditions) -> Rates:
        """The internal price lies halfway between the import and export prices.

        Source: Markotić et al. 2026, Eq. 5 and 7-10.
        """
        local = self._of_data.of(conditions.times)
        period = np.searchsorted(self.change_times, conditions.clock, "right")
        season = local.month % 12
        terms = _Hourly(*self._hourly[period, season, local.weekday, local.hour].T)
        price, vat = conditions.price_eur_per_mwh / 1000, terms.vat
        energy = terms.markup + np.where(terms.indexed, terms.indexed * price, 0.0)
        export = terms.export + np.where(terms.export_indexed, terms.export_indexed * price, 0.0)
        half_gap, seller_gains = np.zeros((2, len(price)))
        if self.is_netted:
            half_gap = (energy - export) / 2
            seller_gains = (export + half_gap) * vat - export * terms.sales_vat
        month, edges = self._billing_months(conditions, local)
        capacity = self._capacity[period, season] * vat[:, None]
        return Rates(
            energy=energy * vat,
            network_fees=terms.fees * vat,
            sell=export * terms.sales_vat,
            buyer_saves=self._by_window((half_gap - terms.sharing_fee) * vat),
            fees_spared=self._by_window(terms.fees_spared * vat),
            seller_gains=seller_gains,
            fixed_eur_per_month=terms.fixed * vat,
            month=month,
            month_edges=edges,
            month_share=conditions.step_seconds / (edges[1] - edges[0]),
            block=terms.block.astype(np.int64) - 1,
            capacity_eur_per_kw=capacity,
            member_capacity_eur_per_kw=np.maximum(capacity - (terms.relief * vat)[:, None], 0.0),
        )

    def _billing_months(self, conditions: Conditions, local: LocalTimes) -> tuple[Ints, Ints]:
        """Data of whole years keep their own months when they are repeated, so that each year has
        twelve. Other data are billed by the months of the clock."""
        ahead = conditions.clock - conditions.times
        if not conditions.repeats_yearly:
            local, ahead = self._of_clock.of(conditions.clock), 0 * ahead
        edges = np.array([local.month_start, local.month_end]) + ahead
        return local.month + 12 * ((ahead + YEAR // 2) // YEAR), edges

    def _by_window(self, rate: Floats) -> Floats:
        """A shared kWh belongs to no one step of its window, and a local hour may end inside."""
        if (steps := self.sharing.window_steps) == 1:
            return rate
        mean: Floats = rate.reshape(-1, steps).mean(axis=1).repeat(steps)
        return mean

    def least_contracted_kw(self, member: Member) -> Floats:
        """For each block. Source: Markotić et al. 2026, Eq. 29 and section 3.1.2."""
        kind = member.phases == 3
        by_connection = self.terms.least_contracted_share[kind] * (member.connection_kw or 0.0)
        given = member.contracted_kw or [0.0]
        agreed = np.array([given[min(block, len(given) - 1)] for block in range(self.blocks)])
        least: Floats = np.maximum(agreed, max(by_connection, self.terms.least_contracted_kw[kind]))
        return least

    def out_of_date(self, first: float, last: float) -> Detail | None:
        """A warning, if the time from `first` to `last` is not all within the tariff's dates."""
        begins, ends = self.terms.valid_from, self._periods[-1].valid_until
        days = [datetime.fromtimestamp(int(time), self._zone).date() for time in (first, last)]
        if (begins and days[0] < begins) or (ends and days[1] > ends):
            dates = [detail("valid_from", day=begins)] if begins else []
            dates += [detail("valid_until", day=ends)] if ends else []
            used = days[0] if days[0] == days[1] else detail("span", start=days[0], end=days[1])
            return detail("tariff_expired", dates=dates, used=used)
        for earlier, later in pairwise(self._periods):
            if earlier.valid_until and later.valid_from:
                gap = earlier.valid_until + timedelta(1), later.valid_from - timedelta(1)
                if max(gap[0], days[0]) <= min(gap[1], days[1]):
                    return detail("tariff_gap", first=gap[0], last=gap[1])
        return None


def warn_if_out_of_date(site: Site, times: Ints) -> None:
    if site.tariff and (warning := tariff_book(site).out_of_date(times[0], times[-1])):
        log.warning(warning)


class _Hourly(NamedTuple):
    """Terms without VAT, in EUR/kWh where they are prices."""

    markup: Any
    indexed: Any
    export: Any
    export_indexed: Any
    fees: Any
    fees_spared: Any
    sharing_fee: Any
    vat: Any
    sales_vat: Any
    fixed: Any
    block: Any
    relief: Any


def _hourly_terms(terms: Tariff, blocks: Ints) -> Floats:
    def rate(name: str) -> Floats:
        return _lay_out(getattr(terms, f"{name}_eur_per_mwh"), f"{name}_eur_per_mwh", blocks) / 1000

    columns = _Hourly(
        markup=rate("import"),
        indexed=terms.import_market_factor * (terms.scheme == "indexed"),
        export=rate("export"),
        export_indexed=terms.export_market_factor,
        fees=sum(map(rate, _FEES)),
        fees_spared=sum(map(rate, sorted(set(terms.shared_exempt_from)))),
        sharing_fee=rate("sharing_fee"),
        vat=1 + terms.vat,
        sales_vat=1 + terms.vat * terms.vat_on_sales,
        fixed=terms.fixed_eur_per_month,
        block=blocks,
        relief=terms.capacity_relief_eur_per_kw_month,
    )
    return np.stack(np.broadcast_arrays(*map(np.asarray, columns)), axis=-1)


def _capacity(terms: Tariff, blocks: int) -> Floats:
    """As [month, block]. A block that no slot names is free."""
    rate = terms.capacity_eur_per_kw_month
    slots = [*rate, Slot(value=0)] if isinstance(rate, list) else rate
    by_block = [
        _lay_out(slots, "", np.full_like(_HOUR, block + 1))[:, 0, 0] for block in range(blocks)
    ]
    return np.column_stack(by_block)


def _lay_out(rate: Rate, key: str, blocks: Ints | None = None) -> Floats:
    if not isinstance(rate, list):
        return np.full(_HOUR.shape, float(rate))
    values = np.full(_HOUR.shape, np.nan)
    for slot in reversed(rate):
        days = (
            {"working": range(1, 6), "non_working": (6, 7)}[slot.days]
            if isinstance(slot.days, str)
            else slot.days
        )
        fits = np.isin(_MONTH + 1, slot.months or range(1, 13)) & np.isin(
            _WEEKDAY + 1, days or range(1, 8)
        )
        fits &= np.any(
            [(_HOUR - a) % 24 < ((b - a) % 24 or 24) for a, b in slot.hours or [(0, 24)]], axis=0
        )
        values[fits & (blocks == slot.block) if slot.block else fits] = slot.value
    if np.isnan(values).any():
        month, day, hour = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f"tariff.{key} has no value for month {month + 1}, weekday {day + 1}, {hour}:00. "
            "End the list with a slot that has only a value."
        )
    return values
