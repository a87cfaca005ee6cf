"""The curtailable plants of a replay. They keep their limits, and say what they could have made."""

import math

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.site import Connections
from commonwatt.control.messages import PlantLimit, PlantReading
from commonwatt.history import History
from commonwatt.market.curtailing import Curtailing, cuts
from commonwatt.market.incentives import IncentiveRates
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR


def curtailable_kwh(site: Site, conditions: Conditions) -> Floats:
    """How much of the feed-in at the grid's meter plants can hold back, with an idle battery."""
    if not site.curtailable:
        return np.zeros(len(conditions))
    return _rule(site).curtailable_kwh(conditions, None)


def cuts_without_battery(site: Site, conditions: Conditions) -> dict[str | None, Floats]:
    """The kWh that each plant holds back on a site that has no battery to replay.

    A meter's register shows what was really fed in, so nothing is taken off it.
    """
    rule, surplus = _rule(site), conditions.net_kwh
    fed = rule.exports_kwh(conditions, {}, surplus)
    members = conditions.by_member.members if conditions.by_member else []
    with_pv = {None, *(member.id for member in members if member.pv)}
    able = fed * [[name in with_pv] for name in rule.plants]
    return dict(zip(rule.plants, cuts(rule.terms(conditions), fed, able, surplus), strict=True))


def _rule(site: Site) -> Curtailing:
    return Curtailing(site, Connections(site), IncentiveRates(site))


class PvPlants:
    """A limit lasts for one step. So each step begins in full sun, as the meters show it."""

    def __init__(self, site: Site, history: History) -> None:
        self.names, self._history = site.curtailable, history
        alone = [name for name in self.names if name and name not in site.pools()]
        connections = Connections(site)
        self._own_limits = {name: connections.circuit_behind(name).limit for name in alone}
        self._limits_kw: dict[str | None, float | None] = {}
        self._available_kw: list[list[float]] = []

    def limit(self, limit: PlantLimit) -> None:
        self._limits_kw[limit.member] = limit.limit_kw

    def lost_kwh(self, name: str, draw_kwh: Floats) -> Floats | float:
        """What the history's totals lack already, since it passes the member's own limit."""
        limit = self._own_limits.get(name)
        return limit.curtailed_kwh(draw_kwh, self._history.step_seconds) if limit else 0.0

    def load(self, played: Conditions) -> None:
        per_hour, parts = HOUR / played.step_seconds, self._history.breakdown
        kw = np.tile(played.meter_kw()[:, 0], (len(self.names), 1))
        for number, name in enumerate(self.names):
            if name and parts and played.by_member:
                row = [member.id for member in parts.members].index(name)
                lost_kwh = self.lost_kwh(name, played.by_member.draw_kwh[row])
                kw[number] = (parts.generated_kwh(row, played.clock) - lost_kwh) * per_hour
        self._available_kw = kw.clip(0.0).T.tolist()

    def readings(self, time: float, step: int) -> list[PlantReading]:
        """The plants are read before the step's heartbeat, and again at the step's end."""
        limits, self._limits_kw = self._limits_kw, {}
        readings = []
        for name, kw in zip(self.names, self._available_kw[step], strict=True):
            limit_kw = limits.get(name)
            output_kw = min(kw, math.inf if limit_kw is None else limit_kw)
            readings.append(PlantReading(time, name, output_kw, limit_kw, kw))
        return readings
