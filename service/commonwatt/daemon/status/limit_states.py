"""The timed limits as the state shows them, each with what may keep it from working."""

from collections.abc import Iterator
from dataclasses import asdict

from commonwatt.adapters.payloads import moment
from commonwatt.adapters.state_payload import Caveat, LimitState
from commonwatt.connections.timed import TimedLimit
from commonwatt.control.manager import Manager


def describe_limits(manager: Manager, now: float) -> list[LimitState]:
    return [
        LimitState(
            **asdict(record.limit)
            | {"start": moment(record.limit.start), "until": moment(record.limit.until)},
            status="in_force" if record.limit.start <= now else "to_come",
            kept=record.was_kept,
            worst_excess_kw=record.worst_excess_kw,
            caveats=list(_caveats(record.limit, manager, now)),
        )
        for record in sorted(manager.timed_limits.records, key=lambda one: one.limit.start)
    ]


def _caveats(limit: TimedLimit, manager: Manager, now: float) -> Iterator[Caveat]:
    circuit = manager.timed_limits.circuits[limit.member]
    behind = [one for one in manager.batteries if limit.member in (None, one.settings.behind)]
    sides = zip((limit.import_kw, limit.export_kw), circuit.limit, strict=True)
    given = [(kw, usual_kw) for kw, usual_kw in sides if kw is not None]
    if given and circuit.meter is None:
        yield "batteries_only"
    elif given and not circuit.is_held:
        yield "not_held"
    if any(kw > usual_kw for kw, usual_kw in given):
        yield "looser"
    if any((limit.keep_soc or 0) > one.settings.soc_max for one in behind):
        yield "above_soc_max"
    is_overridden = any(b.override and b.override.until > max(limit.start, now) for b in behind)
    if is_overridden and (limit.keep_soc or circuit.is_held):
        yield "overridden"
    if given and circuit.is_held and any(one.is_unchecked(now) for one in behind):
        yield "unchecked"
    if not manager.is_obeyed:
        yield "shadow"
