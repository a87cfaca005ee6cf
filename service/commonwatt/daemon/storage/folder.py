"""The storage folder: one writer at a time, backup and restore."""

import fcntl
import logging
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from commonwatt.adapters.closed_periods import (
    STORE_NAME,
    TABLE,
    Entry,
    NewerStoreError,
    add_entries,
    read_entries,
)
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME, replace_journal
from commonwatt.errors import InputError

log = logging.getLogger(__name__)

Approve = Callable[[dict[str, Any]], None]
"""Is shown a journal's saved state, and raises an error to refuse it."""


@contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """Lock the folder itself: that needs no free space, and ends with the process."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder} is in use by a running daemon. Stop it, or set storage.directory."
            ) from None
        yield
    finally:
        os.close(descriptor)


def back_up(folder: Path, target: Path) -> bool:
    """The journal and the closed periods, in one file. Safe while the daemon runs.

    Returns whether there was a journal.
    """
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name.")
    entries = read_entries(folder / STORE_NAME)
    if has_journal := (folder / FILE_NAME).exists():
        copy = _checked_copy(folder / FILE_NAME, target)
    elif entries:
        copy = _partial(target)  # A site that only settles has no journal.
    else:
        raise InputError(
            f"There is nothing to back up: {folder} holds no journal and no closed period. They "
            "come from `run` and `settle --close`. If you expected either, check storage.directory."
        )
    if entries:
        add_entries(copy, entries, after=0)
    copy.replace(target)
    return has_journal


def restore_backup(
    folder: Path,
    backup: Path,
    approve: Approve,
    approve_closed: Callable[[list[Entry]], None],
) -> Path | None:
    """Put a backup in the journal's place. Returns where the journal that was there is kept."""
    journal, label = folder / FILE_NAME, f"replaced-{time.time_ns()}"
    with sole_use(folder):
        tables = _tables(backup)
        entries = read_entries(backup) if TABLE in tables else []
        approve_closed(entries)
        is_in_place = not entries or _holds_already(folder / STORE_NAME, entries)
        copy = None if tables == {TABLE} else _checked_copy(backup, journal, approve)
        if not is_in_place:
            _restore_closed(folder / STORE_NAME, entries, label)
        if copy is None:
            return None
        if TABLE in tables:
            with closing(sqlite3.connect(copy)) as db:
                db.execute(f"DROP TABLE {TABLE}")
        return replace_journal(journal, copy, label)


def _tables(backup: Path) -> set[str]:
    """Nothing if it cannot be read. The check of the journal then says why."""
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{backup.absolute().as_uri()}?immutable=1", uri=True)) as db,
    ):
        return {row[0] for row in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    return set()


def _holds_already(store: Path, entries: list[Entry]) -> bool:
    """A backup reopens no period: its statements are issued, and may be paid."""
    try:
        present = read_entries(store)
    except NewerStoreError:
        raise
    except InputError:
        return False  # It is damaged, which is what a backup is for.
    if present[: len(entries)] == entries:
        if len(present) > len(entries):
            log.warning("Periods that were closed after this backup stay closed.")
        return True
    if lost := [one for one in present if one not in entries]:
        raise InputError(
            f"The backup and {store} have gone different ways: restoring would undo what was "
            f"stored for {lost[0].label}. Nothing was restored. If none of that was paid, move "
            f"{store.name} away and try again."
        )
    return False


def _restore_closed(store: Path, entries: list[Entry], label: str) -> None:
    add_entries(copy := _partial(store), entries, after=0)
    if kept := replace_journal(store, copy, label):
        log.warning("The closed periods that were in place are kept as %s.", kept)


def _partial(target: Path) -> Path:
    """A name beside `target`, so that a half-written file is never taken for whole."""
    partial = target.with_name(f"{target.name}.partial")
    partial.unlink(missing_ok=True)
    return partial


def _checked_copy(source: Path, target: Path, approve: Approve = lambda _: None) -> Path:
    if not source.is_file():
        raise InputError(f"{source}: there is no such journal.")
    partial = _partial(target)
    try:
        with closing(Journal(source, read_only=True)) as journal:
            journal.check()
            if not (state := journal.state()):
                raise InputError(f"{source} holds no saved state.")
            approve(state)
            journal.copy_to(partial)
    except (sqlite3.Error, ValueError) as error:
        partial.unlink(missing_ok=True)
        raise InputError(f"{source} cannot be copied to {target}: {error}") from None
    with partial.open("rb") as written:
        os.fsync(written.fileno())
    return partial
