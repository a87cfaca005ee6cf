"""A member's bills taken apart into quantities and prices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt_sim.settlement.bills import Billing, Bills, Shared
from commonwatt_sim.settlement.lines import Charge
from commonwatt_sim.settlement.period import Period

_NOTHING = 1e-9


class Charges(NamedTuple):
    supplier: list[Charge]
    community: list[Charge]
    alone: list[Charge]


def members_charges(whole: Period, before: Bills, after: Bills) -> Iterator[Charges]:
    """Each member's charges. `before` is without the battery, and `after` is with it."""
    billing, with_battery = (
        Billing(whole.roster.site, whole.conditions, whole.allocated_kwh),
        whole.roster.site.has_battery,
    )
    sharing = billing.shared(
        whole.connections(), lambda number: whole.flows(number, with_battery=with_battery)
    )
    for number, connection in enumerate(whole.roster.connections):
        meter, (flows, shared) = _Meter(whole, billing, connection), next(sharing)
        alone = whole.flows(number, with_battery=False)
        uncapped_eur = connection.prices(whole.conditions).bill_eur(alone)[whole.lead_steps :].sum()
        yield Charges(
            supplier=[
                *meter.energy(flows),
                *meter.sharing(shared),
                *meter.export_cap(after.capped_eur[number]),
                *meter.monthly(flows, in_community=True),
            ],
            community=list(meter.community(shared)),
            alone=[
                *meter.energy(alone),
                *meter.export_cap(before.energy_eur[number] - uncapped_eur),
                *meter.monthly(alone, in_community=False),
            ],
        )


class _Meter:
    """What is credited to the member has a quantity below zero."""

    def __init__(self, whole: Period, billing: Billing, connection: Connection) -> None:
        self._whole, self._billing, self._connection = whole, billing, connection
        self._rates = connection.book.rates(whole.conditions)
        self._is_settled = np.arange(whole.roster.steps) >= whole.lead_steps
        self._window = billing.sharing.window_steps

    def energy(self, flows: MeterFlows) -> Iterator[Charge]:
        rates = self._rates
        drawn, fed = flows.drawn_kwh * self._is_settled, flows.fed_kwh * self._is_settled
        yield from _charges("energy", "kwh", drawn, rates.energy, rates.vat)
        yield from _charges("network", "kwh", drawn, rates.network_fees, rates.vat)
        yield from _charges("export", "kwh", -fed, rates.sell, rates.sales_vat)

    def sharing(self, shared: Shared) -> Iterator[Charge]:
        """What sharing changes on the supplier's bill."""
        rates, is_netted = self._rates, self._connection.book.is_netted
        got, gave, left = map(self._spread, (shared.got_kwh, shared.gave_kwh, shared.leftover_kwh))
        spared = self._billing.sharing.means(rates.energy).repeat(self._window) * is_netted
        fee = spared - rates.buyer_pays - rates.buyer_saves
        yield from _charges("energy_shared", "kwh", -got * is_netted, rates.energy, rates.vat)
        yield from _charges("network_spared", "kwh", -got, rates.fees_spared, rates.vat)
        yield from _charges("sharing_fee", "kwh", got, fee, rates.vat)
        for kind, kwh in (
            ("export_shared", gave * is_netted),
            ("leftover_credited", -np.maximum(left, 0.0)),
            ("leftover_ceded", np.maximum(-left, 0.0)),
        ):
            yield from _charges(kind, "kwh", kwh, rates.sell, rates.sales_vat)

    def community(self, shared: Shared) -> Iterator[Charge]:
        rates, agreed = self._rates, self._whole.roster.site.sharing_terms.seller_eur_per_mwh
        # With no agreed price, the seller gets what a buyer on the common tariff pays.
        sales_vat = self._billing.rates.vat if agreed is None else rates.sales_vat
        got, gave = self._spread(shared.got_kwh), self._spread(shared.gave_kwh)
        yield from _charges("bought", "kwh", got, rates.buyer_pays, rates.vat)
        yield from _charges("sold", "kwh", -gave, rates.seller_gets, sales_vat)

    def export_cap(self, lost_eur: float) -> Iterator[Charge]:
        if abs(lost_eur) >= 0.001:
            vat = float(self._rates.sales_vat[-1])
            yield Charge("export_cap", "once", 1, lost_eur / vat, _rate(vat))

    def monthly(self, flows: MeterFlows, *, in_community: bool) -> Iterator[Charge]:
        rates, connection = self._rates, self._connection
        months = rates.month_share * connection.present(self._whole.conditions)
        settled = months * self._is_settled
        yield from _charges("fixed", "months", settled, rates.fixed_eur_per_month, rates.vat)
        if not connection.pays_for_capacity:
            return
        # A higher peak is also paid for the part of the month that was settled before.
        is_earlier = ~self._is_settled
        kw_months = self._contracted_kw(flows.drawn_kwh)
        if is_earlier.any():
            kw_months -= self._contracted_kw(flows.drawn_kwh * is_earlier) * is_earlier
        kw_months *= months
        kinds = [("capacity", 1, full := rates.capacity_eur_per_kw)]
        if in_community:
            kinds.append(("relief", -1, full - rates.member_capacity_eur_per_kw))
        for kind, sign, prices in kinds:
            for block, (used, price) in enumerate(zip(kw_months, prices.T, strict=True), 1):
                for charge in _charges(kind, "kw_months", sign * used, price, rates.vat):
                    yield charge._replace(block=block if connection.book.blocks > 1 else None)

    def _contracted_kw(self, drawn_kwh: Floats) -> Floats:
        """As [block, step]."""
        by_month = self._billing.contracted_kw(self._connection, drawn_kwh)
        return by_month.T.astype(float).take(self._billing.month, axis=1)

    def _spread(self, by_window_kwh: Floats) -> Floats:
        """Evenly, since a shared kWh is billed at its window's mean price."""
        return (by_window_kwh / self._window).repeat(self._window) * self._is_settled


def _charges(
    kind: str, unit: str, quantity: Floats, price: Floats, vat: Floats
) -> Iterator[Charge]:
    """One for each rate of VAT. `price` includes it, and `vat` is a factor."""
    if not price.any():
        return
    counts = np.abs(quantity) > _NOTHING
    while counts.any():
        factor = float(vat[counts.argmax()])
        steps = counts & (vat == factor)
        counts &= ~steps
        used, net = quantity[steps], price[steps] / factor
        least, most = float(net.min()), float(net.max())
        if max(most, -least) > _NOTHING:
            # A matrix product would start threads, which cost more than this sum.
            eur, is_mean = float((used * net).sum()), most - least > _NOTHING
            yield Charge(kind, unit, float(used.sum()), eur, _rate(factor), is_mean)


def _rate(factor: float) -> float:
    return round(factor - 1, 10)
