"""Recorded data, played in order and then repeated while the clock moves on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from commonwatt.arrays import Bools, Floats, Ints
from commonwatt.conditions import ENERGIES, Conditions, ReplayClock
from commonwatt.connections.breakdown import Breakdown
from commonwatt.connections.membership import Membership
from commonwatt.timebase import DAY, HOUR, YEAR, floor_to

_LEAST_BLOCK_SECONDS = 30 * DAY


class Cohort(NamedTuple):
    """Members with the same dates, and their energy in every step of the data, member or not."""

    membership: Membership
    inputs: dict[str, Floats]
    lacking: Bools
    """The steps that a file does not cover, which are estimated."""
    ids: list[str]

    def take(self, rows: Ints | slice) -> "Cohort":
        inputs = {name: values[rows] for name, values in self.inputs.items()}
        return self._replace(inputs=inputs, lacking=self.lacking[rows])


@dataclass(eq=False)
class History(Conditions):
    """Its own arrays are the first pass. Rows count from its start, and go on past its end."""

    cohorts: tuple[Cohort, ...] = ()
    """All the members, if any of them joins or leaves."""
    breakdown: Breakdown | None = None
    """If a battery's earnings depend on each member."""

    def __post_init__(self) -> None:
        self.replay = ReplayClock(self.origin, self.year_seconds)

    @property
    def origin(self) -> int:
        return int(self.times[0])

    @cached_property
    def whole_years(self) -> int:
        """How many years it spans to within a day each, or 0."""
        seconds = len(self) * self.step_seconds
        years = max(round(seconds / YEAR), 1)
        return years if abs(seconds / years - YEAR) <= DAY else 0

    @property
    def year_seconds(self) -> int:
        """A history of whole years sets the year's length, so that a leap year is one pass too."""
        if not self.whole_years:
            return YEAR
        return floor_to(len(self) * self.step_seconds // self.whole_years, HOUR)

    @property
    def block_steps(self) -> int:
        """Whole passes that are worth preparing at once."""
        return len(self) * -(-_LEAST_BLOCK_SECONDS // (len(self) * self.step_seconds))

    @cached_property
    def columns(self) -> dict[str, Floats]:
        return self.inputs()

    def highest_kw(self) -> float:
        """The most PV or load that any pass can have."""
        parts = [cohort.inputs for cohort in self.cohorts] or [self.columns]
        kwh = sum(
            max((np.abs(v).max() for name, v in part.items() if name in ENERGIES), default=0.0)
            for part in parts
        )
        return float(kwh * HOUR / self.step_seconds)

    def played(self, first: int, steps: int) -> Conditions:
        inputs = {name: self.column(name, first, steps) for name in self.columns}
        start = self.origin + first * self.step_seconds
        played = self._dated(Conditions.from_inputs(start, self.step_seconds, inputs))
        if self.breakdown:
            played.by_member = self.breakdown.recorded(played.clock)
        return played

    def played_from(self, start: int, steps: int) -> Conditions:
        """As `played`, from a time on the replay's clock."""
        return self.played((start - self.origin) // self.step_seconds, steps)

    def column(self, name: str, first: int, steps: int) -> Floats:
        """A new array of one input, with the members of the time."""
        if not (self.cohorts and name in self.cohorts[0].inputs):
            return self._repeated(self.columns[name], first, steps)
        total = np.zeros(steps)
        for cohort, present in self._present(first, steps):
            if name in cohort.inputs and present.any():
                total += present * self._repeated(cohort.inputs[name], first, steps)
        return total

    def dated(self, conditions: Conditions) -> Conditions:
        """For a forecast, which knows no single member's energy."""
        if self.breakdown:
            conditions.by_member = self.breakdown.estimated(conditions)
        return self._dated(conditions)

    def _dated(self, conditions: Conditions) -> Conditions:
        """Give conditions on the replay's clock the dates of the data that they repeat."""
        conditions.files_seconds = self.files_seconds
        conditions.times = self.calendar(conditions.clock)
        conditions.repeats_yearly = self.whole_years > 0
        conditions.replay = self.replay
        return conditions

    def calendar(self, clock: Ints) -> Ints:
        return self.origin + (clock - self.origin) % (len(self) * self.step_seconds)

    def estimated_members(self, steps: int) -> list[str]:
        """Those whom a replay of this length needs at times of the data that their files lack."""
        return [
            name
            for cohort, present in self._present(0, steps)
            if cohort.lacking[np.flatnonzero(present) % len(self)].any()
            for name in cohort.ids
        ]

    def take(self, rows: Ints | slice) -> Self:
        return replace(
            super().take(rows),
            cohorts=tuple(cohort.take(rows) for cohort in self.cohorts),
            breakdown=self.breakdown and self.breakdown.take(rows),
        )

    def _present(self, first: int, steps: int) -> Iterator[tuple[Cohort, Bools]]:
        """The time before the start, which forecasts learn from, has the members of the start."""
        if self.cohorts:
            clock = self.origin + self.step_seconds * np.arange(first, first + steps).clip(0)
            yield from ((cohort, cohort.membership.steps(clock)) for cohort in self.cohorts)

    def _repeated(self, values: Floats, first: int, steps: int) -> Floats:
        row = first % len(values)
        if row + steps <= len(values):
            return values[row : row + steps].copy()
        return values[np.arange(row, row + steps) % len(values)]
