"""Messages that some address has not taken yet."""

import hashlib
import logging
import secrets
from collections.abc import Collection
from dataclasses import dataclass, field

from commonwatt.adapters.notifications import Message

log = logging.getLogger(__name__)

MOST_MESSAGES = 100
_HASH_ROUNDS = 20_000


@dataclass
class Waiting:
    message: Message
    addresses: list[str]
    """The fingerprints of those that have not taken it."""


@dataclass
class Outbox:
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    addresses: list[str] = field(default_factory=list)
    waiting: list[Waiting] = field(default_factory=list)

    def fingerprint(self, url: str) -> str:
        """Stands for a URL on disk. The hash is slow, since the URL may hold a weak password."""
        return hashlib.pbkdf2_hmac("sha256", url.encode(), self.salt.encode(), _HASH_ROUNDS).hex()

    def address_to(self, addresses: Collection[str]) -> None:
        """What waited for a URL that is gone goes to the new ones, which may be its correction."""
        new = [address for address in addresses if address not in self.addresses]
        for entry in self.waiting:
            kept = [address for address in entry.addresses if address in addresses]
            entry.addresses = kept if kept == entry.addresses else kept + new
        self.addresses = list(addresses)
        self._drop_delivered()

    def add(self, message: Message) -> None:
        self.waiting.append(Waiting(message, list(self.addresses)))
        if len(self.waiting) > MOST_MESSAGES:
            log.warning("Too many alerts wait. Dropped: %s", self.waiting.pop(0).message.title)

    def waiting_for(self, address: str) -> list[Waiting]:
        return [entry for entry in self.waiting if address in entry.addresses]

    def mark_sent(self, entry: Waiting, address: str) -> None:
        entry.addresses = [other for other in entry.addresses if other != address]
        self._drop_delivered()

    def _drop_delivered(self) -> None:
        self.waiting = [entry for entry in self.waiting if entry.addresses]
