"""Write batches to the journal on a thread of their own, whatever the disk does."""

import logging
import math
import shutil
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.currency import require_currency
from commonwatt.adapters.journal.journal import Journal, LedgerPoint
from commonwatt.adapters.journal.salvage import salvage
from commonwatt.adapters.journal.schema import FILE_NAME, is_damage, replace_journal
from commonwatt.control.alarms import Alarms
from commonwatt.control.manager import Manager
from commonwatt.control.ports import Clock
from commonwatt.control.snapshot import restore
from commonwatt.daemon.process.worker import Worker
from commonwatt.settings.links import Storage
from commonwatt.timebase import DAY, HOUR
from commonwatt.words.details import detail

log = logging.getLogger(__name__)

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
        self._state: dict[str, Any] = {}
        """The latest of each key, with which a damaged journal is mended."""
        self._is_damaged = self._is_due_for_upkeep = False
        self._mend_at = 0.0
        self._worker = Worker("journal", self._write_and_answer, None)
        self._checker = Worker("journal check", self._check, DAY)

    def restore(self, manager: Manager) -> dict[str, Any]:
        """Give the manager its saved memory, and return the rest of the saved state."""
        state = self._load()
        require_currency(state, manager.site.site.currency, self.path)
        try:
            if saved := state.pop("manager", None):
                restore(manager, saved)
        except (KeyError, TypeError, ValueError):
            self._mend()
        self._state = dict(state)
        return state

    def _load(self) -> dict[str, Any]:
        """The saved state, or as much of it as can be read."""
        self._note_damaged_files()
        if not (self.path.exists() and self.path.stat().st_size):
            return {}
        try:
            return self._read_state()
        except sqlite3.Error as error:
            if not is_damage(error):
                return self._read_without_writing(error)
        return self._read_state() if self._mend() else {}

    def _read_state(self) -> dict[str, Any]:
        with closing(Journal(self.path, read_only=True)) as journal:
            return journal.state()

    def samples(self, since: float) -> list[tuple[str, int, float]]:
        """Forecasts can do without these, so a fault only leaves them out."""
        with suppress(sqlite3.Error), closing(Journal(self.path, read_only=True)) as journal:
            return journal.samples(since, math.inf)
        return []

    def start(self) -> None:
        self._worker.start()
        self._checker.start()

    def submit(self, batch: Batch) -> None:
        self._handed_in.append(batch)
        self._worker.wake()

    def flush(self, seconds: float = FLUSH_SECONDS) -> bool:
        """Wait for a write. Returns whether all that was submitted is on the disk."""
        written: Future[bool] = Future()
        self._flushes.append(written)
        self._worker.wake()
        with suppress(TimeoutError):
            return written.result(seconds)
        return False

    def stop(self) -> None:
        self._checker.stop(0)
        self._worker.stop(5, after_one_more=True)
        lost = Batch()
        for batch in (self._unwritten, *self._handed_in):
            lost.absorb(batch)
        if lost != Batch():
            log.error("The journal could not be written. This is lost: %s.", lost.describe())

    def close(self) -> None:
        journal, self._journal = self._journal, None
        if journal:
            with suppress(sqlite3.Error):
                journal.close()

    def _check(self) -> None:
        """Reading the whole file takes long, so neither the start nor a write waits for it."""
        try:
            if self.path.exists():
                with closing(Journal(self.path, read_only=True)) as journal:
                    journal.check()
        except sqlite3.Error as error:
            self._is_damaged = is_damage(error)
        self._is_due_for_upkeep = True
        self._worker.wake()

    def _mend(self) -> bool:
        """Carry what can be read into a new journal, and keep the damaged one beside it."""
        self.close()
        new = self.path.with_name(f"{FILE_NAME}.mended")
        try:
            _remove(new)
            salvage(self.path, new)
            kept = replace_journal(self.path, new, f"damaged-{time.time_ns()}")
        except (sqlite3.Error, OSError) as error:
            _remove(new)
            self._is_damaged, self._mend_at = True, time.monotonic() + HOUR
            message = detail("journal_unmended", error=error)
            self._alarms.raise_("journal_damaged", message, self._clock.now())
            return False
        log.error("The journal was damaged, and is kept as %s. A backup may hold more.", kept)
        self._is_damaged = False
        self._unwritten.state = self._state | self._unwritten.state
        self._note_damaged_files()
        return True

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
        self._state |= self._unwritten.state
        if not self._may_write:
            return
        if self._is_damaged and time.monotonic() >= self._mend_at:
            self._mend()
        try:
            self._journal = journal = self._journal or Journal(self.path)
            journal.write(self._unwritten, self._ledger_point)
            self._unwritten = Batch()
            if self._writes % PRUNE_EVERY_WRITES == 0:
                self._tidy(journal)
            self._writes += 1
        except sqlite3.Error as error:
            if is_damage(error) and not self._is_damaged:
                self._is_damaged = True
                self._worker.wake()
                return
            message = detail("journal_unwritable", error=error)
            self._alarms.raise_("journal_unwritable", message, self._clock.now())
        else:
            self._alarms.clear_("journal_unwritable")
            self.on_written()
            self._keep_up(journal)

    def _keep_up(self, journal: Journal) -> None:
        """Slow work, which follows each check. It goes in small parts, between the writes."""
        if not self._is_due_for_upkeep or self._is_damaged or self._flushes:
            return
        try:
            if journal.pack_some_old_rows():
                self._worker.wake()
                return
            journal.prune_history(self._storage.history_days)
            journal.free_unused_space()
        except sqlite3.Error as error:
            log.warning("The journal could not be made smaller: %s.", error)
        self._is_due_for_upkeep = False

    def _tidy(self, journal: Journal) -> None:
        self._note_damaged_files()
        if journal.prune(self._storage):
            message = detail("outbox_full")
            self._alarms.raise_("outbox_full", message, self._clock.now())
        else:
            self._alarms.clear_("outbox_full")

    def _note_damaged_files(self) -> None:
        if self._is_damaged:
            return
        if damaged := sorted(self.path.parent.glob(f"{FILE_NAME}.damaged-*[0-9]")):
            message = detail("journal_damaged", file=damaged[-1].name)
            self._alarms.raise_("journal_damaged", message, self._clock.now())
        else:
            self._alarms.clear_("journal_damaged")


def _remove(journal: Path) -> None:
    for suffix in ("", "-wal", "-shm"):
        with suppress(OSError):
            Path(f"{journal}{suffix}").unlink()
