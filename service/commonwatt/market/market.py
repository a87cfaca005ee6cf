"""All of a site's market rules together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, few_outcomes
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt.connections.site import Connections
from commonwatt.market.by_member import ByMember
from commonwatt.market.capacity import PeakBook
from commonwatt.market.curtailing import Curtailing
from commonwatt.market.generation import Counting, Stock
from commonwatt.market.holding import Holding
from commonwatt.market.incentives import IncentiveRates
from commonwatt.market.ladders import Side, ladders_of
from commonwatt.market.margins import (
    BUY,
    CARBON,
    CHARGE_FEE,
    DISCHARGE_FEE,
    MARGINS_SIZE,
    PREPAID_IN,
    SHARED_IN,
    SHARED_OUT,
    UNPAID_OUT,
)
from commonwatt.market.own_meter import OwnMeter
from commonwatt.market.tariff_meter import TariffMeter
from commonwatt.planning.problem import Peaks, Plan, Problem
from commonwatt.settings.base import given_or
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR


class Market:
    """Its methods take conditions that span whole hours."""

    def __init__(self, site: Site) -> None:
        self.site, self.battery = site, site.combined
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
        self.by_member = ByMember(site, self.connections, self._incentive)
        is_held = any(circuit.is_held for circuit in self.connections.battery_circuit.path())
        self.curtailing = (
            Curtailing(site, self.connections, self._incentive) if site.curtailable else None
        )
        self.holding = Holding(site, self.connections, self.curtailing) if is_held else None
        self.countings = _countings(site, connection)
        """The ways in which each plan is made."""
        self._idle_draw: tuple[Conditions, Floats] | None = None
        self.stock = Stock()
        """As far as the ledger has booked."""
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
                self.battery.standby_kw,
                *(fee / 1000 + self._penalty_eur_per_kwh for fee in fees),
                self.battery.min_power_kw,
            ]
        )
        """What holds in every step, as `margins.py` lays it out."""

    def priced(self, conditions: Conditions) -> list[tuple[Floats, Floats]]:
        """The margins and the ladders, for each of `countings`. They are kept with conditions,
        which may come again."""
        if (priced := conditions.priced) and priced[0] is self:
            return priced[1]
        offers = self._offers(conditions, self.countings)
        conditions.priced = self, offers
        return offers

    def ladders(self, conditions: Conditions) -> Floats:
        """What each kWh in or out is worth, or at most worth if there are several countings."""
        counting = self.countings[0] if len(self.countings) == 1 else Counting.ALL
        return self._offers(conditions, [counting])[0][1]

    def own_offer(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """For a joint plan: the margins, and ladders as if all that the meter draws were shared.

        The joint plan takes back what the community as a whole lacks.
        """
        margins = self._margins(conditions)
        own, loaded = margins.copy(), self._with_standby(conditions)
        own[:, [SHARED_IN, SHARED_OUT]] = 0.0
        if (credit := self._connection.storage_credit) is None:
            own[:, BUY] -= margins[:, SHARED_IN]
            charge, discharge = self._meter.sides(loaded, own)
        else:
            charge, discharge = self._meter.sides(conditions, own)
            charge.eur_per_kwh -= credit * margins[:, SHARED_IN]
        if self.countings[0] is not Counting.ALL:
            self._prepay(charge, margins, loaded)
        self._restrict(charge, discharge, conditions)
        return margins, ladders_of(charge, discharge)

    def overcounted_eur(
        self, conditions: Conditions, counting: Counting, stock: Stock, problem: Problem, plan: Plan
    ) -> float:
        """The most of a plan's objective that may never be paid. `stock` is as it begins."""
        eur = 0.0
        # Nothing was given up for what is stored already.
        if counting is Counting.PREPAID and (bought_kwh := stock.kwh - stock.generated_kwh):
            kwh = min(bought_kwh, -np.minimum(plan.power_kw, 0.0).dot(problem.hours))
            rate = self.priced(conditions)[-1][0].item(problem.first, PREPAID_IN)
            eur = kwh * rate / self._round_trip
        if conditions.by_member:
            counts = counting is not Counting.NONE
            eur += self.by_member.overcounted_eur(conditions, counts, problem, plan)
        return eur

    def idle_draw_kwh(self, conditions: Conditions) -> Floats:
        """At the battery's meter, with its standby. Many plans ask for the same conditions."""
        if not (known := self._idle_draw) or known[0] is not conditions:
            standby_kwh = self.connections.standby_kw * conditions.step_seconds / HOUR
            known = self._idle_draw = conditions, conditions.host_draw_kwh + standby_kwh
        return known[1]

    @property
    def _round_trip(self) -> float:
        return self.battery.charge_efficiency * self.battery.discharge_efficiency

    def _margins(self, conditions: Conditions) -> Floats:
        """Each step's prices, as `margins.py` lays them out."""
        margins = np.zeros((len(conditions), MARGINS_SIZE))
        for column, values in enumerate(self._meter.margins(conditions)):
            margins[:, column] = values
        if conditions.carbon_g_per_kwh is not None:
            margins[:, CARBON] = (
                self._planner.carbon_eur_per_tonne / 1e6 * conditions.carbon_g_per_kwh
            )
        return margins

    def _prepay(self, charge: Side, margins: Floats, loaded: Conditions) -> None:
        most_eur = np.fmax(self._incentive.eur_per_kwh(loaded), 0.0).max()
        margins[:, PREPAID_IN] = prepaid = most_eur * self._round_trip
        spread = None if loaded.by_member else loaded.spread
        own = few_outcomes(-loaded.host_draw_kwh, spread.host_net_kwh if spread else None)
        charge.bend(own, prepaid / own.shape[1])

    def _offers(
        self, conditions: Conditions, countings: Sequence[Counting]
    ) -> list[tuple[Floats, Floats]]:
        plain, loaded = self._margins(conditions), self._with_standby(conditions)
        common, offers = self._common_sides(conditions, loaded, plain), []
        for counting in countings:
            margins = plain.copy()
            charge, discharge = self._counted_sides(conditions, loaded, margins, counting)
            charge.add(common[0])
            discharge.add(common[1])
            offers.append((margins, ladders_of(charge, discharge)))
        return offers

    def _counted_sides(
        self, conditions: Conditions, loaded: Conditions, margins: Floats, counting: Counting
    ) -> tuple[Side, Side]:
        """The bills and the sharing. It changes `margins` to suit the counting."""
        at_meter = conditions if self._connection.trades_at_market else loaded
        if conditions.by_member:
            counts = counting is not Counting.NONE
            margins[:, [SHARED_IN, SHARED_OUT]] = 0.0
            charge, discharge = self._meter.sides(replace(at_meter, spread=None), margins)
            self.by_member.add_to(charge, discharge, conditions, counts)
            margins[:, SHARED_IN], margins[:, SHARED_OUT] = self.by_member.mean_worths(
                conditions, counts
            )
        else:
            if counting is Counting.NONE:
                margins[:, UNPAID_OUT] = self._incentive.eur_per_kwh(conditions)
            charge, discharge = self._meter.sides(at_meter, margins)
        if counting is Counting.PREPAID:
            self._prepay(charge, margins, loaded)
        return charge, discharge

    def _common_sides(
        self, conditions: Conditions, loaded: Conditions, margins: Floats
    ) -> tuple[Side, Side]:
        """What is the same under every counting."""
        charge, discharge = Side(np.zeros(len(conditions))), Side(np.zeros(len(conditions)))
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
        if self.curtailing:
            self.curtailing.add_to(charge, discharge, conditions)
        self._restrict(charge, discharge, conditions)
        return charge, discharge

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
        standby_kw = self.connections.standby_kw
        flows = self._flows(conditions, charged_kwh, discharged_kwh, standby_kw)
        without = self._flows(conditions)
        battery_kwh, resold = charged_kwh - discharged_kwh, {}
        if self.countings[0] is not Counting.ALL:
            self.stock, resold["resold_kwh"] = self.stock.after(
                self.battery, self.idle_draw_kwh(conditions), battery_kwh
            )
            flows = flows._replace(resold_kwh=resold["resold_kwh"])
        columns = self._at_meter(conditions, flows, without) | resold
        columns |= self.trading_columns(conditions, charged_kwh, discharged_kwh, planned_kwh)
        if standby_kw:
            columns |= self._standby_columns(conditions, columns, without)
            battery_kwh = battery_kwh + columns["standby_kwh"]
        if self.peaks:
            sure = flows
            if unsure_kwh is not None:
                sure = self._flows(conditions, charged_kwh - unsure_kwh, discharged_kwh, standby_kw)
            columns["capacity_eur"] = self.peaks.value(conditions, sure, without)
        if self.connections.path(conditions):
            overload_kwh = self.connections.overload_kwh
            columns["overload_kwh"] = overload_kwh(conditions, battery_kwh, flows.curtailed_kwh)
            columns["overload_without_battery_kwh"] = overload_kwh(
                conditions, 0.0, without.curtailed_kwh
            )
        drawn_kwh = without.curtailed_kwh, flows.curtailed_kwh + battery_kwh
        return columns | self.carbon_columns(conditions, *drawn_kwh)

    def trading_columns(
        self, conditions: Conditions, charged_kwh: Floats, discharged_kwh: Floats, planned: Floats
    ) -> dict[str, Floats]:
        """The ledger's columns that no meter's bill holds."""
        fees = self._fees
        paid = fees.buy_fee_eur_per_mwh * charged_kwh + fees.sell_fee_eur_per_mwh * discharged_kwh
        deviation = np.abs(charged_kwh - discharged_kwh - planned).round(9)
        has_surplus = conditions.surplus_kwh > 0
        return {
            "fees_eur": 0.0 - paid / 1000,
            "imbalance_eur": 0.0 - fees.imbalance_eur_per_mwh / 1000 * deviation,
            "activation_penalty_eur": self._penalty_eur_per_kwh * (charged_kwh + discharged_kwh),
            "deviation_kwh": deviation,
            "discharged_into_surplus_kwh": np.where(has_surplus, discharged_kwh, 0.0),
        }

    def carbon_columns(
        self, conditions: Conditions, without_kwh: Floats, with_kwh: Floats
    ) -> dict[str, Floats]:
        """Those two are what batteries and curtailment add to the community's draw."""
        if conditions.carbon_g_per_kwh is None:
            return {}
        before, after = (
            conditions.carbon_g_per_kwh / 1000 * np.maximum(kwh - conditions.net_kwh, 0.0)
            for kwh in (without_kwh, with_kwh)
        )
        return {
            "emissions_kg": after,
            "emissions_without_battery_kg": before,
            "carbon_penalty_eur": self._planner.carbon_eur_per_tonne / 1000 * (after - before),
        }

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
        if self._is_limited or conditions.timed:
            return self.connections.room_kw(conditions)[:, rows]
        return np.full((2, rows.stop - rows.start), np.inf)

    def _flows(
        self,
        conditions: Conditions,
        charged_kwh: Floats | float = 0.0,
        discharged_kwh: Floats | float = 0.0,
        standby_kw: float = 0.0,
    ) -> MeterFlows:
        flows = self._connection.flows(
            conditions, conditions.host_draw_kwh, charged_kwh, discharged_kwh, standby_kw
        )
        return flows.with_overlap(conditions.by_member and self.by_member.overlap_kwh(conditions))

    def _at_meter(
        self, conditions: Conditions, flows: MeterFlows, without: MeterFlows
    ) -> dict[str, Floats]:
        columns = self._meter.value(conditions, flows, without)
        if conditions.by_member:
            columns |= self.by_member.value(conditions, flows, without)
            if "network_eur" in columns:  # What sharing spares of the fees is in `sharing_eur`.
                fees = self._connection.prices(conditions).network_fees
                columns["network_eur"] = -fees * flows.drawn_kwh
        return columns

    def _with_standby(self, conditions: Conditions) -> Conditions:
        if not (standby_kw := self.connections.standby_kw):
            return conditions
        return conditions.with_load_at_battery(standby_kw * conditions.step_seconds / HOUR)

    def _standby_columns(
        self, conditions: Conditions, columns: dict[str, Floats], without: MeterFlows
    ) -> dict[str, Floats]:
        """`standby_eur` is what an idle battery would cost. The other columns keep the rest."""
        connection, standby_kw = self._connection, self.connections.standby_kw
        idle = self._flows(conditions, standby_kw=standby_kw)
        kwh = standby_kw * conditions.step_seconds / HOUR * connection.present(conditions)
        priced = self._at_meter(conditions, idle, without).items()
        parts = {name: eur for name, eur in priced if name.endswith("_eur")}
        return {name: columns[name] - eur for name, eur in parts.items()} | {
            "standby_eur": np.sum([*parts.values()], axis=0),
            "standby_kwh": kwh,
        }

    def _restrict(self, charge: Side, discharge: Side, conditions: Conditions) -> None:
        """Add the fees, the limits, and the price of holding them."""
        charge.eur_per_kwh += self.rules[CHARGE_FEE]
        discharge.eur_per_kwh -= self.rules[DISCHARGE_FEE]
        if self.holding:
            self.holding.add_to(charge, discharge, conditions)
        if self._is_limited or conditions.timed or conditions.room_left_kw is not None:
            room_kwh = self.connections.room_kw(conditions) * (conditions.step_seconds / HOUR)
            charge.limit_kwh, discharge.limit_kwh = np.fmax(room_kwh, 0.0)  # Unknown is none.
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


def _countings(site: Site, connection: Connection) -> tuple[Counting, ...]:
    if connection.trades_at_market or not site.paid_incentive.pays:
        return (Counting.ALL,)
    may_store_generation = connection.is_member and connection.is_eligible
    return (Counting.NONE, Counting.PREPAID) if may_store_generation else (Counting.NONE,)
