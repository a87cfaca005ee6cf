"""How the community's energy falls to its members: as recorded, or as is usual."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from commonwatt.arrays import Bools, Floats, Ints
from commonwatt.conditions import Conditions, MemberEnergy
from commonwatt.connections.membership import Membership
from commonwatt.settings.members import Member
from commonwatt.timebase import DAY, HOUR

_SLIGHT_KWH = 1e-9
"""Lets a sum be divided also at a time of day at which nobody usually has any."""


@dataclass(frozen=True, eq=False)
class Breakdown:
    """Arrays are [member, step], and hold each member's energy also outside its dates."""

    members: list[Member]
    memberships: list[Membership]
    host: int | None
    """The number of the member whose meter is forecast on its own."""
    start: int
    step_seconds: int
    load_kwh: Floats
    pv_kwh: Floats
    overlap_kwh: dict[int, Floats]
    given_shares: Floats | None
    """With one column if none is a series. None if nobody has a share."""
    equal_part: float
    """What the consumers then divide equally."""
    is_consumer: Bools
    """For each member."""

    def take(self, rows: Ints | slice) -> "Breakdown":
        shares = self.given_shares
        return replace(
            self,
            start=self.start + self.step_seconds * int(np.arange(self.load_kwh.shape[1])[rows][0]),
            load_kwh=self.load_kwh[:, rows],
            pv_kwh=self.pv_kwh[:, rows],
            overlap_kwh={number: kwh[rows] for number, kwh in self.overlap_kwh.items()},
            given_shares=shares if shares is None or shares.shape[1] == 1 else shares[:, rows],
        )

    def recorded(self, clock: Ints) -> MemberEnergy:
        """The data repeat, as in a replay."""
        rows, present = self._rows(clock), self._present(clock)
        draw = self._draw_kwh.take(rows, axis=1)
        overlaps = {n: kwh[rows] * present[n] for n, kwh in self.overlap_kwh.items()}
        return MemberEnergy(self.members, draw, overlaps, self.shares(clock))

    def generated_kwh(self, number: int, clock: Ints) -> Floats:
        kwh: Floats = self.pv_kwh[number, self._rows(clock)]
        return kwh

    def estimated(self, conditions: Conditions, *, from_files: bool = False) -> MemberEnergy:
        """The sums of `conditions`, divided as the members' load and PV are at that time of day.

        With `from_files`, what the files have for those very steps comes first, if the sums agree.
        """
        if from_files and self._covers(conditions):
            return self.recorded(conditions.clock)
        clock, parts = conditions.clock, []
        hour, present = clock % DAY // HOUR, self._present(clock)
        sums = (conditions.load_kwh, conditions.pv_kwh)
        at_host = (conditions.host_load_kwh, conditions.host_pv_kwh)
        for usual, total, own in zip(self._usual_days, sums, at_host, strict=True):
            weights, rest = usual[:, hour] * present, np.nan_to_num(total)
            if self.host is not None and own is not None:
                weights[self.host], rest = 0.0, rest - np.nan_to_num(own)
            kwh = weights * (rest / np.maximum(weights.sum(axis=0), _SLIGHT_KWH**2))
            if self.host is not None and own is not None:
                kwh[self.host] = np.nan_to_num(own)
            parts.append(kwh)
        return MemberEnergy(self.members, parts[0] - parts[1], {}, self.shares(clock))

    def shares(self, clock: Ints) -> Floats:
        """Outside its dates a member has none."""
        present = self._present(clock)
        if (given := self.given_shares) is None:
            takers = self.is_consumer[:, None] * present
            shares: Floats = self.equal_part * takers / np.maximum(takers.sum(axis=0), 1)
            return shares
        shares = present * (given if given.shape[1] == 1 else given[:, self._rows(clock)])
        # Rounded shares may pass the whole by a little, and so may those of a repeated year.
        shares *= np.minimum(self.equal_part / np.maximum(shares.sum(axis=0), _SLIGHT_KWH), 1.0)
        return shares

    def _covers(self, conditions: Conditions) -> bool:
        clock, end = conditions.clock, self.start + self.step_seconds * self.load_kwh.shape[1]
        if conditions.spread or not self.start <= clock[0] <= clock[-1] < end:
            return False
        load_kwh = (self.load_kwh[:, self._rows(clock)] * self._present(clock)).sum(axis=0)
        return bool(np.allclose(load_kwh, conditions.load_kwh))

    def _rows(self, clock: Ints) -> Ints:
        rows: Ints = (clock - self.start) // self.step_seconds % self.load_kwh.shape[1]
        return rows

    def _present(self, clock: Ints) -> Bools:
        """With one column if nobody joins or leaves."""
        if not self._has_dates:
            return np.ones((len(self.members), 1), np.bool_)
        return np.array([membership.steps(clock) for membership in self.memberships])

    @cached_property
    def _draw_kwh(self) -> Floats:
        return self.load_kwh - self.pv_kwh

    @cached_property
    def _has_dates(self) -> bool:
        return any(membership.dates for membership in self.memberships)

    @cached_property
    def _usual_days(self) -> list[Floats]:
        """Load and PV as weights, each as [member, hour of the day in UTC]."""
        hour = (self.start + self.step_seconds * np.arange(self.load_kwh.shape[1])) % DAY // HOUR
        days = (
            np.array([np.bincount(hour, kwh.clip(0.0), 24) for kwh in table])
            for table in (self.load_kwh, self.pv_kwh)
        )
        return [day + _SLIGHT_KWH * (day.sum(axis=1, keepdims=True) + _SLIGHT_KWH) for day in days]
