"""Copy every row that can still be read out of a damaged journal."""

import sqlite3
from collections import deque
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from commonwatt.adapters.journal.rows import unpacked
from commonwatt.adapters.journal.schema import connect

_ROWS_AT_ONCE = 1000
_MOST_PROBES = 20_000
"""For each table, in the search for sound pages between damaged ones."""
_LAST_KEY = 2**33
_TABLES = {
    "state": "rowid",
    "corrections": "id",
    "ledger": "time",
    "members": "time",
    "cycles": "id",
    "events": "id",
    "samples": "time",
    "telemetry": "id",
    "outbox": "id",
    "refused": "id",
}
"""With the key by which each is stored."""

_PASS_FROM_ITS_EVENT = """
    INSERT OR IGNORE INTO state
    SELECT 'commissioned', json_object('time', time, 'wiring', json(json)) FROM (
        SELECT * FROM events WHERE kind IN ('commissioned', 'commission_failed')
        ORDER BY id DESC LIMIT 1
    ) WHERE kind = 'commissioned'
"""
"""Without its pass the daemon would refuse to start, and so could not even report the damage."""

_Row = tuple[Any, ...]


def salvage(damaged: Path, target: Path) -> None:
    """Write a new journal at `target`. Raises sqlite3.Error only if that cannot be written."""
    uri = f"{damaged.absolute().as_uri()}?mode=ro"
    with closing(sqlite3.connect(uri, uri=True)) as old, closing(connect(target)) as new:
        # Otherwise a file that was cut short is refused as a whole.
        _ask(old, "PRAGMA writable_schema = ON")
        for table, key in _TABLES.items():
            columns = [row[1] for row in new.execute(f"PRAGMA table_info({table})")]
            marks = ", ".join("?" * len(columns))
            rows = _readable_rows(old, table, key, ", ".join(columns))
            if "json" in columns:
                rows = (row for row in rows if _is_sound(row[-1]))
            with new:
                new.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", rows)
        with new:
            new.execute(_PASS_FROM_ITS_EVENT)


def _readable_rows(old: sqlite3.Connection, table: str, key: str, columns: str) -> Iterator[_Row]:
    """Read each span of keys from both ends until damage is met, and halve what is left."""
    select = f"SELECT {key}, {columns} FROM {table} WHERE {key} BETWEEN ? AND ? ORDER BY {key}"
    if _ask(old, f"{select} LIMIT 0", 0, 0) is None:
        # The table is gone, or it is the state from before format 3, which has no such key.
        yield from _ask(old, f"SELECT {columns} FROM {table}") or []
        return
    spans, probes = deque([(0, _LAST_KEY)]), 0
    while spans and probes < _MOST_PROBES:
        low, high = spans.popleft()
        probes += 1
        for order in ("ASC", "DESC"):
            most = _ROWS_AT_ONCE
            while low <= high and most:
                rows = _ask(old, f"{select} {order} LIMIT {most}", low, high)
                if rows is None or not all(_is_within(row[0], low, high) for row in rows):
                    most //= 10
                    continue
                # Samples share their key, so the last one's fellows may be beyond the limit.
                if len(rows) == most and table == "samples":
                    rows += _ask(old, select, rows[-1][0], rows[-1][0]) or []
                yield from (row[1:] for row in rows)
                if not rows:
                    low = high + 1
                elif order == "ASC":
                    low = rows[-1][0] + 1
                else:
                    high = rows[-1][0] - 1
        if low < high:
            middle = (low + high) // 2
            spans += [(low, middle), (middle + 1, high)]


def _ask(old: sqlite3.Connection, query: str, *values: int) -> list[_Row] | None:
    with suppress(sqlite3.Error):
        return old.execute(query, values).fetchall()
    return None


def _is_within(key: object, low: int, high: int) -> bool:
    """A page that is partly zeroed gives rows with any key."""
    return isinstance(key, int) and low <= key <= high


def _is_sound(stored: str | bytes) -> bool:
    with suppress(sqlite3.Error):
        unpacked(stored)
        return True
    return False
