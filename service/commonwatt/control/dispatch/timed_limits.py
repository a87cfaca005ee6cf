"""The limits that hold for some time: which are in force now, and whether each was kept."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from commonwatt.conditions import Conditions, Outlook
from commonwatt.connections.limits import Circuit, PowerLimit
from commonwatt.connections.timed import MAX_TIMED_LIMITS, TimedLimit
from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.overload import SETTLING_SECONDS, excess_kw, tolerance_kw
from commonwatt.control.dispatch.room import flow_kw
from commonwatt.control.meters.meters import MeterView
from commonwatt.control.ports import Forecasts, Recorder
from commonwatt.errors import InputError
from commonwatt.market.ledger import PATIENCE_SECONDS
from commonwatt.timebase import HOUR
from commonwatt.words.details import detail

_SOC_TOLERANCE = 0.01


def _power_limit(limit: TimedLimit) -> PowerLimit:
    return PowerLimit(
        *(math.inf if kw is None else kw for kw in (limit.import_kw, limit.export_kw))
    )


@dataclass
class Record:
    """A limit that has not ended, and what has been seen of it."""

    limit: TimedLimit
    worst_excess_kw: float = 0.0
    lowest_soc: float | None = None
    seen_until: float | None = None
    has_gaps: bool = False
    """Whether a reading was missing, or the daemon was down, while it was in force."""
    passed_since: float | None = None

    @property
    def was_kept(self) -> bool | None:
        """So far. None if that is not known."""
        soc, least = self.lowest_soc, self.limit.keep_soc
        if self.worst_excess_kw or (soc is not None and least and soc < least - _SOC_TOLERANCE):
            return False
        if self.has_gaps or self.seen_until is None:
            return None
        is_settling = self.seen_until - self.limit.start < SETTLING_SECONDS
        return None if _power_limit(self.limit).binds and is_settling else True


class TimedLimits:
    """It belongs to the control thread. The planner reads `known`, which is replaced whole."""

    def __init__(
        self, circuits: Sequence[Circuit], recorder: Recorder, stale_seconds: float
    ) -> None:
        """`circuits` are the grid's, and those of the members that may get a limit."""
        self.circuits = {circuit.member: circuit for circuit in circuits}
        self._recorder, self._stale_seconds = recorder, stale_seconds
        self.records: list[Record] = []
        self.known: tuple[TimedLimit, ...] = ()
        """Also those that have ended, until the ledger can no longer need them."""
        self.changes = 0
        self.by_input: Conditions | None = None
        """Those of the plan in force, if inputs give limits."""
        self.is_in_use = False

    def add(self, limit: TimedLimit, now: float) -> TimedLimit:
        """Returns it with its id. The same limit a second time, as a broker may send it, is one."""
        if limit.member not in self.circuits:
            raise InputError(detail("limit_on_idle_meter", member=limit.member))
        if limit.until <= max(limit.start, now):
            raise InputError(detail("limit_is_over"))
        limit = replace(limit, start=max(limit.start, now))
        for old in (record.limit for record in self.records):
            if replace(old, id=limit.id, start=max(old.start, now)) == limit:
                return old
        if len(self.records) >= MAX_TIMED_LIMITS:
            raise InputError(detail("too_many_limits", most=MAX_TIMED_LIMITS))
        self.changes += 1
        limit = replace(limit, id=self.changes)
        self.records.append(Record(limit))
        self.known, self.is_in_use = (*self.known, limit), True
        self._recorder.event(now, "limit_set", asdict(limit))
        return limit

    def clear(self, now: float, member: str | None = None, number: int | None = None) -> int:
        """End those of one connection, or the one with that id. Returns how many there were."""
        ended = [
            record
            for record in self.records
            if (record.limit.member == member if number is None else record.limit.id == number)
        ]
        for record in ended:
            self._end(record, now, "cleared")
        self.changes += bool(ended)
        return len(ended)

    def apply(self, now: float, batteries: Sequence[Battery]) -> None:
        """Before each heartbeat: give each circuit and battery what is in force."""
        for record in [record for record in self.records if record.limit.until <= now]:
            self._end(record, now, "expired")
        active = [record.limit for record in self.records if record.limit.start <= now]
        for member, circuit in self.circuits.items():
            own = [(one.import_kw, one.export_kw) for one in active if one.member == member]
            own += [circuit.limit, self._by_input_kw(now)] if member is None else [circuit.limit]
            sides = ((kw for kw in side if kw is not None) for side in zip(*own, strict=True))
            circuit.in_force = PowerLimit(*map(min, sides))
        for battery in batteries:
            battery.circuits = list(battery.circuit.limited_path(active))
            socs = (one.keep_soc for one in active if one.member in (None, battery.settings.behind))
            battery.keep_soc = max(filter(None, socs), default=0.0)
        self.known = tuple(one for one in self.known if one.until > now - PATIENCE_SECONDS)
        self.is_in_use = bool(self.records or self.by_input)

    def review(self, now: float, batteries: Sequence[Battery], meters: MeterView | None) -> None:
        """After each heartbeat. Devices get a little time to answer a new limit or a new load."""
        for record in (one for one in self.records if one.limit.start <= now):
            limit, circuit = record.limit, self.circuits[record.limit.member]
            since, record.seen_until = record.seen_until or limit.start, now
            record.has_gaps |= now - since > self._stale_seconds
            if limit.keep_soc:
                behind = [b for b in batteries if limit.member in (None, b.settings.behind)]
                socs = [one.stored.soc for one in behind if one.is_heard(now)]
                record.has_gaps |= len(socs) < len(behind)
                socs += [] if record.lowest_soc is None else [record.lowest_soc]
                record.lowest_soc = min(socs, default=None)
            own = _power_limit(limit)
            if own.binds:
                if (kw := flow_kw(circuit, batteries, meters, now)) is None:
                    record.has_gaps |= now - limit.start >= SETTLING_SECONDS
                elif (excess := abs(excess_kw(own, kw))) <= tolerance_kw(own, kw):
                    record.passed_since = None
                elif record.passed_since is None:
                    record.passed_since = now
                elif abs(now - record.passed_since) >= SETTLING_SECONDS:
                    record.worst_excess_kw = max(record.worst_excess_kw, excess)

    def follow_clock_step(self, now: float, seconds: float, run_began: float) -> None:
        """A length that began in this run is kept. No step back suspends a limit in force."""
        for record in (one for one in self.records if one.limit.start <= now - seconds):
            old = record.limit
            if old.minutes and old.start >= run_began:
                record.limit = replace(old, start=old.start + seconds, until=old.until + seconds)
            else:
                record.limit = replace(old, start=min(old.start, now))
            record.seen_until = record.seen_until and record.seen_until + seconds
            record.passed_since = record.passed_since and record.passed_since + seconds
            self.known = tuple(record.limit if one.id == old.id else one for one in self.known)

    def snapshot(self) -> dict[str, Any]:
        records, known = list(map(asdict, self.records)), list(map(asdict, self.known))
        return {"records": records, "known": known, "changes": self.changes}

    def restore(self, saved: dict[str, Any], now: float) -> None:
        self.known = tuple(TimedLimit(**one) for one in saved["known"])
        self.records = [Record(**r | {"limit": TimedLimit(**r["limit"])}) for r in saved["records"]]
        self.changes, self.is_in_use = saved["changes"], bool(self.records)
        for record in [one for one in self.records if one.limit.member not in self.circuits]:
            self._end(record, now, "removed")

    def _by_input_kw(self, now: float) -> tuple[float | None, float | None]:
        if (conditions := self.by_input) is None:
            return None, None
        step = conditions.step_seconds
        if not 0 <= (row := int((now - conditions.clock[0]) // step)) < len(conditions):
            return None, None
        series = conditions.import_limit_kwh, conditions.export_limit_kwh
        kwh = [math.nan if values is None else values.item(row) for values in series]
        import_kw, export_kw = (None if math.isnan(one) else one * HOUR / step for one in kwh)
        return import_kw, export_kw

    def _end(self, record: Record, now: float, how: str) -> None:
        limit = replace(record.limit, until=min(record.limit.until, now))
        record.has_gaps |= limit.until - (record.seen_until or limit.start) > self._stale_seconds
        self.records.remove(record)
        others = tuple(one for one in self.known if one.id != limit.id)
        self.known = (*others, limit) if limit.start < limit.until else others
        outcome = {"how": how, "kept": record.was_kept, "worst_excess_kw": record.worst_excess_kw}
        self._recorder.event(now, "limit_ended", asdict(limit) | outcome)


class WithTimedLimits:
    """Forecasts whose conditions carry the timed limits."""

    def __init__(self, forecasts: Forecasts, limits: TimedLimits) -> None:
        self._forecasts, self._limits = forecasts, limits

    def outlook(self, now: float, steps: int) -> Outlook:
        outlook = self._forecasts.outlook(now, steps)
        if self._limits.known and (ahead := tuple(t for t in self._limits.known if t.until > now)):
            return replace(outlook[0], timed=ahead), *outlook[1:]
        return outlook

    def actuals(self, start: int, steps: int) -> Conditions:
        conditions, known = self._forecasts.actuals(start, steps), self._limits.known
        return replace(conditions, timed=known) if known else conditions
