"""A battery on its own meter, trading at market price and earning on shared energy."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.market.sharing import hourly_surplus_kwh, shared_by_charging_kwh
from commonwatt.planning.problem import CHARGE, DISCHARGE, EUR_PER_KWH, KWH
from commonwatt.settings.site import Site


class Market:
    """Both methods take conditions that span whole hours."""

    def __init__(self, site: Site) -> None:
        self._planner = site.planner
        self._incentive_eur_per_kwh = site.incentive.eur_per_mwh / 1000
        self._penalty_eur_per_kwh = site.planner.activation_cost_eur_per_mwh / 2000

    def ladders(self, conditions: Conditions) -> Floats:
        """What each kWh in or out is worth to the planner."""
        price = conditions.price_eur_per_mwh / 1000
        ladders = np.zeros((len(conditions), 2, 2, 2))
        charge, discharge = ladders[:, CHARGE], ladders[:, DISCHARGE]
        charge[:, :, EUR_PER_KWH] = (price + self._penalty_eur_per_kwh)[:, None]
        charge[:, 0, EUR_PER_KWH] -= self._incentive_eur_per_kwh
        discharge[:, :, EUR_PER_KWH] = (price - self._penalty_eur_per_kwh)[:, None]
        shared = hourly_surplus_kwh(conditions)
        if self._planner.mode == "self_consumption":
            charge[:, 0, KWH] = np.minimum(shared, conditions.surplus_kwh)
            charge[:, 1, KWH] = conditions.surplus_kwh - charge[:, 0, KWH]
            discharge[:, 0, KWH] = conditions.need_kwh
        else:
            charge[:, 0, KWH] = shared
            charge[:, 1, KWH] = discharge[:, 0, KWH] = np.inf
        if not self._planner.discharge_into_surplus:
            discharge[conditions.surplus_kwh > 0, :, KWH] = 0.0
        return ladders

    def settle(
        self, conditions: Conditions, charged_kwh: Floats, discharged_kwh: Floats
    ) -> dict[str, Floats]:
        """Price what flowed. This reads no ladder, so it checks the planner's arithmetic."""
        shared = shared_by_charging_kwh(conditions, charged_kwh)
        return {
            "arbitrage_eur": conditions.price_eur_per_mwh / 1000 * (discharged_kwh - charged_kwh),
            "incentive_eur": self._incentive_eur_per_kwh * shared,
            "activation_penalty_eur": self._penalty_eur_per_kwh * (charged_kwh + discharged_kwh),
            "shared_by_battery_kwh": shared,
            "discharged_into_surplus_kwh": np.where(
                conditions.surplus_kwh > 0, discharged_kwh, 0.0
            ),
        }
