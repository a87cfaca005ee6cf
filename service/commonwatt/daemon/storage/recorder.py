"""The daemon's recorder: it gathers what happens into batches for the journal."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.correction import Correction
from commonwatt.adapters.journal.currency import CURRENCY_KEY
from commonwatt.adapters.journal.journal import ALARM_CLEARED, ALARM_RAISED
from commonwatt.ageing.health import Cycle
from commonwatt.control.manager import Manager
from commonwatt.control.messages import Telemetry
from commonwatt.control.ports import Recorder
from commonwatt.control.snapshot import snapshot
from commonwatt.market.ledger import Entries
from commonwatt.planning.problem import Plan
from commonwatt.timebase import HOUR

if TYPE_CHECKING:
    from commonwatt.adapters.influx.points import Points

AGEING_SECONDS = 300
"""Health is logged this often, and with each closed cycle."""


class BatchRecorder(Recorder):
    def __init__(self, points: "Points | None") -> None:
        self._points = points
        self._batch = Batch()
        self._lock = threading.Lock()
        self._ageing_logged_at = 0.0

    def plan(self, plan: Plan) -> None:
        self.add_point(lambda points: points.plan(plan))

    def telemetry(self, reading: Telemetry, setpoint_kw: float) -> None:
        self._batch.telemetry.append((reading.time, reading.soc, reading.power_kw, setpoint_kw))
        if self._points:
            self._batch.sample_points.append(self._points.battery(reading, setpoint_kw))

    def cycles(self, cycles: list[Cycle]) -> None:
        self._batch.cycles += [(c.time, c.depth, c.mean_soc, c.count) for c in cycles]
        if self._points:
            self._batch.points.extend(self._points.cycles(cycles))

    def ledger(self, entries: Entries) -> None:
        step_seconds = entries.conditions.step_seconds
        self._batch.ledger += [(time, step_seconds, row) for time, row in entries.rows()]

    def correction(self, correction: Correction) -> None:
        self._batch.corrections.append(correction)

    def members(self, step: tuple[int, int, dict[str, tuple[float, float, float]]]) -> None:
        self._batch.members.append(step)

    def event(self, time: float, kind: str, details: dict[str, Any]) -> None:
        self._batch.events.append((time, kind, details))

    def measured_hour(self, time: int, values: dict[str, float]) -> None:
        """For any thread."""
        self.add_point(lambda points: points.forecast(time, values))
        with self._lock:
            self._batch.samples += [(name, time, HOUR, value) for name, value in values.items()]

    def keep(self, key: str, value: object) -> None:
        """Save a JSON value with the next batch. For any thread."""
        with self._lock:
            self._batch.state[key] = value

    def add_point(self, make: Callable[["Points"], str]) -> None:
        """For any thread."""
        if self._points:
            line = make(self._points)
            with self._lock:
                self._batch.points.append(line)

    def cut(self, manager: Manager, now: float) -> Batch:
        """Everything since the last cut, with the state that it led to."""
        health_changed = self._batch.cycles or any(
            kind not in (ALARM_RAISED, ALARM_CLEARED) for _, kind, _ in self._batch.events
        )
        if health_changed or abs(now - self._ageing_logged_at) >= AGEING_SECONDS:
            self._ageing_logged_at = now
            self.add_point(lambda points: points.ageing(manager.status().battery, now))
        with self._lock:
            batch, self._batch = self._batch, Batch()
        batch.state["manager"] = snapshot(manager) | {CURRENCY_KEY: manager.site.site.currency}
        return batch
