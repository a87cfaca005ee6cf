"""What happened in a period, and the bills that follow from it."""

import logging
import math
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt.connections.site import Connections
from commonwatt.errors import InputError
from commonwatt.market.ledger import Entries, adds_up
from commonwatt.market.market import Market
from commonwatt.series.history import load_for_bills
from commonwatt.series.roster import Roster
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR, floor_to, iso, midnight
from commonwatt_sim.replay.backtest import Progress, run_backtest
from commonwatt_sim.replay.warnings import warn_about_replay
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

    def between(self, first: int, last: int) -> "Period":
        rows = slice(first, last)
        return Period(
            self.roster.between(int(self.conditions.clock[first]), last - first),
            self.conditions.take(rows),
            {name: values[rows] for name, values in self.ledger.items()},
            self.measured[:, rows],
        )

    def settled(self) -> "Period":
        return self.between(self.lead_steps, self.roster.steps)

    @cached_property
    def _battery(self) -> Connection:
        return Connections(self.roster.site).battery

    def connections(self) -> list[Connection]:
        """The members', and then the battery's if it has its own."""
        has_own = self.roster.site.has_battery and not self._battery.is_member
        return self.roster.connections + [self._battery] * has_own

    def flows(self, number: int, *, with_battery: bool) -> MeterFlows:
        roster, ledger = self.roster, self.ledger
        is_member = number < len(roster.members)
        connection = roster.connections[number] if is_member else self._battery
        draw = roster.draw_kwh(number) if is_member else np.zeros(roster.steps)
        if with_battery and (not is_member or connection.id == roster.site.battery.behind):
            moved = ledger["charged_kwh"], ledger["discharged_kwh"], roster.site.battery.standby_kw
            flows = connection.flows(self.conditions, draw, *moved)
            flows = flows._replace(resold_kwh=ledger.get("resold_kwh", 0.0))
        else:
            flows = connection.flows(self.conditions, draw)
        return flows.with_overlap(roster.overlap_kwh.get(number))

    def bills(self, *, with_battery: bool) -> Bills:
        """For the time that is settled: the bills up to its end, less those up to its start."""
        bills = Billing(self.roster.site, self.conditions).bills(
            self.connections(), lambda number: self.flows(number, with_battery=with_battery)
        )
        if self.lead_steps:
            return bills - self.between(0, self.lead_steps).bills(with_battery=with_battery)
        return bills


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
        if parts > 1:
            price_again(replayed.site, conditions, ledger)
    roster = roster.between(origin, steps)
    whole = Period(roster, conditions, ledger, np.broadcast_to(0.0, roster.load_kwh.shape))
    period = whole.between((lead_from - origin) // step, steps)
    return replace(period, lead_steps=(start - lead_from) // step)


def price_again(site: Site, conditions: Conditions, ledger: dict[str, Floats]) -> None:
    """Replace what the bills cover by what the battery's energy is worth in these conditions."""
    charged, discharged = ledger["charged_kwh"], ledger["discharged_kwh"]
    priced = Market(site).value(conditions, charged, discharged, charged - discharged)
    ledger |= {name: priced.get(name, 0 * charged) for name in (*BILLED, "resold_kwh")}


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
