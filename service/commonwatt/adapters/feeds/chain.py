"""An input's feeds: when each is asked, what it last gave, and which is believed."""

import hashlib
import logging
import time
from typing import Any

import numpy as np

from commonwatt.arrays import Floats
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


class Link:
    """One feed. Its attributes are replaced whole, so any thread may read them."""

    def __init__(self, site: Site, name: str, feed: Feed) -> None:
        self.provider = feed.provider
        self._name, self._zone = name, site.zone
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
        self._failures = 0
        self._due = 0.0

    def __str__(self) -> str:
        known = self.series.span if len(self.series) else "nothing yet"
        return f"{self.provider}: {self.fault or known}"

    def is_due(self) -> bool:
        return self.client is not None and time.monotonic() >= self._due

    def poll(self, now: float) -> None:
        """This waits for the network."""
        from commonwatt.adapters.feeds.http import FeedError

        assert self.client
        today = floor_to(now, DAY)
        is_current = len(self.series) and self.series.end >= today
        self._due = time.monotonic() + self.client.refresh_seconds
        try:
            start = today - (1 if is_current else KEPT_DAYS) * DAY
            self.take(self.client.fetch(start, today + 2 * DAY), now)
        except FeedError as error:
            self.fault, self._failures = str(error), self._failures + 1
            backoff = self.client.least_wait_seconds * 2 ** min(self._failures - 1, 20)
            wait = min(backoff, max(self.client.refresh_seconds, HOUR))
            self._due = time.monotonic() + max(wait, min(error.retry_after_seconds, DAY))

    def take(self, series: Series, now: float) -> None:
        window = now - KEPT_DAYS * DAY, now + KEPT_DAYS * DAY
        old = self.series.between(*window)
        new = old.updated_by(without_placeholders(series, self._zone).between(*window))
        self.series, self.updated_at, self.fault, self._failures = new, now, None, 0
        if not (np.array_equal(old.starts, new.starts) and np.array_equal(old.values, new.values)):
            self.version += 1
            for doubt in doubts_about(series):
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
            "wait_seconds": max(self._due - time.monotonic(), 0),
        }

    def restore(self, saved: dict[str, Any], now: float) -> None:
        edges = (np.array(saved[key], np.int64) for key in ("starts", "ends"))
        self.series = Series(self.series.kind, next(edges), next(edges), np.array(saved["values"]))
        self.updated_at, self.fault = saved["updated_at"], saved["fault"]
        self._due = time.monotonic() + saved["wait_seconds"] - max(now - saved["saved_at"], 0)


class Chain:
    def __init__(self, site: Site, name: str, feeds: list[Feed]) -> None:
        self.links = [Link(site, name, feed) for feed in feeds]

    def poll(self, now: float) -> list[Link]:
        """Ask the feeds that are due, down to the first that works. Returns those asked."""
        asked = []
        for link in self.links:
            if link.is_due():
                link.poll(now)
                asked.append(link)
            if not link.fault and len(link.series) and link.series.end > now + HOUR:
                break
        return asked

    def on_grid(self, start: int, step_seconds: int, steps: int) -> Floats:
        """Each step from the first feed that has it. A failing feed's old values come last."""
        values = np.full(steps, np.nan)
        for link in sorted(self.links, key=lambda link: link.fault is not None):
            values = np.where(
                np.isnan(values), link.series.on_grid(start, step_seconds, steps), values
            )
        return values
