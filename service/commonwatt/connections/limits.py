"""The tree of limits. Each battery is behind one circuit, and so behind all of its parents too."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.timebase import HOUR

COMMUNITY = ""
"""Stands for the whole community's meter wherever a member's id stands for that member's."""

_Kw = TypeVar("_Kw", float, Floats)


class PowerLimit(NamedTuple):
    import_kw: float = math.inf
    export_kw: float = math.inf

    @property
    def binds(self) -> bool:
        return min(self) < math.inf

    def room_kw(self, others_kw: _Kw) -> tuple[_Kw, _Kw]:
        """The most that a battery may charge and discharge while the others draw `others_kw`.

        Below zero there is no room: the others pass the limit on their own.
        """
        return self.import_kw - others_kw, self.export_kw + others_kw

    def curtailed_kwh(self, draw_kwh: Floats, step_seconds: int) -> Floats:
        """The generation that is lost, since it would pass the export limit."""
        return np.maximum(-draw_kwh - self.export_kw * step_seconds / HOUR, 0.0)


@dataclass(frozen=True, eq=False)
class Circuit:
    """A place where power is limited: the site's grid connection, or a meter below it."""

    limit: PowerLimit
    meter: str | None
    """The meter that shows what else flows here. None if only batteries use it."""
    parent: "Circuit | None" = None

    def limited_path(self) -> Iterator["Circuit"]:
        """Of itself and its parents, those that have a limit."""
        if self.limit.binds:
            yield self
        if self.parent:
            yield from self.parent.limited_path()


def expected_draw_kw(meter: str | None, conditions: Conditions) -> Floats:
    """What a circuit's meter shows in each step, without the batteries."""
    if meter is None:
        return np.zeros(len(conditions))
    kwh = -conditions.net_kwh if meter == COMMUNITY else conditions.host_draw_kwh
    return kwh * (HOUR / conditions.step_seconds)
