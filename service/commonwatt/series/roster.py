"""The members' energy on one grid, and the community's that follows from it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from commonwatt.arrays import Bools, Floats, Ints
from commonwatt.connections.breakdown import Breakdown
from commonwatt.connections.connection import Connection
from commonwatt.connections.membership import Membership
from commonwatt.connections.site import Connections
from commonwatt.history import Cohort
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site


@dataclass(frozen=True, eq=False)
class Roster:
    """Arrays are [member, step]. Energy is zero outside a membership."""

    site: Site
    members: list[Member]
    start: int
    step_seconds: int
    load_kwh: Floats
    pv_kwh: Floats
    estimated: Bools
    """Where some of the energy is neither measured nor in a file."""
    beyond: dict[int, tuple[Floats, Floats, Bools]] = field(default_factory=dict)
    """For members who join or leave, by number: load and PV in all steps, and where their files
    have none."""
    overlap_kwh: dict[int, Floats] = field(default_factory=dict)
    """For members with two registers, by number: what is on both."""
    share_series: dict[int, Floats] = field(default_factory=dict)
    """For members whose share is a series, by number."""
    files_seconds: int | None = None
    """The meters' interval as the files show it."""
    allocated_kwh: Floats | None = None
    """What a grid operator allocated, as [got or gave, member, step]. NaN where it does not say."""
    meters_without_data: list[dict[str, str | None]] = field(default_factory=list)

    @property
    def steps(self) -> int:
        return int(self.load_kwh.shape[1])

    @property
    def clock(self) -> Ints:
        return self.start + self.step_seconds * np.arange(self.steps)

    @cached_property
    def connections(self) -> list[Connection]:
        return list(map(Connections(self.site).of_member, self.members))

    def between(self, start: int, steps: int) -> "Roster":
        first = (start - self.start) // self.step_seconds
        rows = slice(first, first + steps)
        return replace(
            self,
            start=start,
            load_kwh=self.load_kwh[:, rows],
            pv_kwh=self.pv_kwh[:, rows],
            estimated=self.estimated[:, rows],
            allocated_kwh=None if self.allocated_kwh is None else self.allocated_kwh[..., rows],
            beyond={n: (a[rows], b[rows], c[rows]) for n, (a, b, c) in self.beyond.items()},
            overlap_kwh={number: kwh[rows] for number, kwh in self.overlap_kwh.items()},
            share_series={number: part[rows] for number, part in self.share_series.items()},
        )

    def in_steps_of(self, step_seconds: int) -> "Roster":
        """In steps that are as long or longer."""
        if (parts := step_seconds // self.step_seconds) == 1:
            return self

        def summed(values: NDArray[Any]) -> NDArray[Any]:
            by_step = values.reshape(*values.shape[:-1], -1, parts)
            sums: NDArray[Any] = by_step.sum(axis=-1, dtype=values.dtype)
            return sums

        return replace(
            self,
            step_seconds=step_seconds,
            load_kwh=summed(self.load_kwh),
            pv_kwh=summed(self.pv_kwh),
            estimated=summed(self.estimated),
            allocated_kwh=None if self.allocated_kwh is None else summed(self.allocated_kwh),
            beyond={n: (summed(a), summed(b), summed(c)) for n, (a, b, c) in self.beyond.items()},
            overlap_kwh={number: summed(kwh) for number, kwh in self.overlap_kwh.items()},
            share_series={n: summed(part) / parts for n, part in self.share_series.items()},
        )

    def interval_steps(self, number: int) -> int:
        """How many steps make up an interval of this member's meter."""
        seconds = self.connections[number].book.interval_seconds(self.files_seconds or 0)
        return max(seconds // self.step_seconds, 1)

    def present(self, number: int) -> Bools:
        """A meter's interval counts by its start."""
        clock, seconds = self.clock, self.step_seconds * self.interval_steps(number)
        return self.connections[number].membership.steps(clock - clock % seconds)

    def load_and_pv_kwh(self, number: int) -> tuple[Floats, Floats]:
        """A member's load and PV in all steps, also in those outside its membership."""
        load, pv, *_ = self.beyond.get(number, (self.load_kwh[number], self.pv_kwh[number]))
        return load, pv

    def breakdown(self) -> Breakdown:
        load, pv, shares = self.load_kwh, self.pv_kwh, None
        if self.beyond:
            load, pv = load.copy(), pv.copy()
            for number, (own_load, own_pv, _) in self.beyond.items():
                load[number], pv[number] = own_load, own_pv
        if any(member.share is not None for member in self.members):
            shares = np.zeros((len(self.members), self.steps if self.share_series else 1))
            for number, member in enumerate(self.members):
                constant = member.share if isinstance(member.share, float) else 0.0
                shares[number] = self.share_series.get(number, constant)
        ids, battery = [member.id for member in self.members], self.site.combined
        host = self.site.host
        return Breakdown(
            self.members,
            [connection.membership for connection in self.connections],
            ids.index(host.id) if host and host.id in ids else None,
            self.start,
            self.step_seconds,
            load,
            pv,
            self.overlap_kwh,
            shares,
            1 - battery.share * (battery.behind is None),
            self._consumers(),
        )

    def _consumers(self) -> Bools:
        """A member without files is one, unless its live meters measure only PV."""
        measured = defaultdict(set)
        for meter in self.site.meters:
            measured[meter.member].add(meter.measures)
        return np.array(
            [
                bool(m.load or m.imported) if m.files() else measured[m.id] != {"pv"}
                for m in self.members
            ]
        )

    def draw_kwh(self, number: int) -> Floats:
        """Load less PV, before curtailment and without the battery."""
        draw: Floats = self.load_kwh[number] - self.pv_kwh[number]
        return draw

    def totals(self) -> dict[str, Floats]:
        """The community's inputs."""
        return self._sum(zip(range(len(self.members)), self.load_kwh, self.pv_kwh, strict=True))

    def cohorts(self) -> list[Cohort]:
        """Those who are always members come first."""
        alike: dict[Membership, list[int]] = defaultdict(list, {Membership(): []})
        for number, connection in enumerate(self.connections):
            alike[connection.membership].append(number)
        cohorts = []
        for membership, numbers in alike.items():
            none = np.zeros(self.steps, np.bool_)
            own = {n: self.beyond.get(n, (self.load_kwh[n], self.pv_kwh[n], none)) for n in numbers}
            cohorts.append(
                Cohort(
                    membership,
                    self._sum((n, load, pv) for n, (load, pv, _) in own.items()),
                    np.any([none, *(lacking for *_, lacking in own.values())], axis=0),
                    [self.members[n].id for n, (*_, lacking) in own.items() if lacking.any()],
                )
            )
        return cohorts

    def _sum(self, energies: Iterable[tuple[int, Floats, Floats]]) -> dict[str, Floats]:
        """Curtailment is taken off PV, except at a battery's meter, where it can change."""
        host, step = self.site.host and self.site.host.id, self.step_seconds
        with_batteries = self.site.pools()
        names = ["load", "pv"] + ["host_load", "host_pv"] * (host is not None)
        totals = {name: np.zeros(self.steps) for name in names}
        for number, load, pv in energies:
            connection = self.connections[number]
            totals["load"] += load
            totals["pv"] += pv
            if connection.id == host:
                totals |= {"host_load": load, "host_pv": pv}
            elif connection.limit.binds and connection.id not in with_batteries:
                totals["pv"] -= connection.limit.curtailed_kwh(load - pv, step)
        return totals
