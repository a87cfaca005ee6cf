"""Hand work from other threads to the control thread, at a bounded rate."""

import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

MESSAGES_PER_SECOND = 20
BURST_MESSAGES = 200

_T = TypeVar("_T")


class RateLimit:
    """A token bucket. Each sender after the first adds a message every two seconds."""

    def __init__(self, senders: int = 1) -> None:
        self._per_second = MESSAGES_PER_SECOND + (senders - 1) / 2
        self._tokens = self._burst = float(BURST_MESSAGES + senders - 1)
        self._filled_at = time.monotonic()

    def allows(self) -> bool:
        now = time.monotonic()
        self._tokens = min(self._tokens + (now - self._filled_at) * self._per_second, self._burst)
        self._filled_at = now
        allowed = self._tokens >= 1
        self._tokens -= allowed
        return allowed


class Inbox:
    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()

    def post(self, task: Callable[[], object]) -> None:
        """Safe in a signal handler too."""
        self._tasks.put(task)

    def call(self, task: Callable[[], _T], timeout_seconds: float = 5) -> _T:
        """Run `task` on the control thread for its result. After a time-out it never runs."""
        result: Future[_T] = Future()

        def run() -> None:
            if result.set_running_or_notify_cancel():
                try:
                    result.set_result(task())
                except Exception as error:
                    result.set_exception(error)

        self.post(run)
        try:
            return result.result(timeout_seconds)
        finally:
            result.cancel()

    def run_next(self, wait_seconds: float) -> None:
        with suppress(queue.Empty):
            self._tasks.get(timeout=max(wait_seconds, 0))()
