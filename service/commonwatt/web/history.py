"""Rows of the journal for the API."""

from collections import defaultdict
from contextlib import closing
from datetime import datetime
from itertools import chain, groupby
from operator import itemgetter
from typing import Any, Literal
from zoneinfo import ZoneInfo

from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.market.ledger import PATIENCE_SECONDS, adds_up, cash_eur
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, floor_to, iso

MAX_DAYS = 400
_FORECAST_DAYS = 31
_FORECASTS = [f"{name}_{edge}" for name in ("pv", "load") for edge in ("low", "high")]
_TEXTS = ("start", "local_start", "date", "first_reading", "last_reading")

Row = dict[str, Any]
_Step = tuple[int, int, dict[str, float]]


def read_history(site: Site, start: float, end: float, by: Literal["step", "day"]) -> list[Row]:
    file = site.storage.directory / FILE_NAME
    if not file.exists():
        return []
    with closing(Journal(file, read_only=True)) as journal:
        settled = list(journal.ledger(start, end))
        if by == "day":
            return _by_day(site, settled)
        bands: dict[int, Row] = defaultdict(dict)
        for name, time, value in journal.samples(
            max(start - HOUR, end - _FORECAST_DAYS * DAY), end
        ):
            if name.removesuffix("_kwh") in _FORECASTS:
                bands[time][name.removesuffix("h")] = value
        recent = [
            step
            for span in _unsettled(settled, start, end)
            for step in journal.recent_telemetry(*span, site.planner.step_seconds)
        ]
    rows = [
        {
            "start": iso(time),
            "minutes": seconds // 60,
            "power_kw": (row["charged_kwh"] - row["discharged_kwh"]) * HOUR / seconds,
            **row,
            **bands.get(floor_to(time, HOUR), {}),
        }
        for time, seconds, row in settled
    ]
    minutes = site.planner.step_minutes
    rows += [
        {"start": iso(t), "minutes": minutes, "power_kw": kw, "soc": soc}
        | {"first_reading": iso(first), "last_reading": iso(last)}
        for t, kw, soc, first, last in recent
    ]
    return sorted(rows, key=itemgetter("start"))


def _unsettled(settled: list[_Step], start: float, end: float) -> list[tuple[float, float]]:
    """The time after the last row, and the gaps in which an hour may still wait for its price."""
    if not settled:
        return [(start, end)]
    # A step that began before `start` is not among the rows, though it may be settled.
    ends = [floor_to(start + HOUR - 1, HOUR), *(time + seconds for time, seconds, _ in settled)]
    gaps = zip(ends, [*(time for time, _, _ in settled), end], strict=True)
    return [(a, b) for a, b in gaps if b > max(a, ends[-1] - PATIENCE_SECONDS)]


def _by_day(site: Site, settled: list[_Step]) -> list[Row]:
    zone, days = site.zone, []
    for day, steps in groupby(settled, lambda step: datetime.fromtimestamp(step[0], zone).date()):
        sums: dict[str, float] = defaultdict(float)
        for _, _, row in steps:
            for name, value in row.items():
                sums[name] += value
        days.append({"date": day.isoformat(), **{k: v for k, v in sums.items() if adds_up(k)}})
    return days


def with_local_time(rows: list[Row], zone: ZoneInfo) -> list[Row]:
    """With no offset, so that a spreadsheet reads it as a time. A day's date is local already."""

    def local(start: str) -> Row:
        there = datetime.fromisoformat(start).astimezone(zone)
        return {"start": start, "local_start": f"{there:%Y-%m-%d %H:%M}"}

    return [local(row["start"]) | row if "start" in row else row for row in rows]


def with_total(rows: list[Row]) -> list[Row]:
    """Adds what each settled row earned, and a last row with the sums of what adds up."""
    rows = [row | {"earned_eur": cash_eur(row)} if any(map(adds_up, row)) else row for row in rows]
    names = [name for name in dict.fromkeys(chain.from_iterable(rows)) if adds_up(name)]
    sums = {name: sum(row.get(name, 0.0) for row in rows) for name in names}
    return [*rows, {"date" if "date" in rows[0] else "start": "total", **sums}] if rows else []


def as_csv(rows: list[Row]) -> str:
    """No cell is a user's text, so none needs quotes. A template is quicker than a writer."""
    names = dict.fromkeys(chain.from_iterable(rows)) or {"start": None}
    cells = {name: f"%({name}){'s' if name in _TEXTS else '.8g'}" for name in names}
    lines = [",".join(names)]
    for given, alike in groupby(rows, dict.keys):
        template = ",".join(cell if name in given else "" for name, cell in cells.items())
        lines += [template % row for row in alike]
    return "\n".join(lines) + "\n"
