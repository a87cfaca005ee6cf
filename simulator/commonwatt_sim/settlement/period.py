"""What happened in a period: from a replay of history, or from the daemon's journal."""

import logging
import math
import sqlite3
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.errors import InputError
from commonwatt.market.ledger import Entries
from commonwatt.series.history import load_with_members
from commonwatt.series.members import Roster, all_members, load_roster
from commonwatt.series.read import Files
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR, floor_to, iso
from commonwatt_sim.replay.backtest import Progress, run_backtest

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Period:
    roster: Roster
    conditions: Conditions
    ledger: dict[str, Floats]


def from_history(site: Site, since: float, until: float, progress: Progress | None) -> Period:
    """The replay always begins with the history, so that periods add up."""
    history, roster = load_with_members(site)
    assert roster
    step, origin = history.step_seconds, int(history.times[0])
    start, end = _overlap(since, until, origin, origin + step * len(history), "history")
    rows = slice((start - origin) // step, (end - origin) // step)
    replayed = run_backtest(site, history, rows.stop, keep_steps=True, progress=progress)
    ledger = {
        name: values[rows] for name, values in Entries.joined(replayed.entries).columns.items()
    }
    return Period(roster.between(start, rows.stop - rows.start), history.take(rows), ledger)


def from_journal(site: Site, since: float, until: float) -> Period:
    file, step = site.storage.directory / FILE_NAME, site.planner.step_seconds
    try:
        with closing(Journal(file, read_only=True)) as journal:
            if not (booked := list(journal.ledger(since, until))):
                raise InputError(f"{file} has no settled hour in that period.")
            start, end = _overlap(since, until, booked[0][0], sum(booked[-1][:2]), "journal")
            roster = _recorded_roster(site, journal, start, (end - start) // step)
    except sqlite3.Error as error:
        raise InputError(f"{file}: {error}.") from None
    ledger = {name: np.zeros(roster.steps) for _, _, row in booked for name in row}
    prices = np.full(roster.steps, np.nan)
    for time, seconds, row in booked:
        _require_step(seconds, step)
        prices[(time - start) // step] = row.get("price_eur_per_mwh", math.nan)
        for name, value in row.items():
            ledger[name][(time - start) // step] = value
    if (unpriced := np.isnan(prices)).any():
        log.warning(
            "%g h have no price in the journal, and get the mean.", unpriced.sum() * step / HOUR
        )
        prices[unpriced] = prices[~unpriced].mean() if not unpriced.all() else 0.0
    return Period(
        roster, Conditions.from_inputs(start, step, roster.totals() | {"price": prices}), ledger
    )


def _recorded_roster(site: Site, journal: Journal, start: int, steps: int) -> Roster:
    """Live readings where there are any, and else the members' files."""
    reader, step = Files(), site.planner.step_seconds
    members = all_members(site, reader)
    numbers = {member.id: number for number, member in enumerate(members)}
    energy = np.full((2, len(members), steps), np.nan)
    if all(member.files() and member.files()[0].align == "time" for member in members):
        filed = load_roster(site, reader)
        first, last = (
            max(filed.start, start),
            min(filed.start + step * filed.steps, start + step * steps),
        )
        if first < last:
            part = filed.between(first, (last - first) // step)
            energy[:, :, (first - start) // step : (last - start) // step] = (
                part.pv_kwh,
                part.load_kwh,
            )
    for time, seconds, readings in journal.members(start, start + step * steps):
        _require_step(seconds, step)
        for name in readings.keys() & numbers.keys():
            energy[:, numbers[name], (time - start) // step] = readings[name]
    roster = Roster(site, members, start, energy[1], energy[0])
    for number, member in enumerate(members):
        rows = roster.rows_of(member)
        if unknown := int(np.isnan(energy[0, number, rows]).sum()):
            log.warning(
                "'%s' has no readings for %g h, which count as zero.",
                member.id,
                unknown * step / HOUR,
            )
        energy[:, number, : rows.start] = energy[:, number, rows.stop :] = 0.0
    np.nan_to_num(energy, copy=False)
    return roster


def _require_step(seconds: int, step: int) -> None:
    if seconds != step:
        raise InputError(
            f"Part of that period was run in steps of {seconds // 60} minutes. Settle it apart, "
            f"with --set planner.step_minutes={seconds // 60}."
        )


def _overlap(since: float, until: float, first: int, last: int, source: str) -> tuple[int, int]:
    start, end = floor_to(max(since, first), HOUR), floor_to(min(until, last), HOUR)
    if end <= start:
        raise InputError(
            f"The {source} runs from {iso(first)} to {iso(last)}, outside that period."
        )
    if -math.inf < since < first or last < until < math.inf:
        log.warning("The %s covers only %s to %s of that period.", source, iso(start), iso(end))
    return start, end
