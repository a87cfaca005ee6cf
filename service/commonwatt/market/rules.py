"""A battery on its own meter, trading at market price and earning on shared energy."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.market.incentives import incentive_eur_per_kwh
from commonwatt.market.ladders import Side, ladders_of
from commonwatt.market.sharing import hourly_surplus_kwh, shared_by_charging_kwh
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR


_FINE_HOURS = 2


class Market:
    """Both methods take conditions that span whole hours."""

    def __init__(self, site: Site) -> None:
        self._planner = site.planner
        self._incentive = site.incentive
        self._fees = site.market
        cost = site.planner.activation_cost_eur_per_mwh
        assert cost != "auto", "see with_wear_priced"
        self._penalty_eur_per_kwh = cost / 2000

    def ladders(self, conditions: Conditions) -> Floats:
        """What each kWh in or out is worth to the planner, or is expected to be."""
        price = conditions.price_eur_per_mwh
        charge = Side((price + self._fees.buy_fee_eur_per_mwh) / 1000)
        discharge = Side((price - self._fees.sell_fee_eur_per_mwh) / 1000)
        if credit := self._incentive.storage_credit:
            rate = credit * incentive_eur_per_kwh(self._incentive, conditions)
            outcomes = _surplus_outcomes(conditions)
            charge.eur_per_kwh -= rate
            charge.bend(outcomes / credit, rate[:, None] / outcomes.shape[1])
        charge.eur_per_kwh += self._penalty_eur_per_kwh
        discharge.eur_per_kwh -= self._penalty_eur_per_kwh
        self._restrict(charge, discharge, conditions)
        return ladders_of(charge, discharge)

    def settle(
        self,
        conditions: Conditions,
        charged_kwh: Floats,
        discharged_kwh: Floats,
        planned_kwh: Floats,
    ) -> dict[str, Floats]:
        """Price what flowed. This reads no ladder, so it checks the planner's arithmetic."""
        fees = self._fees
        shared = shared_by_charging_kwh(conditions, self._incentive.storage_credit * charged_kwh)
        fees_paid = (
            fees.buy_fee_eur_per_mwh * charged_kwh + fees.sell_fee_eur_per_mwh * discharged_kwh
        )
        deviation = np.abs(charged_kwh - discharged_kwh - planned_kwh).round(9)
        return {
            "arbitrage_eur": conditions.price_eur_per_mwh / 1000 * (discharged_kwh - charged_kwh),
            "incentive_eur": incentive_eur_per_kwh(self._incentive, conditions) * shared,
            "fees_eur": 0.0 - fees_paid / 1000,
            "imbalance_eur": 0.0 - fees.imbalance_eur_per_mwh / 1000 * deviation,
            "activation_penalty_eur": self._penalty_eur_per_kwh * (charged_kwh + discharged_kwh),
            "deviation_kwh": deviation,
            "shared_by_battery_kwh": shared,
            "discharged_into_surplus_kwh": np.where(
                conditions.surplus_kwh > 0, discharged_kwh, 0.0
            ),
        }

    def _restrict(self, charge: Side, discharge: Side, conditions: Conditions) -> None:
        if self._planner.mode == "self_consumption":
            charge.limit_kwh = conditions.surplus_kwh.copy()
            discharge.limit_kwh = conditions.need_kwh.copy()
            if conditions.spread and not self._fees.imbalance_eur_per_mwh:
                # The guard trims this hour to what the meter shows, so it can hope for more.
                now = slice(HOUR // conditions.step_seconds)
                net = conditions.spread.net_kwh[now]
                charge.limit_kwh[now] = np.maximum(net[:, -1], 0.0)
                discharge.limit_kwh[now] = np.maximum(-net[:, 0], 0.0)
        if not self._planner.discharge_into_surplus:
            discharge.limit_kwh[conditions.surplus_kwh > 0] = 0.0


def _surplus_outcomes(conditions: Conditions) -> Floats:
    if conditions.spread:
        outcomes = np.maximum(conditions.spread.net_kwh, 0.0)
        if outcomes.shape[1] % 3 == 0:  # Later hours are planned again: a third of the rungs do.
            later = outcomes[_FINE_HOURS * HOUR // conditions.step_seconds :]
            later[:, ::3] = later[:, 2::3] = later[:, 1::3]
        return outcomes
    return hourly_surplus_kwh(conditions)[:, None]
