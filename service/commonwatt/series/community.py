"""The community's energy from its members' files, for any time that the daemon asks about."""

from typing import Any

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.series.inputs import FileInput
from commonwatt.series.roster import Roster
from commonwatt.series.series import Kind, Series
from commonwatt.timebase import DAY, HOUR


def as_files(roster: Roster, inputs: dict[str, Floats]) -> dict[str, FileInput]:
    """Sums over members, which are laid over other years if all their files may be."""
    site = roster.site
    files = site.member_files()
    align = "calendar" if all(source.align == "calendar" for source in files) else "time"
    source = files[0].model_copy(update={"align": align})
    return {
        name: FileInput(
            "members",
            source,
            Series.regular(Kind.ENERGY, roster.start, roster.step_seconds, values),
            site.zone if "load" in name else None,
        )
        for name, values in inputs.items()
    }


class CommunityFiles:
    """Who is a member follows the time that is asked for, and not the dates in the files."""

    def __init__(self, roster: Roster) -> None:
        cohorts = roster.cohorts()
        self._cohorts = [(c.membership, as_files(roster, c.inputs)) for c in cohorts]
        self.files = self._cohorts[0][1]
        """Of those who are always members."""
        self._files_seconds = roster.files_seconds
        self._breakdown = roster.breakdown() if roster.site.needs_breakdown else None
        per_hour = HOUR / roster.step_seconds
        peaks = (max(np.abs(kwh).max() for kwh in cohort.inputs.values()) for cohort in cohorts)
        self.highest_kw = float(sum(peaks) * per_hour)
        hour = roster.clock % DAY // HOUR
        steps = np.bincount(hour, minlength=24)
        self.usual_days: dict[str, list[Any]] = {}
        """Each member's mean kW of PV and load in each hour of the day, in UTC."""
        for number, member in enumerate(roster.members):
            if not member.files():
                continue
            load, pv = roster.load_and_pv_kwh(number)
            means = [
                np.bincount(hour, kwh, 24) * per_hour / np.maximum(steps, 1) for kwh in (pv, load)
            ]
            self.usual_days[member.id] = [
                kw if count else None
                for kw, count in zip(np.transpose(means).tolist(), steps, strict=True)
            ]

    def on_grid(self, name: str, start: int, step_seconds: int, steps: int) -> Floats:
        clock, total = start + step_seconds * np.arange(steps), np.zeros(steps)
        for membership, files in self._cohorts:
            if (present := membership.steps(clock)).any():
                total += np.where(present, files[name].on_grid(start, step_seconds, steps), 0.0)
        return total

    def with_members(self, conditions: Conditions) -> Conditions:
        conditions.files_seconds = self._files_seconds
        if self._breakdown:
            conditions.by_member = self._breakdown.estimated(conditions, from_files=True)
        return conditions

    def files_at(self, name: str, time: float) -> list[FileInput]:
        return [files[name] for membership, files in self._cohorts if membership.includes(time)]
