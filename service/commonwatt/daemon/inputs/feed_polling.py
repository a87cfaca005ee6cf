"""Keep the feeds fresh, each input on a thread of its own, and their caches in the journal."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.feeds.chain import Chain, Link
from commonwatt.adapters.mqtt.broker import Broker, topic
from commonwatt.adapters.payloads import SeriesPayload, parse
from commonwatt.adapters.sources import LiveSources
from commonwatt.control.ports import Clock
from commonwatt.daemon.inputs.inlets import ControlInlets
from commonwatt.daemon.process.worker import Worker
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.series.inputs import kind_of
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.series.read import to_series
from commonwatt.series.series import Series
from commonwatt.settings.inputs import SeriesFile
from commonwatt.settings.site import Site


class _Pushed(NamedTuple):
    series: Series
    is_retained: bool


class FeedPolling:
    def __init__(
        self,
        site: Site,
        sources: LiveSources,
        recorder: BatchRecorder,
        clock: Clock,
        on_news: Callable[[], None],
    ) -> None:
        self._site = site
        self._chains = sources.chains
        self._recorder = recorder
        self._clock = clock
        self._on_news = on_news

    def restore(self, saved: dict[str, Any]) -> None:
        for link in self._links():
            with suppress(KeyError, TypeError, ValueError):  # A cache can be fetched again.
                link.restore(saved[link.cache_key], self._clock.now())

    def snapshot(self) -> dict[str, Any]:
        return {link.cache_key: link.snapshot(self._clock.now()) for link in self._links()}

    def start(self, stack: ExitStack) -> None:
        for name, chain in self._chains.items():
            period = min(self._site.mqtt.heartbeat_seconds, 5)
            worker = Worker(f"feed-{name}", partial(self._poll, chain), period)
            worker.start()
            stack.callback(worker.stop, 0.1)

    def take(self, name: str, pushed: _Pushed) -> None:
        for link in self._chains[name].links:
            if link.provider == "mqtt":
                link.take_pushed(pushed.series, self._clock.now(), is_retained=pushed.is_retained)
                self._keep(link)

    def _links(self) -> list[Link]:
        return [link for chain in self._chains.values() for link in chain.links]

    def _poll(self, chain: Chain) -> None:
        for link in chain.poll(self._clock.now()):
            self._keep(link)

    def _keep(self, link: Link) -> None:
        self._recorder.keep(link.cache_key, link.snapshot(self._clock.now()))
        self._on_news()


def listen_to_pushes(
    site: Site, broker: Broker, inlets: ControlInlets, polling: Callable[[], FeedPolling]
) -> None:
    """`polling` gives the one in force, since the subscriptions outlast a reload."""

    def take(name: str, pushed: _Pushed) -> None:
        polling().take(name, pushed)

    for name in site.inputs.pushed():
        read, use = partial(_read_pushed, name, site.site.currency), partial(take, name)
        inlets.listen(broker, topic(site, f"forecast/{name}"), read, use, "forecast_rejected")


def _read_pushed(name: str, currency: str, message: MQTTMessage) -> _Pushed | None:
    if not message.payload:
        return None
    pushed = parse(SeriesPayload, message.payload)
    step = 60 * pushed.step_minutes
    starts = int(pushed.start.timestamp()) + step * np.arange(len(pushed.values))
    reading = Reading("mqtt", starts, starts + step, np.array(pushed.values, np.float64), None)
    request = Request(
        SeriesFile.model_construct(unit=pushed.unit), kind_of(name), currency=currency
    )
    return _Pushed(to_series([reading], request), bool(message.retain))
