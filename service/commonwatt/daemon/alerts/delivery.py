"""Send one address its waiting messages in order, and try again less and less often."""

import logging
from collections.abc import Callable

from commonwatt.adapters.notifications import Address, SendError
from commonwatt.daemon.alerts.store import Store

log = logging.getLogger(__name__)

_FIRST_WAIT_SECONDS, _WAIT_GROWTH, _LONGEST_WAIT_SECONDS = 2, 1.5, 300


class Delivery:
    def __init__(
        self, address: Address, fingerprint: str, store: Store, timer: Callable[[], float]
    ) -> None:
        self.address = address
        self._fingerprint = fingerprint
        self._store = store
        self._timer = timer
        self._wait_seconds = 0.0
        self._next_try = timer()

    def send_waiting(self) -> None:
        store = self._store
        while self._timer() >= self._next_try:
            with store.lock:
                entry = store.outbox.next_for(self._fingerprint)
            if entry is None:
                return
            try:
                self.address.send(entry.message)
            except SendError as error:
                self._back_off(error)
                return
            self._wait_seconds = 0
            with store.lock:
                store.outbox.mark_sent(entry, self._fingerprint)
                store.save()
            log.info("Sent to %s: %s", self.address, entry.message.title)

    def _back_off(self, error: SendError) -> None:
        if not self._wait_seconds:
            log.warning("Alerts wait for %s: %s.", self.address, error)
        longer = max(_FIRST_WAIT_SECONDS, _WAIT_GROWTH * self._wait_seconds)
        self._wait_seconds = min(longer, _LONGEST_WAIT_SECONDS)
        self._next_try = self._timer() + self._wait_seconds
