"""The daemon's recorder: it gathers what happens into batches for the journal."""

import threading
from collections.abc import Callable
from dataclasses import replace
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
from commonwatt.control.status import Status
from commonwatt.market.ledger import Entries
from commonwatt.planning.problem import Plan
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.timebase import HOUR

if TYPE_CHECKING:
    from commonwatt.adapters.influx.points import Points

AGEING_SECONDS = 300
"""Health is logged this often, and with each closed cycle."""


class BatchRecorder(Recorder):
    def __init__(self, points: "Points | None", *, lists_batteries: bool = False) -> None:
        self._points, self._lists_batteries = points, lists_batteries
        self._batch = Batch()
        self._lock = threading.Lock()
        self._ageing_logged_at = 0.0
        self._cycled: set[str] = set()

    def of_battery(self, battery_id: str) -> Recorder:
        if not self._lists_batteries:
            return self
        return _OwnRecorder(self, battery_id, self._points and self._points.of_battery(battery_id))

    def totals(self, status: Status) -> None:
        """Record the total of several batteries after a heartbeat, as if it were one reading."""
        total = status.total
        if self._lists_batteries and total.reading and total.power_kw is not None:
            self.telemetry(replace(total.reading, time=status.time), total.setpoint.power_kw)

    def plan(self, plan: Plan) -> None:
        self.add_point(lambda points: points.plan(plan))

    def telemetry(self, reading: Telemetry, setpoint_kw: float) -> None:
        self._batch.telemetry.append((reading.time, reading.soc, reading.power_kw, setpoint_kw))
        if self._points:
            self._batch.sample_points.append(self._points.battery(reading, setpoint_kw))

    def cycles(self, cycles: list[Cycle]) -> None:
        self._note_cycles(cycles, SITE_BATTERY, self._points)

    def _note_cycles(self, cycles: list[Cycle], battery_id: str, points: "Points | None") -> None:
        self._cycled.add(battery_id)
        if battery_id == SITE_BATTERY:  # The journal's table has no column for an id.
            self._batch.cycles += [(c.time, c.depth, c.mean_soc, c.count) for c in cycles]
        if points:
            self._batch.points.extend(points.cycles(cycles))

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
        """Any thread may call this."""
        self.add_point(lambda points: points.forecast(time, values))
        with self._lock:
            self._batch.samples += [(name, time, HOUR, value) for name, value in values.items()]

    def keep(self, key: str, value: object) -> None:
        """Save a JSON value with the next batch. Any thread may call this."""
        with self._lock:
            self._batch.state[key] = value

    def add_point(self, make: Callable[["Points"], str]) -> None:
        """Any thread may call this."""
        if self._points:
            line = make(self._points)
            with self._lock:
                self._batch.points.append(line)

    def cut(self, manager: Manager, now: float) -> Batch:
        """Everything since the last cut, with the state that it led to."""
        is_due = abs(now - self._ageing_logged_at) >= AGEING_SECONDS or any(
            kind not in (ALARM_RAISED, ALARM_CLEARED) for _, kind, _ in self._batch.events
        )
        if is_due:
            self._ageing_logged_at = now
        if (points := self._points) and (is_due or self._cycled):
            status = manager.status()
            lines = [points.ageing(status.total, now)] + [
                points.of_battery(one.id).ageing(one, now)
                for one in status.batteries
                if one.label and (is_due or one.id in self._cycled)
            ]
            with self._lock:
                self._batch.points += lines
        self._cycled.clear()
        with self._lock:
            batch, self._batch = self._batch, Batch()
        batch.state["manager"] = snapshot(manager) | {CURRENCY_KEY: manager.site.site.currency}
        return batch


class _OwnRecorder(Recorder):
    """Hears one of several batteries."""

    def __init__(self, whole: BatchRecorder, battery_id: str, points: "Points | None") -> None:
        self._whole, self._id, self._points = whole, battery_id, points

    def telemetry(self, reading: Telemetry, setpoint_kw: float) -> None:
        if self._points:
            self._whole._batch.sample_points.append(self._points.battery(reading, setpoint_kw))

    def cycles(self, cycles: list[Cycle]) -> None:
        self._whole._note_cycles(cycles, self._id, self._points)

    def event(self, time: float, kind: str, details: dict[str, Any]) -> None:
        self._whole.event(time, kind, details | {"battery": self._id})
