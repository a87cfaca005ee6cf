"""What was in force in a period, from when to when, pieced together from the journal's events."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from commonwatt.adapters.journal.journal import ALARM_CLEARED, ALARM_RAISED, Journal
from commonwatt.adapters.journal.runs import STARTED, Start
from commonwatt.adapters.payloads import LONGEST_OVERRIDE_DAYS, Payload, Time, moment
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, parse_time
from commonwatt.words.details import from_json, translations

Kind = Literal["alarm", "override", "shadow", "down"]
Ending = Literal["ongoing", "unrecorded", "with_daemon"]
_Row = tuple[float, str, dict[str, Any]]


class Span(Payload):
    """Only the keys that belong to its kind are given."""

    kind: Kind
    start: Time
    end: Time | None = None
    """An override that is still in force has the end that was ordered."""
    ending: Ending | None = None
    """Why there is no `end`, or that an alarm was still raised when the daemon went down."""
    battery: str | None = None
    code: str | None = None
    translations: dict[str, str] | None = None
    """An alarm's details, by language."""
    power_kw: float | None = None
    """What an override asked for. 0 is a hold."""
    via: str | None = None
    clean_stop: bool | None = None
    """If false, the daemon recorded no stop, and `start` is its last write."""


@dataclass
class _Draft:
    """A span before its texts are made, which is too slow for all those of a flapping alarm."""

    kind: Kind
    start: float
    keys: dict[str, Any]
    end: float = math.inf
    ending: Ending | None = "ongoing"

    def close(self, end: float | None, ending: Ending | None = None) -> None:
        """With no known end, it is shown only where it began."""
        self.end = self.start if end is None else max(end, self.start)
        self.ending = "unrecorded" if end is None else ending

    def span(self) -> Span:
        keys = dict(self.keys)
        if self.kind == "alarm":
            keys["translations"] = translations(
                from_json(keys.pop("sentence"), keys.pop("message"))
            )
        end = None if self.ending in ("ongoing", "unrecorded") else moment(self.end)
        return Span(kind=self.kind, start=moment(self.start), end=end, ending=self.ending, **keys)


def read_spans(
    journal: Journal, site: Site, start: float, end: float, most: int
) -> tuple[list[Span], bool]:
    """Newest first, and whether some are left out. Of each kind, the `most` that ended last."""
    starts = journal.events_around(start, end, [STARTED])
    alarms = journal.events_around(start, end, [ALARM_RAISED, ALARM_CLEARED, STARTED])
    reach = LONGEST_OVERRIDE_DAYS * DAY
    orders = journal.events(start - reach, end + reach, ["order", STARTED], -1)[::-1]
    by_kind: dict[Kind, list[_Draft]] = defaultdict(list)
    for one in (*_runs(starts), *_alarms(alarms), *_overrides(orders, site)):
        if one.start < end and (start < one.end or start <= one.start):
            by_kind[one.kind].append(one)
    kept = [one for alike in by_kind.values() for one in sorted(alike, key=lambda d: -d.end)[:most]]
    spans = [one.span() for one in sorted(kept, key=lambda one: -one.start)]
    return spans, len(kept) < sum(map(len, by_kind.values()))


def _runs(rows: Iterable[_Row]) -> list[_Draft]:
    found, shadow = [], None
    for time, _, saved in rows:
        run = Start.model_validate(saved)
        if shadow:
            shadow.close(run.before.time if run.before else None)
        if run.before and run.before.time < time:
            found.append(
                _Draft("down", run.before.time, {"clean_stop": run.before.stopped}, time, None)
            )
        if shadow := _Draft("shadow", time, {}) if run.shadow else None:
            found.append(shadow)
    return found


def _alarms(rows: Iterable[_Row]) -> list[_Draft]:
    """A daemon starts with no alarm, and raises anew those whose cause is still there."""
    found: list[_Draft] = []
    raised: dict[tuple[str, str | None], _Draft] = {}
    for time, kind, saved in rows:
        if kind == STARTED:
            before = Start.model_validate(saved).before
            while raised:
                raised.popitem()[1].close(before.time if before else None, "with_daemon")
            continue
        key = saved["code"], saved.get("battery")
        if earlier := raised.pop(key, None):
            # Raised twice, it spans a restart of a release that recorded none.
            earlier.close(time if kind == ALARM_CLEARED else None)
        if kind == ALARM_RAISED:
            keys = {name: saved.get(name) for name in ("code", "battery", "message", "sentence")}
            raised[key] = _Draft("alarm", time, keys)
            found.append(raised[key])
    return found


def _overrides(rows: Iterable[_Row], site: Site) -> Iterator[_Draft]:
    """An order for all batteries is one span, unless it ended sooner for some of them."""
    labels: list[str | None] = [battery.id for battery in site.batteries] or [None]
    orders: list[list[_Draft]] = []
    latest: dict[str | None, _Draft] = {}

    def end_for(batteries: Iterable[str | None], time: float) -> None:
        for battery in batteries:
            if draft := latest.pop(battery, None):
                draft.close(min(time, draft.end))

    for time, kind, saved in rows:
        if kind == STARTED:
            end_for(latest.keys() - Start.model_validate(saved).overridden, time)
        elif order := saved.get("override"):
            named = site.batteries and (order.get("battery") or saved.get("battery"))
            end_for(addressed := [named] if named else labels, time)
            if order["action"] != "clear":
                until = order.get("until")
                end = parse_time(until, site.zone) if until else time + 60 * order["minutes"]
                keys = {"power_kw": order.get("power_kw") or 0.0, "via": saved.get("via")}
                for battery in addressed:
                    latest[battery] = _Draft(
                        "override", time, keys | {"battery": battery}, end, None
                    )
                orders.append([latest[battery] for battery in addressed])
    for first, *others in orders:
        if others and all(other.end == first.end for other in others):
            first.keys["battery"] = None
            yield first
        else:
            yield from (first, *others)
