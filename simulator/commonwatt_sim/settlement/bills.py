"""What each meter pays under the tariff, alone and in the community."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt.connections.tariffs import tariff_book
from commonwatt.market.incentives import IncentiveRates
from commonwatt.settings.site import Site
from commonwatt.sharing.pro_rata import Allocation
from commonwatt.timebase import HOUR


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
    """What the internal price and the exemptions save."""
    incentives_eur: Floats
    """On its `shared_in_kwh`, but paid to the community as a whole."""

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
        return float(self.metered_eur.sum() - self.incentive_eur)


class Billing:
    """For the steps of `conditions`. Monthly charges count by the share of the month."""

    def __init__(self, site: Site, conditions: Conditions) -> None:
        self.conditions, self.book = conditions, tariff_book(site)
        self.rates = rates = self.book.rates(conditions)
        self.incentive = IncentiveRates(site).eur_per_kwh(conditions)
        self.worth = self.incentive + rates.buyer_saves + rates.fees_spared + rates.seller_gains
        """Of a kWh that members share, to the whole community."""
        self.sharing = self.book.sharing
        _, self.month_starts, self.month = np.unique(rates.month, True, True)
        group = self.month * self.book.blocks + rates.block
        self._by_group = np.argsort(group, kind="stable")
        self._groups, self._group_starts = np.unique(group[self._by_group], return_index=True)

    def contracted_kw(self, connection: Connection, drawn_kwh: Floats) -> Floats:
        """As [month, block]."""
        peaks = np.zeros((len(self.month_starts), self.book.blocks))
        peaks.flat[self._groups] = np.maximum.reduceat(
            drawn_kwh[self._by_group], self._group_starts
        )
        return connection.contracted_kw(peaks * HOUR / self.conditions.step_seconds)

    def capacity_eur_per_kw(self, connection: Connection, *, in_community: bool) -> Floats:
        """What a contracted kW costs for these steps, as [month, block]."""
        steps = connection.capacity_eur_per_kw(self.conditions, in_community=in_community)
        monthly: Floats = np.add.reduceat(steps, self.month_starts)
        return monthly

    def allocation(
        self, connections: Sequence[Connection], flows_of: Callable[[int], MeterFlows]
    ) -> Allocation:
        totals = np.zeros((2, 2, len(self.month) // self.sharing.window_steps))
        for number, connection in enumerate(connections):
            for side, kwh in enumerate(connection.shareable_kwh(flows_of(number))):
                totals[0 if connection.is_member else 1, side] += self.sharing.windows(kwh)
        return self.sharing.allocate(*totals)

    def bills(
        self, connections: Sequence[Connection], flows_of: Callable[[int], MeterFlows]
    ) -> Bills:
        """`flows_of` is asked twice for each meter, so that no table of all flows is needed."""
        of_members, of_batteries, among_members = self.allocation(connections, flows_of)
        rows = []
        for number, connection in enumerate(connections):
            flows, prices = flows_of(number), connection.prices(self.conditions)
            drawn, fed = connection.shareable_kwh(flows)
            parts = of_members if connection.is_member else of_batteries
            direct = among_members if connection.is_member else of_batteries
            shared_in, shared_out = drawn * parts.drawn, fed * parts.fed
            alone, together = self._capacity_eur(connection, flows)
            rows.append(
                (
                    *(kwh.sum() for kwh in (*flows[:3], shared_in, shared_out)),
                    drawn @ (parts.drawn - direct.drawn),
                    fed @ (parts.fed - direct.fed),
                    prices.bill_eur(flows).sum(),
                    alone,
                    connection.fixed_eur(self.conditions),
                    alone - together,
                    shared_in @ prices.buyer_saves + shared_out @ prices.seller_gains,
                    shared_in @ self.incentive,
                )
            )
        return Bills(*np.array(rows).T)

    def _capacity_eur(self, connection: Connection, flows: MeterFlows) -> list[float]:
        """Alone, and in the community."""
        if not connection.pays_for_capacity:
            return [0.0, 0.0]
        kw = self.contracted_kw(connection, flows.drawn_kwh)
        return [
            float(np.sum(kw * self.capacity_eur_per_kw(connection, in_community=in_community)))
            for in_community in (False, True)
        ]
