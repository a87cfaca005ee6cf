"""Members' statements by month: settled one at a time, for all members at once, and cached."""

import logging
import threading
import time
from calendar import monthrange
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import Any, Literal, NamedTuple

from commonwatt.adapters.closed_periods import (
    STORE_NAME,
    ClosedPeriod,
    periods_of,
    read_entries,
    require_own,
)
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.adapters.payloads import Payload, Time, moment
from commonwatt.settings.site import Site
from commonwatt.timebase import midnight
from commonwatt.web.members.settling import settle_apart

log = logging.getLogger(__name__)

KEEP_SECONDS = 900

Status = Literal["ready", "working", "empty", "unavailable"]


class Figures(Payload):
    """The columns of `settle` that a member sees. No other leaves the server."""

    share_eur: float
    payout_eur: float
    bill_alone_eur: float
    bill_eur: float
    metered_bill_eur: float
    load_kwh: float
    pv_kwh: float
    import_kwh: float
    export_kwh: float
    shared_in_kwh: float
    shared_out_kwh: float
    from_battery_kwh: float
    to_battery_kwh: float
    estimated_kwh: float


class Statement(Payload):
    """One member's month so far."""

    name: str
    """The site's."""
    timezone: str
    currency: str
    """Of every amount, also where a key's name says `eur`."""
    language: str
    """`site.language`, in which the page is shown."""
    member: str
    month: str
    months: list[str]
    """Those that can be asked for, newest first."""
    status: Status
    """`working` means: ask again in a few seconds. `empty` means that nothing is settled."""
    start: Time | None = None
    end: Time | None = None
    figures: Figures | None = None
    closed: bool = False
    """Whether these are the figures of closed periods, which never change."""
    worked_out: Time | None = None
    """When an open month's figures were worked out."""
    renewing: bool = False
    """Whether newer figures are on their way. Ask again in a few seconds."""


@dataclass(frozen=True)
class Month:
    status: Status
    start: datetime | None = None
    end: datetime | None = None
    figures: dict[str, Figures] = field(default_factory=dict)
    closed: bool = False
    worked_out: datetime | None = None
    renewing: bool = False


class _Kept(NamedTuple):
    site: Site
    since: float
    """By the monotonic clock."""
    store_changed: int
    month: Month


class Statements:
    def __init__(self, settle: Callable[[Site, date, date], dict[str, Any]] = settle_apart) -> None:
        self._settle = settle
        self._kept: dict[date, _Kept] = {}
        self._busy = threading.Lock()

    def of(self, site: Site, first_day: date, now: float) -> Month:
        """This never waits. An old result serves, with its age, while a new one is worked out.

        `now` is the daemon's time, with which a new result is dated.
        """
        kept = self._kept.get(first_day)
        is_current = kept and kept.store_changed == _store_changed(site)
        is_fresh = (
            kept
            and is_current
            and kept.site is site
            and time.monotonic() - kept.since < KEEP_SECONDS
        )
        if not is_fresh and self._busy.acquire(blocking=False):
            threading.Thread(
                target=self._renew, args=(site, first_day, now), name="statements", daemon=True
            ).start()
        if not (kept and is_current):  # The month may have been closed since.
            return Month("working")
        return replace(kept.month, renewing=not (is_fresh or kept.month.closed))

    def _renew(self, site: Site, first_day: date, now: float) -> None:
        changed = _store_changed(site)
        try:
            month = self._work_out(site, first_day, now)
        except Exception as error:
            # The cause may name another member, so only the log has it.
            log.warning("Members' links cannot show %s: %s", f"{first_day:%Y-%m}", error)
            month = Month("unavailable")
        self._kept[first_day] = _Kept(site, time.monotonic(), changed, month)
        self._busy.release()

    def _work_out(self, site: Site, first_day: date, now: float) -> Month:
        last_day = first_day.replace(day=monthrange(first_day.year, first_day.month)[1])
        entries = read_entries(site.storage.directory / STORE_NAME, (first_day, last_day))
        require_own(entries, site.site.id, site.site.currency, "Set it back.")
        closed = periods_of(entries)
        days = (first_day + timedelta(n) for n in range(last_day.day))
        if all(any(one.overlaps(day, day) for one in closed) for day in days):
            return _as_closed(closed)
        if not _has_settled_hours(site, first_day, last_day):
            return Month("empty")
        summary = self._settle(site, first_day, last_day)
        start, end = (datetime.fromisoformat(summary[edge]) for edge in ("from", "to"))
        figures = {row["id"]: Figures.model_validate(row) for row in summary["members"]}
        return Month("ready", start, end, figures, worked_out=moment(int(now)))


def _as_closed(periods: list[ClosedPeriod]) -> Month:
    """A month within a longer period shows all of that period, with its dates."""
    sums: dict[str, dict[str, float]] = {}
    for row in (row for one in periods for row in one.summary["members"]):
        own = sums.setdefault(row["id"], {})
        for name in Figures.model_fields.keys() & row.keys():
            own[name] = round(own[name] + row[name], 6) if name in own else row[name]
    start, end = periods[0].summary["from"], periods[-1].summary["to"]
    figures = {member: Figures.model_validate(own) for member, own in sums.items()}
    return Month("ready", datetime.fromisoformat(start), datetime.fromisoformat(end), figures, True)


def _store_changed(site: Site) -> int:
    try:
        return (site.storage.directory / STORE_NAME).stat().st_mtime_ns
    except OSError:
        return 0


def _has_settled_hours(site: Site, first_day: date, last_day: date) -> bool:
    if not (file := site.storage.directory / FILE_NAME).exists():
        return False
    start, end = midnight(first_day, site.zone), midnight(last_day + timedelta(1), site.zone)
    with closing(Journal(file, read_only=True)) as journal:
        return next(journal.ledger(start, end), None) is not None
