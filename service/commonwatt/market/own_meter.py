"""A battery on its own meter, trading at market price and earning on the surplus that it takes."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt.market.incentives import IncentiveRates
from commonwatt.market.ladders import Side
from commonwatt.market.margins import BUY, SELL, SHARED_IN
from commonwatt.timebase import HOUR

_FINE_HOURS = 2


class OwnMeter:
    def __init__(self, incentive: IncentiveRates, connection: Connection) -> None:
        self._incentive, self._connection = incentive, connection
        self._sharing = connection.book.sharing

    def margins(self, conditions: Conditions) -> tuple[Floats, Floats, Floats, Floats]:
        prices = self._connection.prices(conditions)
        earned = self._incentive.eur_per_kwh(conditions) + prices.buyer_saves
        return prices.buy, prices.sell, earned, earned

    def sides(self, conditions: Conditions, margins: Floats) -> tuple[Side, Side]:
        """Source: Pasqui et al. 2024, Eq. 1-8, with the storage credit and network fees added."""
        charge, discharge = Side(margins[:, BUY].copy()), Side(margins[:, SELL].copy())
        earned = margins[:, SHARED_IN]
        if credit := self._connection.storage_credit:
            outcomes = self._sharing(conditions).cautious_kinks_kwh(
                self._surpluses_kwh(conditions), earned
            )
            charge.eur_per_kwh -= credit * earned
            charge.bend(outcomes / credit, credit / outcomes.shape[1] * earned[:, None])
        return charge, discharge

    def value(
        self, conditions: Conditions, flows: MeterFlows, _without: MeterFlows
    ) -> dict[str, Floats]:
        """Its own bill, and what its charging adds to sharing. Source: as for `sides`."""
        prices = self._connection.prices(conditions)
        surplus_kwh = self._sharing(conditions).surplus_kwh(
            conditions.need_kwh, conditions.surplus_kwh
        )
        shared = self._sharing(conditions).taken_up_kwh(
            surplus_kwh, self._connection.shareable_kwh(flows)[0]
        )
        fees = prices.network_fees * flows.drawn_kwh
        columns = {
            "arbitrage_eur": fees - prices.bill_eur(flows),
            "incentive_eur": self._incentive.eur_per_kwh(conditions) * shared,
            "shared_by_battery_kwh": shared,
        }
        if self._connection.book.is_given:
            columns["network_eur"] = np.nan_to_num(prices.buyer_saves * shared) - fees
        return columns

    def _surpluses_kwh(self, conditions: Conditions) -> Floats:
        """Equally likely ones, as [step, outcome]."""
        if (spread := conditions.spread) is None:
            return self._sharing(conditions).surplus_kwh(
                conditions.need_kwh, conditions.surplus_kwh
            )[:, None]
        outcomes = np.maximum(spread.net_kwh, 0.0)
        if outcomes.shape[1] % 3 == 0:
            # Later hours are planned again, so a third of their outcomes is enough.
            later = spread.by_outlook(outcomes)[:, _FINE_HOURS * HOUR // conditions.step_seconds :]
            later[..., ::3] = later[..., 2::3] = later[..., 1::3]
        return outcomes
