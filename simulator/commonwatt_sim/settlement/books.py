"""What one run of `settle` gives: a closed period from the store, or figures worked out now."""

import logging
from dataclasses import dataclass
from datetime import date
from typing import Any

from commonwatt.adapters.closed_periods import (
    STORE_NAME,
    ClosedPeriod,
    Days,
    IncentivePaid,
    add_entries,
    periods_of,
    read_entries,
)
from commonwatt.errors import InputError
from commonwatt.settings.site import Site
from commonwatt_sim.replay.backtest import Progress
from commonwatt_sim.settlement.closing import prepare_close, require_same_site
from commonwatt_sim.settlement.differences import require_correctable, with_key
from commonwatt_sim.settlement.settle import settle

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    first_day: date | None
    last_day: date | None
    key: str | None
    journal: bool
    incentive_paid_eur: float | None


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    statements: list[dict[str, Any]]
    state: str
    """In words, for the treasurer."""
    is_payable: bool
    """False where bank files could pay the same days twice."""


def look_up(site: Site, asked: Request, progress: Progress, *, with_statements: bool) -> Outcome:
    span = asked.first_day or date.min, asked.last_day or date.max
    closed = periods_of(read_entries(site.storage.directory / STORE_NAME, span))
    if closed and (closed[0].first_day, closed[0].last_day) == span:
        require_same_site(site, [one := closed[0]])
        if asked.key not in (None, one.summary["key"]) or asked.incentive_paid_eur is not None:
            log.warning("%s is closed, so --key and --incentive-paid change nothing.", one.label)
        return _as_issued(one)
    result = settle(
        with_key(site, asked.key),
        asked.first_day,
        asked.last_day,
        journal=asked.journal,
        progress=progress,
        incentive_paid_eur=asked.incentive_paid_eur,
    )
    if closed:
        log.warning(
            "These days overlap the closed period %s. They are worked out anew, and get no bank "
            "files. For what was issued, give that period's own dates.",
            closed[0].label,
        )
    elif with_statements and site.community.iban:
        log.warning(
            "These days are not closed, and --close will write their payments again. Upload only "
            "the bank files of the close, or members are paid twice."
        )
    statements = result.statements() if with_statements else []
    return Outcome(result.summary(), statements, "Not closed", not closed)


def close(site: Site, asked: Request, progress: Progress, *, dry_run: bool) -> Outcome:
    if not (asked.first_day and asked.last_day):
        raise InputError("--close needs --from and --to.")
    days, paid = Days(first_day=asked.first_day, last_day=asked.last_day), asked.incentive_paid_eur
    entries = read_entries(store := site.storage.directory / STORE_NAME)
    same = [one for one in periods_of(entries) if one.label == days.label]
    if same and paid is not None:
        if dry_run:
            raise InputError(
                f"{days.label} is closed. Enter its incentive without --dry-run. A dry run of the "
                "next close then shows the difference."
            )
        require_same_site(site, same)
        require_correctable(site, same[0], paid)
        late = IncentivePaid(**days.model_dump(), incentive_paid_eur=paid)
        add_entries(store, [late], after=len(entries))
        note = f". The next close carries the difference to {site.money.amount(paid)} of incentive."
        return _as_issued(same[0], note)
    new = prepare_close(
        site,
        entries,
        days,
        key=asked.key,
        journal=asked.journal,
        incentive_paid_eur=paid,
        progress=progress,
    )
    if dry_run:
        for document in (*new.statements, *new.summary["members"]):
            del document["number"]
        del new.summary["closed"]
        return Outcome(new.summary, new.statements, "Not closed: this is a dry run", False)
    add_entries(store, [new], after=len(entries))
    return _as_issued(new)


def _as_issued(period: ClosedPeriod, note: str = "") -> Outcome:
    first, last = (period.statements[n]["number"] for n in (0, -1))
    state = f"Closed on {period.summary['closed'][:10]}, with statements {first} to {last}{note}"
    return Outcome(period.summary, period.statements, state, True)
