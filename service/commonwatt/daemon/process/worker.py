"""A background thread that does its work when woken, and at least every so often."""

import logging
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)


class Worker:
    def __init__(self, name: str, work: Callable[[], None], period_seconds: float | None) -> None:
        self._work = work
        self._period_seconds = period_seconds
        self._woken = threading.Event()
        self._stopping = self._finish_first = False
        self._thread = threading.Thread(target=self._loop, name=name, daemon=True)

    def start(self) -> None:
        self._woken.set()
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self, wait_seconds: float, *, after_one_more: bool = False) -> None:
        self._finish_first, self._stopping = after_one_more, True
        self._woken.set()
        if self._thread.is_alive():
            self._thread.join(wait_seconds)

    def _loop(self) -> None:
        last_round = False
        while not last_round:
            self._woken.wait(self._period_seconds)
            self._woken.clear()
            last_round = self._stopping
            if last_round and not self._finish_first:
                return
            try:
                self._work()
            except Exception:
                log.exception("The %s thread failed, and will try again.", self._thread.name)
