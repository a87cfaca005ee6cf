"""Write batches to the journal on a thread of their own, whatever the disk does."""

import math
import shutil
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing, suppress
from json import JSONDecodeError
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal, LedgerPoint
from commonwatt.adapters.journal.schema import FILE_NAME, is_damage, move_aside
from commonwatt.control.alarms import Alarms
from commonwatt.control.manager import Manager
from commonwatt.control.ports import Clock
from commonwatt.control.snapshot import restore
from commonwatt.daemon.process.worker import Worker
from commonwatt.settings.links import Storage
from commonwatt.words.details import detail

PRUNE_EVERY_WRITES = 60
FLUSH_SECONDS = 15


class JournalWriter:
    def __init__(
        self, storage: Storage, alarms: Alarms, clock: Clock, ledger_point: LedgerPoint | None
    ) -> None:
        self._storage = storage
        self._alarms = alarms
        self._clock = clock
        self._ledger_point = ledger_point
        self.path = storage.directory / FILE_NAME
        self.on_written: Callable[[], None] = lambda: None
        self._journal: Journal | None = None
        self._handed_in: deque[Batch] = deque(maxlen=10_000)
        self._flushes: deque[Future[bool]] = deque()
        self._unwritten = Batch()
        self._writes = 0
        self._may_write = True
        self._worker = Worker("journal", self._write_and_answer, None)

    def restore(self, manager: Manager) -> dict[str, Any]:
        """Give the manager its saved memory, and return the rest of the saved state."""
        state = self._load()
        try:
            if saved := state.pop("manager", None):
                restore(manager, saved)
        except (KeyError, TypeError, ValueError):
            self._set_aside()
        return state

    def _load(self) -> dict[str, Any]:
        """The saved state, or as much of it as can be read."""
        state: dict[str, Any] = {}
        try:
            if self.path.exists() and self.path.stat().st_size:
                with closing(Journal(self.path, read_only=True)) as journal:
                    state = journal.state()
                    journal.check()
        except JSONDecodeError:
            self._set_aside()
        except sqlite3.Error as error:
            if is_damage(error):
                self._set_aside()
            else:
                state = self._read_without_writing(error)
        self._note_damaged_files()
        return state

    def samples(self, since: float) -> list[tuple[str, int, float]]:
        """Forecasts can do without these, so a fault only leaves them out."""
        with suppress(sqlite3.Error), closing(Journal(self.path, read_only=True)) as journal:
            return journal.samples(since, math.inf)
        return []

    def start(self) -> None:
        self._worker.start()

    def submit(self, batch: Batch) -> None:
        self._handed_in.append(batch)
        self._worker.wake()

    def flush(self) -> bool:
        """Wait for a write. Returns whether all that was submitted is on the disk."""
        written: Future[bool] = Future()
        self._flushes.append(written)
        self._worker.wake()
        with suppress(TimeoutError):
            return written.result(FLUSH_SECONDS)
        return False

    def stop(self) -> None:
        self._worker.stop(5, after_one_more=True)

    def close(self) -> None:
        journal, self._journal = self._journal, None
        if journal:
            with suppress(sqlite3.Error):
                journal.close()

    def _set_aside(self) -> None:
        """Keep a damaged journal under another name, so that a new one can begin."""
        move_aside(self.path, f"damaged-{time.time_ns()}")
        self.close()
        self._note_damaged_files()

    def _read_without_writing(self, error: sqlite3.Error) -> dict[str, Any]:
        """Even reading needs room for SQLite's index of its log. Borrow that from elsewhere."""
        try:
            with TemporaryDirectory() as folder:
                for suffix in ("", "-wal"):
                    with suppress(FileNotFoundError):
                        shutil.copy(self.path.with_name(FILE_NAME + suffix), folder)
                with closing(Journal(Path(folder) / FILE_NAME)) as journal:
                    return journal.state()
        except (OSError, sqlite3.Error):
            # Writing now would replace the saved cycles with a count that began at zero.
            self._may_write = False
            message = detail("journal_unreadable", error=error)
            self._alarms.raise_("journal_unwritable", message, self._clock.now())
            return {}

    def _write_and_answer(self) -> None:
        # Taken first, so that each one's batches are in this write.
        flushes = [self._flushes.popleft() for _ in range(len(self._flushes))]
        self._write()
        for flush in flushes:
            flush.set_result(self._may_write and self._unwritten == Batch())

    def _write(self) -> None:
        while self._handed_in:
            self._unwritten.absorb(self._handed_in.popleft())
        if not self._may_write:
            return
        try:
            self._journal = journal = self._journal or Journal(self.path)
            journal.write(self._unwritten, self._ledger_point)
            self._unwritten = Batch()
            if self._writes % PRUNE_EVERY_WRITES == 0:
                self._tidy(journal)
            self._writes += 1
        except sqlite3.Error as error:
            if is_damage(error):
                self._set_aside()
            message = detail("journal_unwritable", error=error)
            self._alarms.raise_("journal_unwritable", message, self._clock.now())
        else:
            self._alarms.clear_("journal_unwritable")
            self.on_written()

    def _tidy(self, journal: Journal) -> None:
        self._note_damaged_files()
        if journal.prune(self._storage):
            message = detail("outbox_full")
            self._alarms.raise_("outbox_full", message, self._clock.now())
        else:
            self._alarms.clear_("outbox_full")

    def _note_damaged_files(self) -> None:
        if damaged := sorted(self.path.parent.glob(f"{FILE_NAME}.damaged-*[0-9]")):
            message = detail("journal_damaged", file=damaged[-1].name)
            self._alarms.raise_("journal_damaged", message, self._clock.now())
        else:
            self._alarms.clear_("journal_damaged")
