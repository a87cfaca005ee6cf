"""Correct the books of a running daemon, with nothing slow on its control thread."""

import logging
import sqlite3
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from commonwatt.adapters.journal.correction import Summary
from commonwatt.adapters.journal.journal import Journal
from commonwatt.control.manager import Manager
from commonwatt.control.ports import Clock
from commonwatt.daemon.orders.corrections import CorrectionOrder, check_closed, enter, work_out
from commonwatt.daemon.process.control_queue import ControlQueue
from commonwatt.daemon.storage.journal_writer import JournalWriter
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.errors import InputError

log = logging.getLogger(__name__)


@dataclass
class LiveCorrections:
    manager: Callable[[], Manager]
    recorder: BatchRecorder
    writer: JournalWriter
    queue: ControlQueue
    clock: Clock
    save: Callable[[], None]
    one_at_a_time: threading.Lock
    """Held by a reload too, which replaces the manager."""

    def correct(self, order: CorrectionOrder) -> Summary:
        """Wait for the control thread to make the change, and for it to reach the disk."""

        def catch_up() -> None:
            self.save()
            check_closed(order, self.manager().ledger, self.clock.now())

        def commit() -> None:
            ledger = self.manager().ledger
            check_closed(order, ledger, self.clock.now())  # The clock may have stepped back.
            enter(correction, ledger, self.recorder)
            self.save()

        with self.one_at_a_time:
            self.queue.call(catch_up)
            # Rows that wait in memory would be missing from the old rows.
            if not self.writer.flush():
                raise InputError("The daemon cannot write its journal. Nothing was changed.")
            try:
                with closing(Journal(self.writer.path, read_only=True)) as journal:
                    site, now = self.manager().site, self.clock.now()
                    correction = work_out(order, site, journal, now, "command socket")
            except sqlite3.Error as error:
                raise InputError(f"{self.writer.path}: {error}. Nothing was changed.") from None
            self.queue.call(commit)
            log.info("Correction: %s", order.model_dump_json())
            if not self.writer.flush():
                raise InputError(
                    "The correction waits in memory, since the daemon cannot write its journal. "
                    "It is safe once `correct --list` shows it."
                )
        return correction.summary
