"""What the command `limit` does."""

import json
import sqlite3
import sys
import time
from contextlib import closing
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.past_limits import past_limits
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.adapters.payloads import LimitPayload, parse
from commonwatt.adapters.state_payload import LimitState
from commonwatt.cli.common import print_json, print_pairs
from commonwatt.cli.reaching import Target
from commonwatt.cli.status import limit_line, warn_if_unsaved
from commonwatt.daemon.orders.command_socket import ask
from commonwatt.daemon.orders.offline_orders import leave_limit
from commonwatt.daemon.orders.orders import Order
from commonwatt.errors import CheckError, InputError
from commonwatt.timebase import DAY, iso, parse_end, parse_time
from commonwatt.words import words

_PAST_DAYS, _MOST_PAST = 31, 50


def span(
    start: str | None, until: str | None, minutes: float | None, zone: ZoneInfo, now: float
) -> dict[str, Any]:
    """The times of an order. A time of day is the next one, and for the end, after the start."""

    def read(text: str, after: float) -> float:
        found = parse_end(text, zone, after)
        if _is_time_of_day(text):  # This refuses one that the clock shows twice that night.
            parse_time(f"{datetime.fromtimestamp(found, zone):%Y-%m-%d %H:%M}", zone)
        elif len(text.strip()) <= len("2027-01-31"):
            raise InputError(f"'{text}' names a whole day. Add the time, as in {text}T00:00.")
        return found

    begins = read(start, now) if start else now
    if start and _is_time_of_day(start):
        last = parse_end(start, zone, now - DAY)
        last_end = parse_end(until, zone, last) if until else last + 60 * (minutes or 0)
        if last <= now < last_end:
            raise InputError(
                f"--from {start} may mean the one that has passed, or the next. "
                "Leave it out to begin now, or put the date before it."
            )
    return {
        "start": iso(begins) if start else None,
        "until": iso(read(until, begins)) if until else None,
        "minutes": minutes,
    }


def give_limit(target: Target, fields: dict[str, Any] | None, *, as_json: bool) -> None:
    """Without `fields` it only lists the limits, and adds those that have ended lately."""
    order = Order(limit=parse(LimitPayload, json.dumps(fields).encode()) if fields else None)
    if state := ask(target.folder, order):
        if "limits" not in state.model_fields_set:
            raise CheckError("The daemon is of an earlier release, and has no limits. Restart it.")
        warn_if_unsaved(state)
    limits = state.limits if state else leave_limit(target.site_of_stopped(), order)
    ended = [] if fields else _ended(target)
    for one in limits:
        for caveat in one.caveats:
            said = words()["page"][f"caveat_{caveat}"]
            print(f"warning: Limit {one.id}: {said}", file=sys.stderr)
    if as_json:
        listed = {"limits": limits} | ({} if fields else {"ended": ended})
        dumped = {key: [one.model_dump(mode="json") for one in listed[key]] for key in listed}
        print_json({"running": state is not None, **dumped})
        return
    if not limits:
        print("No limit is in force or to come.")
    if limits or ended:
        print_pairs(limit_line(one, target.zone) for one in (*limits, *ended))
    if not state:
        print(f"No daemon is running on {target.folder}. No limit is obeyed before its next start.")


def _is_time_of_day(text: str) -> bool:
    return len(text.strip()) <= len("18:00")


def _ended(target: Target) -> list[LimitState]:
    if not (file := target.folder / FILE_NAME).exists():
        return []
    now = time.time()
    try:
        with closing(Journal(file, read_only=True)) as journal:
            return past_limits(journal, now - _PAST_DAYS * DAY, now, _MOST_PAST)
    except sqlite3.Error as error:
        raise InputError(f"{file}: {error}.") from None
