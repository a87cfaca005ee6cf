"""To hold a limit, a plan is paid a very high price for each kWh of overload that it covers.

So it stores energy and leaves room ahead of one, and still exists when the battery is too small.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.limits import COMMUNITY
from commonwatt.connections.site import Connections
from commonwatt.market.curtailing import Curtailing
from commonwatt.market.ladders import Side
from commonwatt.money import rough_size
from commonwatt.planning.problem import CHARGE, DISCHARGE, Plan, Problem
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

_EUR_PER_KWH = 1000.0
"""Far above any price, and any capacity charge that a kWh could cause."""


class _Overload(NamedTuple):
    side: int
    """The one that covers it."""
    kwh: Floats
    eur_per_kwh: float


class Holding:
    def __init__(self, site: Site, connections: Connections, curtailing: Curtailing | None) -> None:
        self._curtailing = curtailing
        self._connections, self._follows_meter = connections, site.planner.follow_meter
        self._eur_per_kwh = _EUR_PER_KWH * (rough_size(site.site.currency) or 1000)
        self._known: WeakKeyDictionary[Conditions, list[_Overload]] = WeakKeyDictionary()

    def add_to(self, charge: Side, discharge: Side, conditions: Conditions) -> None:
        for side, kwh, eur_per_kwh in self._overloads(conditions):
            own, sign = (charge, -1) if side == CHARGE else (discharge, 1)
            own.eur_per_kwh += sign * eur_per_kwh * (kwh > 0)
            own.bend(kwh[:, None], np.where(kwh > 0, -sign * eur_per_kwh, 0.0)[:, None])

    def counted_eur(self, conditions: Conditions, problem: Problem, plan: Plan) -> float:
        """The part of a plan's objective that is this price, and no money."""
        eur, hours = 0.0, problem.hours
        for side, kwh, eur_per_kwh in self._overloads(conditions):
            over_kw = (
                kwh[problem.first : problem.first + problem.steps] * HOUR / problem.step_seconds
            )
            moved_kw = (plan.power_kw if side == CHARGE else -plan.power_kw).clip(0.0)
            eur += eur_per_kwh * float(np.minimum(moved_kw, over_kw) @ hours)
        return eur

    def _overloads(self, conditions: Conditions) -> list[_Overload]:
        """Those that are expected, and at a lower price those that may come."""
        if (found := self._known.get(conditions)) is not None:
            return found
        found, connections, hours = [], self._connections, conditions.step_seconds / HOUR
        for circuit in (one for one in connections.path(conditions) if one.is_held):
            over_kwh = np.nan_to_num(
                -connections.room_on_kw(circuit, conditions) * hours, neginf=-1e12
            )
            cases = [(over_kwh, self._eur_per_kwh)]
            if circuit.meter is not None and self._follows_meter:
                doubts_kwh = conditions.doubts_kwh(at_host=circuit.meter != COMMUNITY)
                cases += (
                    [] if doubts_kwh is None else [(over_kwh + doubts_kwh, self._eur_per_kwh / 10)]
                )
            for (drawn, fed), eur_per_kwh in cases:
                # Beyond its own export limit, a member's PV is curtailed. That is no overload.
                is_curtailed = circuit.limits_kw(conditions)[1] == circuit.limit.export_kw
                over_fed = np.where(is_curtailed & (circuit.member is not None), 0.0, fed)
                if self._curtailing and circuit.meter is not None:
                    over_fed -= self._curtailing.curtailable_kwh(conditions, circuit.member)
                for side, kwh in ((DISCHARGE, drawn), (CHARGE, over_fed)):
                    if (kwh > 0).any():
                        found.append(_Overload(side, kwh.clip(0.0), eur_per_kwh))
        self._known[conditions] = found
        return found
