"""The tree of limits. Each battery is behind one circuit, and so behind all of its parents too."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.timed import TimedLimit
from commonwatt.timebase import HOUR

COMMUNITY = ""
"""Stands for the whole community's meter wherever a member's id stands for that member's."""

_Kw = TypeVar("_Kw", float, Floats)


class PowerLimit(NamedTuple):
    import_kw: float = math.inf
    export_kw: float = math.inf

    @property
    def binds(self) -> bool:
        return self.import_kw < math.inf or self.export_kw < math.inf

    def room_kw(self, others_kw: _Kw) -> tuple[_Kw, _Kw]:
        """The most that a battery may charge and discharge while the others draw `others_kw`.

        Below zero there is no room: the others pass the limit on their own.
        """
        return self.import_kw - others_kw, self.export_kw + others_kw

    def curtailed_kwh(self, draw_kwh: Floats, step_seconds: int) -> Floats:
        """The generation that is lost, since it would pass the export limit."""
        return np.maximum(-draw_kwh - self.export_kw * step_seconds / HOUR, 0.0)


@dataclass(eq=False)
class Circuit:
    """A place where power is limited: the site's grid connection, or a meter below it."""

    limit: PowerLimit
    """As the site file has it."""
    meter: str | None
    """The meter that shows what else flows here. None if only batteries use it."""
    parent: "Circuit | None" = None
    is_held: bool = False
    """Whether batteries cover what the others draw or feed in beyond it."""
    varies: bool = False
    """Whether an input gives further limits."""
    in_force: PowerLimit = field(init=False)
    """The tightest limit at this moment. It belongs to the control thread."""

    def __post_init__(self) -> None:
        self.in_force = self.limit

    @property
    def member(self) -> str | None:
        """None for the grid connection."""
        return self.meter if self.parent else None

    def path(self) -> Iterator["Circuit"]:
        yield self
        if self.parent:
            yield from self.parent.path()

    def limited_path(self, timed: Iterable[TimedLimit] = ()) -> Iterator["Circuit"]:
        """Of itself and its parents, those that have a limit at some time."""
        named = {one.member for one in timed if (one.import_kw, one.export_kw) != (None, None)}
        return (c for c in self.path() if c.limit.binds or c.varies or c.member in named)

    def limits_kw(self, conditions: Conditions, *, in_part: bool = True) -> Floats:
        """The tightest, as [(import, export), step]. `in_part` counts a timed limit also in the
        steps that it covers only partly."""
        limits = np.array(self.limit, float)[:, None].repeat(len(conditions), axis=1)
        clock, step = conditions.clock, conditions.step_seconds
        for side, kwh in enumerate((conditions.import_limit_kwh, conditions.export_limit_kwh)):
            if self.varies and kwh is not None:
                limits[side] = np.fmin(limits[side], kwh * (HOUR / step))
        for one in (one for one in conditions.timed if one.member == self.member):
            rows = (one.start <= clock) & (clock + step <= one.until)
            if in_part:
                rows = (one.start < clock + step) & (clock < one.until)
            for side, kw in enumerate((one.import_kw, one.export_kw)):
                if kw is not None:
                    limits[side, rows] = np.minimum(limits[side, rows], kw)
        return limits

    def overload_kwh(self, conditions: Conditions, draw_kwh: Floats) -> Floats:
        """The energy beyond the limits, either way, if so much is drawn through it."""
        limits = self.limits_kw(conditions, in_part=False) * (conditions.step_seconds / HOUR)
        beyond: Floats = np.maximum(draw_kwh - limits[0], -draw_kwh - limits[1]).clip(0.0).round(9)
        return beyond


def expected_draw_kw(meter: str | None, conditions: Conditions) -> Floats:
    """What a circuit's meter shows in each step, without the batteries."""
    if meter is None:
        return np.zeros(len(conditions))
    kwh = -conditions.net_kwh if meter == COMMUNITY else conditions.host_draw_kwh
    return kwh * (HOUR / conditions.step_seconds)
