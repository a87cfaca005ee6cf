"""Choose each heartbeat's power from the meter, and the plan's value of stored energy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.control.dispatch.guard import metered_room_kw
from commonwatt.control.meters.meters import MeterView
from commonwatt.market.margins import SITUATION_SIZE, best_power_kw
from commonwatt.market.market import Market
from commonwatt.planning.problem import MAX_CHARGE, MAX_DISCHARGE, Plan, Problem
from commonwatt.settings.plant import PlannerSettings
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

_CALM_SHARE = 1 / 12
"""Readings are smoothed over this share of a step. Making up for earlier energy takes as long."""
_INDIFFERENCE_EUR_PER_KWH = 0.001
"""A power stays unless another earns this much more, for each kWh that the battery could move."""
_PATIENT_SHARE = 1 / 3
"""In this first share of a step, the meter has seen too little to reverse the plan's direction."""
_SLIGHT_SHARE = 0.02
"""Of the rating. A smaller power does not fix a step's direction."""


def is_held_to_meter(planner: PlannerSettings) -> bool:
    """Whether the planner has rules about surplus and need, which the meter can hold it to."""
    return planner.mode == "self_consumption" or not planner.discharge_into_surplus


@dataclass(slots=True, eq=False)
class Guidance:
    """What following needs of a plan. Each list or array begins with the plan's first step."""

    plan: Plan
    problem: Problem
    stored_values: list[Floats]
    margins: Floats
    agreed: Floats | None
    """As [step, (kW, EUR for a kWh above it, EUR for one below)], if leaving some power costs."""
    peaks: Floats | None
    """As [step, (the draw that is paid for, EUR for a kW more)]."""
    window_seconds: int
    """Energy is shared within windows of this length."""


@dataclass(slots=True)
class Seen:
    """What the meter has shown, and the battery has done, in this step and sharing window."""

    last: tuple[float, float, float] | None = None
    """The last heartbeat's time, surplus and draw at the battery's meter."""
    surplus_kw: float = 0.0
    """Smoothed, as the next one is."""
    draw_kw: float = 0.0
    unshared_kwh: float = 0.0
    drawn_kwh: float = 0.0
    seconds_counted: float = 0.0
    chosen: tuple[float, float] = -1.0, 0.0
    """When a power was last chosen, and that power."""
    has_charged: bool = False
    has_sold: bool = False
    """To sell is to discharge more than is needed here."""


class Follower:
    """It adds up the hour so far, so that what a cloud took is made up for after it."""

    def __init__(self, site: Site, market: Market, setpoint_seconds: float) -> None:
        self._setpoint_seconds = setpoint_seconds
        connection, planner = market.connections.battery, site.planner
        self._rules, self._membership = market.rules, connection.membership
        self._step = planner.step_seconds
        self._calm_seconds = _CALM_SHARE * self._step
        self._credit, self._standby_kw = connection.storage_credit, site.combined.standby_kw
        self._meter = site.combined.behind
        self._self_consumption = planner.mode == "self_consumption"
        self._is_held = is_held_to_meter(planner)
        self._situation = np.zeros(SITUATION_SIZE)
        self.seen = Seen()

    def observe(
        self,
        now: float,
        meters: MeterView | None,
        battery_kw: float,
        window_seconds: int,
        others_kw: float = 0.0,
    ) -> None:
        """At each heartbeat. A time without readings counts for nothing either way.

        `others_kw` is the power of the batteries at other meters.
        """
        seen, last = self.seen, self.seen.last
        draw_kw = meters.likely_kw.get(self._meter) if meters and self._meter else 0.0
        if meters is None or meters.surplus_kw is None or draw_kw is None:
            seen.last = None
            seen.unshared_kwh = seen.drawn_kwh = seen.seconds_counted = 0.0
            return
        seen.last = now, meters.surplus_kw, draw_kw
        seconds = now - last[0] if last else math.inf
        if last and 0 <= seconds <= self._step:
            taken_kw = battery_kw + self._standby_kw
            charge_kw = battery_kw if battery_kw > 0 else 0.0
            shared_kw = taken_kw if self._credit is None else self._credit * charge_kw
            seen.unshared_kwh += (last[1] - others_kw - shared_kw) * seconds / HOUR
            seen.drawn_kwh += (last[2] + taken_kw) * seconds / HOUR
            seen.seconds_counted += seconds
        if not last or now // self._step != last[0] // self._step:
            seen.drawn_kwh = seen.seconds_counted = 0.0
            if not last or now // window_seconds != last[0] // window_seconds:
                seen.unshared_kwh = 0.0
        kept = 1 - seconds / self._calm_seconds if 0 <= seconds < self._calm_seconds else 0.0
        seen.surplus_kw = kept * seen.surplus_kw + (1 - kept) * meters.surplus_kw
        seen.draw_kw = kept * seen.draw_kw + (1 - kept) * draw_kw

    def power_kw(
        self,
        now: float,
        guidance: Guidance,
        planned_kw: float,
        soc: float,
        others_kw: float = 0.0,
        beside_kw: float = 0.0,
    ) -> float:
        """The plan's own power, where there is no meter to follow.

        Batteries at other meters will draw `others_kw`, and others at this one `beside_kw`.
        """
        problem, seen, step_seconds = guidance.problem, self.seen, self._step
        step = guidance.plan.step_at(now)
        if seen.last is None or not 0 <= step < len(guidance.stored_values):
            return planned_kw
        if not self._membership.includes(now):
            return planned_kw
        gone = now % step_seconds
        surplus_kw, draw_kw = seen.surplus_kw - others_kw - beside_kw, seen.draw_kw + beside_kw
        limits, seconds = problem.limits, step_seconds - gone
        bound = limits.values if problem.bounds is None else problem.bounds[step].tolist()
        hours = seconds / HOUR
        per_hour = HOUR / (seconds if seconds > self._calm_seconds else self._calm_seconds)
        peak_room_kw, peak_eur = math.inf, 0.0
        if guidance.peaks is not None:
            paid_kw, eur_per_kw = guidance.peaks[step]
            ahead_kwh = seen.drawn_kwh - paid_kw * seen.seconds_counted / HOUR
            peak_room_kw = paid_kw - draw_kw - self._standby_kw - ahead_kwh * per_hour
            peak_eur = eur_per_kw * HOUR / step_seconds
        left_kw = seen.last[1] - (others_kw + beside_kw) * self._self_consumption
        least_kw, most_kw = allowed_kw(left_kw, bound, self._is_held, self._self_consumption)
        trimmed_kw = min(max(planned_kw, least_kw), most_kw) if self._is_held else None
        need_kw = self._standby_kw + max(-surplus_kw, draw_kw, 0.0)
        preferred_kw, indifference_eur = planned_kw, 0.0
        if -gone <= seen.chosen[0] - now < seconds:  # In this step.
            preferred_kw = seen.chosen[1]
            indifference_eur = _INDIFFERENCE_EUR_PER_KWH * limits.max_charge_kw * hours
        else:
            seen.has_charged = seen.has_sold = False
        # Charging and selling in one step would pass the same energy through for its incentive,
        # which no plan does and no backtest counts.
        is_early = gone + self._setpoint_seconds < _PATIENT_SHARE * step_seconds
        if seen.has_charged or (is_early and planned_kw >= 0):
            least_kw = max(least_kw, -need_kw)
        if seen.has_sold or (is_early and planned_kw < -need_kw):
            most_kw = 0.0
        agreed_kw = above_eur = below_eur = 0.0
        if guidance.agreed is not None:
            agreed_kw, above_eur, below_eur = guidance.agreed[step]
        self._situation[:] = (
            surplus_kw,
            draw_kw,
            seen.unshared_kwh * per_hour,
            seen.drawn_kwh * per_hour,
            least_kw,
            most_kw,
            agreed_kw,
            above_eur,
            below_eur,
            peak_room_kw,
            peak_eur,
        )
        power_kw = best_power_kw(
            hours,
            soc * limits.capacity_kwh,
            guidance.stored_values[step],
            limits.packed,
            guidance.margins[step],
            self._rules,
            self._situation,
            preferred_kw,
            indifference_eur,
        )
        seen.chosen, slight_kw = (now, power_kw), _SLIGHT_SHARE * limits.max_charge_kw
        seen.has_charged |= power_kw > slight_kw
        seen.has_sold |= power_kw < -need_kw - slight_kw
        # Where the guard would trim the plan to the same power, let it give its reason.
        return planned_kw if power_kw == trimmed_kw else power_kw


def allowed_kw(
    surplus_kw: float, limits: Sequence[float], is_held: bool, self_consumption: bool
) -> tuple[float, float]:
    """The least and the most power that the guard would let through at this surplus."""
    charge_kw, discharge_kw = limits[MAX_CHARGE], limits[MAX_DISCHARGE]
    if is_held:
        charge_kw = min(charge_kw, metered_room_kw(charge_kw, surplus_kw, self_consumption))
        discharge_kw = min(
            discharge_kw, metered_room_kw(-discharge_kw, surplus_kw, self_consumption)
        )
    return -discharge_kw if discharge_kw > 0 else 0.0, charge_kw if charge_kw > 0 else 0.0
