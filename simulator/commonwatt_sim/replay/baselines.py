"""Plain rules in a solver's place, as baselines."""

from commonwatt.arrays import Floats
from commonwatt.connections.limits import expected_draw_kw
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.market.own_meter_rule import following
from commonwatt.planning.problem import CHARGE, DISCHARGE, KWH, Plan, Problem
from commonwatt.timebase import HOUR


class FollowRule:
    """Takes up a meter's surplus and covers its need within the limits, whatever the prices.

    Each step's power depends on that step alone, so a controller could do this with no forecast.
    """

    def __init__(self, forecasts: RecordedForecasts, follows: str | None) -> None:
        self._forecasts, self._follows = forecasts, follows
        self._ladders: Floats | None = None

    def solve(self, problem: Problem) -> Plan:
        limits, hours = problem.limits, problem.step_seconds / HOUR
        if problem.ladders is not self._ladders:
            self._ladders, most = problem.ladders, problem.ladders[..., KWH].sum(axis=2)
            surplus = -hours * expected_draw_kw(self._follows, self._forecasts.block)
            self._net_kwh = surplus.clip(-most[:, DISCHARGE], most[:, CHARGE])
        net_kwh = self._net_kwh[problem.first : problem.first + problem.steps]
        schedule = following(net_kwh, hours, limits, problem.stored_kwh)
        return Plan(problem.start, problem.step_seconds, limits.capacity_kwh, schedule, 0.0, "rule")
