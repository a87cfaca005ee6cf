"""The daemon's inputs: feeds, and files that are reread when they change."""

import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.adapters.feeds.chain import GRACE_SECONDS, Chain
from commonwatt.adapters.feeds.coverage import Span, holes_in, name_holes
from commonwatt.adapters.payloads import moment
from commonwatt.adapters.state_payload import FeedState
from commonwatt.arrays import Floats, Ints
from commonwatt.conditions import ENERGIES, Conditions
from commonwatt.errors import InputError
from commonwatt.series.calendar import on_calendar
from commonwatt.series.community import CommunityFiles
from commonwatt.series.inputs import FileInput
from commonwatt.series.members import all_members, load_roster
from commonwatt.series.read import Files, files_of
from commonwatt.series.spans import steps_between_prices
from commonwatt.series.unpublished import without_placeholders
from commonwatt.settings.inputs import RATES, SeriesFile
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt.words.details import Detail, detail

log = logging.getLogger(__name__)


class LiveSources:
    def __init__(self, site: Site) -> None:
        self._site = site
        inputs = site.inputs.given()
        self._origins: dict[str, list[SeriesFile]] = {name: [i] for name, i in inputs.items()}
        if member_files := site.member_files():
            self._origins["members"] = member_files
        self.chains = {name: Chain(site, name, i.feeds) for name, i in inputs.items() if i.feeds}
        self._stamps = {name: _stamp(sources) for name, sources in self._origins.items()}
        self._versions = self._feed_versions()
        self._file_faults: dict[str, Detail] = {}
        self.files: dict[str, FileInput] = {}
        self._community: CommunityFiles | None = None
        reader = Files(site.site.currency)
        self.members = all_members(site, reader)
        for name in self._origins:
            if (
                self._stamps[name] or name not in self.chains
            ):  # Beside feeds, history may come later.
                self._read(name, reader)

    def refresh(self) -> bool:
        """Reread what changed, and say if anything did. A broken file keeps its last values."""
        before, self._versions = self._versions, self._feed_versions()
        changed, reader = before != self._versions, Files(self._site.site.currency)
        for name, sources in self._origins.items():
            if (stamp := _stamp(sources)) == self._stamps[name]:
                continue
            self._stamps[name] = stamp
            try:
                self._read(name, reader)
            except InputError as error:
                self._file_faults[name] = detail("input_unreadable", cause=error)
            else:
                self._file_faults.pop(name, None)
                changed = True
        return changed

    def faults(self) -> list[Detail]:
        """A fallback's last fault no longer counts once the feeds before it lack nothing."""
        faults = list(self._file_faults.copy().values())
        for name, chain in self.chains.items():
            faults += [
                detail("feed_failed", name=name, provider=link.provider, cause=link.fault)
                for link in chain.in_use
                if link.fault
            ]
        return faults

    def holes(self, now: float) -> list[Detail]:
        """What is overdue, and in neither an input's feeds nor its file."""
        return [
            detail("input_lacks", name=name, times=name_holes(holes))
            for name, chain in self.chains.items()
            if chain.in_use and (holes := self.overdue(name, now))
        ]

    def overdue(self, name: str, now: float) -> list[Span]:
        if name == "imbalance_price":  # It may come weeks late.
            return []
        start, steps = self.chains[name].expected(now, GRACE_SECONDS)
        return holes_in(self.series(name, start, steps), start, self._site.planner.step_seconds)

    def feeds(self) -> list[FeedState]:
        return [
            FeedState(
                input=name,
                provider=link.provider,
                fault=link.fault if link in chain.in_use else None,
                known_until=moment(series.end) if len(series := link.series) else None,
                next_try_at=None if (at := link.next_try_at) is None else moment(round(at)),
            )
            for name, chain in self.chains.items()
            for link in chain.links
        ]

    def values(self, start: int, steps: int) -> dict[str, Floats]:
        return {name: self.series(name, start, steps) for name in [*self.chains, *self.files]}

    def past(self, start: int, hours: int, prefix: str) -> tuple[Floats, Floats]:
        pv, load = (f"{prefix}pv", "surplus"), (f"{prefix}load", "need")
        return self._past(pv, start, hours), self._past(load, start, hours)

    def calendar(self, start: int, hours: int) -> Ints:
        return start + HOUR * np.arange(hours)

    def dated(self, conditions: Conditions) -> Conditions:
        return self._community.with_members(conditions) if self._community else conditions

    def highest_kw(self) -> float:
        if self._community:
            return self._community.highest_kw
        energies = [file.series for name, file in self.files.items() if name in ENERGIES]
        powers = (np.abs(one.values) * HOUR / (one.ends - one.starts) for one in energies)
        return float(max((kw.max(initial=0.0) for kw in powers), default=0.0))

    def usual_days(self) -> dict[str, list[Any]]:
        return self._community.usual_days if self._community else {}

    def describe(self, name: str) -> str:
        if name not in self.chains:
            return str(self.files[name])
        return f"inputs.{name} ({'; '.join(map(str, self.chains[name].links))})"

    def updated_at(self) -> dict[str, float | None]:
        times = {name: max(s)[0] if s else None for name, s in self._stamps.items()}
        for name, chain in self.chains.items():
            times[name] = max(filter(None, (link.updated_at for link in chain.links)), default=None)
        return times

    def prices_at(self, start: int, step_seconds: int, steps: int) -> Conditions:
        """The prices and rates in steps that need not be the planner's."""
        names = RATES & {*self.chains, *self.files}
        inputs = {name: self._on_grid(name, start, step_seconds, steps) for name in names}
        return Conditions.from_inputs(start, step_seconds, inputs)

    def series(self, name: str, start: int, steps: int) -> Floats:
        return self._on_grid(name, start, self._site.planner.step_seconds, steps)

    def _on_grid(self, name: str, start: int, step: int, steps: int) -> Floats:
        if (community := self._community) and name in community.files:
            return community.on_grid(name, start, step, steps)
        if name not in self.chains:
            return self.files[name].on_grid(start, step, steps)
        values = self.chains[name].on_grid(start, step, steps)
        if name in self.files:  # Never by calendar: another year's values are not today's.
            stored = self.files[name].series.on_grid(start, step, steps)
            values = np.where(np.isnan(values), stored, values)
        return values

    def _past(self, names: tuple[str, str], start: int, hours: int) -> Floats:
        if community := self._community:
            files = community.files_at(names[0], start + HOUR * hours)
        else:
            files = [self.files[name] for name in names if name in self.files]
        if not files:
            return np.full(hours, np.nan)
        total: Floats = np.sum([_hours_of(file, start, hours) for file in files], axis=0)
        return total

    def _read(self, name: str, reader: Files) -> None:
        if name == "members":
            self._community = CommunityFiles(load_roster(self._site, reader, may_lack_files=True))
            self.files |= self._community.files
            return
        file = FileInput.read(name, self._origins[name][0], self._site.zone, reader)
        for note in file.series.notes:
            log.warning("%s: %s", file.key, note)
        step = self._site.planner.step_seconds
        if name == "price" and (advice := steps_between_prices(file.series, step)):
            log.warning("%s: %s", file.key, advice)
        if name == "price":
            file = replace(file, series=without_placeholders(file.series, self._site.zone))
        self.files[name] = file

    def _feed_versions(self) -> list[int]:
        return [link.version for chain in self.chains.values() for link in chain.links]


def _hours_of(file: FileInput, start: int, hours: int) -> Floats:
    """A file of a whole year serves for any year, except for the weather of the last day."""
    values = file.series.on_grid(start, HOUR, hours)
    with suppress(InputError):
        by_calendar = on_calendar(file.series, start, HOUR, hours, file.weekday_zone)
        values[:-24] = by_calendar[:-24]
    return values


def _stamp(sources: list[SeriesFile]) -> list[tuple[float, int]]:
    patterns = dict.fromkeys(source.file for source in sources if source.file)
    try:
        statuses = [file.stat() for pattern in patterns for file in files_of(pattern)]
    except OSError:
        return []
    return [(status.st_mtime, status.st_size) for status in statuses]
