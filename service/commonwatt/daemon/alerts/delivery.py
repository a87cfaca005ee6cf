"""Send one receiver its waiting messages in order, and try again less and less often."""

import logging
from collections.abc import Callable

from commonwatt.adapters.notifications import Receiver, SendError
from commonwatt.daemon.alerts.outbox import Waiting
from commonwatt.daemon.alerts.store import Store

log = logging.getLogger(__name__)

_FIRST_WAIT_SECONDS, _WAIT_GROWTH, _LONGEST_WAIT_SECONDS = 2, 1.5, 300


class Delivery:
    """A refused message still waits, since its URL may be corrected. Later ones go past it."""

    def __init__(
        self, receiver: Receiver, fingerprint: str, store: Store, timer: Callable[[], float]
    ) -> None:
        self.receiver = receiver
        self._fingerprint = fingerprint
        self._store = store
        self._timer = timer
        self._wait_seconds = 0.0
        self._next_try = timer()
        self._refused: list[Waiting] = []
        self._passed: list[Waiting] = []
        """Refused, though a later one was taken. Each gets one more try."""
        self._is_away = False
        self.refusal: str | None = None
        """Why it refused, until it takes a message again."""

    def send_waiting(self) -> None:
        while entry := self._next():
            try:
                self.receiver.send(entry.message)
            except SendError as error:
                self._back_off(entry, error)
                is_unwanted = self.receiver.has_parts or _is_among(entry, self._passed)
                if not (error.is_refusal and is_unwanted):
                    continue
                log.warning("Given up for %s: %s", self.receiver, entry.message.title)
            else:
                self._wait_seconds, self._next_try, self._is_away, self.refusal = 0, 0, False, None
                self._passed = list(self._refused)
                log.info("Sent to %s: %s", self.receiver, entry.message.title)
            with self._store.lock:
                self._store.outbox.mark_sent(entry, self._fingerprint)
                self._store.save()

    def _next(self) -> Waiting | None:
        with self._store.lock:
            waiting = self._store.outbox.waiting_for(self._fingerprint)
        self._refused = [entry for entry in waiting if _is_among(entry, self._refused)]
        untried = [entry for entry in waiting if not _is_among(entry, self._refused)]
        if self._timer() >= self._next_try:
            return next(iter(waiting), None)
        return None if self._is_away else next(iter(untried), None)

    def _back_off(self, entry: Waiting, error: SendError) -> None:
        if not self._wait_seconds:
            log.warning("Alerts wait for %s: %s.", self.receiver, error)
        self._is_away = not error.is_refusal
        if error.is_refusal:
            self._refused.append(entry)
            self.refusal = str(error)
        longer = max(_FIRST_WAIT_SECONDS, _WAIT_GROWTH * self._wait_seconds)
        self._wait_seconds = min(longer, _LONGEST_WAIT_SECONDS)
        self._next_try = self._timer() + self._wait_seconds


def _is_among(entry: Waiting, entries: list[Waiting]) -> bool:
    return any(entry is other for other in entries)
