"""Carry points from the journal's outbox to InfluxDB."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from commonwatt.adapters.influx.client import Influx, RefusedError, UnavailableError
from commonwatt.adapters.journal.journal import Journal
from commonwatt.control.alarms import Alarms
from commonwatt.control.ports import Clock
from commonwatt.daemon.process.worker import Worker
from commonwatt.timebase import HOUR
from commonwatt.words.details import detail

POINTS_PER_WRITE = 2000


class InfluxUploader:
    """A point leaves the outbox only once the database has taken it or refused it for good."""

    def __init__(self, influx: Influx, journal_path: Path, alarms: Alarms, clock: Clock) -> None:
        self._influx = influx
        self._journal_path = journal_path
        self._alarms = alarms
        self._clock = clock
        self._refused_at = 0.0
        self.worker = Worker("influxdb", self._deliver, None)

    def _deliver(self) -> None:
        if not self._journal_path.exists():
            return
        # The journal writer reports the journal's faults.
        with suppress(sqlite3.Error), closing(Journal(self._journal_path)) as journal:
            try:
                while waiting := journal.next_points(POINTS_PER_WRITE):
                    refused = self._write([line for _, line in waiting])
                    journal.points_done(waiting[-1][0], refused)
                    self._note(refused)
            except UnavailableError as error:
                message = detail("influxdb_unavailable", error=error)
                self._alarms.raise_("influxdb_unavailable", message, self._clock.now())

    def _write(self, lines: list[str]) -> list[tuple[str, str]]:
        """Halve a refused write until the culprits stand alone. Returns them, with the reasons."""
        try:
            self._influx.write(lines)
        except RefusedError as error:
            if len(lines) == 1:
                return [(lines[0], str(error))]
            half = len(lines) // 2
            return self._write(lines[:half]) + self._write(lines[half:])
        return []

    def _note(self, refused: list[tuple[str, str]]) -> None:
        now = self._clock.now()
        self._alarms.clear_("influxdb_unavailable")
        if refused:
            self._refused_at = now
            message = detail("points_refused", reason=refused[-1][1])
            self._alarms.raise_("points_refused", message, now)
        elif abs(now - self._refused_at) > HOUR:
            self._alarms.clear_("points_refused")
