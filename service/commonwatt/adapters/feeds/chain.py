"""An input's feeds: when each is asked, what it last gave, and which is believed."""

import hashlib
import logging
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from commonwatt.adapters.feeds.coverage import Span, holes_in, prices_due_until
from commonwatt.adapters.feeds.pushes import Pushes
from commonwatt.arrays import Floats
from commonwatt.market.ledger import PATIENCE_SECONDS
from commonwatt.series.inputs import kind_of
from commonwatt.series.plausibility import doubts_about
from commonwatt.series.series import Series
from commonwatt.series.unpublished import without_placeholders
from commonwatt.settings.feeds import Feed
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, floor_to

log = logging.getLogger(__name__)

KEPT_DAYS = 14
"""Of the past, for the ledger and the price forecast. As many are kept of the future."""
CHASE_SECONDS = 300
"""The wait between requests while something ahead is missing, if the rate limit allows."""
GRACE_SECONDS = HOUR
"""Providers are often a little late, which is not worth an alarm."""

Timer = Callable[[], float]


class Link:
    """One feed. Its attributes are replaced whole, so any thread may read them."""

    def __init__(self, site: Site, name: str, feed: Feed, timer: Timer) -> None:
        self._timer = timer
        self.provider = feed.provider
        self._name, self._zone, self._currency = name, site.zone, site.site.currency
        # A cache is of no use once the feed is about another place.
        about = (feed.zone, feed.resource_id, site.site.latitude, site.site.longitude, site.arrays)
        digest = hashlib.sha256(repr(about if name == "pv" else about[0]).encode()).hexdigest()
        self.cache_key = f"feed:{name}:{feed.provider}:{digest[:12]}"
        self.client = None
        if feed.provider != "mqtt":
            from commonwatt.adapters.feeds.client import FeedClient

            self.client = FeedClient(site, feed)
        self.series = Series.regular(kind_of(name), 0, HOUR, np.empty(0))
        self.updated_at: float | None = None
        self.fault: str | None = None
        self.version = 0
        """Rises whenever a value changes."""
        self.first_asked_at: float | None = None
        self.next_try_at: float | None = None
        """In epoch seconds. None for pushes, and for a fallback that is not needed."""
        self._pushes = Pushes()
        self._failures = 0
        self._due = self._due_if_chased = -math.inf

    def __str__(self) -> str:
        known = self.series.span if len(self.series) else "nothing yet"
        return f"{self.provider}: {self.fault or known}"

    def is_due(self, *, is_chased: bool) -> bool:
        return self.client is not None and self._timer() >= self.due(is_chased=is_chased)

    def due(self, *, is_chased: bool) -> float:
        """When the feed is next asked, by the timer, which no step of the clock moves."""
        return self._due_if_chased if is_chased else self._due

    def poll(self, now: float, missing_from: float = math.inf) -> None:
        """This waits for the network."""
        from commonwatt.adapters.feeds.http import FeedError

        assert self.client
        today = floor_to(now, DAY)
        is_current = len(self.series) and self.series.end >= today
        start = floor_to(min(today - (1 if is_current else KEPT_DAYS) * DAY, missing_from), DAY)
        self.first_asked_at = min(self.first_asked_at or now, now)
        wait = self.client.refresh_seconds
        chased_wait = min(wait, max(CHASE_SECONDS, self.client.least_wait_seconds))
        try:
            self.take(self.client.fetch(start, today + 2 * DAY), now)
        except FeedError as error:
            self.fault, self._failures = str(error), self._failures + 1
            backoff = self.client.least_wait_seconds * 2 ** min(self._failures - 1, 20)
            wait = min(backoff, max(wait, HOUR))
            wait = chased_wait = max(wait, min(error.retry_after_seconds, DAY))
        finally:  # Counted from the last request, as the provider does.
            self._due, self._due_if_chased = self._timer() + wait, self._timer() + chased_wait

    def take_pushed(self, series: Series, now: float, *, is_retained: bool) -> None:
        """A retained series that may be older than what is known only fills its holes."""
        if is_retained and not self._pushes.is_news(series):
            self._merge(series, now, replaces=False)
        else:
            self._pushes = self._pushes.after(series)
            self.take(series, now)

    def take(self, series: Series, now: float) -> None:
        self._merge(series, now, replaces=True)
        self.updated_at, self.fault, self._failures = now, None, 0

    def _merge(self, series: Series, now: float, *, replaces: bool) -> None:
        window = now - KEPT_DAYS * DAY, now + KEPT_DAYS * DAY
        old = self.series.between(*window)
        given = without_placeholders(series, self._zone) if self._name == "price" else series
        given = given.between(*window)
        self.series = new = old.updated_by(given) if replaces else given.updated_by(old)
        if not (np.array_equal(old.starts, new.starts) and np.array_equal(old.values, new.values)):
            self.version += 1
            for doubt in doubts_about(series, self._name, self._currency):
                log.warning("The %s from %s: %s", self._name, self.provider, doubt)

    def snapshot(self, now: float) -> dict[str, Any]:
        """With the next request's time, so that restarts cannot break a rate limit."""
        series = self.series
        return {
            "starts": series.starts.tolist(),
            "ends": series.ends.tolist(),
            "values": series.values.tolist(),
            "updated_at": self.updated_at,
            "fault": self.fault,
            "saved_at": now,
            "wait_seconds": max(self._due - self._timer(), 0),
            "chased_wait_seconds": max(self._due_if_chased - self._timer(), 0),
            "first_asked_at": self.first_asked_at,
            "pushes": self._pushes,
            "fingerprint": self.client and self.client.fingerprint,
        }

    def restore(self, saved: dict[str, Any], now: float) -> None:
        edges = (np.array(saved[key], np.int64) for key in ("starts", "ends"))
        self.series = Series(self.series.kind, next(edges), next(edges), np.array(saved["values"]))
        self.updated_at, self.first_asked_at = saved["updated_at"], saved.get("first_asked_at")
        # A fault and a wait say nothing about another address or token.
        if self.client and saved.get("fingerprint") == self.client.fingerprint:
            self.fault, saved_at = saved["fault"], self._timer() - max(now - saved["saved_at"], 0)
            self._due = saved_at + saved["wait_seconds"]
            self._due_if_chased = saved_at + saved["chased_wait_seconds"]
        # An older journal has no record of pushes, so any that it holds may come again.
        recent, forgotten_until = saved.get("pushes", ((), max(saved["starts"], default=0)))
        self._pushes = Pushes(tuple(map(tuple, recent)), forgotten_until)


class Chain:
    def __init__(
        self, site: Site, name: str, feeds: list[Feed], timer: Timer = time.monotonic
    ) -> None:
        self.links = [Link(site, name, feed, timer) for feed in feeds]
        keys = [link.cache_key for link in self.links]
        for number, link in enumerate(self.links):  # A provider may have a second address.
            if earlier := keys[:number].count(link.cache_key):
                link.cache_key += f":{earlier}"
        self._timer = timer
        self.in_use: list[Link] = []
        """The feeds that the last round needed. Empty until one is over."""
        self._is_price = name == "price"
        self._step = site.planner.step_seconds
        self._ahead_seconds = min(site.planner.horizon_hours * HOUR, DAY)

    def poll(self, now: float) -> list[Link]:
        """Ask the feeds that are due, until those that work lack nothing. Returns those asked."""
        asked, in_use, timer_began = [], [], now - self._timer()
        for link in self.links:
            holes = self._holes(self.links, now)
            if link.is_due(is_chased=_any_ahead(holes, now)):
                link.poll(now, holes[0][0] if holes else math.inf)
                asked.append(link)
            in_use.append(link)
            if not self._holes([one for one in in_use if not one.fault], now):
                break
        self.in_use, is_chased = in_use, _any_ahead(self._holes(self.links, now), now)
        for link in self.links:
            due_at = max(timer_began + link.due(is_chased=is_chased), now)
            link.next_try_at = due_at if link.client and link in in_use else None
        return asked

    def is_stale(self, link: Link, now: float) -> bool:
        """Whether it lacks even the present."""
        present = max(self.expected(now)[0], floor_to(now, self._step))
        return bool(np.isnan(link.series.on_grid(present, self._step, 1)[0]))

    def expected(self, now: float, grace_seconds: float = 0) -> tuple[int, int]:
        """The start and the number of the steps that should have a value by now."""
        start = floor_to(now, self._step)
        if self._is_price:
            # The ledger waits for past prices, though not for any from before the feeds began.
            began = [link.series.start for link in self.links if len(link.series)]
            began += [int(link.first_asked_at) for link in self.links if link.first_asked_at]
            since = max(min([start, *began]), now - PATIENCE_SECONDS)
            first, end = floor_to(since, self._step), prices_due_until(now - grace_seconds)
        else:  # A forecast may begin within the current step.
            first, end = start + self._step, int(now - grace_seconds) + self._ahead_seconds
        if not any(link.client for link in self.links):  # Pushes keep no known timetable.
            end = start
        return first, max((end - first) // self._step, (start - first) // self._step + 1, 1)

    def on_grid(self, start: int, step_seconds: int, steps: int) -> Floats:
        return _on_grid(self.links, start, step_seconds, steps)

    def _holes(self, links: list[Link], now: float) -> list[Span]:
        start, steps = self.expected(now)
        return holes_in(_on_grid(links, start, self._step, steps), start, self._step)


def _any_ahead(holes: list[Span], now: float) -> bool:
    return any(end > now for _, end in holes)


def _on_grid(links: list[Link], start: int, step_seconds: int, steps: int) -> Floats:
    """Each step from the first feed that has it. A failing feed's old values come last."""
    values = np.full(steps, np.nan)
    for link in sorted(links, key=lambda link: link.fault is not None):
        values = np.where(np.isnan(values), link.series.on_grid(start, step_seconds, steps), values)
    return values
