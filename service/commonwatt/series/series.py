"""A series of intervals, and how it is moved onto a grid."""

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Self

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.timebase import iso


class Kind(Enum):
    """What a series measures. The value is the unit that it is held in, with EUR for any money."""

    PRICE = "EUR/MWh"
    ENERGY = "kWh"
    CARBON = "g/kWh"
    RESERVE = "EUR/MW/h"
    SHARE = "fraction"


@dataclass(frozen=True, eq=False)
class Series:
    """Intervals in order, which never overlap and may differ in length. All have a value."""

    kind: Kind
    starts: Ints
    ends: Ints
    values: Floats
    notes: tuple[str, ...] = field(default=())
    """What the user should know about how the values were got."""

    @classmethod
    def regular(cls, kind: Kind, start: int, step_seconds: int, values: Floats) -> Self:
        """From a grid on which NaN is a gap."""
        known = np.flatnonzero(~np.isnan(values))
        starts = start + step_seconds * known
        return cls(kind, starts, starts + step_seconds, values[known])

    def __len__(self) -> int:
        return len(self.values)

    @property
    def start(self) -> int:
        return int(self.starts[0])

    @property
    def end(self) -> int:
        return int(self.ends[-1])

    @property
    def span(self) -> str:
        return f"{iso(self.start)} to {iso(self.end)}"

    @property
    def step_seconds(self) -> int:
        """The shortest interval."""
        return int((self.ends - self.starts).min())

    def gaps(self) -> list[tuple[int, int]]:
        after = np.flatnonzero(self.starts[1:] > self.ends[:-1])
        return list(zip(self.ends[after].tolist(), self.starts[after + 1].tolist(), strict=True))

    def between(self, start: float, end: float) -> Self:
        """The intervals that lie wholly within a span."""
        rows = (self.starts >= start) & (self.ends <= end)
        return replace(
            self, starts=self.starts[rows], ends=self.ends[rows], values=self.values[rows]
        )

    def updated_by(self, newer: "Series") -> "Series":
        """`newer`, with these intervals wherever it has none."""
        following = np.searchsorted(newer.ends, self.starts, side="right")
        rows = np.append(newer.starts, np.iinfo(np.int64).max)[following] >= self.ends
        at = following[rows]
        return replace(
            newer,
            starts=np.insert(newer.starts, at, self.starts[rows]),
            ends=np.insert(newer.ends, at, self.ends[rows]),
            values=np.insert(newer.values, at, self.values[rows]),
        )

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=self.notes + notes)

    def on_grid(self, start: int, step_seconds: int, steps: int) -> Floats:
        """Energy is conserved and rates are averaged over time. A step with a gap is NaN."""
        edges = start + step_seconds * np.arange(steps + 1)
        first = np.searchsorted(self.ends, edges[0], side="right")
        last = np.searchsorted(self.starts, edges[-1])
        starts, ends, values = (
            self.starts[first:last],
            self.ends[first:last],
            self.values[first:last],
        )
        if not len(values):
            return np.full(steps, np.nan)
        if np.array_equal(starts, edges[:-1]) and np.array_equal(ends, edges[1:]):
            return values.copy()
        # Cut time at every edge of either grid, so that each piece is in one interval and one step.
        cuts = np.unique(np.concatenate([edges, starts, ends]).clip(edges[0], edges[-1]))
        source = (np.searchsorted(starts, cuts[:-1], side="right") - 1).clip(0)
        covered = (starts[source] <= cuts[:-1]) & (cuts[:-1] < ends[source])
        whole = (ends - starts)[source] if self.kind is Kind.ENERGY else step_seconds
        pieces = np.where(covered, values[source] * (np.diff(cuts) / whole), np.nan)
        grid: Floats = np.add.reduceat(pieces, np.searchsorted(cuts, edges[:-1]))
        return grid
