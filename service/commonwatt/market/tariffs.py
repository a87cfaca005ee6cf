"""A tariff as numbers for each step."""

import logging
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.calendars import are_holidays, months, utc_offsets, weekdays
from commonwatt.errors import InputError
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.settings.tariff import Rate, Slot, Tariff
from commonwatt.timebase import DAY, HOUR

log = logging.getLogger(__name__)

_EPOCH = date(1970, 1, 1)
_MONTH, _WEEKDAY, _HOUR = np.indices((12, 7, 24))
_FEES = ("transmission", "distribution", "tax")


@dataclass(frozen=True, eq=False)
class Rates:
    """For each step, with VAT. Prices are in EUR/kWh."""

    buy: Floats
    network_fees: Floats
    """The part of `buy` that is not the supplier's."""
    sell: Floats
    buyer_saves: Floats
    """On a shared kWh, against `buy`."""
    seller_gains: Floats
    """On a shared kWh, against `sell`."""
    fixed_eur_per_month: Floats
    month: Ints
    """Counted from January 1970."""
    block: Ints
    """From 0."""
    capacity_eur_per_kw: Floats
    """For a month, as [step, block]."""
    capacity_relief_eur_per_kw: Floats

    @property
    def member_capacity_eur_per_kw(self) -> Floats:
        return np.maximum(self.capacity_eur_per_kw - self.capacity_relief_eur_per_kw[:, None], 0.0)


class TariffBook:
    """Each period's terms are laid out once, by month, weekday and hour."""

    def __init__(self, site: Site) -> None:
        self._zone, self._country = site.zone, site.country
        self._periods = periods = site.tariff_periods()
        self.terms = periods[0]
        self.is_netted = self.terms.sharing == "netted"
        self.window_seconds = site.planner.step_seconds if self.is_netted else HOUR
        """The time over which shared energy is counted."""
        self._change_days = [
            (terms.valid_from - _EPOCH).days for terms in periods[1:] if terms.valid_from
        ]
        blocks = [_lay_out(terms.blocks or 1, "blocks").astype(np.int64) for terms in periods]
        self.blocks = int(np.max(blocks))
        self._hourly = np.array(
            [_hourly_terms(*pair) for pair in zip(periods, blocks, strict=True)]
        )
        self._capacity = np.array([_capacity(terms, self.blocks) for terms in periods])
        self.has_capacity_charge = bool(self._capacity.any())

    def rates(self, times: Ints, price_eur_per_mwh: Floats) -> Rates:
        local = times + utc_offsets(times, self._zone)
        period, month = np.searchsorted(self._change_days, local // DAY, "right"), months(local)
        weekday = np.where(are_holidays(local, self._country), 6, weekdays(local))
        terms = self._hourly[period, month % 12, weekday, local % DAY // HOUR].T
        (
            markup,
            indexed,
            export,
            export_indexed,
            fees,
            relief,
            vat,
            sales_vat,
            fixed,
            block,
            spared,
        ) = terms
        price = price_eur_per_mwh / 1000
        energy = markup + np.where(indexed, indexed * price, 0.0)
        export = export + np.where(export_indexed, export_indexed * price, 0.0)
        half_gap = (energy - export) / 2 * self.is_netted
        return Rates(
            buy=(energy + fees) * vat,
            network_fees=fees * vat,
            sell=export * sales_vat,
            buyer_saves=(half_gap + relief) * vat,
            seller_gains=((export + half_gap) * vat - export * sales_vat) * self.is_netted,
            fixed_eur_per_month=fixed * vat,
            month=month,
            block=block.astype(np.int64) - 1,
            capacity_eur_per_kw=self._capacity[period, month % 12] * vat[:, None],
            capacity_relief_eur_per_kw=spared * vat,
        )

    def least_contracted_kw(self, member: Member | None) -> Floats:
        """For each block. A battery's own meter has no least power."""
        if member is None:
            return np.zeros(self.blocks)
        kind = member.phases == 3
        by_connection = self.terms.least_contracted_share[kind] * (member.connection_kw or 0.0)
        given = member.contracted_kw or [0.0]
        agreed = np.array([given[min(block, len(given) - 1)] for block in range(self.blocks)])
        least: Floats = np.maximum(agreed, max(by_connection, self.terms.least_contracted_kw[kind]))
        return least

    def out_of_date(self, first: float, last: float) -> str | None:
        """A warning, if the time from `first` to `last` is not all within the tariff's dates."""
        begins, ends = self.terms.valid_from, self._periods[-1].valid_until
        days = [datetime.fromtimestamp(int(time), self._zone).date() for time in (first, last)]
        if (begins and days[0] < begins) or (ends and days[1] > ends):
            dates = " ".join(
                f"{word} {day}" for word, day in (("from", begins), ("until", ends)) if day
            )
            used = " to ".join(map(str, dict.fromkeys(days)))
            return f"The tariff is valid {dates}, but is used for {used}."
        for earlier, later in pairwise(self._periods):
            if earlier.valid_until and later.valid_from:
                gap = earlier.valid_until + timedelta(1), later.valid_from - timedelta(1)
                if max(gap[0], days[0]) <= min(gap[1], days[1]):
                    return f"The tariff has no terms from {gap[0]} to {gap[1]}."
        return None


def warn_if_out_of_date(site: Site, times: Ints) -> None:
    if site.tariff and (warning := TariffBook(site).out_of_date(times[0], times[-1])):
        log.warning(warning)


def _hourly_terms(terms: Tariff, blocks: Ints) -> Floats:
    def rate(name: str) -> Floats:
        return _lay_out(getattr(terms, f"{name}_eur_per_mwh"), f"{name}_eur_per_mwh", blocks) / 1000

    columns = [
        rate("import"),
        terms.import_market_factor * (terms.scheme == "indexed"),
        rate("export"),
        terms.export_market_factor,
        sum(map(rate, _FEES)),
        sum(map(rate, set(terms.shared_exempt_from))) - rate("sharing_fee"),
        1 + terms.vat,
        1 + terms.vat * terms.vat_on_sales,
        terms.fixed_eur_per_month,
        blocks,
        terms.capacity_relief_eur_per_kw_month,
    ]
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
