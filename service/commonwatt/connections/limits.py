"""How much power a connection carries, and how much of that is left for a battery."""

import math
from enum import Enum
from typing import NamedTuple, TypeVar

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.timebase import HOUR

_Kw = TypeVar("_Kw", float, Floats)


class Others(Enum):
    """Who uses a connection beside the battery."""

    NOBODY = "nobody"
    HOST = "host"
    COMMUNITY = "community"

    def expected_kw(self, conditions: Conditions) -> Floats:
        """Their draw in each step."""
        if self is Others.NOBODY:
            return np.zeros(len(conditions))
        kwh = conditions.host_draw_kwh if self is Others.HOST else -conditions.net_kwh
        return kwh * (HOUR / conditions.step_seconds)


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
