"""What each of a site's batteries moved, by the ledger, and would have moved by itself."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import InputError
from commonwatt.market.fleet_books import own_column
from commonwatt.market.own_meter_rule import following
from commonwatt.planning.problem import POWER_KW, Limits
from commonwatt.series.roster import Roster
from commonwatt.settings.batteries import SITE_BATTERY, ListedBattery
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

Ledger = dict[str, Floats]
MOVED = ("charged_kwh", "discharged_kwh")
_ROUNDING_KWH = 1e-6


def moved_kwh(site: Site, ledger: Ledger, pool: list[ListedBattery]) -> list[Floats]:
    """Charged and discharged by the batteries at one meter."""
    if not site.plans_by_meter:
        return [ledger[name] for name in MOVED]
    return [np.sum([ledger[own_column(one.id, name)] for one in pool], axis=0) for name in MOVED]


def fill_own_columns(site: Site, ledger: Ledger) -> None:
    """A journal may begin before a battery was added, or before `[battery]` got company."""
    for name in MOVED if site.batteries else ():
        columns = [own_column(one.id, name) for one in site.fleet]
        for column in columns:
            ledger.setdefault(column, np.zeros(len(ledger[name])))
        if (first := own_column(SITE_BATTERY, name)) in columns:
            named = sum(kwh for column, kwh in ledger.items() if column.endswith(f"/{name}"))
            ledger[first] = ledger[first] + (ledger[name] - named)
        unplaced = ledger[name] - sum(ledger[column] for column in columns)
        if site.plans_by_meter and np.abs(unplaced).max() > _ROUNDING_KWH:
            raise InputError(
                "The journal has energy of a battery that the site file no longer lists, so its "
                "meter is unknown. Settle that time with the site file as it was then."
            )


def alone_kwh(ledger: Ledger, battery: ListedBattery) -> Floats:
    """What it takes up in each step if it follows its own meter."""
    return ledger[own_column(battery.id, "baseline_kwh" if battery.existing else "alone_kwh")]


def followers(pool: list[ListedBattery]) -> list[ListedBattery]:
    """The batteries at a member's meter that have an owner, in the order that they are served."""
    return [one for one in pool if one.existing] + [
        one for one in pool if one.owner and not one.existing
    ]


def add_alone_flows(roster: Roster, ledger: Ledger) -> None:
    """For owned batteries that are not `existing`, of which the ledger has no baseline."""
    hours, pools = roster.step_seconds / HOUR, roster.site.pools()
    for number, member in enumerate(roster.members):
        if not (owned := followers(pools.get(member.id, []))):
            continue
        draw_kwh = roster.draw_kwh(number)
        for one in owned:
            draw_kwh = draw_kwh + one.standby_kw * hours
            if not one.existing:
                limits = Limits.of(one, one.capacity_kwh)
                surplus_kwh = -draw_kwh * roster.present(number)
                schedule = following(surplus_kwh, hours, limits, limits.floor_kwh)
                ledger[own_column(one.id, "alone_kwh")] = schedule[POWER_KW] * hours
            draw_kwh = draw_kwh + alone_kwh(ledger, one)
