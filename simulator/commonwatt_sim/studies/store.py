"""Finished replays, kept so that an interrupted study resumes."""

import json
import sqlite3
import zlib
from pathlib import Path
from typing import Any

from commonwatt.errors import InputError

FILE_NAME = "study.sqlite"
VERSION = 1
_APPLICATION_ID = 0x43575354


class Store:
    """One table, `results`: a job's key, and its result as JSON compressed with zlib."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._file = file = folder / FILE_NAME
        self._db = sqlite3.connect(file, timeout=60, isolation_level=None)
        try:
            [(version,)] = self._run("PRAGMA user_version")
            if version > VERSION:
                raise InputError(f"{file} is from a later release. Upgrade, or use another folder.")
            self._run("PRAGMA journal_mode = WAL")
            self._run("PRAGMA synchronous = NORMAL")
            self._run(
                "CREATE TABLE IF NOT EXISTS results (key TEXT PRIMARY KEY, json BLOB NOT NULL)"
            )
            self._run(f"PRAGMA application_id = {_APPLICATION_ID}")
            self._run(f"PRAGMA user_version = {VERSION}")
        except InputError:
            self.close()
            raise

    def get(self, key: str) -> dict[str, Any] | None:
        rows = self._run("SELECT json FROM results WHERE key = ?", key)
        return dict(json.loads(zlib.decompress(rows[0][0]))) if rows else None

    def put(self, key: str, result: dict[str, Any]) -> None:
        self._run(
            "REPLACE INTO results VALUES (?, ?)", key, zlib.compress(json.dumps(result).encode())
        )

    def close(self) -> None:
        self._db.close()

    def _run(self, statement: str, *values: object) -> list[Any]:
        try:
            return self._db.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise InputError(f"{self._file}: {error}. If it is damaged, remove it.") from None
