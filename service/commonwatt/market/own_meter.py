"""A battery on its own meter, trading at market price and earning on the surplus that it takes."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.market.incentives import incentive_eur_per_kwh
from commonwatt.market.ladders import Side
from commonwatt.market.sharing import shared_by_charging_kwh, surplus_outcomes
from commonwatt.market.tariffs import TariffBook
from commonwatt.settings.site import Site


class OwnMeter:
    def __init__(self, site: Site, book: TariffBook | None) -> None:
        self._incentive = site.paid_incentive
        self._book = book if book and book.terms.battery_pays_network_fees else None

    def sides(self, conditions: Conditions) -> tuple[Side, Side]:
        price = conditions.price_eur_per_mwh / 1000
        charge, discharge = Side(price.copy()), Side(price)
        earned = incentive_eur_per_kwh(self._incentive, conditions)
        if self._book:
            rates = self._book.rates(conditions.times, conditions.price_eur_per_mwh)
            charge.eur_per_kwh += rates.network_fees
            earned = earned + rates.buyer_saves
        if credit := self._incentive.storage_credit:
            outcomes = surplus_outcomes(conditions)
            charge.eur_per_kwh -= credit * earned
            charge.bend(outcomes / credit, credit / outcomes.shape[1] * earned[:, None])
        return charge, discharge

    def value(
        self, conditions: Conditions, charged_kwh: Floats, discharged_kwh: Floats
    ) -> dict[str, Floats]:
        shared = shared_by_charging_kwh(conditions, self._incentive.storage_credit * charged_kwh)
        columns = {
            "arbitrage_eur": conditions.price_eur_per_mwh / 1000 * (discharged_kwh - charged_kwh),
            "incentive_eur": incentive_eur_per_kwh(self._incentive, conditions) * shared,
            "shared_by_battery_kwh": shared,
        }
        if self._book:
            rates = self._book.rates(conditions.times, conditions.price_eur_per_mwh)
            columns["network_eur"] = (
                np.nan_to_num(rates.buyer_saves * shared) - rates.network_fees * charged_kwh
            )
        return columns
