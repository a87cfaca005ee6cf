"""The power and the energy that sold reserve leaves for a plan.

With `r` kW sold, each direction keeps `margin * r` kW free, and the store can deliver `r` for the
agreed time either way, at both ends of each step. A plan keeps more than that, because the answers
to the frequency make the store drift.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats, kernel
from commonwatt.planning.problem import (
    CEILING,
    CHARGE,
    CHARGE_EFFICIENCY,
    DISCHARGE,
    DISCHARGE_EFFICIENCY,
    FLOOR,
    KWH,
    MAX_CHARGE,
    MAX_DISCHARGE,
    Limits,
    Problem,
)
from commonwatt.timebase import HOUR

_SLACK_KWH = 1e-7
_DRIFT_HOURS = 2.5
"""In 99 hours of 100, the store drifts by less than the mean answer moves in this time."""
_STEERING = 0.5
"""Of the mean answer: the power that brings the store back, as fast as it drifts over hours."""


class Needs(NamedTuple):
    """What each kW of reserve keeps free."""

    power_kw: float
    above_floor_kwh: float
    below_ceiling_kwh: float
    steering_kw: float = 0.0
    """An offer leaves this to the plan, in each direction."""

    @classmethod
    def of(cls, margin: float, minutes: float, limits: Sequence[float]) -> "Needs":
        hours = minutes / 60
        return cls(margin, hours / limits[DISCHARGE_EFFICIENCY], hours * limits[CHARGE_EFFICIENCY])

    def with_drift(self, activation_share: float) -> "Needs":
        """What a plan keeps, so that drift does not use up the energy that is owed."""
        kwh, steering_kw = _DRIFT_HOURS * activation_share, _STEERING * activation_share
        return Needs(
            self.power_kw, self.above_floor_kwh + kwh, self.below_ceiling_kwh + kwh, steering_kw
        )

    def most_for_battery_kw(self, limits: Limits) -> float:
        return float(self.most_kw(limits, np.full((2, 1), np.inf), 0.0)[0])

    def most_kw(
        self, limits: Limits, room_kw: Floats, losses: float, min_power_kw: float = 0.0
    ) -> Floats:
        """The most reserve in each step, with power left to steer, and for `losses` kW for each kW.

        That takes at least `min_power_kw`, since the inverter is never asked for less.
        """
        span_kwh = limits.ceiling_kwh - limits.floor_kwh
        by_energy_kw = span_kwh / (self.above_floor_kwh + self.below_ceiling_kwh)
        most_kw: Floats = np.full(room_kw.shape[1], by_energy_kw)
        for side, rating_kw, spare in (
            (CHARGE, limits.max_charge_kw, self.steering_kw + losses),
            (DISCHARGE, limits.max_discharge_kw, self.steering_kw),
        ):
            free_kw = np.minimum(room_kw[side], rating_kw)
            most_kw = np.minimum(most_kw, free_kw / (self.power_kw + spare))
            if spare:
                most_kw = np.minimum(most_kw, (free_kw - min_power_kw).clip(0) / self.power_kw)
        return most_kw


class ReserveBounds:
    """`limits` are the battery's own, which the problem's may be wider than. `room_kw` is what its
    connection allows, as [direction, step]."""

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        needs: Needs,
        room_kw: Floats,
        min_power_kw: float = 0.0,
    ) -> None:
        self._arguments = (
            problem.ladders,
            problem.first,
            problem.first_share,
            problem.step_seconds / HOUR,
            problem.limits.packed,
            limits.packed,
            np.array(needs),
            room_kw,
            float(min_power_kw),
            problem.stored_kwh,
            problem.hold,
        )
        self._steps = problem.steps

    def __call__(self, reserve_kw: Floats) -> tuple[Floats, Floats]:
        """`Problem.bounds`, and by how many kWh each step's end misses what its reserve needs.

        `reserve_kw` has one step more than the plan. A battery that cannot be in the right range in
        time must get as near as it can.
        """
        bounds, missed_kwh = np.empty((self._steps, 4)), np.empty(self._steps)
        _write_bounds(*self._arguments, reserve_kw, bounds, missed_kwh)
        return bounds, missed_kwh


@kernel
def _write_bounds(
    ladders: Floats,
    first: int,
    share: float,
    step_hours: float,
    wide: Floats,
    own: Floats,
    needs: Floats,
    room_kw: Floats,
    min_power_kw: float,
    stored: float,
    hold: bool,
    reserve_kw: Floats,
    bounds: Floats,
    missed_kwh: Floats,
) -> None:
    lowest, highest = stored, stored
    for step in range(len(bounds)):
        bound, now_kw = bounds[step], reserve_kw[step]
        for side, column in ((CHARGE, MAX_CHARGE), (DISCHARGE, MAX_DISCHARGE)):
            bound[column] = wide[column]
            if now_kw > 0:
                bound[column] = max(min(wide[column], room_kw[side, step]) - needs[0] * now_kw, 0.0)
                if bound[column] < min_power_kw - _SLACK_KWH:  # It would never be asked for.
                    bound[column] = 0.0
        rungs, part = ladders[first + step], 1.0 if step else share
        drawn_kwh = _most_kwh(rungs[CHARGE], bound[MAX_CHARGE] * step_hours)
        fed_kwh = _most_kwh(rungs[DISCHARGE], bound[MAX_DISCHARGE] * step_hours)
        highest += part * drawn_kwh * wide[CHARGE_EFFICIENCY]
        lowest -= part * fed_kwh / wide[DISCHARGE_EFFICIENCY]
        kw = max(now_kw, reserve_kw[step + 1])
        bound[FLOOR] = own[FLOOR] + needs[1] * kw if kw > 0 else wide[FLOOR]
        bound[CEILING] = own[CEILING] - needs[2] * kw if kw > 0 else wide[CEILING]
        missed = max(bound[FLOOR] - highest, lowest - bound[CEILING])
        missed_kwh[step] = max(missed, max(bound[FLOOR] - bound[CEILING], 0.0))
        if bound[FLOOR] > bound[CEILING]:
            middle = (bound[FLOOR] + bound[CEILING]) / 2
            bound[FLOOR] = bound[CEILING] = min(max(middle, wide[FLOOR]), wide[CEILING])
        if hold and step == len(bounds) - 1:
            bound[FLOOR] = max(bound[FLOOR], min(stored, bound[CEILING]))
        bound[FLOOR], bound[CEILING] = min(bound[FLOOR], highest), max(bound[CEILING], lowest)
        lowest, highest = max(lowest, bound[FLOOR]), min(highest, bound[CEILING])
        bound[FLOOR] -= _SLACK_KWH
        bound[CEILING] += _SLACK_KWH


@kernel
def _most_kwh(rungs: Floats, limit_kwh: float) -> float:
    kwh = 0.0
    for rung in range(len(rungs)):
        kwh += rungs[rung, KWH]
    return min(kwh, limit_kwh)
