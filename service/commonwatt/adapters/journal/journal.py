"""Reads and writes of the journal."""

import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.correction import Correction, Summary
from commonwatt.adapters.journal.rows import as_text, packed, state_of, state_rows, unpacked
from commonwatt.adapters.journal.schema import connect, damage
from commonwatt.market.ledger import STATES
from commonwatt.settings.links import Storage
from commonwatt.timebase import DAY

MAX_REFUSED_POINTS = 10_000
MAX_EVENTS = 100_000
"""Of alarms, and as many of the other kinds, so that a flapping alarm pushes out no order."""
ALARM_RAISED, ALARM_CLEARED = "alarm_raised", "alarm_cleared"
_PACKED_AT_ONCE = 2000
_LEAST_FREED_PAGES = 256

LedgerPoint = Callable[[int, dict[str, float]], str]


class Journal:
    """One connection, for one thread at a time. Every method may raise sqlite3.Error."""

    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        self._db = connect(path, read_only=read_only)
        self._written: dict[str, str] = {}
        """The state as this connection last wrote it."""

    def close(self) -> None:
        self._db.close()

    def check(self) -> None:
        verdict = self._db.execute("PRAGMA quick_check(1)").fetchone()[0]
        if verdict != "ok":
            raise damage(verdict)
        if self._db.execute("PRAGMA user_version").fetchone()[0]:
            # SQLite checks how its pages hang together, and not what a row holds.
            for table in ("state", "ledger", "members", "events"):
                for (stored,) in self._db.execute(f"SELECT json FROM {table}"):
                    unpacked(stored)

    def copy_to(self, path: Path) -> None:
        """A consistent copy in one file, even while a daemon writes."""
        self._db.execute("VACUUM INTO ?", [str(path)])

    def state(self) -> dict[str, Any]:
        if not self._db.execute("PRAGMA user_version").fetchone()[0]:
            return {}  # A crash came before the tables were made.
        rows = self._db.execute("SELECT key, json FROM state WHERE key != 'packed_until'")
        return state_of({key: unpacked(value) for key, value in rows})

    def write(self, batch: Batch, ledger_point: LedgerPoint | None = None) -> None:
        """All or nothing, so that the saved state always matches the saved telemetry."""
        many = self._db.executemany
        state = dict(state_rows(batch.state).items() - self._written.items())
        with self._db:
            many(
                "INSERT INTO state VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET json = ?2",
                [(key, text if key == "manager" else packed(text)) for key, text in state.items()],
            )
            many("INSERT INTO telemetry VALUES (NULL, ?, ?, ?, ?)", batch.telemetry)
            many("INSERT INTO cycles VALUES (NULL, ?, ?, ?, ?)", batch.cycles)
            many("REPLACE INTO samples VALUES (?, ?, ?, ?)", batch.samples)
            members = [(time, seconds, _members_row(kwh)) for time, seconds, kwh in batch.members]
            many("REPLACE INTO members VALUES (?, ?, ?)", members)
            events = [(time, kind, as_text(details)) for time, kind, details in batch.events]
            many("INSERT INTO events VALUES (NULL, ?, ?, ?)", events)
            lines = batch.sample_points + batch.points
            for correction in batch.corrections:
                self._correct(correction)
                if ledger_point:
                    for time, _, row in correction.new:
                        lines += ledger_point(time, row).split("\n")
            for time, step_seconds, row in batch.ledger:
                whole = self._add_to_ledger(time, step_seconds, row)
                if ledger_point:
                    lines += ledger_point(time, whole).split("\n")
            many("INSERT INTO outbox VALUES (NULL, ?)", [(line,) for line in lines])
        self._written |= state

    def prune(self, storage: Storage) -> int:
        """Keep to all limits but `history_days`. Returns how many waiting points had to go."""
        run = self._db.execute
        with self._db:
            for table, keep in [
                ("telemetry", storage.telemetry_readings),
                ("refused", MAX_REFUSED_POINTS),
            ]:
                run(f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - ?", [keep])
            for among in ("kind IN (?1, ?2)", "kind NOT IN (?1, ?2)"):
                run(
                    f"DELETE FROM events WHERE {among} AND id <= (SELECT id FROM events"
                    f" WHERE {among} ORDER BY id DESC LIMIT 1 OFFSET ?3)",
                    [ALARM_RAISED, ALARM_CLEARED, MAX_EVENTS],
                )
            excess = self.waiting_points() - storage.outbox_points
            if excess > 0:
                run(
                    "DELETE FROM outbox WHERE id IN (SELECT id FROM outbox"
                    " ORDER BY line NOT LIKE 'battery,%' AND line NOT LIKE 'each_battery,%',"
                    " id LIMIT ?)",
                    [excess],
                )
        return max(excess, 0)

    def prune_history(self, days: int) -> None:
        """This reads the whole ledger, so call it seldom."""
        run = self._db.execute
        with self._db:
            # Counted in ledger steps and not by the clock, so that a wrong clock erases nothing.
            oldest = run(
                "SELECT time FROM ledger ORDER BY time DESC LIMIT 1"
                " OFFSET coalesce(? / (SELECT step_seconds FROM ledger ORDER BY time DESC), 0)",
                [days * DAY],
            ).fetchone()
            for table in ("ledger", "cycles", "samples", "members") if oldest else ():
                run(f"DELETE FROM {table} WHERE time <= ?", oldest)

    def pack_some_old_rows(self) -> bool:
        """Pack some of the members' rows of an earlier format. Returns whether any were left."""
        run = self._db.execute
        if not (cursor := run("SELECT json FROM state WHERE key = 'packed_until'").fetchone()):
            return False
        query = "SELECT time, json FROM members WHERE time >= ? ORDER BY time LIMIT ?"
        rows = run(query, [int(cursor[0]), _PACKED_AT_ONCE]).fetchall()
        texts = [(packed(text), time) for time, text in rows if isinstance(text, str)]
        with self._db:
            self._db.executemany("UPDATE members SET json = ? WHERE time = ?", texts)
            if rows:
                run("UPDATE state SET json = ? WHERE key = 'packed_until'", [str(rows[-1][0] + 1)])
            else:
                run("DELETE FROM state WHERE key = 'packed_until'")
        if not rows:
            self._rewrite()
        return bool(rows)

    def free_unused_space(self) -> None:
        """This writes the whole file anew, so it waits until a quarter of it is unused."""
        free, whole = (
            self._db.execute(f"PRAGMA {name}_count").fetchone()[0] for name in ("freelist", "page")
        )
        if free > max(whole / 4, _LEAST_FREED_PAGES):
            self._rewrite()

    def _rewrite(self) -> None:
        self._db.execute("VACUUM")
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def waiting_points(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM outbox").fetchone()[0])

    def next_points(self, most: int) -> list[tuple[int, str]]:
        return self._db.execute(
            "SELECT id, line FROM outbox ORDER BY id LIMIT ?", [most]
        ).fetchall()

    def points_done(self, last_id: int, refused: list[tuple[str, str]]) -> None:
        with self._db:
            self._db.executemany("INSERT INTO refused VALUES (NULL, ?, ?)", refused)
            self._db.execute("DELETE FROM outbox WHERE id <= ?", [last_id])

    def ledger(self, start: float, end: float) -> Iterator[tuple[int, int, dict[str, float]]]:
        return self._steps("ledger", start, end)

    def corrections(self) -> list[Summary]:
        """Oldest first. Format 1 has no table for them."""
        if not self._db.execute("PRAGMA table_info(corrections)").fetchall():
            return []
        rows = self._db.execute("SELECT summary FROM corrections ORDER BY id")
        return [Summary.model_validate_json(summary) for (summary,) in rows]

    def events(
        self, start: float, end: float, kinds: Sequence[str], most: int
    ) -> list[tuple[float, str, dict[str, Any]]]:
        """Newest first."""
        rows = self._db.execute(
            "SELECT time, kind, json FROM events WHERE time >= ? AND time < ?"
            f" AND kind IN ({', '.join('?' * len(kinds))}) ORDER BY time DESC, id DESC LIMIT ?",
            [start, end, *kinds, most],
        )
        return [(time, kind, json.loads(details)) for time, kind, details in rows]

    def events_around(
        self, start: float, end: float, kinds: Sequence[str]
    ) -> list[tuple[float, str, dict[str, Any]]]:
        """Those of a period, with the nearest on each side of every kind, code and battery.

        They come in the order of their writing, which a clock that is set does not upset.
        """
        among = f"FROM events WHERE kind IN ({', '.join(f'?{n + 3}' for n in range(len(kinds)))})"
        each = "GROUP BY kind, json_extract(json, '$.code', '$.battery')"
        rows = self._db.execute(
            f"SELECT time, kind, json FROM events WHERE id IN (SELECT id {among}"
            f" AND time >= ?1 AND time < ?2 UNION SELECT max(id) {among} AND time < ?1 {each}"
            f" UNION SELECT min(id) {among} AND time >= ?2 {each}) ORDER BY id",
            [start, end, *kinds],
        )
        return [(time, kind, json.loads(details)) for time, kind, details in rows]

    def members(
        self, start: float, end: float
    ) -> Iterator[tuple[int, int, dict[str, list[float]]]]:
        """Each member's kWh of PV and load, and the share of the step that its meter reported."""
        for time, seconds, members in self._steps("members", start, end):
            # Format 1 did not keep the share.
            yield time, seconds, {name: [*kwh, 1.0][:3] for name, kwh in members.items()}

    def _steps(self, table: str, start: float, end: float) -> Iterator[tuple[int, int, Any]]:
        query = f"SELECT * FROM {table} WHERE time >= ? AND time < ? ORDER BY time"
        for time, step_seconds, row in self._db.execute(query, [start, end]):
            yield time, step_seconds, unpacked(row)

    def recent_telemetry(
        self, start: float, end: float, step: int
    ) -> list[tuple[int, float, float, float, float]]:
        """Of the newest readings, each step's start, mean power, last SoC, first and last time."""
        query = (
            "SELECT CAST(time / ?1 AS INTEGER) * ?1, avg(power_kw), soc, min(time), max(time)"
            " FROM (SELECT time, power_kw, first_value(soc) OVER"
            " (PARTITION BY CAST(time / ?1 AS INTEGER) ORDER BY time DESC) AS soc FROM telemetry"
            " WHERE id > (SELECT max(id) FROM telemetry) - 20000 AND time > ?2 AND time < ?3)"
            " GROUP BY 1 ORDER BY 1"
        )
        return self._db.execute(query, [step, start, end]).fetchall()

    def samples(self, start: float, end: float) -> list[tuple[str, int, float]]:
        query = "SELECT name, time, value FROM samples WHERE time >= ? AND time < ?"
        return self._db.execute(query, [start, end]).fetchall()

    def _correct(self, correction: Correction) -> None:
        rows = [(time, seconds, as_text(row)) for time, seconds, row in correction.new]
        self._db.executemany("REPLACE INTO ledger VALUES (?, ?, ?)", rows)
        record = (
            correction.summary.model_dump_json(),
            as_text(correction.old),
            as_text(correction.new),
        )
        self._db.execute("INSERT INTO corrections VALUES (NULL, ?, ?, ?)", record)

    def _add_to_ledger(
        self, time: int, step_seconds: int, row: dict[str, float]
    ) -> dict[str, float]:
        """A late price adds to its step. So does an hour lived twice, if the clock steps back."""
        whole = dict(row)
        for _, seconds, earlier in list(self.ledger(time, time + 1)):
            if "charged_kwh" not in row:  # A late price, and `step_minutes` may have changed since.
                step_seconds = seconds
            whole = (
                earlier
                | row
                | {k: v + row.get(k, 0.0) for k, v in earlier.items() if k not in STATES}
            )
        self._db.execute(
            "REPLACE INTO ledger VALUES (?, ?, ?)", [time, step_seconds, as_text(whole)]
        )
        return whole


def _members_row(energies: dict[str, tuple[float, float, float]]) -> str | bytes:
    """No meter measures finer than a hundredth of a Wh, and further digits would double the row."""
    return packed(as_text({name: [round(v, 5) for v in kwh] for name, kwh in energies.items()}))
