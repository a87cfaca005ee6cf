"""A tariff as numbers for each step."""

import logging
from collections.abc import Iterator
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
from commonwatt.settings.sharing import FeeFactors
from commonwatt.settings.site import Site
from commonwatt.settings.tariff import MAX_TARIFFS, Rate, Slot, Tariff
from commonwatt.sharing.pro_rata import ProRata, window_means
from commonwatt.timebase import YEAR, midnight
from commonwatt.words.details import (
    Detail,
    detail,
)

log = logging.getLogger(__name__)

_BOOKS_KEPT = 16
_MONTH, _WEEKDAY, _QUARTER = np.indices((12, 7, 96))
_HOUR = _QUARTER / 4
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
    buyer_pays: Floats
    """To the community, for a shared kWh."""
    seller_gets: Floats
    community_keeps: Floats
    """The difference between the two, without VAT."""
    vat: Floats
    """As a factor."""
    sales_vat: Floats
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
_rates: WeakKeyDictionary[Conditions, dict["TariffBook", Rates]] = WeakKeyDictionary()


def tariff_book(site: Site, name: str | None = None) -> "TariffBook":
    """Sites with the same terms share a book, since a study makes thousands of them."""
    periods = site.tariff_periods(), name is not None and site.tariff_periods(name)
    key = repr((periods, site.tariff is None, site.sharing_terms, site.site))
    if (book := _books.get(key)) is None:
        if len(_books) >= _BOOKS_KEPT + len(site.tariffs):
            _books.clear()
        book = _books[key] = TariffBook(site, name)
    return book


class TariffBook:
    """Of `[tariff]`, or of the one with that name. Each period's terms are laid out once."""

    def __init__(self, site: Site, name: str | None = None) -> None:
        self._zone, self._sharing = site.zone, site.sharing_terms
        self._common = self if name is None else tariff_book(site)
        self._periods = periods = site.tariff_periods(name)
        self.is_given = site.tariff is not None
        self.terms = first = periods[0]
        days = site.country, first.holidays, first.working_dates
        self._of_data = Calendar(site.zone, *days, standard_time=first.clock == "standard")
        self._of_clock = Calendar(site.zone, site.country)
        self.is_netted = first.sharing == "netted"
        self._period_starts = [
            midnight(terms.valid_from, site.zone) for terms in periods[1:] if terms.valid_from
        ]
        self._price_starts = [midnight(one.valid_from, site.zone) for one in self._sharing.changes]
        self.change_times = sorted({*self._period_starts, *self._price_starts})
        blocks = [_lay_out(terms.blocks or 1, "blocks").astype(np.int64) for terms in periods]
        self.blocks = int(np.max(blocks))
        self._by_time = np.array(
            [
                _laid_out(terms, own, self._sharing.fee_factors)
                for terms, own in zip(periods, blocks, strict=True)
            ]
        )
        self._capacity = np.array([_capacity(terms, self.blocks) for terms in periods])
        self.has_capacity_charge = bool(self._capacity.any())

    def interval_seconds(self, files_seconds: int) -> int:
        """The meters' interval, where the members' files would make it `files_seconds`."""
        return 60 * (self.terms.interval_minutes or 0) or files_seconds

    def interval_steps(self, conditions: Conditions) -> int:
        step = conditions.step_seconds
        return max(self.interval_seconds(conditions.files_seconds or step) // step, 1)

    def interval_starts(self, conditions: Conditions) -> Ints:
        """On the clock. A meter's interval has one rate, which is that of its start."""
        if (steps := self.interval_steps(conditions)) == 1:
            return conditions.clock
        return conditions.clock - conditions.clock % (steps * conditions.step_seconds)

    def sharing(self, conditions: Conditions) -> ProRata:
        """Its windows are never shorter than a step, or than the meters' interval."""
        minutes = self._sharing.interval_minutes or (0 if self.is_netted else 60)
        steps = 60 * minutes // conditions.step_seconds
        return ProRata(max(steps, self._common.interval_steps(conditions)))

    def rates(self, conditions: Conditions) -> Rates:
        """The conditions must span whole hours. Their rates are worked out once."""
        known = _rates.setdefault(conditions.priced_as or conditions, {})
        if (rates := known.get(self)) is None:
            if len(known) > MAX_TARIFFS:
                known.clear()
            rates = known[self] = self._work_out(conditions)
        return rates

    def _work_out(self, conditions: Conditions) -> Rates:
        """Source: Markotić et al. 2026, Eq. 5 and 7-10."""
        clock = self.interval_starts(conditions)
        times = conditions.times - (conditions.clock - clock)
        local = self._of_data.of(times)
        period = np.searchsorted(self._period_starts, clock, "right")
        terms = _Columns(*self._by_time[period, local.season, local.weekday, local.quarter].T)
        price = window_means(conditions.price_eur_per_mwh, self.interval_steps(conditions)) / 1000
        price[np.isnan(conditions.price_eur_per_mwh)] = np.nan
        vat, window = terms.vat, self.sharing(conditions).window_steps
        energy = terms.markup + np.where(terms.indexed, terms.indexed * price, 0.0)
        export = terms.export + np.where(terms.export_indexed, terms.export_indexed * price, 0.0)
        sell = np.where((terms.export_when_negative == 0) & (price < 0), 0.0, export)
        sell *= terms.sales_vat
        saves, gains, pays, gets, keeps = np.zeros((5, len(price)))
        if self.is_netted:
            halfway, common_vat = (energy + sell / terms.sales_vat) / 2, vat
            if self._common is not self:
                common = self._common.rates(conditions)
                halfway = (common.energy / common.vat + common.sell / common.sales_vat) / 2
                common_vat = common.vat
            buyer, seller, gets = halfway, halfway, halfway * common_vat
            changes = np.searchsorted(self._price_starts, clock, "right")
            if agreed := self._sharing.prices("buyer_eur_per_mwh"):
                buyer = np.array(agreed)[changes] / 1000
            if agreed := self._sharing.prices("seller_eur_per_mwh"):
                seller = np.array(agreed)[changes] / 1000
                gets = seller * terms.sales_vat
            pays, keeps = buyer * vat, buyer - seller
            saves, gains = energy * vat - pays, gets - sell
        month, edges = self._billing_months(conditions, clock, local)
        capacity = self._capacity[period, local.month % 12] * vat[:, None]

        def by_window(rate: Floats) -> Floats:
            """A shared kWh belongs to no one step of its window."""
            return rate if window == 1 else rate.reshape(-1, window).mean(axis=1).repeat(window)

        return Rates(
            energy=energy * vat,
            network_fees=terms.fees * vat,
            sell=sell,
            buyer_saves=by_window(saves - terms.sharing_fee * vat),
            fees_spared=by_window(terms.fees_spared * vat),
            seller_gains=by_window(gains),
            buyer_pays=by_window(pays),
            seller_gets=by_window(gets),
            community_keeps=by_window(keeps),
            vat=vat.copy(),
            sales_vat=terms.sales_vat.copy(),
            fixed_eur_per_month=terms.fixed * vat,
            month=month,
            month_edges=edges,
            month_share=conditions.step_seconds / (edges[1] - edges[0]),
            block=terms.block.astype(np.int64) - 1,
            capacity_eur_per_kw=capacity,
            member_capacity_eur_per_kw=np.maximum(capacity - (terms.relief * vat)[:, None], 0.0),
        )

    def _billing_months(
        self, conditions: Conditions, clock: Ints, local: LocalTimes
    ) -> tuple[Ints, Ints]:
        """Data of whole years keep their own months when they are repeated, so that each year has
        twelve. Other data are billed by the months of the clock."""
        ahead = conditions.clock - conditions.times
        if not conditions.repeats_yearly:
            local, ahead = self._of_clock.of(clock), 0 * ahead
        edges = np.array([local.month_start, local.month_end]) + ahead
        return local.month + 12 * ((ahead + YEAR // 2) // YEAR), edges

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


def tariffs_out_of_date(site: Site, first: float, last: float) -> Iterator[Detail]:
    """Of `[tariff]`, and of each one that members name and whose own dates do not fit."""
    if common := tariff_book(site).out_of_date(first, last):
        yield common
    for name in dict.fromkeys(m.tariff for m in site.members if m.tariff is not None):
        if (own := tariff_book(site, name).out_of_date(first, last)) and own != common:
            yield detail("of_tariff", name=name, cause=own)


def warn_if_out_of_date(site: Site, times: Ints) -> None:
    for warning in tariffs_out_of_date(site, times[0], times[-1]):
        log.warning(warning)


class _Columns(NamedTuple):
    """Terms without VAT, in EUR/kWh where they are prices."""

    markup: Any
    indexed: Any
    export: Any
    export_indexed: Any
    export_when_negative: Any
    fees: Any
    fees_spared: Any
    sharing_fee: Any
    vat: Any
    sales_vat: Any
    fixed: Any
    block: Any
    relief: Any


def _laid_out(terms: Tariff, blocks: Ints, factors: FeeFactors) -> Floats:
    def rate(name: str) -> Floats:
        return _lay_out(getattr(terms, f"{name}_eur_per_mwh"), f"{name}_eur_per_mwh", blocks) / 1000

    columns = _Columns(
        markup=rate("import"),
        indexed=terms.import_market_factor * (terms.scheme == "indexed"),
        export=rate("export"),
        export_indexed=terms.export_market_factor,
        export_when_negative=terms.export_when_negative,
        fees=sum(map(rate, _FEES)),
        fees_spared=sum(
            rate(fee) * (1 if fee in terms.shared_exempt_from else 1 - getattr(factors, fee))
            for fee in _FEES
        ),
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
        _lay_out(slots, "", np.full_like(_QUARTER, block + 1))[:, 0, 0] for block in range(blocks)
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
        month, day, quarter = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f"tariff.{key} has no value for month {month + 1}, weekday {day + 1}, "
            f"{quarter // 4}:{quarter % 4 * 15:02}. End the list with a slot that has only a value."
        )
    return values
