"""From forecasts to a checked plan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.control.dispatch.following import Guidance
from commonwatt.control.plans.bidding import Bidder
from commonwatt.control.plans.min_power import without_small_powers
from commonwatt.control.ports import Forecasts
from commonwatt.market.commitments import Sale
from commonwatt.market.market import Market
from commonwatt.planning.peaks import with_uncertain_peaks
from commonwatt.planning.problem import Limits, Plan, Problem, Solver
from commonwatt.planning.verify import verify
from commonwatt.settings.site import Site

ROUNDING_KWH = 1e-9
_NO_OFFER: dict[int, float] = {}


class Planned(NamedTuple):
    """A verified plan, with all that goes with it."""

    plan: Plan
    problem: Problem
    conditions: Conditions
    """What it was made on. Its first step is their row `problem.first`."""
    optimum_eur: float
    """What the problem's solution was worth before small powers were left out."""
    guidance: Guidance | None
    """For following the meter, if the forecast was uncertain."""
    sale: Sale | None


class Planner:
    """Planning changes nothing. A plan counts, and sells, only once the manager takes it."""

    def __init__(
        self,
        site: Site,
        market: Market,
        forecasts: Forecasts,
        solver: Solver,
        valuer: Solver,
        bidder: Bidder | None = None,
    ) -> None:
        self._bidder = bidder
        self.market = market
        self._forecasts = forecasts
        self._solver = solver
        self._steps = site.planner.horizon_steps
        self._step_seconds = site.planner.step_seconds
        self._hold = site.planner.terminal == "hold"
        self._min_power_kw = site.battery.min_power_kw
        self._followed_steps = site.planner.follow_meter * (
            site.planner.replan_minutes // site.planner.step_minutes + 1
        )
        self._fine_eur_per_kwh = site.market.imbalance_eur_per_mwh / 1000
        self._valuer = valuer

    def plan(self, now: float, limits: Limits, soc: float, gates: Sequence[str] = ()) -> Planned:
        """`gates` are those of `Bidder.due` that this plan is to meet."""
        bidder, steps = self._bidder, self._steps
        if bidder:
            steps = max(steps, bidder.steps_needed(now, gates))
        conditions, first, steps = self._forecasts.outlook(now, steps)
        margins, ladders = self.market.priced(conditions)
        stored, wide = soc * limits.capacity_kwh, limits
        if not limits.floor_kwh - ROUNDING_KWH <= stored <= limits.ceiling_kwh + ROUNDING_KWH:
            wide = limits.widened_to(stored)
        problem = Problem(ladders, first, steps, now, self._step_seconds, wide, stored, self._hold)
        if self.market.peaks:
            problem.peaks = self.market.peaks_ahead(conditions, first, steps)
        if conditions.spread:
            problem.valued_steps = min(self._followed_steps, steps)
        agreed, offset_eur, offer = None, 0.0, _NO_OFFER
        if bidder:
            problem, agreed, offset_eur, offer = bidder.constrain(
                problem, conditions, limits, gates
            )
        plan = self._solver.solve(problem)
        verify(plan, problem)
        optimum_eur = plan.objective_eur
        if self._min_power_kw:
            plan = without_small_powers(plan, problem, self._min_power_kw)
        plan.objective_eur += offset_eur
        if peaks := problem.peaks:
            plan.peak_caps_kw = peaks.levels_kw(plan.power_kw).flat[peaks.group].tolist()
        guidance = None
        if problem.valued_steps:
            guidance = self._guidance(plan, problem, conditions, margins[first:], agreed)
        sale = bidder.sale(plan, offer, gates) if bidder and gates else None
        return Planned(plan, problem, conditions, optimum_eur, guidance, sale)

    def _guidance(
        self,
        plan: Plan,
        problem: Problem,
        conditions: Conditions,
        margins: Floats,
        agreed: Floats | None,
    ) -> Guidance | None:
        values, peaks, valued = plan.stored_values, None, problem
        if problem.peaks:
            draws_kw = self.market.draw_outcomes_kw(conditions, problem.first, problem.steps)
            valued, peaks = with_uncertain_peaks(problem, draws_kw)
        if values is None or problem.peaks:
            values = self._valuer.solve(valued).stored_values
        if agreed is None and (fine := self._fine_eur_per_kwh):
            agreed = np.column_stack(np.broadcast_arrays(plan.power_kw, fine, -fine))
        return Guidance(plan, problem, values, margins, agreed, peaks) if values else None
