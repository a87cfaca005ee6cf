"""What happened in a period, and the bills that follow from it."""

import logging
import math
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt.connections.site import Connections
from commonwatt.errors import InputError
from commonwatt.market.fleet_books import FleetBooks, own_column
from commonwatt.market.ledger import Entries, adds_up
from commonwatt.market.market import Market
from commonwatt.market.plant_books import SAVED, plant_column
from commonwatt.market.pools import pool_markets
from commonwatt.series.history import load_for_bills
from commonwatt.series.roster import Roster
from commonwatt.settings.batteries import ListedBattery
from commonwatt.settings.site import Site
from commonwatt.sharing.pro_rata import window_means
from commonwatt.timebase import HOUR, floor_to, iso, midnight
from commonwatt_sim.replay.backtest import Progress, run_backtest
from commonwatt_sim.replay.pv_plants import cuts_without_battery
from commonwatt_sim.replay.warnings import warn_about_replay
from commonwatt_sim.settlement.battery_flows import add_alone_flows, alone_kwh, moved_kwh
from commonwatt_sim.settlement.bills import Billing, Bills

log = logging.getLogger(__name__)

BILLED = (
    "arbitrage_eur",
    "incentive_eur",
    "sharing_eur",
    "network_eur",
    "capacity_eur",
    "standby_eur",
)
"""The ledger's columns that the meters' bills cover. Other cash is the community's own."""


@dataclass(frozen=True, eq=False)
class Period:
    roster: Roster
    conditions: Conditions
    ledger: dict[str, Floats]
    measured: Floats
    """As [member, step]: the share of the energy that a live meter reported."""
    lead_steps: int = 0
    """So many steps come before the time that is settled. They give the month's peaks and sums."""
    allocated_kwh: Floats | None = None
    """The operator's allocation as the roster has it, but NaN wherever it is not billed."""
    held_kwh: dict[int, Floats] = field(default_factory=dict)
    """By the member's number: what its plant held back. The roster's PV is without it."""

    def between(self, first: int, last: int) -> "Period":
        rows = slice(first, last)
        return Period(
            self.roster.between(int(self.conditions.clock[first]), last - first),
            self.conditions.take(rows),
            {name: values[rows] for name, values in self.ledger.items()},
            self.measured[:, rows],
            allocated_kwh=None if self.allocated_kwh is None else self.allocated_kwh[..., rows],
            held_kwh={number: kwh[rows] for number, kwh in self.held_kwh.items()},
        )

    def settled(self) -> "Period":
        return self.between(self.lead_steps, self.roster.steps)

    @cached_property
    def _pools(self) -> dict[str | None, list[ListedBattery]]:
        return self.roster.site.pools()

    @cached_property
    def _own_meter(self) -> list[Connection]:
        """That of the batteries which are behind no member's, if there are any."""
        pool = self._pools.get(None)
        return [Connections(self.roster.site.of_pool(pool)).battery] if pool else []

    def connections(self) -> list[Connection]:
        """The members', and then the batteries' if they have their own."""
        return self.roster.connections + self._own_meter

    def flows(self, number: int, *, with_battery: bool) -> MeterFlows:
        """Without the battery, those that are `existing` still follow their own meter."""
        roster, site = self.roster, self.roster.site
        is_member = number < len(roster.members)
        pool = self._pools.get(roster.members[number].id if is_member else None, [])
        if not (with_battery and pool):
            return self._flows_alone(number, [one for one in pool if one.existing])
        flows = self._flows(number, pool, *moved_kwh(site, self.ledger, pool))
        resold = own_column(pool[0].id, "resold_kwh") if site.plans_by_meter else "resold_kwh"
        return flows._replace(resold_kwh=self.ledger.get(resold, 0.0))

    def _flows_alone(self, number: int, batteries: list[ListedBattery]) -> MeterFlows:
        return self._flows(number, batteries, sum(alone_kwh(self.ledger, b) for b in batteries))

    def _flows(
        self,
        number: int,
        batteries: list[ListedBattery],
        charged_kwh: Floats | float,
        discharged_kwh: Floats | float = 0.0,
    ) -> MeterFlows:
        roster, standby_kw = self.roster, sum(one.standby_kw for one in batteries)
        is_member = number < len(roster.members)
        connection = roster.connections[number] if is_member else self._own_meter[0]
        draw = roster.draw_kwh(number) if is_member else np.zeros(roster.steps)
        flows = connection.flows(self.conditions, draw, charged_kwh, discharged_kwh, standby_kw)
        return flows.with_overlap(roster.overlap_kwh.get(number))

    def bill_alone_eur(self, number: int, batteries: list[ListedBattery]) -> float:
        """A member's, for the time that is settled, if these batteries follow its meter."""
        eur = Billing(self.roster.site, self.conditions).alone_eur(
            self.roster.connections[number], self._flows_alone(number, batteries)
        )
        if self.lead_steps:
            eur -= self.between(0, self.lead_steps).bill_alone_eur(number, batteries)
        return eur

    def bills(self, *, with_battery: bool) -> Bills:
        """For the time that is settled: the bills up to its end, less those up to its start."""
        site = self.roster.site
        allocated = self.allocated_kwh if with_battery == site.has_battery else None
        bills = Billing(site, self.conditions, allocated).bills(
            self.connections(), lambda number: self.flows(number, with_battery=with_battery)
        )
        if self.lead_steps:
            return bills - self.between(0, self.lead_steps).bills(with_battery=with_battery)
        return bills

    def operator_adds_eur(self, billed: Bills) -> float:
        """What `billed` costs the community beyond the rule on which a battery is priced."""
        if self.allocated_kwh is None or not self.roster.site.has_battery:
            return 0.0
        by_rule = replace(self, allocated_kwh=None).bills(with_battery=True)
        capped_eur = float(billed.capped_eur.sum() - by_rule.capped_eur.sum())
        return billed.community_eur - by_rule.community_eur - capped_eur


def from_history(site: Site, since: float, until: float, progress: Progress | None) -> Period:
    """The replay always begins with the history, so that periods add up."""
    planned, billed, roster = load_for_bills(site)
    step, origin = billed.step_seconds, billed.origin
    start, end = overlap(since, until, origin, origin + step * len(billed), "history")
    lead_from, steps = max(months_begin(site, start), origin), (end - origin) // step
    parts, conditions = planned.step_seconds // step, billed.played(0, steps)
    warn_about_replay(site, planned, steps // parts)
    ledger = {"charged_kwh": np.zeros(steps), "discharged_kwh": np.zeros(steps)}
    if site.has_battery:
        replayed = run_backtest(site, planned, steps // parts, keep_steps=True, progress=progress)
        columns = Entries.joined(replayed.entries).columns
        ledger = {name: (v / parts).repeat(parts) for name, v in columns.items() if adds_up(name)}
        if parts > 1 and SAVED not in ledger:
            price_again(replayed.site, conditions, ledger)
    elif site.curtailable:
        for name, kwh in cuts_without_battery(site, planned.played(0, steps // parts)).items():
            ledger[plant_column(name)] = (kwh / parts).repeat(parts)
    roster = roster.between(origin, steps)
    whole = Period(roster, conditions, ledger, np.broadcast_to(0.0, roster.load_kwh.shape))
    if site.curtailable:
        whole = _as_curtailed(whole, parts)
    if SAVED in ledger:
        price_again(replayed.site, whole.conditions, ledger)
    add_alone_flows(whole.roster, ledger)
    period = whole.between((lead_from - origin) // step, steps)
    return replace(period, lead_steps=(start - lead_from) // step)


def _as_curtailed(period: Period, parts: int) -> Period:
    """With the PV that the meters would have shown, as a journal has it.

    A planned step has so many `parts`. They give way by what the plant feeds in during each.
    """
    roster, conditions = period.roster, period.conditions
    cut_kwh = np.zeros_like(roster.pv_kwh)
    for number, member in enumerate(roster.members):
        if (kwh := period.ledger.get(plant_column(member.id))) is not None:
            flows = period.flows(number, with_battery=True)
            able_kwh = np.minimum(flows.fed_kwh, roster.pv_kwh[number].clip(0.0))
            share = kwh / np.maximum(window_means(able_kwh, parts), 1e-12)
            cut_kwh[number] = able_kwh * share.clip(max=1.0) + flows.curtailed_kwh * (kwh > 0)
    if not (energy := conditions.by_member):
        return period
    roster = replace(roster, pv_kwh=roster.pv_kwh - cut_kwh)
    totals = roster.totals()
    net_kwh = totals["pv"] - totals["load"]
    conditions = replace(
        conditions,
        pv_kwh=totals["pv"],
        surplus_kwh=net_kwh.clip(0.0),
        need_kwh=(-net_kwh).clip(0.0),
        host_pv_kwh=totals.get("host_pv"),
        by_member=energy._replace(draw_kwh=energy.draw_kwh + cut_kwh),
    )
    held_kwh = {number: kwh for number, kwh in enumerate(cut_kwh) if kwh.any()}
    return replace(period, roster=roster, conditions=conditions, held_kwh=held_kwh)


def price_again(site: Site, conditions: Conditions, ledger: dict[str, Floats]) -> None:
    """Replace what the bills cover by what the battery's energy is worth in these conditions."""
    charged, discharged = ledger["charged_kwh"], ledger["discharged_kwh"]
    if site.plans_by_meter:
        each = {one.id: moved_kwh(site, ledger, [one]) for one in site.fleet}
        moved = {name: np.array([*kwh, kwh[0] - kwh[1]]) for name, kwh in each.items()}
        priced = FleetBooks(Market(site), pool_markets(site)).value(conditions, moved)
        ledger |= {name: values for name, values in priced.items() if "/" in name}
    else:
        priced = Market(site).value(conditions, charged, discharged, charged - discharged)
    ledger |= {name: priced.get(name, 0 * charged) for name in (*BILLED, "resold_kwh")}
    ledger.pop(SAVED, None)  # It is in the members' bills, with the battery and without it.


def months_begin(site: Site, start: int) -> int:
    """A capacity charge and a cap on exports go by the whole month so far."""
    if not any(
        terms.capacity_eur_per_kw_month or terms.export_cap != "none"
        for terms in site.tariffs_in_use()
    ):
        return start
    first_day = datetime.fromtimestamp(start, site.zone).date().replace(day=1)
    return floor_to(midnight(first_day, site.zone), HOUR)


def overlap(since: float, until: float, first: int, last: int, source: str) -> tuple[int, int]:
    start, end = floor_to(max(since, first), HOUR), floor_to(min(until, last), HOUR)
    if end <= start:
        raise InputError(
            f"The {source} runs from {iso(first)} to {iso(last)}, outside that period."
        )
    if -math.inf < since < first or last < until < math.inf:
        log.warning("The %s covers only %s to %s of that period.", source, iso(start), iso(end))
    return start, end
