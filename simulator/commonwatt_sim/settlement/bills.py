"""What each meter pays under the tariff, alone and in the community."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt.connections.site import sharing_rule
from commonwatt.connections.tariffs import tariff_book
from commonwatt.market.incentives import IncentiveRates
from commonwatt.settings.site import Site
from commonwatt.sharing.rule import allocate

NOTHING_KWH = 1e-300
"""The least divisor, so that a part of nothing is 0."""


class Shared(NamedTuple):
    """One meter's part in sharing, in each window."""

    got_kwh: Floats
    gave_kwh: Floats
    leftover_kwh: Floats
    """The export that it is credited with, less its own that others are credited with."""
    paid_kwh: Floats
    """The part of `got_kwh` that earns the incentive."""
    from_battery_kwh: Floats
    """The part of `got_kwh` that came from a battery's own meter."""
    to_battery_kwh: Floats


@dataclass(frozen=True, eq=False)
class Bills:
    """One value for each meter."""

    import_kwh: Floats
    export_kwh: Floats
    curtailed_kwh: Floats
    shared_in_kwh: Floats
    shared_out_kwh: Floats
    from_battery_kwh: Floats
    """The part of `shared_in_kwh` that came from a battery's own meter."""
    to_battery_kwh: Floats
    energy_eur: Floats
    """Imports less exports, as if nothing were shared."""
    capacity_eur: Floats
    """Without the relief for members."""
    fixed_eur: Floats
    relief_eur: Floats
    sharing_eur: Floats
    """What the community's prices and the lower fees save."""
    incentives_eur: Floats
    """On its `shared_in_kwh`, but paid to the community as a whole."""
    margins_eur: Floats
    """What the community keeps of the price of its `shared_in_kwh`."""
    owed_eur: Floats
    """To the community for shared energy, less what it is owed. It is part of `metered_eur`."""
    capped_eur: Floats
    """What its exports lose to the monthly cap. It is part of `metered_eur`."""

    def __sub__(self, earlier: "Bills") -> "Bills":
        return Bills(*(a - b for a, b in zip(astuple(self), astuple(earlier), strict=True)))

    def of(self, meters: slice) -> "Bills":
        return Bills(*(values[meters] for values in astuple(self)))

    @property
    def incentive_eur(self) -> float:
        return float(self.incentives_eur.sum())

    @property
    def alone_eur(self) -> Floats:
        return self.energy_eur + self.capacity_eur + self.fixed_eur

    @property
    def metered_eur(self) -> Floats:
        """In the community, before any of its money is handed out."""
        return self.alone_eur - self.relief_eur - self.sharing_eur

    @property
    def community_eur(self) -> float:
        return float(self.metered_eur.sum() - self.incentive_eur - self.margins_eur.sum())


class Billing:
    """Bills the steps of `conditions`. Monthly charges count by the share of the month."""

    def __init__(
        self, site: Site, conditions: Conditions, allocated_kwh: Floats | None = None
    ) -> None:
        self._allocated_kwh = allocated_kwh
        """As [got or gave, meter, step]. It replaces the rule wherever it is not NaN."""
        self.conditions, self.book = conditions, tariff_book(site)
        self.rates = rates = self.book.rates(conditions)
        self.incentive = IncentiveRates(site).eur_per_kwh(conditions)
        gains = rates.buyer_saves + rates.fees_spared + rates.seller_gains + rates.community_keeps
        self.worth = self.incentive + gains
        """Of a kWh that members on `[tariff]` share, to the whole community."""
        self.sharing = self.book.sharing(conditions)
        self._rule, self._battery_share = sharing_rule(site), site.combined.share
        _, self.month_starts, self.month = np.unique(rates.month, True, True)

    def contracted_kw(self, connection: Connection, drawn_kwh: Floats) -> Floats:
        """The power that the capacity charge is paid on, as [month, block]."""
        peaks = np.zeros((len(self.month_starts), connection.book.blocks))
        group = self.month * peaks.shape[1] + connection.book.rates(self.conditions).block
        np.maximum.at(peaks.reshape(-1), group, connection.metered_kw(self.conditions, drawn_kwh))
        return connection.contracted_kw(peaks)

    def capacity_eur_per_kw(self, connection: Connection, *, in_community: bool) -> Floats:
        """What a contracted kW costs for these steps, as [month, block]."""
        steps = connection.capacity_eur_per_kw(self.conditions, in_community=in_community)
        monthly: Floats = np.add.reduceat(steps, self.month_starts)
        return monthly

    def shared(
        self, connections: Sequence[Connection], flows_of: Callable[[int], MeterFlows]
    ) -> Iterator[tuple[MeterFlows, Shared]]:
        """Each meter's flows and its part in sharing. A battery's own meter comes last.

        `flows_of` is asked twice for each, so that no table of all flows is needed.
        """
        sums, count = self.sharing.windows, len(self.month) // self.sharing.window_steps
        drawn, fed = np.empty((len(connections), count)), np.zeros((2, count))
        eligible, by_batteries = np.zeros((2, count))
        for number, connection in enumerate(connections):
            flows = flows_of(number)
            drawn[number], own_fed = map(sums, connection.shareable_kwh(flows))
            fed[int(connection.is_served_last)] += own_fed
            eligible += sums(connection.eligible_kwh(flows))
            by_batteries += own_fed * (not connection.is_member)
        first = sum(not connection.is_served_last for connection in connections)
        got, left, given, ceded = allocate(self._rule, drawn, fed, self._shares(len(drawn)), first)
        if (allocated := self._allocated_kwh) is not None:
            by_rule = np.isnan(sums(allocated[0, 0]))
            got = np.where(by_rule, got, [sums(kwh) for kwh in allocated[0]])
            left, ceded = None if left is None else left * by_rule, ceded * by_rule
        total, members = got.sum(axis=0), sum(connection.is_member for connection in connections)
        paid_part = np.minimum(eligible, total) / np.maximum(total, NOTHING_KWH)
        come_first = first < len(connections)
        gave_kwh = total - by_batteries * given[int(come_first)]
        members_kwh = np.array([got[:members].sum(axis=0), gave_kwh])
        among = members_kwh.min(axis=0)
        if not come_first:
            among = members_kwh.prod(axis=0) / np.maximum(total, NOTHING_KWH)
        with_battery = (members_kwh - among) / np.maximum(members_kwh, NOTHING_KWH)
        for number, connection in enumerate(connections):
            flows = flows_of(number)
            own_fed = sums(connection.shareable_kwh(flows)[1])
            gave = own_fed * given[int(connection.is_served_last)]
            if allocated is not None:
                gave = np.where(by_rule, gave, sums(allocated[1, number]))
            leftover = (0.0 if left is None else left[number]) - own_fed * ceded
            via = with_battery * connection.is_member
            own = got[number]
            yield flows, Shared(own, gave, leftover, own * paid_part, own * via[0], gave * via[1])

    def in_steps_kwh(self, part_kwh: Floats, of_kwh: Floats) -> Floats:
        """A part of each window's energy, spread over its steps as that energy is."""
        part = part_kwh / np.maximum(self.sharing.windows(of_kwh), NOTHING_KWH)
        return of_kwh * part.repeat(self.sharing.window_steps)

    def bills(
        self, connections: Sequence[Connection], flows_of: Callable[[int], MeterFlows]
    ) -> Bills:
        rows, mean = [], self.sharing.means
        incentive, keeps = mean(self.incentive), mean(self.rates.community_keeps)
        pairs = zip(connections, self.shared(connections, flows_of), strict=True)
        for connection, (flows, shared) in pairs:
            prices, rates = (
                connection.prices(self.conditions),
                connection.book.rates(self.conditions),
            )
            got, gave = shared.got_kwh, shared.gave_kwh
            alone, together = self._capacity_eur(connection, flows)
            capped_alone, capped = self._capped_eur(connection, flows, shared)
            saved = got @ mean(prices.buyer_saves) + gave @ mean(prices.seller_gains)
            rows.append(
                (
                    *(kwh.sum() for kwh in (*flows[:3], got, gave)),
                    shared.from_battery_kwh.sum(),
                    shared.to_battery_kwh.sum(),
                    prices.bill_eur(flows).sum() + capped_alone,
                    alone,
                    connection.fixed_eur(self.conditions),
                    alone - together,
                    saved + shared.leftover_kwh @ mean(prices.sell) + capped_alone - capped,
                    shared.paid_kwh @ incentive,
                    got @ keeps,
                    got @ mean(rates.buyer_pays) - gave @ mean(rates.seller_gets),
                    capped,
                )
            )
        return Bills(*np.array(rows).T)

    def alone_eur(self, connection: Connection, flows: MeterFlows) -> float:
        """One meter's bill outside the community, without the fixed charge."""
        nothing = Shared(*np.zeros((6, len(self.month) // self.sharing.window_steps)))
        return (
            float(connection.prices(self.conditions).bill_eur(flows).sum())
            + self._capacity_eur(connection, flows)[0]
            + self._capped_eur(connection, flows, nothing)[0]
        )

    def _shares(self, meters: int) -> Floats:
        """The fixed shares as [meter, window], or a column of zeros if the rule has none."""
        if not self._rule.fixed_rounds:
            return np.zeros((meters, 1))
        assert self.conditions.by_member
        shares = self.conditions.by_member.shares[:, :: self.sharing.window_steps]
        of_battery = np.full((meters - len(shares), shares.shape[1]), self._battery_share)
        return np.vstack([shares, of_battery])

    def _capacity_eur(self, connection: Connection, flows: MeterFlows) -> list[float]:
        """The meter's capacity charge alone, and in the community."""
        if not connection.pays_for_capacity:
            return [0.0, 0.0]
        kw = self.contracted_kw(connection, flows.drawn_kwh)
        return [
            float(np.sum(kw * self.capacity_eur_per_kw(connection, in_community=in_community)))
            for in_community in (False, True)
        ]

    def _capped_eur(self, connection: Connection, flows: MeterFlows, shared: Shared) -> list[float]:
        """What exports lose to the cap, alone and in the community.

        Source: Spain's RD 244/2019, art. 14, which compares the two before tax.
        """
        book = connection.book
        if book.terms.export_cap == "none" or connection.trades_at_market:
            return [0.0, 0.0]
        rates, steps = book.rates(self.conditions), self.sharing.window_steps
        sell, energy = rates.sell / rates.sales_vat, rates.energy / rates.vat
        earned, paid = flows.fed_kwh * sell, flows.drawn_kwh * energy
        sold = shared.leftover_kwh - shared.gave_kwh * book.is_netted
        more_earned = (sold * self.sharing.means(sell) / steps).repeat(steps)
        less_paid = (shared.got_kwh * self.sharing.means(energy) / steps).repeat(steps)

        def lost_eur(earned: Floats, paid: Floats) -> float:
            credit, most = np.add.reduceat([earned, paid], self.month_starts, axis=1)
            return float(
                np.maximum(credit - most.clip(0.0), 0.0) @ rates.sales_vat[self.month_starts]
            )

        together = earned + more_earned, paid - less_paid * book.is_netted
        return [lost_eur(earned, paid), lost_eur(*together)]
