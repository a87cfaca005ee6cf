"""What closed periods would come to today, less what was issued for them."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from itertools import groupby, pairwise, takewhile
from typing import Any

from commonwatt.adapters.closed_periods import ClosedPeriod, Days, Entry, IncentivePaid, periods_of
from commonwatt.errors import InputError
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt_sim.settlement.settle import Settlement, settle

log = logging.getLogger(__name__)

YEARS_BACK = 2
"""A close looks at its own calendar year and so many before, since each period is settled anew."""

Cents = dict[str, int]


def with_key(site: Site, key: str | None) -> Site:
    return with_overrides(site, {"community.key": key}) if key else site


def differences(site: Site, entries: Sequence[Entry], new: ClosedPeriod) -> dict[str, Cents]:
    """What `new` has to carry, by the label of a period or a year, and by member."""
    closed = periods_of(entries)
    paid = {entry.label: entry.incentive_paid_eur for entry in (*entries, new)}
    since_last_close = takewhile(lambda one: isinstance(one, IncentivePaid), reversed(entries))
    paid_late = {one.last_day.year for one in since_last_close}
    recent = [
        one
        for one in closed
        if one.last_day.year >= new.last_day.year - YEARS_BACK or one.last_day.year in paid_late
    ]
    today, lines = {new.label: new.summary}, {}

    def carry(label: str, summary: dict[str, Any], issued: Sequence[dict[str, Any]]) -> None:
        cents = Counter(_due_cents(summary))
        for earlier in issued:
            cents.subtract(_due_cents(earlier))
        for period in closed:
            cents.subtract(period.carried_cents.get(label, {}))
        if line := {member: amount for member, amount in cents.items() if amount}:
            _require_present(line.keys() - _due_cents(new.summary).keys())
            lines[label] = line

    for one in recent:
        with _or_left_as_issued(one.label):
            today[one.label] = _again(site, [one], paid[one.label], new)
            carry(one.label, today[one.label], [one.summary])
    for year, group in groupby(periods_of([*recent, new]), lambda one: one.first_day.year):
        parts = list(group)
        if len(parts) == 1 or parts[-1].last_day != date(year, 12, 31):
            continue
        with _or_left_as_issued(f"The year {year}"):
            if any(one.label not in today for one in parts):
                raise InputError("Not all of its periods can be settled today.")
            each, whole_eur = [today[one.label] for one in parts], None
            if any(paid[one.label] is not None for one in parts):
                whole_eur = sum(one["community_cash"]["incentive_eur"] for one in each)
            carry(str(year), _again(site, parts, whole_eur, new), each)
    return lines


def require_correctable(site: Site, period: ClosedPeriod, paid_eur: float) -> None:
    """Money that no close could divide must not be taken in."""
    try:
        _again(site, [period], paid_eur, period)
    except InputError as error:
        raise InputError(
            f"{period.label} cannot be settled again, so the amount cannot be divided and was not "
            f"stored. {error}"
        ) from None


def _again(
    site: Site, parts: Sequence[ClosedPeriod], paid_eur: float | None, new: ClosedPeriod
) -> dict[str, Any]:
    """These periods as one, on today's data and settings."""
    first, last = parts[0], parts[-1]
    for one, other in pairwise(parts):
        if one.last_day + timedelta(1) != other.first_day:
            raise InputError(f"The days after {one.last_day} are not closed.")
        if (one.journal, one.key) != (other.journal, other.key):
            raise InputError("Its periods were closed with different --key or --journal.")
    days = Days(first_day=first.first_day, last_day=last.last_day)
    with _quietly():
        result = settle(
            with_key(site, first.key),
            days.first_day,
            days.last_day,
            journal=first.journal,
            incentive_paid_eur=paid_eur,
        )
    summary = result.summary()
    if (summary["from"], summary["to"]) != (first.summary["from"], last.summary["to"]):
        raise InputError("The data no longer cover all of it.")
    due, present = _due_cents(summary), _due_cents(new.summary)
    billed = {name for one in parts for name, cents in _due_cents(one.summary).items() if cents}
    billed |= {name for name, cents in due.items() if cents}
    _require_present(billed - (due.keys() & present.keys()))
    _require_readings(site, result, parts)
    return summary


def _require_readings(site: Site, result: Settlement, parts: Sequence[ClosedPeriod]) -> None:
    """Where an operator's file is blank, a member is taken to have joined later or left earlier.
    That guess must not take back energy that was billed."""
    stated = {member.id: (member.joins, member.leaves) for member in site.members}
    lost_kwh: defaultdict[str, float] = defaultdict(float)
    for sign, summary in [*((1, one.summary) for one in parts), (-1, result.summary())]:
        for row in summary["members"]:
            lost_kwh[row["id"]] += sign * (row["import_kwh"] + row["export_kwh"])
    for member in result.workings.whole.roster.members:
        joins, leaves = stated.get(member.id, (None, None))
        is_late = not joins and member.joins and member.joins > parts[0].first_day
        is_early = not leaves and member.leaves and member.leaves <= parts[-1].last_day
        if (is_late or is_early) and lost_kwh[member.id] > 0.001:
            raise InputError(
                f"The operator's file lacks readings of '{member.id}' that were billed. Bring "
                f"them back, or confirm its `{'joins' if is_late else 'leaves'}` in [[members]]."
            )


def _require_present(gone: set[str]) -> None:
    """A member with no statement in the new period cannot be given its part of a correction."""
    if gone:
        raise InputError(f"'{min(gone)}' is gone from the site. Keep it there, with `leaves`.")


def _due_cents(summary: dict[str, Any]) -> Cents:
    return {row["id"]: round(100 * row["due_eur"]) for row in summary["members"]}


@contextmanager
def _or_left_as_issued(what: str) -> Iterator[None]:
    """Data that are gone are unknown. They must not take back what was paid."""
    try:
        yield
    except InputError as error:
        log.warning("%s is not checked for differences, and stays as issued. %s", what, error)


@contextmanager
def _quietly() -> Iterator[None]:
    """Warnings about old periods would bury those about the one that is being closed."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)
