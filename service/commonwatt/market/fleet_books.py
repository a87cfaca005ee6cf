"""What batteries at several meters earned together, and each one's part of it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, MemberEnergy
from commonwatt.connections.connection import MeterFlows
from commonwatt.market.generation import Counting, Stock
from commonwatt.market.market import Market
from commonwatt.market.own_meter_rule import following
from commonwatt.market.pools import DrawAt, PoolMarket, draw_kwh, energy_at_pools
from commonwatt.planning.problem import POWER_KW, STORED_KWH, Limits
from commonwatt.settings.batteries import ListedBattery
from commonwatt.timebase import HOUR

Columns = dict[str, Floats]
_SLIGHT = 1e-12
_OVERLOADS = ("overload_kwh", "overload_without_battery_kwh")


def own_column(battery_id: str, name: str) -> str:
    """The ledger's column for one battery's part of `name`."""
    return f"{battery_id}/{name}"


def parts_of(eur: Floats, batteries: Sequence[ListedBattery], moved_kwh: Floats) -> Floats:
    """Each step's money by the energy that each battery moved, or by capacity if none did."""
    weights = moved_kwh + _SLIGHT * np.array([[battery.capacity_kwh] for battery in batteries])
    parts: Floats = eur * weights / weights.sum(axis=0)
    return parts


class FleetBooks:
    """An `existing` battery follows its own meter in the baseline, so it earns only the rest."""

    def __init__(
        self, market: Market, pools: Sequence[PoolMarket], measured: DrawAt | None = None
    ) -> None:
        self._market, self._pools, self._measured = market, pools, measured
        self._by_member = (pools[-1] if pools[-1].meter is None else market).by_member
        self.limits: dict[str, Limits] = {}
        """Of each battery at today's capacity, where that is known."""
        self._baseline_socs: dict[str, float] = {}

    def value(self, conditions: Conditions, moved: Mapping[str, Floats]) -> Columns:
        """`moved` has each battery's kWh as [(charged, discharged, planned), step].

        A battery is given the change in its own meter's bill. The change in the gain from sharing
        is divided by `parts_of`.
        """
        energy, rows = energy_at_pools(conditions, self._pools, self._measured, prefer=True)
        if energy is not conditions.by_member:
            conditions = replace(conditions, by_member=energy)
        totals: Columns = defaultdict(lambda: np.zeros(len(conditions)))
        own: Columns = {}
        flows, without = {}, {}
        for pool, row in zip(self._pools, rows, strict=True):
            kwh = np.array([moved[battery.id] for battery in pool.batteries])
            columns, flows[pool.meter], without[pool.meter] = self._at_meter(
                pool, conditions, energy, row, kwh, own
            )
            for name, values in columns.items():
                totals[name] = totals[name] + values
            cash = sum(
                v for name, v in columns.items() if name.endswith("_eur") and "penalty" not in name
            )
            parts = parts_of(np.asarray(cash), pool.batteries, kwh[:, :2].sum(axis=1))
            for battery, eur in zip(pool.batteries, parts, strict=True):
                own[own_column(battery.id, "earned_eur")] = eur
        gained = self._by_member.books(conditions, flows) - self._by_member.books(
            conditions, without
        )
        totals |= dict(
            zip(("sharing_eur", "shared_by_battery_kwh", "incentive_eur"), gained, strict=True)
        )
        self._divide(totals["sharing_eur"] + totals["incentive_eur"], moved, own)
        drawn_kwh = totals["curtailed_kwh"] + sum(kwh[0] - kwh[1] for kwh in moved.values())
        before_kwh = totals["curtailed_without_battery_kwh"] + totals.pop("baseline_kwh", 0.0)
        drawn_kwh = drawn_kwh + totals.get("standby_kwh", 0.0)
        grid = self._market.connections.grid
        if any(grid.limited_path(conditions.timed)):
            others_kwh, lost = (
                -conditions.net_kwh,
                (totals["curtailed_kwh"], totals["curtailed_without_battery_kwh"]),
            )
            for name, kwh, lost_kwh in zip(_OVERLOADS, (drawn_kwh, before_kwh), lost, strict=True):
                through_kwh = kwh - lost_kwh if grid.meter is None else kwh + others_kwh
                totals[name] = totals[name] + grid.overload_kwh(conditions, through_kwh)
        return {**totals, **self._market.carbon_columns(conditions, before_kwh, drawn_kwh), **own}

    def snapshot(self) -> dict[str, Any]:
        meters = {
            pool.meter or "": {"stock": pool.stock, "peaks": pool.peaks and pool.peaks.snapshot()}
            for pool in self._pools
        }
        return {"meters": meters, "baseline_socs": dict(self._baseline_socs)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._baseline_socs = dict(saved.get("baseline_socs", {}))
        for pool in self._pools:
            own = saved.get("meters", {}).get(pool.meter or "", {})
            pool.stock = Stock(*own.get("stock", ()))
            if pool.peaks and own.get("peaks"):
                pool.peaks.restore(own["peaks"])

    def _divide(self, eur: Floats, moved: Mapping[str, Floats], own: Columns) -> None:
        """Among the batteries that did something else than in the baseline."""
        batteries = [battery for pool in self._pools for battery in pool.batteries]
        changed_kwh = [
            np.abs(kwh[0] - kwh[1] - own.get(own_column(battery.id, "baseline_kwh"), 0.0))
            for battery in batteries
            for kwh in [moved[battery.id]]
        ]
        parts = parts_of(eur, batteries, np.array(changed_kwh))
        for battery, part in zip(batteries, parts, strict=True):
            own[own_column(battery.id, "earned_eur")] += part

    def _at_meter(
        self,
        pool: PoolMarket,
        conditions: Conditions,
        energy: MemberEnergy,
        row: int | None,
        kwh: Floats,
        own: Columns,
    ) -> tuple[Columns, MeterFlows, MeterFlows]:
        """The pool's columns, and its meter's flows with it and in the baseline."""
        connection, hours = pool.connections.battery, conditions.step_seconds / HOUR
        draw, present = draw_kwh(energy, row), connection.present(conditions)
        overlap = None if row is None else energy.overlap_kwh.get(row)

        def flows_with(
            charged: Floats | float, discharged: Floats | float, kw: float
        ) -> MeterFlows:
            return connection.flows(conditions, draw, charged, discharged, kw).with_overlap(overlap)

        charged, discharged, planned = kwh.sum(axis=0)
        standby_kw = pool.battery.standby_kw
        old_kw = sum(battery.standby_kw for battery in pool.batteries if battery.existing)
        baseline = np.zeros(len(conditions))
        for number, battery in enumerate(pool.batteries):
            if battery.existing:
                alone: Floats = kwh[number, 0] - kwh[number, 1]
                if pool.is_planned:
                    surplus = -(draw + old_kw * hours + baseline) * present
                    alone = self._by_itself(battery, surplus, hours)
                own[own_column(battery.id, "baseline_kwh")] = alone
                baseline += alone
        flows = flows_with(charged, discharged, standby_kw)
        without = flows_with(baseline.clip(0.0), (-baseline).clip(0.0), old_kw)
        columns = pool.trading_columns(conditions, charged, discharged, planned)
        if pool.countings[0] is not Counting.ALL:
            idle_kwh = (draw + standby_kw * hours) * present
            pool.stock, resold = pool.stock.after(pool.battery, idle_kwh, charged - discharged)
            flows, columns["resold_kwh"] = flows._replace(resold_kwh=resold), resold
            own[own_column(pool.batteries[0].id, "resold_kwh")] = resold
        bill_eur = connection.prices(conditions).bill_eur
        idle = flows_with(baseline.clip(0.0), (-baseline).clip(0.0), standby_kw)
        columns |= {
            "arbitrage_eur": bill_eur(idle) - bill_eur(flows),
            "curtailed_kwh": flows.curtailed_kwh,
            "curtailed_without_battery_kwh": without.curtailed_kwh,
            "baseline_kwh": baseline + old_kw * hours * present,
        }
        if standby_kw:
            columns["standby_eur"] = bill_eur(without) - bill_eur(idle)
            columns["standby_kwh"] = np.where(present, standby_kw * hours, 0.0)
        circuit = pool.connections.battery_circuit
        if circuit.member is not None and circuit in pool.connections.path(conditions):
            for name, own_flows in zip(_OVERLOADS, (flows, without), strict=True):
                columns[name] = circuit.overload_kwh(
                    conditions, own_flows.drawn_kwh - own_flows.fed_kwh
                )
        if pool.peaks:
            columns["capacity_eur"] = pool.peaks.value(conditions, flows, without)
        return columns, flows, without

    def _by_itself(self, battery: ListedBattery, surplus_kwh: Floats, hours: float) -> Floats:
        limits = self.limits.get(battery.id) or Limits.of(battery, battery.capacity_kwh)
        stored_kwh = self._baseline_socs.get(battery.id, battery.soc_min) * limits.capacity_kwh
        schedule = following(np.nan_to_num(surplus_kwh), hours, limits, stored_kwh)
        self._baseline_socs[battery.id] = schedule.item(STORED_KWH, -1) / limits.capacity_kwh
        kwh: Floats = schedule[POWER_KW] * hours
        return kwh
