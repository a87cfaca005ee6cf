"""The journal's format, and opening it."""

import shutil
import sqlite3
import threading
from contextlib import closing, suppress
from pathlib import Path

from commonwatt.errors import InputError
from commonwatt.folders import sync_folder

FILE_NAME = "journal.sqlite"
APPLICATION_ID = 0x43574154

# Entry n takes a journal from format n to n + 1. A released entry is never edited.
MIGRATIONS = (
    """
    CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE telemetry (
        id INTEGER PRIMARY KEY, time REAL, soc REAL, power_kw REAL, setpoint_kw REAL);
    CREATE TABLE cycles (
        id INTEGER PRIMARY KEY, time REAL, depth REAL, mean_soc REAL, count REAL);
    CREATE TABLE ledger (time INTEGER PRIMARY KEY, step_seconds INTEGER, json TEXT NOT NULL);
    CREATE TABLE samples (
        name TEXT, time INTEGER, step_seconds INTEGER, value REAL,
        PRIMARY KEY (time, name)) WITHOUT ROWID;
    CREATE TABLE members (time INTEGER PRIMARY KEY, step_seconds INTEGER, json TEXT NOT NULL);
    CREATE TABLE events (id INTEGER PRIMARY KEY, time REAL, kind TEXT, json TEXT NOT NULL);
    CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, line TEXT NOT NULL);
    CREATE TABLE refused (id INTEGER PRIMARY KEY, line TEXT NOT NULL, reason TEXT);
    """,
    # Format 2 also adds to the JSON of `members` and of `state`, which is read in both forms.
    """
    CREATE TABLE corrections (
        id INTEGER PRIMARY KEY, summary TEXT NOT NULL,
        old_rows TEXT NOT NULL, new_rows TEXT NOT NULL);
    """,
    # From format 3 on, `rows.py` may pack a `json` value, and keeps parts of the state apart. The
    # members' rows are packed later, a few at a time, so that no start waits for that.
    """
    ALTER TABLE state RENAME TO old_state;
    CREATE TABLE state (key TEXT PRIMARY KEY, json NOT NULL);
    INSERT INTO state SELECT * FROM old_state;
    DROP TABLE old_state;
    INSERT INTO state SELECT 'packed_until', '0' FROM members LIMIT 1;
    """,
)
VERSION = len(MIGRATIONS)
_MIGRATING = threading.Lock()
"""The daemon has two threads that write, and only one of them may migrate."""


def connect(path: Path, *, read_only: bool = False) -> sqlite3.Connection:
    """Open a journal, creating or migrating it unless `read_only`."""
    uri = f"{path.absolute().as_uri()}?mode={'ro' if read_only else 'rwc'}"
    connection = sqlite3.connect(uri, uri=True, timeout=10, check_same_thread=False)
    try:
        if read_only:
            _version_of(connection, path)
        else:
            with _MIGRATING:
                _migrate(connection, _version_of(connection, path))
    except BaseException:
        connection.close()
        raise
    return connection


def _migrate(connection: sqlite3.Connection, version: int) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")  # Edge boxes lose power.
    connection.execute("PRAGMA journal_size_limit = 8000000")
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        connection.executescript(
            f"BEGIN IMMEDIATE; {script} PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = {number}; COMMIT;"
        )


def replace_journal(path: Path, new: Path, label: str) -> Path | None:
    """Put `new` in its place, and return where the old one is kept.

    A crash at any moment leaves one of the two whole at `path`.
    """
    kept = path.with_name(f"{path.name}.{label}") if path.exists() else None
    if kept:
        # This moves its log, which holds the latest writes, into the file itself.
        with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as old:
            old.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        for suffix in ("", "-wal"):
            with suppress(FileNotFoundError):
                _second_name(Path(f"{path}{suffix}"), Path(f"{kept}{suffix}"))
    for suffix in ("-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    new.replace(path)
    sync_folder(path.parent)
    return kept


def _second_name(file: Path, name: Path) -> None:
    try:
        name.hardlink_to(file)
    except OSError:  # Some file systems have no links.
        shutil.copy(file, name)


def damage(message: str) -> sqlite3.Error:
    error = sqlite3.DatabaseError(message)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


def is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    is_garbled = str(error).startswith("Could not decode to UTF-8")  # Python gives that no code.
    return is_garbled or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _version_of(connection: sqlite3.Connection, path: Path) -> int:
    # One query, since another connection may make the tables between two.
    version, application, has_tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if has_tables and application != APPLICATION_ID:
        raise InputError(f"{path} is a database, but not a commonwatt journal.")
    if version > VERSION:
        raise InputError(
            f"{path} has format {version}, and this release reads up to {VERSION}. "
            "Upgrade commonwatt, or restore a backup."
        )
    return int(version)
