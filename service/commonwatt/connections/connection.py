"""One meter's connection. The planner, the guard, the ledger, bills and sizing all ask it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Bools, Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.limits import PowerLimit
from commonwatt.connections.membership import Membership
from commonwatt.connections.tariffs import TariffBook
from commonwatt.sharing.pro_rata import window_means
from commonwatt.timebase import HOUR


class MeterFlows(NamedTuple):
    """What crosses a meter in each step, and what its export limit holds back."""

    drawn_kwh: Floats
    fed_kwh: Floats
    curtailed_kwh: Floats
    standby_kwh: float = 0.0
    """The part of each step's draw that a battery uses and does not store."""
    resold_kwh: Floats | float = 0.0
    """The part of the feed-in that a battery had drawn through the meter, and nobody generated."""

    def with_overlap(self, kwh: Floats | None) -> "MeterFlows":
        """So much is on both of the meter's registers, beside the net flow."""
        if kwh is None:
            return self
        return self._replace(drawn_kwh=self.drawn_kwh + kwh, fed_kwh=self.fed_kwh + kwh)


class Prices(NamedTuple):
    """What one meter pays and gets in each step, in EUR/kWh with VAT."""

    buy: Floats
    network_fees: Floats
    """The part of `buy` that is not the supplier's."""
    sell: Floats
    buyer_saves: Floats
    """On a shared kWh, against `buy`."""
    seller_gains: Floats
    """On a shared kWh, against `sell`."""

    def bill_eur(self, flows: MeterFlows) -> Floats:
        """Imports less exports in each step, before any sharing.

        Source: Blasuttigh et al. 2023, Eq. 4-11.
        """
        return self.buy * flows.drawn_kwh - self.sell * flows.fed_kwh


@dataclass(frozen=True, eq=False)
class Connection:
    id: str
    book: TariffBook
    limit: PowerLimit
    membership: Membership
    least_contracted_kw: Floats
    """For each time block."""
    is_member: bool = True
    """False for a meter with nothing but a battery. That pays no fixed charge."""
    is_served_last: bool = False
    """Whether it shares only what the other meters leave."""
    participation: float = 1.0
    is_eligible: bool = True
    """Whether what is generated behind it can earn the incentive."""
    pays_network_fees: bool = True
    storage_credit: float | None = None
    """Set if it trades at market price. So much of its draw then counts for sharing, and none of
    its feed-in."""

    @property
    def trades_at_market(self) -> bool:
        return self.storage_credit is not None

    @property
    def pays_for_capacity(self) -> bool:
        return self.pays_network_fees and self.book.has_capacity_charge

    def flows(
        self,
        conditions: Conditions,
        draw_kwh: Floats,
        charged_kwh: Floats | float = 0.0,
        discharged_kwh: Floats | float = 0.0,
        standby_kw: float = 0.0,
    ) -> MeterFlows:
        """`draw_kwh` is load less generation. Outside the membership nothing counts."""
        standby_kwh = standby_kw * conditions.step_seconds / HOUR
        if self.trades_at_market:  # The market settles each direction on its own.
            none = np.zeros(len(conditions))
            return MeterFlows(
                none + (charged_kwh + standby_kwh), none + discharged_kwh, none, standby_kwh
            )
        net = draw_kwh + (charged_kwh - discharged_kwh + standby_kwh)
        if self.membership.dates:
            net = np.where(self.present(conditions), net, 0.0)
        curtailed = self.limit.curtailed_kwh(net, conditions.step_seconds)
        return MeterFlows(np.maximum(net, 0.0), np.maximum(-net, 0.0) - curtailed, curtailed)

    def shareable_kwh(self, flows: MeterFlows) -> tuple[Floats, Floats]:
        """What counts as its withdrawal and as its feed-in.

        Source: GSE's Regole Operative of 23 February 2024, p. 145, for the storage credit.
        """
        if self.storage_credit is None:
            return self.participation * flows.drawn_kwh, self.participation * flows.fed_kwh
        return self.storage_credit * (flows.drawn_kwh - flows.standby_kwh), np.zeros_like(
            flows.fed_kwh
        )

    def eligible_kwh(self, flows: MeterFlows) -> Floats:
        """The part of its shareable feed-in that can earn the incentive."""
        counts = self.is_eligible and not self.trades_at_market
        return counts * self.participation * np.maximum(flows.fed_kwh - flows.resold_kwh, 0.0)

    def present(self, conditions: Conditions) -> Bools:
        """The steps in which it belongs to the community."""
        return self.membership.steps(self.book.interval_starts(conditions))

    def metered_kw(self, conditions: Conditions, drawn_kwh: Floats) -> Floats:
        """What a capacity charge goes by: the mean power over the meter's interval."""
        kwh = window_means(drawn_kwh, self.book.interval_steps(conditions))
        return kwh * (HOUR / conditions.step_seconds)

    def prices(self, conditions: Conditions) -> Prices:
        if self.trades_at_market and not self.book.is_given:
            price, none = conditions.price_eur_per_mwh / 1000, np.zeros(len(conditions))
            return Prices(price, none, price, none, none)
        rates = self.book.rates(conditions)
        energy, sell = rates.energy, rates.sell
        if self.trades_at_market:
            energy = sell = conditions.price_eur_per_mwh / 1000
        # Sharing cannot spare a meter a fee that it does not pay.
        fees = rates.network_fees * self.pays_network_fees
        saves = rates.buyer_saves + rates.fees_spared * self.pays_network_fees
        return Prices(energy + fees, fees, sell, saves, rates.seller_gains)

    def contracted_kw(self, peaks_kw: Floats) -> Floats:
        """Enough for each block's peak, and never less than in an earlier block (the last axis).

        Source: Markotić et al. 2026, Eq. 29 and 30.
        """
        return np.maximum.accumulate(np.maximum(peaks_kw, self.least_contracted_kw), axis=-1)

    def capacity_eur_per_kw(self, conditions: Conditions, *, in_community: bool = True) -> Floats:
        """Each step's part of the month's price for a contracted kW, as [step, block].

        A month's charge so far is its contracted power so far, times the sum of these. So part of
        a month counts in part, and periods add up. Source: Markotić et al. 2026, Eq. 6.
        """
        rates = self.book.rates(conditions)
        monthly = rates.member_capacity_eur_per_kw if in_community else rates.capacity_eur_per_kw
        return monthly * (self._months(conditions) * self.pays_network_fees)[:, None]

    def fixed_eur(self, conditions: Conditions) -> float:
        """The tariff's monthly charge, counted by the step."""
        rates = self.book.rates(conditions)
        return float(self._months(conditions) @ rates.fixed_eur_per_month) * self.is_member

    def _months(self, conditions: Conditions) -> Floats:
        """The share of a month that it pays for in each step."""
        return self.book.rates(conditions).month_share * self.present(conditions)
