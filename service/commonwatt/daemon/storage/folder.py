"""The storage folder: one writer at a time, backup and restore."""

import fcntl
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME, replace_journal
from commonwatt.errors import InputError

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


def back_up(folder: Path, target: Path) -> None:
    """Safe while the daemon runs."""
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name.")
    _checked_copy(folder / FILE_NAME, target).replace(target)


def restore_backup(folder: Path, backup: Path, approve: Approve) -> Path | None:
    """Put a backup in the journal's place. Returns where the journal that was there is kept."""
    journal = folder / FILE_NAME
    with sole_use(folder):
        copy = _checked_copy(backup, journal, approve)
        return replace_journal(journal, copy, f"replaced-{time.time_ns()}")


def _checked_copy(source: Path, target: Path, approve: Approve = lambda _: None) -> Path:
    """Copy to a name beside `target`, so that a half-written file is never taken for whole."""
    if not source.is_file():
        raise InputError(f"{source}: there is no such journal.")
    partial = target.with_name(f"{target.name}.partial")
    partial.unlink(missing_ok=True)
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
