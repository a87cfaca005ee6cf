"""The store of closed periods. Entries are only ever added, each in one transaction."""

import sqlite3
import zlib
from collections.abc import Sequence
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter

from commonwatt.errors import InputError

STORE_NAME = "closed.sqlite"
FORMAT = 1
TABLE = "closed_entries"
"""A backup holds this table beside those of the journal."""


class NewerStoreError(InputError):
    """The store is sound, so nothing may replace it."""


class Days(BaseModel):
    first_day: date
    last_day: date

    @property
    def label(self) -> str:
        return f"{self.first_day} to {self.last_day}"

    def overlaps(self, first_day: date, last_day: date) -> bool:
        return self.first_day <= last_day and first_day <= self.last_day


class ClosedPeriod(Days):
    kind: Literal["period"] = "period"
    journal: bool
    key: str | None
    """That of `--key`, which holds for this period alone."""
    incentive_paid_eur: float | None
    summary: dict[str, Any]
    statements: list[dict[str, Any]]
    carried_cents: dict[str, dict[str, int]]
    """The corrections that it issued, by the label of what they correct and by member."""


class IncentivePaid(Days):
    """What the authority paid for a period that was closed already."""

    kind: Literal["incentive"] = "incentive"
    incentive_paid_eur: float


Entry = ClosedPeriod | IncentivePaid
_ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="kind")])


def read_entries(file: Path, overlapping: tuple[date, date] = (date.min, date.max)) -> list[Entry]:
    """Oldest first, from the store or from a backup."""
    if not file.is_file():
        return []
    try:
        # It is opened for writing, so that SQLite can undo an entry that a kill cut short.
        with closing(sqlite3.connect(file)) as db:
            if not db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [TABLE]).fetchone():
                return []
            if db.execute(f"SELECT 1 FROM {TABLE} WHERE format > ?", [FORMAT]).fetchone():
                raise NewerStoreError(
                    f"{file} was written by a newer commonwatt. Install that one."
                )
            rows = db.execute(
                f"SELECT json FROM {TABLE} WHERE last_day >= ? AND first_day <= ? ORDER BY number",
                [day.isoformat() for day in overlapping],
            )
            return [_ENTRY.validate_json(zlib.decompress(packed)) for (packed,) in rows]
    except (sqlite3.Error, zlib.error, ValueError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        cause = error if isinstance(error, sqlite3.Error) else "an entry is damaged"
        raise InputError(f"{file} cannot be read: {cause}. Restore a good backup.") from None


def periods_of(entries: Sequence[Entry]) -> list[ClosedPeriod]:
    """In the order of their days."""
    return sorted((e for e in entries if isinstance(e, ClosedPeriod)), key=lambda e: e.first_day)


def require_own(entries: Sequence[Entry], site_id: str, currency: str, remedy: str) -> None:
    """Another site's periods would be paid out, and corrected, as if they were this one's."""
    for one in periods_of(entries):
        if (closed_for := one.summary["site"]) != site_id:
            raise InputError(
                f"{one.label} was closed for the site '{closed_for}', and site.id is "
                f"'{site_id}'. {remedy}"
            )
        if (closed_in := one.summary["currency"]) != currency:
            raise InputError(
                f"{one.label} was closed in {closed_in}, and site.currency is {currency}. {remedy}"
            )


def add_entries(file: Path, entries: Sequence[Entry], *, after: int) -> None:
    """`after` is how many the caller has read. If another was added since, nothing is written."""
    rows = [
        (n, FORMAT, str(e.first_day), str(e.last_day), zlib.compress(e.model_dump_json().encode()))
        for n, e in enumerate(entries, after + 1)
    ]
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(file)) as db, db:
            db.execute("PRAGMA synchronous = EXTRA")
            db.execute(
                f"CREATE TABLE IF NOT EXISTS {TABLE} (number INTEGER PRIMARY KEY, "
                "format INTEGER, first_day TEXT, last_day TEXT, json BLOB)"
            )
            db.executemany(f"INSERT INTO {TABLE} VALUES (?, ?, ?, ?, ?)", rows)
    except sqlite3.IntegrityError:
        raise InputError("Another close ended meanwhile. Nothing was stored: try again.") from None
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"{file} cannot be written: {error}. Nothing was stored.") from None
