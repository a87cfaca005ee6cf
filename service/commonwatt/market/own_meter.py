"""A battery on its own meter, trading at market price and earning on the surplus that it takes."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.connection import Connection, Flows
from commonwatt.market.incentives import IncentiveRates
from commonwatt.market.ladders import Side
from commonwatt.market.margins import BUY, SELL, SHARED_IN
from commonwatt.market.sharing import never_too_hopeful, shared_by_charging_kwh, surplus_outcomes


class OwnMeter:
    def __init__(self, incentive: IncentiveRates, connection: Connection) -> None:
        self._incentive, self._connection = incentive, connection

    def margins(self, conditions: Conditions) -> tuple[Floats, Floats, Floats, Floats]:
        prices = self._connection.prices(conditions)
        earned = self._incentive.eur_per_kwh(conditions) + prices.buyer_saves
        return prices.buy, prices.sell, earned, earned

    def sides(self, conditions: Conditions, margins: Floats) -> tuple[Side, Side]:
        """Source: Pasqui et al. 2024, Eq. 1-8, with the storage credit and network fees added."""
        charge, discharge = Side(margins[:, BUY].copy()), Side(margins[:, SELL].copy())
        earned = margins[:, SHARED_IN]
        if credit := self._connection.storage_credit:
            window_steps = self._connection.book.window_steps
            outcomes = never_too_hopeful(surplus_outcomes(conditions), earned, window_steps)
            charge.eur_per_kwh -= credit * earned
            charge.bend(outcomes / credit, credit / outcomes.shape[1] * earned[:, None])
        return charge, discharge

    def value(self, conditions: Conditions, flows: Flows, _without: Flows) -> dict[str, Floats]:
        """Its own bill, and what its charging adds to sharing. Source: as for `sides`."""
        prices = self._connection.prices(conditions)
        shared = shared_by_charging_kwh(conditions, self._connection.shareable_kwh(flows)[0])
        fees = prices.network_fees * flows.drawn_kwh
        columns = {
            "arbitrage_eur": fees - prices.bill_eur(flows),
            "incentive_eur": self._incentive.eur_per_kwh(conditions) * shared,
            "shared_by_battery_kwh": shared,
        }
        if self._connection.book.is_given:
            columns["network_eur"] = np.nan_to_num(prices.buyer_saves * shared) - fees
        return columns
