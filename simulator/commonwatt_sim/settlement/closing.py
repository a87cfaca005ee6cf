"""Close a period: number its statements, and add what earlier periods have to carry."""

import logging
from collections.abc import Sequence
from datetime import datetime, timedelta

from commonwatt.adapters.closed_periods import ClosedPeriod, Days, Entry, periods_of, require_own
from commonwatt.errors import InputError
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR, floor_to, iso, midnight
from commonwatt_sim.replay.backtest import Progress
from commonwatt_sim.settlement.differences import differences, with_key
from commonwatt_sim.settlement.owners import owner_of
from commonwatt_sim.settlement.settle import settle

log = logging.getLogger(__name__)


def prepare_close(
    site: Site,
    entries: Sequence[Entry],
    days: Days,
    *,
    key: str | None = None,
    journal: bool = False,
    incentive_paid_eur: float | None = None,
    progress: Progress | None = None,
) -> ClosedPeriod:
    """The entry that would close these days. Nothing is stored."""
    closed = periods_of(entries)
    _check_place(site, closed, days)
    result = settle(
        with_key(site, key),
        days.first_day,
        days.last_day,
        journal=journal,
        progress=progress,
        incentive_paid_eur=incentive_paid_eur,
    )
    summary = result.summary()
    edges = (days.first_day, days.last_day + timedelta(1))
    if [summary["from"], summary["to"]] != [
        iso(floor_to(midnight(d, site.zone), HOUR)) for d in edges
    ]:
        raise InputError(
            f"The data cover only {summary['from']} to {summary['to']}, so {days.label} cannot be "
            "closed. Add the missing data, or close fewer days."
        )
    new = ClosedPeriod(
        **days.model_dump(),
        journal=journal,
        key=key,
        incentive_paid_eur=incentive_paid_eur,
        summary=summary,
        statements=result.statements(),
        carried_cents={},
    )
    new.carried_cents = differences(site, entries, new)
    year = days.last_day.year
    issued = sum(len(one.statements) for one in closed if one.last_day.year == year)
    pairs = zip(new.summary["members"], new.statements, strict=True)
    for count, (row, statement) in enumerate(pairs, issued + 1):
        lines = {label: c[row["id"]] for label, c in new.carried_cents.items() if row["id"] in c}
        row["number"] = statement["number"] = f"{year}-{count:05}"
        statement["corrections"] = [
            {"period": label.replace(" to ", " \N{EN DASH} "), "eur": cents / 100}
            for label, cents in lines.items()  # The dash serves in every language.
        ]
        row["corrections_eur"] = sum(lines.values()) / 100
        row["total_due_eur"] = (round(100 * row["due_eur"]) + sum(lines.values())) / 100
    new.summary["closed"] = datetime.now(site.zone).isoformat(timespec="seconds")
    new.summary["corrections"] = [
        {"period": label, "id": member, "eur": cents / 100}
        for label, line in new.carried_cents.items()
        for member, cents in line.items()
    ]
    return new


def require_same_site(site: Site, entries: Sequence[Entry]) -> None:
    remedy = "Set it back, or give the site another storage.directory."
    require_own(entries, site.site.id, site.site.currency, remedy)


def _check_place(site: Site, closed: Sequence[ClosedPeriod], days: Days) -> None:
    require_same_site(site, closed)
    for one in closed:
        if one.label == days.label:
            raise InputError(f"{one.label} is closed already. To see it again, leave out --close.")
        if one.overlaps(days.first_day, days.last_day):
            raise InputError(
                f"{one.label} is closed, and periods cannot overlap. The first day after the "
                f"closed ones is {closed[-1].last_day + timedelta(1)}."
            )
    ends = [one.last_day for one in closed if one.last_day < days.first_day]
    if ends and (first_open := ends[-1] + timedelta(1)) < days.first_day:
        log.warning("The days from %s until this period are still open.", first_open)


def warn_if_nothing_is_held_back(site: Site) -> None:
    """A member's own battery is that member's cost."""
    community = site.community
    has_fund = community.key == "split" and community.split and community.split.fund
    is_owned = site.has_battery and any(owner_of(one) is None for one in site.fleet)
    if is_owned and not (community.costs_eur_per_year or has_fund):
        log.warning(
            "The payouts hold back nothing for the battery's price or upkeep. Set "
            "community.costs_eur_per_year, or a fund in community.split."
        )
