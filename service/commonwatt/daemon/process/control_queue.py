"""Hand work from other threads to the control thread."""

import queue
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

_T = TypeVar("_T")


class ControlQueue:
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
        except TimeoutError:
            if result.cancel():
                raise
        return result.result()  # It has begun, so only its own outcome may be reported.

    def run_next(self, wait_seconds: float) -> None:
        with suppress(queue.Empty):
            self._tasks.get(timeout=max(wait_seconds, 0))()
