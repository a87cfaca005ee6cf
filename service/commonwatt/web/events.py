"""Past alarms, orders and corrections, and what was in force, for the API."""

from contextlib import closing
from typing import Any, Literal

from commonwatt.adapters.journal.correction import Summary
from commonwatt.adapters.journal.journal import ALARM_CLEARED, ALARM_RAISED, Journal
from commonwatt.adapters.journal.past_limits import past_limits, recorded_limit
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.adapters.payloads import OverridePayload, Payload, Time, moment
from commonwatt.adapters.state_payload import LimitState
from commonwatt.market.ledger import cash_eur
from commonwatt.settings.site import Site
from commonwatt.web.spans import Span, read_spans
from commonwatt.words.details import from_json, translations

MAX_EVENTS = 500
"""Of alarms, and as many of orders, so that a flapping alarm hides no order."""


class Event(Payload):
    """Only the keys that belong to its kind are given."""

    time: Time
    kind: Literal[
        "alarm_raised",
        "alarm_cleared",
        "override",
        "resume",
        "replacement",
        "soh",
        "correction",
        "limit_set",
        "limit_ended",
    ]
    via: str | None = None
    battery: str | None = None
    """The id of the one battery that it is about."""
    code: str | None = None
    translations: dict[str, str] | None = None
    """An alarm's details, by language."""
    override: OverridePayload | None = None
    limit: LimitState | None = None
    soh: float | None = None
    correction: Summary | None = None
    change_eur: float | None = None
    """What a correction added to the earnings."""


class Events(Payload):
    events: list[Event]
    """Newest first."""
    truncated: bool
    """Whether older ones in the period are left out."""
    limits: list[LimitState] | None = None
    """The timed limits that were in force in the period and have ended, if there are any."""
    spans: list[Span] | None = None
    """The alarms, overrides, shadow mode and downtime that reach into the period, if any do."""


def read_events(site: Site, start: float, end: float) -> Events:
    """A correction belongs both to the time when it was made and to the hours that it changed."""
    if not (file := site.storage.directory / FILE_NAME).exists():
        return Events(events=[], truncated=False)
    with closing(Journal(file, read_only=True)) as journal:
        alarms = journal.events(start, end, [ALARM_RAISED, ALARM_CLEARED], MAX_EVENTS + 1)
        orders = journal.events(start, end, ["order"], MAX_EVENTS + 1)
        limits = journal.events(start, end, ["limit_set", "limit_ended"], MAX_EVENTS + 1)
        ended = past_limits(journal, start, end, MAX_EVENTS)
        spans, has_more = read_spans(journal, site, start, end, MAX_EVENTS)
        corrections = [
            one
            for one in reversed(journal.corrections())
            if start <= one.time.timestamp() < end
            or (one.start.timestamp() < end and start < one.end.timestamp())
        ]
    events = [
        *(_alarm(*row) for row in alarms[:MAX_EVENTS]),
        *(event for time, _, order in orders[:MAX_EVENTS] for event in _orders(time, order)),
        *(_limit(*row) for row in limits[:MAX_EVENTS]),
        *map(_correction, corrections[:MAX_EVENTS]),
    ]
    return Events(
        events=sorted(events, key=lambda event: event.time, reverse=True),
        truncated=has_more
        or max(len(alarms), len(orders), len(limits), len(corrections)) > MAX_EVENTS,
        limits=ended or None,
        spans=spans or None,
    )


def _alarm(time: float, kind: Any, saved: dict[str, Any]) -> Event:
    event = Event(time=moment(time), kind=kind, code=saved["code"], battery=saved.get("battery"))
    if kind == ALARM_RAISED:
        event.translations = translations(from_json(saved["sentence"], saved["message"]))
    return event


def _orders(time: float, order: dict[str, Any]) -> list[Event]:
    """One order can do several things."""
    battery = order.get("battery") or (order.get("override") or {}).get("battery")
    common = {"time": moment(time), "via": order.get("via"), "battery": battery}
    return [
        Event.model_validate(common | {"kind": kind, kind: what})
        for kind in ("override", "resume", "replacement", "soh")
        if (what := order.get(kind))
    ]


def _limit(time: float, kind: Any, saved: dict[str, Any]) -> Event:
    via = saved["source"] if kind == "limit_set" else None
    return Event(time=moment(time), kind=kind, via=via, limit=recorded_limit(time, saved))


def _correction(summary: Summary) -> Event:
    change_eur = cash_eur(summary.after) - cash_eur(summary.before)
    return Event(
        time=summary.time,
        kind="correction",
        via=summary.via,
        correction=summary,
        change_eur=change_eur,
    )
