"""When a meter belongs to the community."""

import math
from datetime import tzinfo
from typing import NamedTuple, Self

from commonwatt.arrays import Bools, Ints
from commonwatt.settings.members import Member
from commonwatt.timebase import midnight


class Membership(NamedTuple):
    joins: float = -math.inf
    leaves: float = math.inf

    @classmethod
    def of(cls, member: Member, zone: tzinfo) -> Self:
        return cls(
            midnight(member.joins, zone) if member.joins else -math.inf,
            midnight(member.leaves, zone) if member.leaves else math.inf,
        )

    @property
    def dates(self) -> list[float]:
        return [time for time in self if math.isfinite(time)]

    def includes(self, time: float) -> bool:
        return self.joins <= time < self.leaves

    def steps(self, clock: Ints) -> Bools:
        """A step counts by its start."""
        return (self.joins <= clock) & (clock < self.leaves)

    def share_of(self, start: float, end: float) -> float:
        return max(min(end, self.leaves) - max(start, self.joins), 0) / (end - start)
