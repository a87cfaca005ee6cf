"""The one route that a member's link opens."""

import logging
import threading
import time
from collections import Counter
from datetime import date, datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request

from commonwatt.errors import InputError
from commonwatt.web.access import MEMBER_ROUTE, bearer_token
from commonwatt.web.members.links import Links
from commonwatt.web.members.statements import Statement, Statements
from commonwatt.web.station import Station

log = logging.getLogger(__name__)

MONTHS = 24
REQUESTS_PER_MINUTE = 60


class _Requests:
    """Counts each member's requests in the current minute."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._since = time.monotonic()
        self._lock = threading.Lock()

    def allows(self, member: str) -> bool:
        with self._lock:
            if time.monotonic() - self._since >= 60:
                self._counts, self._since = Counter(), time.monotonic()
            self._counts[member] += 1
            return self._counts[member] <= REQUESTS_PER_MINUTE


def member_api(station: Station) -> APIRouter:
    api, statements, requests = APIRouter(), Statements(), _Requests()
    logged: set[str] = set()

    def identify(request: Request) -> str:
        links = Links(station.site.storage.directory)
        try:
            member = links.member_of(bearer_token(request.headers))
        except (InputError, OSError) as error:
            if str(error) not in logged:  # Anyone can ask, and must not be able to fill the log.
                logged.add(str(error))
                log.warning("Members' links do not work: %s", error)
            raise HTTPException(503, "Links cannot be checked now.") from None
        if member is None:
            challenge = {"WWW-Authenticate": "Bearer"}
            raise HTTPException(401, "This link is not valid, or was revoked.", challenge)
        if not requests.allows(member):
            reason = f"A link may ask {REQUESTS_PER_MINUTE} times a minute."
            raise HTTPException(429, reason, {"Retry-After": "60"})
        return member

    @api.get(MEMBER_ROUTE)
    def member(
        request: Request,
        month: Annotated[str | None, Query(description="As 2027-01. By default this one.")] = None,
    ) -> Statement:
        """The energy and share of the member whose token is given, by the rule of `settle`."""
        site, who, now = station.site, identify(request), station.clock.now()
        months = _months_back(datetime.fromtimestamp(now, site.zone).date())
        if (month := month or next(iter(months))) not in months:
            raise HTTPException(422, f"month: give one of the last {MONTHS}, as 2027-01.")
        settled = statements.of(site, months[month], now)
        figures = settled.figures.get(who)
        return Statement(
            name=site.title,
            timezone=site.site.timezone,
            currency=site.site.currency,
            language=site.site.language,
            member=who,
            month=month,
            months=list(months),
            status="empty" if settled.status == "ready" and not figures else settled.status,
            start=settled.start,
            end=settled.end,
            figures=figures,
            closed=settled.closed,
            worked_out=settled.worked_out,
            renewing=settled.renewing,
        )

    return api


def _months_back(today: date) -> dict[str, date]:
    this = 12 * today.year + today.month - 1
    firsts = (date(n // 12, n % 12 + 1, 1) for n in range(this, this - MONTHS, -1))
    return {f"{first:%Y-%m}": first for first in firsts}
