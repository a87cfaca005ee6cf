"""All of a site's market rules together."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.market.capacity import PeakBook
from commonwatt.market.ladders import Side, ladders_of
from commonwatt.market.own_meter import OwnMeter
from commonwatt.market.sharing import few_outcomes
from commonwatt.market.tariff_meter import TariffMeter
from commonwatt.market.tariffs import TariffBook
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR


class Market:
    """Both methods take conditions that span whole hours."""

    def __init__(self, site: Site) -> None:
        self._planner = site.planner
        self._fees = site.market
        cost = site.planner.activation_cost_eur_per_mwh
        assert cost != "auto", "see with_activation_cost"
        self._penalty_eur_per_kwh = cost / 2000
        host = site.host
        book = TariffBook(site) if site.tariff or host else None
        self._meter = (
            TariffMeter(site, book) if book and (host or book.is_netted) else OwnMeter(site, book)
        )
        self.peaks: PeakBook | None = None
        if book and book.has_capacity_charge and (host or book.terms.battery_pays_network_fees):
            self.peaks = PeakBook(book, host)

    def ladders(self, conditions: Conditions) -> Floats:
        """What each kWh in or out is worth to the planner, or is expected to be."""
        charge, discharge = self._meter.sides(conditions)
        charge.eur_per_kwh += self._fees.buy_fee_eur_per_mwh / 1000 + self._penalty_eur_per_kwh
        discharge.eur_per_kwh -= self._fees.sell_fee_eur_per_mwh / 1000 + self._penalty_eur_per_kwh
        if self._planner.carbon_eur_per_tonne and conditions.carbon_g_per_kwh is not None:
            rate = self._planner.carbon_eur_per_tonne / 1e6 * conditions.carbon_g_per_kwh[:, None]
            spread = conditions.spread
            net = few_outcomes(
                conditions.surplus_kwh - conditions.need_kwh, spread.net_kwh if spread else None
            )
            charge.bend(net, rate / net.shape[1])
            discharge.eur_per_kwh += rate[:, 0]
            discharge.bend(-net, -rate / net.shape[1])
        self._restrict(charge, discharge, conditions)
        return ladders_of(charge, discharge)

    def value(
        self,
        conditions: Conditions,
        charged_kwh: Floats,
        discharged_kwh: Floats,
        planned_kwh: Floats,
    ) -> dict[str, Floats]:
        """Price what flowed. This reads no ladder, so it checks the planner's arithmetic."""
        fees, battery_kwh = self._fees, charged_kwh - discharged_kwh
        fees_paid = (
            fees.buy_fee_eur_per_mwh * charged_kwh + fees.sell_fee_eur_per_mwh * discharged_kwh
        )
        deviation = np.abs(battery_kwh - planned_kwh).round(9)
        columns = self._meter.value(conditions, charged_kwh, discharged_kwh) | {
            "fees_eur": 0.0 - fees_paid / 1000,
            "imbalance_eur": 0.0 - fees.imbalance_eur_per_mwh / 1000 * deviation,
            "activation_penalty_eur": self._penalty_eur_per_kwh * (charged_kwh + discharged_kwh),
            "deviation_kwh": deviation,
            "discharged_into_surplus_kwh": np.where(
                conditions.surplus_kwh > 0, discharged_kwh, 0.0
            ),
        }
        if self.peaks:
            columns["capacity_eur"] = self.peaks.value(conditions, battery_kwh)
        if conditions.carbon_g_per_kwh is not None:
            draw, kg_per_kwh = (
                conditions.need_kwh - conditions.surplus_kwh,
                conditions.carbon_g_per_kwh / 1000,
            )
            before, after = (
                kg_per_kwh * np.maximum(kwh, 0.0) for kwh in (draw, draw + battery_kwh)
            )
            columns |= {"emissions_kg": after, "emissions_without_battery_kg": before}
            columns["carbon_penalty_eur"] = (
                self._planner.carbon_eur_per_tonne / 1000 * (after - before)
            )
        return columns

    def _restrict(self, charge: Side, discharge: Side, conditions: Conditions) -> None:
        if self._planner.mode == "self_consumption":
            surplus, need = conditions.surplus_kwh.copy(), conditions.need_kwh.copy()
            if conditions.spread and not self._fees.imbalance_eur_per_mwh:
                # The guard trims this hour to what the meter shows, so it can hope for more.
                now = slice(HOUR // conditions.step_seconds)
                net = conditions.spread.net_kwh[now]
                surplus[now], need[now] = np.maximum(net[:, -1], 0.0), np.maximum(-net[:, 0], 0.0)
            charge.limit_kwh = np.minimum(charge.limit_kwh, surplus)
            discharge.limit_kwh = np.minimum(discharge.limit_kwh, need)
        if not self._planner.discharge_into_surplus:
            discharge.limit_kwh[conditions.surplus_kwh > 0] = 0.0
