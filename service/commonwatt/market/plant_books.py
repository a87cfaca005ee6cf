"""What plants held back in each step, and what that saved beside the batteries and without them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import quote

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.conditions import Conditions
from commonwatt.connections.connection import MeterFlows
from commonwatt.connections.limits import COMMUNITY
from commonwatt.market.curtailing import cuts
from commonwatt.market.fleet_books import Columns, own_column
from commonwatt.market.market import Market
from commonwatt.market.pools import DrawAt, draw_kwh, energy_at_pools, pool_markets
from commonwatt.timebase import HOUR, floor_to

SAVED, SAVED_ANYWAY = "curtailment_eur", "curtailment_without_battery_eur"
_Flows = dict[str | None, MeterFlows]


def plant_column(member: str | None) -> str:
    """The ledger's column for what one plant held back. A slash would make it a battery's."""
    return f"plant.{quote(member, safe='')}.curtailed_kwh" if member else "plant.curtailed_kwh"


class PlantBooks:
    """The ledger prices the batteries as if nothing were curtailed. This adds the rest."""

    def __init__(self, market: Market, measured: DrawAt) -> None:
        assert market.curtailing
        self._market, self._rule, self._measured = market, market.curtailing, measured
        self._pools, self._step = pool_markets(market.site), market.site.planner.step_seconds
        self._by_member = (self._pools[-1] if self._pools[-1].meter is None else market).by_member
        self.open_steps: dict[int, dict[str, list[float]]] = {}
        """By plant: the kWh held back, and the part of them that is an estimate."""
        self._closed_until = 0

    def add(self, member: str | None, start: float, end: float, kw: float, is_guess: bool) -> None:
        while start < end:
            step = floor_to(start, self._step)
            kwh = kw * (min(end, step + self._step) - start) / HOUR
            # What comes just after its hour was closed goes into the next.
            is_late = self._closed_until - HOUR <= step < self._closed_until
            plants = self.open_steps.setdefault(self._closed_until if is_late else step, {})
            held, guessed = plants.get(member or COMMUNITY, (0.0, 0.0))
            plants[member or COMMUNITY] = [held + kwh, guessed + kwh * is_guess]
            start = step + self._step

    def snapshot(self) -> dict[str, Any]:
        steps = [[time, dict(plants)] for time, plants in self.open_steps.items()]
        return {"version": 1, "steps": steps, "closed_until": self._closed_until}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for time, plants in saved["steps"]:  # The steps may have had another length.
            for name, (kwh, guessed) in plants.items():
                own = self.open_steps.setdefault(floor_to(time, self._step), {})
                own[name] = np.add(own.get(name, 0.0), [kwh, guessed]).tolist()
        self._closed_until = saved["closed_until"]

    def close(
        self, times: Ints, conditions: Conditions, moved: Mapping[str, Floats], columns: Columns
    ) -> None:
        """Add to the batteries' `columns`. `moved` is as for `FleetBooks.value`."""
        rule, none = self._rule, np.zeros(len(times))
        energy, rows = energy_at_pools(
            self._within_own_limits(conditions),
            self._pools,
            self._measured,
            prefer=True,
            also=[*rule.meters],
        )
        conditions = replace(conditions, by_member=energy)
        held = np.array([self._held_kwh(name, times) for name in rule.plants])
        for time in times.tolist():
            self.open_steps.pop(time, None)
        self._closed_until = times.item(-1) + self._step
        for is_real, suffix in ((True, ""), (False, "_without_battery")):
            flows, more_kwh = self._at_batteries(conditions, rows, moved, columns, is_real)
            lost_kwh = sum(one.curtailed_kwh for one in flows.values())
            surplus = np.nan_to_num(conditions.net_kwh - sum(more_kwh.values()) - lost_kwh)
            fed = rule.exports_kwh(conditions, more_kwh, surplus)
            if is_real:  # What passes a member's own limit is in the batteries' columns already.
                known = [flows[n].curtailed_kwh if n and n in flows else none for n in rule.plants]
                cut = (held[:, 0] - known).round(9).clip(0.0)
                columns |= dict(zip(map(plant_column, rule.plants), cut, strict=True))
                columns["curtailed_estimated_kwh"] = np.minimum(held[:, 1], cut).sum(axis=0)
            else:
                cut = cuts(rule.terms(conditions), fed, fed, surplus)
            saved_eur = self._saved_eur(conditions, flows, np.minimum(cut, fed))
            columns[f"curtailment{suffix}_eur"] = np.nan_to_num(saved_eur) + 0.0
            whole = cut.sum(axis=0)
            name = f"curtailed{suffix}_kwh"
            columns[name] = columns.get(name, none) + whole
            if (name := f"overload{suffix}_kwh") in columns:
                spared_kwh = self._spared_kwh(conditions, flows, cut, surplus)
                columns[name] = (columns[name] - spared_kwh).round(8).clip(0.0)
            if conditions.carbon_g_per_kwh is not None:
                bought_kwh = (whole - surplus.clip(0.0)).clip(0.0)
                name = f"emissions{suffix}_kg"
                columns[name] = columns[name] + conditions.carbon_g_per_kwh / 1000 * bought_kwh

    def _within_own_limits(self, conditions: Conditions) -> Conditions:
        """As meters show it. Only behind a battery's meter is the PV beyond a limit of any use."""
        if not (energy := conditions.by_member):
            return conditions
        draws = energy.draw_kwh.copy()
        alone = self._rule.meters.keys() - {pool.meter for pool in self._pools}
        for member, kwh in zip(energy.members, draws, strict=True):
            if member.id in alone:
                kwh += self._rule.meters[member.id].limit.curtailed_kwh(kwh, self._step)
        return replace(conditions, by_member=energy._replace(draw_kwh=draws))

    def _held_kwh(self, member: str | None, times: Ints) -> Floats:
        steps = (self.open_steps.get(time, {}) for time in times.tolist())
        return np.array([plants.get(member or COMMUNITY, (0.0, 0.0)) for plants in steps]).T

    def _at_batteries(
        self,
        conditions: Conditions,
        rows: list[int | None],
        moved: Mapping[str, Floats],
        columns: Columns,
        is_real: bool,
    ) -> tuple[_Flows, dict[str | None, Floats]]:
        """The flows at their meters, and what they draw. In the baseline only `existing` run."""
        assert conditions.by_member
        flows, more_kwh, energy = {}, {}, conditions.by_member
        for pool, row in zip(self._pools, rows, strict=True):
            running = [one for one in pool.batteries if is_real or one.existing]
            kwh, resold = np.zeros((2, len(conditions))), 0 * conditions.net_kwh
            for one in running:
                if is_real:
                    kwh += moved[one.id][:2]
                else:
                    kwh[0] += columns[own_column(one.id, "baseline_kwh")]
            if is_real and pool.meter:
                own = own_column(pool.batteries[0].id, "resold_kwh")
                resold = columns.get(
                    own if self._market.site.plans_by_meter else "resold_kwh", resold
                )
            standby_kw, meter = sum(one.standby_kw for one in running), pool.connections.battery
            plain = meter.flows(conditions, draw_kwh(energy, row), kwh[0], kwh[1], standby_kw)
            overlap = None if row is None else energy.overlap_kwh.get(row)
            flows[pool.meter] = plain.with_overlap(overlap)._replace(resold_kwh=resold)
            more_kwh[pool.meter] = kwh[0] - kwh[1] + standby_kw * self._step / HOUR
        return flows, more_kwh

    def _saved_eur(self, conditions: Conditions, flows: _Flows, cut: Floats) -> Floats:
        rule, energy, before, after = self._rule, conditions.by_member, dict(flows), dict(flows)
        assert energy
        eur: Floats = -(rule.terms(conditions).sell * cut).sum(axis=0)
        ids = [member.id for member in energy.members]
        for name, kwh in zip(rule.plants, cut, strict=True):
            if name is not None:
                if name not in flows:
                    own = rule.meters[name].flows(conditions, energy.draw_kwh[ids.index(name)])
                    before[name] = own.with_overlap(energy.overlap_kwh.get(ids.index(name)))
                after[name] = before[name]._replace(fed_kwh=before[name].fed_kwh - kwh)
        if rule.meters and cut.any():
            books = self._by_member.books
            sharing_eur, _, incentive_eur = books(conditions, after) - books(conditions, before)
            eur = eur + sharing_eur + incentive_eur
        return eur

    def _spared_kwh(
        self, conditions: Conditions, flows: _Flows, cut: Floats, surplus: Floats
    ) -> Floats:
        """The overload that the cuts remove, on the circuits that the ledger counts."""
        connections, spared = self._market.connections, np.zeros(len(conditions))
        cases = [
            (connections.circuit_behind(name), flows[name].drawn_kwh - flows[name].fed_kwh, kwh)
            for name, kwh in zip(self._rule.plants, cut, strict=True)
            if name and name in flows
        ]
        if connections.grid.meter == COMMUNITY:
            cases.append((connections.grid, -surplus, cut.sum(axis=0)))
        for circuit, drawn, kwh in cases:
            spared += circuit.overload_kwh(conditions, drawn)
            spared -= circuit.overload_kwh(conditions, drawn + kwh)
        return spared
