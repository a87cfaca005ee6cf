"""What happened in a period, and the bills that follow from it."""

import logging
import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.connection import Connection, MeterFlows
from commonwatt.connections.site import Connections
from commonwatt.connections.tariffs import tariff_book
from commonwatt.errors import InputError
from commonwatt.market.ledger import Entries
from commonwatt.series.history import load_with_members
from commonwatt.series.roster import Roster
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR, floor_to, iso, midnight
from commonwatt_sim.replay.backtest import Progress, run_backtest
from commonwatt_sim.replay.warnings import warn_about_replay
from commonwatt_sim.settlement.bills import Billing, Bills

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Period:
    roster: Roster
    conditions: Conditions
    ledger: dict[str, Floats]
    measured: Floats
    """As [member, step]: the share of the energy that a live meter reported."""
    lead_steps: int = 0
    """So many steps come before the time that is settled. They give the month's peaks."""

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

    def connections(self) -> list[Connection]:
        """The members', and then the battery's if it has its own."""
        battery = Connections(self.roster.site).battery
        return self.roster.connections + ([] if battery.is_member else [battery])

    def flows(self, number: int, *, with_battery: bool) -> MeterFlows:
        roster = self.roster
        is_member = number < len(roster.members)
        connection = roster.connections[number] if is_member else Connections(roster.site).battery
        draw = roster.draw_kwh(number) if is_member else np.zeros(roster.steps)
        if with_battery and (not is_member or connection.id == roster.site.battery.behind):
            charged, discharged = self.ledger["charged_kwh"], self.ledger["discharged_kwh"]
            return connection.flows(
                self.conditions, draw, charged, discharged, roster.site.battery.standby_kw
            )
        return connection.flows(self.conditions, draw)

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
    history, roster = load_with_members(site)
    assert roster
    step, origin = history.step_seconds, history.origin
    start, end = overlap(since, until, origin, origin + step * len(history), "history")
    lead_from = max(peaks_begin(site, start), origin)
    steps = (end - origin) // step
    warn_about_replay(site, history, steps)
    replayed = run_backtest(site, history, steps, keep_steps=True, progress=progress)
    roster, ledger = roster.between(origin, steps), Entries.joined(replayed.entries).columns
    unmeasured = np.broadcast_to(0.0, roster.load_kwh.shape)
    whole = Period(roster, history.played(0, steps), ledger, unmeasured)
    period = whole.between((lead_from - origin) // step, steps)
    return replace(period, lead_steps=(start - lead_from) // step)


def peaks_begin(site: Site, start: int) -> int:
    """A capacity charge goes by the peaks of the whole month so far."""
    if not tariff_book(site).has_capacity_charge:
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
