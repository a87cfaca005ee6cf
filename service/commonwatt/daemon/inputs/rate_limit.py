"""How many messages of one topic are read."""

import time

MESSAGES_PER_SECOND = 20
BURST_MESSAGES = 200


class RateLimit:
    """A token bucket. Each sender after the first adds two messages a second."""

    def __init__(self, senders: int = 1) -> None:
        self._per_second = MESSAGES_PER_SECOND + 2 * (senders - 1)
        self._tokens = self._burst = float(BURST_MESSAGES + 2 * (senders - 1))
        self._filled_at = time.monotonic()

    def allows(self) -> bool:
        now = time.monotonic()
        self._tokens = min(self._tokens + (now - self._filled_at) * self._per_second, self._burst)
        self._filled_at = now
        allowed = self._tokens >= 1
        self._tokens -= allowed
        return allowed
