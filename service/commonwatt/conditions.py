"""Prices and the community's energy on a regular grid: what is planned on, and booked against."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from commonwatt.arrays import Floats, Ints
from commonwatt.connections.timed import TimedLimit
from commonwatt.settings.members import Member
from commonwatt.timebase import HOUR

ENERGIES = ("pv", "load", "surplus", "need")
_NEARBY_HOURS = 3
_OPTIONAL = (
    "host_pv",
    "host_load",
    "carbon",
    "imbalance_price",
    "reserve_price",
    "import_limit",
    "export_limit",
)


class Spread(NamedTuple):
    """Equally likely outcomes in rising order, as [step, outcome]."""

    pv_kwh: Floats
    load_kwh: Floats
    net_kwh: Floats
    """PV less load."""
    host_net_kwh: Floats | None = None
    """The same at the meter that the battery is behind."""
    outlooks: int = 1
    """So many forecasts of one length lie end to end, to be priced at once."""

    def by_outlook(self, values: Floats) -> Floats:
        """A view of values for each step, as [outlook, step ahead, ...]."""
        return values.reshape(self.outlooks, -1, *values.shape[1:])


def few_outcomes(median: Floats, outcomes: Floats | None) -> Floats:
    """A third of a forecast's outcomes, or the one value where it is certain."""
    return median[:, None] if outcomes is None else outcomes[:, 1::3]


class MemberEnergy(NamedTuple):
    """Each member's part of the conditions, as [member, step]."""

    members: list[Member]
    draw_kwh: Floats
    """Load less generation, before any curtailment."""
    overlap_kwh: dict[int, Floats]
    """For members with two registers, by number: what is on both."""
    shares: Floats
    """Of the supply, under fixed shares. There is one column if they never change."""

    def take(self, rows: Ints | slice) -> "MemberEnergy":
        overlaps = {number: kwh[rows] for number, kwh in self.overlap_kwh.items()}
        shares = self.shares if self.shares.shape[1] == 1 else self.shares[:, rows]
        return MemberEnergy(self.members, self.draw_kwh[:, rows], overlaps, shares)


class ReplayClock(NamedTuple):
    start: int
    year_seconds: int


@dataclass(eq=False)
class Conditions:
    """One value per step, without the battery. NaN means unknown."""

    step_seconds: int
    times: Ints
    """Each step's start in the data, for weekdays, holidays and seasons. A replay repeats them."""
    clock: Ints
    """Each step's start on the clock, which never repeats. Dated events follow it."""
    price_eur_per_mwh: Floats
    pv_kwh: Floats
    load_kwh: Floats
    surplus_kwh: Floats
    need_kwh: Floats
    spread: Spread | None = None
    """For an uncertain forecast. The values above are then medians."""
    host_pv_kwh: Floats | None = None
    """Of the meter that the battery is behind, before any curtailment. It is part of the above."""
    host_load_kwh: Floats | None = None
    carbon_g_per_kwh: Floats | None = None
    imbalance_eur_per_mwh: Floats | None = None
    """For the ledger. No plan reads it."""
    reserve_eur_per_mw_h: Floats | None = None
    import_limit_kwh: Floats | None = None
    """Of the `[grid]` connection, in each step. NaN is no limit."""
    export_limit_kwh: Floats | None = None
    timed: tuple[TimedLimit, ...] = ()
    repeats_yearly: bool = True
    """Whether `times` lie whole years behind `clock`, if at all."""
    replay: ReplayClock | None = None
    """How the replay that they are part of counts its years. Live there is none."""
    is_unmetered: NDArray[np.bool_] | None = None
    """The steps in which a site's meter was silent, so that their energy is an estimate."""
    files_seconds: int | None = None
    """The meters' interval as the members' files show it, if there are any."""
    by_member: MemberEnergy | None = None
    """Where the sums above are not enough to say what a battery earns."""
    priced: tuple[object, list[tuple[Floats, Floats]]] | None = field(
        default=None, init=False, repr=False
    )
    """A market, with the margins and ladders that it made of these conditions."""
    room_left_kw: Floats | None = field(default=None, init=False, repr=False)
    """As [direction, step]: what batteries at other meters leave of the site's own limit."""
    doubted: Spread | None = field(default=None, init=False, repr=False)
    """The spread of the forecast that these were made from, where they carry none themselves."""
    priced_as: "Conditions | None" = field(default=None, init=False, repr=False)
    """Others with the same steps and prices, whose rates then serve for these too."""

    @classmethod
    def from_inputs(
        cls,
        start: int,
        step_seconds: int,
        inputs: Mapping[str, Floats],
        spread: Spread | None = None,
    ) -> Self:
        """Build from arrays named as the site file's inputs. Absent energy counts as none."""
        price = inputs["price"]
        none = np.zeros(len(price))
        if "surplus" in inputs or "need" in inputs:
            pv = load = np.full(len(price), np.nan)
            surplus, need = inputs.get("surplus", none), inputs.get("need", none)
        else:
            pv, load = inputs.get("pv", none), inputs.get("load", none)
            surplus, need = np.maximum(pv - load, 0.0), np.maximum(load - pv, 0.0)
        times = start + step_seconds * np.arange(len(price))
        optional = map(inputs.get, _OPTIONAL)
        return cls(step_seconds, times, times, price, pv, load, surplus, need, spread, *optional)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.times)

    def inputs(self) -> dict[str, Floats]:
        """The reverse of `from_inputs`."""
        optional = (
            self.host_pv_kwh,
            self.host_load_kwh,
            self.carbon_g_per_kwh,
            self.imbalance_eur_per_mwh,
            self.reserve_eur_per_mw_h,
            self.import_limit_kwh,
            self.export_limit_kwh,
        )
        inputs = {"price": self.price_eur_per_mwh}
        inputs |= {name: v for name, v in zip(_OPTIONAL, optional, strict=True) if v is not None}
        if np.isnan(self.pv_kwh).all():
            return inputs | {"surplus": self.surplus_kwh, "need": self.need_kwh}
        return inputs | {"pv": self.pv_kwh, "load": self.load_kwh}

    @property
    def net_kwh(self) -> Floats:
        """Generation less load, before any curtailment at the battery's meter."""
        return self.surplus_kwh - self.need_kwh

    @property
    def host_draw_kwh(self) -> Floats:
        """Load less PV at the battery's meter, which is nothing if it has its own."""
        if self.host_pv_kwh is None or self.host_load_kwh is None:
            return np.zeros(len(self))
        return self.host_load_kwh - self.host_pv_kwh

    def host_kw(self) -> Floats | None:
        """As `meter_kw`, for the meter that the battery is behind."""
        if self.host_pv_kwh is None or self.host_load_kwh is None:
            return None
        power: Floats = np.column_stack([self.host_pv_kwh, self.host_load_kwh])
        return power * (HOUR / self.step_seconds)

    def meter_kw(self) -> Floats:
        """Each step's mean (PV, load) as a meter reads it. Surplus and need stand in if need be."""
        pv = np.where(np.isnan(self.pv_kwh), self.surplus_kwh, self.pv_kwh)
        load = np.where(np.isnan(self.load_kwh), self.need_kwh, self.load_kwh)
        power: Floats = np.column_stack([pv, load]) * (HOUR / self.step_seconds)
        return power

    def with_load_at_battery(self, kwh: float) -> "Conditions":
        """So much more is used in each step, at the meter that the battery is behind."""
        if spread := self.spread:
            host = None if spread.host_net_kwh is None else spread.host_net_kwh - kwh
            spread = spread._replace(net_kwh=spread.net_kwh - kwh, host_net_kwh=host)
        loaded = self.at_meter(self.host_draw_kwh + kwh, kwh, self.by_member)
        loaded.spread = spread
        return loaded

    def at_meter(
        self, draw_kwh: Floats, others_kwh: Floats | float, by_member: MemberEnergy | None
    ) -> "Conditions":
        """As the batteries at one meter see them, while those elsewhere draw `others_kwh`."""
        net = self.net_kwh - others_kwh
        seen = replace(
            self,
            surplus_kwh=np.maximum(net, 0.0),
            need_kwh=np.maximum(-net, 0.0),
            spread=None,
            host_pv_kwh=np.zeros(len(self)),
            host_load_kwh=draw_kwh,
            by_member=by_member,
        )
        seen.priced_as, seen.doubted = self.priced_as or self, self.spread or self.doubted
        return seen

    def doubts_kwh(self, *, at_host: bool) -> Floats | None:
        """As [(more drawn, more fed in), step]: how far the forecast may be off at the worst.

        A load may come at another time than on the days before, so nearby steps count too.
        """
        if (spread := self.spread or self.doubted) is None:
            return None
        net = spread.host_net_kwh if at_host and spread.host_net_kwh is not None else spread.net_kwh
        near = _NEARBY_HOURS * HOUR // self.step_seconds
        worst = np.pad(np.array([-net[:, 0], net[:, -1]]), ((0, 0), (near, near)), "edge")
        worst = sliding_window_view(worst, 2 * near + 1, axis=1).max(axis=2)
        doubts: Floats = worst + np.outer([1, -1], net[:, net.shape[1] // 2])
        return doubts

    def take(self, rows: Ints | slice) -> Self:
        columns = {one.name: getattr(self, one.name) for one in fields(self)}
        taken = {name: v[rows] for name, v in columns.items() if isinstance(v, np.ndarray)}
        by_member = self.by_member and self.by_member.take(rows)
        return replace(self, **taken, spread=None, by_member=by_member)  # type: ignore[arg-type]


Outlook = tuple[Conditions, int, int]
"""Conditions that span whole hours, the row of the current step, and how many steps to plan."""
