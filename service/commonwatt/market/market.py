"""All of a site's market rules together."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, few_outcomes
from commonwatt.connections.connection import MeterFlows
from commonwatt.connections.site import Connections
from commonwatt.market.capacity import PeakBook
from commonwatt.market.incentives import IncentiveRates
from commonwatt.market.ladders import Side, ladders_of
from commonwatt.market.margins import CARBON, CHARGE_FEE, DISCHARGE_FEE
from commonwatt.market.own_meter import OwnMeter
from commonwatt.market.tariff_meter import TariffMeter
from commonwatt.planning.problem import Peaks
from commonwatt.settings.base import given_or
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR


class Market:
    """Its methods take conditions that span whole hours."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self._planner = site.planner
        self._fees = site.market
        cost = site.planner.activation_cost_eur_per_mwh
        assert cost != "auto", "see with_activation_cost"
        self._penalty_eur_per_kwh = cost / 2000
        self.connections = Connections(site)
        self._connection = connection = self.connections.battery
        self._is_limited = bool(self.connections.battery_path or connection.membership.dates)
        kind = OwnMeter if connection.trades_at_market else TariffMeter
        self._incentive = IncentiveRates(site)
        self._meter: OwnMeter | TariffMeter = kind(self._incentive, connection)
        self.peaks = (
            PeakBook(connection, self.connections.standby_kw)
            if connection.pays_for_capacity
            else None
        )
        fees = site.market.buy_fee_eur_per_mwh, site.market.sell_fee_eur_per_mwh
        self.rules = np.array(
            [
                given_or(connection.storage_credit, -1),
                connection.limit.export_kw,
                site.battery.standby_kw,
                *(fee / 1000 + self._penalty_eur_per_kwh for fee in fees),
                site.battery.min_power_kw,
            ]
        )
        """What holds in every step, as `margins.py` lays it out."""

    def priced(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """The margins and the ladders. They are kept with conditions, which may come again."""
        if (priced := conditions.priced) and priced[0] is self:
            return priced[1], priced[2]
        margins = self.margins(conditions)
        conditions.priced = self, margins, self.ladders(conditions, margins)
        return conditions.priced[1:]

    def margins(self, conditions: Conditions) -> Floats:
        """Each step's prices, whatever the energies, as `margins.py` lays them out."""
        margins = np.zeros((len(conditions), CARBON + 1))
        for column, values in enumerate(self._meter.margins(conditions)):
            margins[:, column] = values
        if conditions.carbon_g_per_kwh is not None:
            margins[:, CARBON] = (
                self._planner.carbon_eur_per_tonne / 1e6 * conditions.carbon_g_per_kwh
            )
        return margins

    def ladders(self, conditions: Conditions, margins: Floats | None = None) -> Floats:
        """What each kWh in or out is worth to the planner, or is expected to be."""
        margins = self.margins(conditions) if margins is None else margins
        loaded = self._with_standby(conditions)
        charge, discharge = self._meter.sides(
            conditions if self._connection.trades_at_market else loaded, margins
        )
        charge.eur_per_kwh += self.rules[CHARGE_FEE]
        discharge.eur_per_kwh -= self.rules[DISCHARGE_FEE]
        if self._planner.carbon_eur_per_tonne and conditions.carbon_g_per_kwh is not None:
            rate = margins[:, CARBON, None]
            spread = loaded.spread
            net = few_outcomes(loaded.net_kwh, spread.net_kwh if spread else None)
            curtailed = self._connection.limit.curtailed_kwh(
                loaded.host_draw_kwh, conditions.step_seconds
            )
            charge.bend(np.maximum(net, curtailed[:, None]), rate / net.shape[1])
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
        unsure_kwh: Floats | None = None,
    ) -> dict[str, Floats]:
        """Price what flowed. This reads no ladder, so it checks the planner's arithmetic.

        `unsure_kwh` is the part of the charging that is only an estimate, and sets no peak.

        Sources: Pasqui et al. 2024, Eq. 1-8, for the activation penalty, and Blasuttigh et al.
        2023, Eq. 4-12, for emissions. Fees are the site's own rates times energy.
        """
        draw, standby_kw = conditions.host_draw_kwh, self.connections.standby_kw
        flows = self._connection.flows(conditions, draw, charged_kwh, discharged_kwh, standby_kw)
        without = self._connection.flows(conditions, draw)
        fees, battery_kwh = self._fees, charged_kwh - discharged_kwh
        fees_paid = (
            fees.buy_fee_eur_per_mwh * charged_kwh + fees.sell_fee_eur_per_mwh * discharged_kwh
        )
        deviation = np.abs(battery_kwh - planned_kwh).round(9)
        columns = self._meter.value(conditions, flows, without) | {
            "fees_eur": 0.0 - fees_paid / 1000,
            "imbalance_eur": 0.0 - fees.imbalance_eur_per_mwh / 1000 * deviation,
            "activation_penalty_eur": self._penalty_eur_per_kwh * (charged_kwh + discharged_kwh),
            "deviation_kwh": deviation,
            "discharged_into_surplus_kwh": np.where(
                conditions.surplus_kwh > 0, discharged_kwh, 0.0
            ),
        }
        if standby_kw:
            columns |= self._standby_columns(conditions, columns, without)
            battery_kwh = battery_kwh + columns["standby_kwh"]
        if self.peaks:
            sure = flows
            if unsure_kwh is not None:
                sure = self._connection.flows(
                    conditions, draw, charged_kwh - unsure_kwh, discharged_kwh, standby_kw
                )
            columns["capacity_eur"] = self.peaks.value(conditions, sure, without)
        if conditions.carbon_g_per_kwh is not None:
            before, after = (
                conditions.carbon_g_per_kwh / 1000 * np.maximum(kwh - conditions.net_kwh, 0.0)
                for kwh in (without.curtailed_kwh, flows.curtailed_kwh + battery_kwh)
            )
            columns |= {"emissions_kg": after, "emissions_without_battery_kg": before}
            columns["carbon_penalty_eur"] = (
                self._planner.carbon_eur_per_tonne / 1000 * (after - before)
            )
        return columns

    def dated_events(self, conditions: Conditions) -> list[float]:
        """When a member joins or leaves, or the tariff or the incentive changes, in order."""
        money = (*self.connections.book.change_times, *self._incentive.change_times(conditions))
        return sorted({*self.connections.membership_times(), *money})

    def peaks_ahead(self, conditions: Conditions, first: int, steps: int) -> Peaks | None:
        return self.peaks.ahead(conditions, first, steps) if self.peaks else None

    def draw_outcomes_kw(self, conditions: Conditions, first: int, steps: int) -> Floats:
        """Equally likely draws at the battery's meter without it, as [step, outcome]."""
        spread = conditions.spread
        net_kwh = few_outcomes(-conditions.host_draw_kwh, spread.host_net_kwh if spread else None)
        draws: Floats = -net_kwh[first : first + steps] * HOUR / conditions.step_seconds
        return draws + self.connections.standby_kw

    def room_kw(self, conditions: Conditions, rows: slice) -> Floats:
        """What the battery's connection allows in these steps, as [direction, step]."""
        if self._is_limited:
            return self.connections.room_kw(conditions)[:, rows]
        return np.full((2, rows.stop - rows.start), np.inf)

    def _with_standby(self, conditions: Conditions) -> Conditions:
        if not (standby_kw := self.connections.standby_kw):
            return conditions
        return conditions.with_load_at_battery(standby_kw * conditions.step_seconds / HOUR)

    def _standby_columns(
        self, conditions: Conditions, columns: dict[str, Floats], without: MeterFlows
    ) -> dict[str, Floats]:
        """`standby_eur` is what an idle battery would cost. The other columns keep the rest."""
        connection, standby_kw = self._connection, self.connections.standby_kw
        idle = connection.flows(conditions, conditions.host_draw_kwh, standby_kw=standby_kw)
        kwh = (
            standby_kw
            * conditions.step_seconds
            / HOUR
            * connection.membership.steps(conditions.clock)
        )
        priced = self._meter.value(conditions, idle, without).items()
        parts = {name: eur for name, eur in priced if name.endswith("_eur")}
        return {name: columns[name] - eur for name, eur in parts.items()} | {
            "standby_eur": np.sum([*parts.values()], axis=0),
            "standby_kwh": kwh,
        }

    def _restrict(self, charge: Side, discharge: Side, conditions: Conditions) -> None:
        if self._is_limited:
            room_kwh = self.connections.room_kw(conditions) * (conditions.step_seconds / HOUR)
            charge.limit_kwh, discharge.limit_kwh = np.nan_to_num(room_kwh, posinf=np.inf)
        if self._planner.mode == "self_consumption":
            surplus, need = conditions.surplus_kwh.copy(), conditions.need_kwh.copy()
            if (spread := conditions.spread) and not self._fees.imbalance_eur_per_mwh:
                # The guard trims this hour to what the meter shows, so it can hope for more.
                now = np.s_[:, : HOUR // conditions.step_seconds]
                net = spread.by_outlook(spread.net_kwh)[now]
                spread.by_outlook(surplus)[now] = np.maximum(net[..., -1], 0.0)
                spread.by_outlook(need)[now] = np.maximum(-net[..., 0], 0.0)
            charge.limit_kwh = np.minimum(charge.limit_kwh, surplus)
            discharge.limit_kwh = np.minimum(discharge.limit_kwh, need)
        if not self._planner.discharge_into_surplus:
            discharge.limit_kwh[conditions.surplus_kwh > 0] = 0.0
