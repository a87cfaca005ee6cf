"""Reject a meter reading that cannot be true of this site."""

import math
from typing import NamedTuple

from commonwatt.connections.limits import PowerLimit
from commonwatt.control.messages import MeterReading
from commonwatt.errors import InputError
from commonwatt.words.details import detail

MARGIN = 3.0
"""A connection can be overloaded, but not by this factor."""
_BEHIND_THE_METER = 10.0
"""PV and load can offset each other, so each alone may be this much larger than a limit."""
_ANY_SITE_KW = 2000.0
_PER_MEMBER_KW = 50.0


class Plausible(NamedTuple):
    each_kw: float
    """For PV and for load."""
    net_kw: float = math.inf

    @classmethod
    def for_site(cls, battery_kw: float, members: int, known_kw: float) -> "Plausible":
        """`known_kw` is the most that the site's files and PV arrays show."""
        return cls(
            max(
                _ANY_SITE_KW,
                _BEHIND_THE_METER * battery_kw,
                _PER_MEMBER_KW * members,
                MARGIN * known_kw,
            )
        )

    def within(self, limit: PowerLimit, battery_kw: float, known_kw: float) -> "Plausible":
        """An export limit may be far below what the cable carries, and says little on its own."""
        if limit.import_kw < math.inf:
            size_kw = max(kw for kw in limit if kw < math.inf)
        elif limit.export_kw < math.inf:
            size_kw = MARGIN * max(limit.export_kw, battery_kw)
        else:
            return self
        net_kw = MARGIN * max(size_kw, known_kw) + battery_kw
        each_kw = max(_BEHIND_THE_METER * size_kw, net_kw)
        return Plausible(min(self.each_kw, each_kw), min(self.net_kw, net_kw))

    def check(self, reading: MeterReading) -> None:
        pv_kw, load_kw = reading.pv_kw, reading.load_kw
        most_kw = self.each_kw
        if (
            abs(pv_kw) <= most_kw
            and abs(load_kw) <= most_kw
            and abs(load_kw - pv_kw) <= self.net_kw
        ):
            return
        whose = f"'{reading.member}'" if reading.member else detail("the_meter")
        raise InputError(detail("meter_impossible", whose=whose, pv_kw=pv_kw, load_kw=load_kw))
