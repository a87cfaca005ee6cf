"""From forecasts to a checked plan."""

from collections.abc import Sequence

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.control.dispatch.following import Guidance
from commonwatt.control.plans.bidding import Bidder
from commonwatt.control.plans.min_power import without_small_powers
from commonwatt.control.ports import Forecasts
from commonwatt.market.market import Market
from commonwatt.planning.peaks import with_uncertain_peaks
from commonwatt.planning.problem import Limits, Plan, Problem, Solver
from commonwatt.planning.verify import verify
from commonwatt.settings.site import Site

ROUNDING_KWH = 1e-9


class Planner:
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
        self._ladders: Floats
        self._margins: Floats
        self.guidance: Guidance | None = None
        """For following the meter, if the last plan was made on an uncertain forecast."""
        self.conditions: Conditions | None = None
        self.problem: Problem | None = None
        """The last problem that was solved."""
        self.first_row = 0
        """The row of `conditions` that it began with."""
        self.optimum_eur = 0.0
        """What its solution was worth before small powers were left out."""

    def plan(self, now: float, limits: Limits, soc: float, gates: Sequence[str] = ()) -> Plan:
        """`gates` are those of `Bidder.due` that this plan is to meet."""
        bidder, steps = self._bidder, self._steps
        if bidder:
            steps = max(steps, bidder.steps_needed(now, gates))
        conditions, first, steps = self._forecasts.outlook(now, steps)
        if conditions is not self.conditions:
            self._margins, self._ladders = self.market.priced(conditions)
            self.conditions = conditions
        stored, wide = soc * limits.capacity_kwh, limits
        if not limits.floor_kwh - ROUNDING_KWH <= stored <= limits.ceiling_kwh + ROUNDING_KWH:
            wide = limits.widened_to(stored)
        problem = Problem(
            self._ladders, first, steps, now, self._step_seconds, wide, stored, self._hold
        )
        if self.market.peaks:
            problem.peaks = self.market.peaks_ahead(conditions, first, steps)
        if conditions.spread:
            problem.valued_steps = min(self._followed_steps, steps)
        agreed, offset_eur, offer = None, 0.0, dict[int, float]()
        if bidder:
            problem, agreed, offset_eur, offer = bidder.constrain(
                problem, conditions, limits, gates
            )
        plan = self._solver.solve(problem)
        verify(plan, problem)
        self.optimum_eur = plan.objective_eur
        if self._min_power_kw:
            plan = without_small_powers(plan, problem, self._min_power_kw)
        plan.objective_eur += offset_eur
        if peaks := problem.peaks:
            plan.peak_caps_kw = peaks.levels_kw(plan.power_kw).flat[peaks.group].tolist()
        guidance = self._guidance(plan, problem, first, agreed) if problem.valued_steps else None
        if bidder:  # Last, since nothing may be sold on a plan that can still fail.
            bidder.sell(plan, offer, gates)
        self.problem, self.first_row, self.guidance = problem, first, guidance
        return plan

    def _guidance(
        self, plan: Plan, problem: Problem, first: int, agreed: Floats | None
    ) -> Guidance | None:
        values, peaks, valued = plan.stored_values, None, problem
        if problem.peaks:
            assert self.conditions
            draws_kw = self.market.draw_outcomes_kw(self.conditions, first, problem.steps)
            valued, peaks = with_uncertain_peaks(problem, draws_kw)
        if values is None or problem.peaks:
            values = self._valuer.solve(valued).stored_values
        if agreed is None and (fine := self._fine_eur_per_kwh):
            agreed = np.column_stack(np.broadcast_arrays(plan.power_kw, fine, -fine))
        margins = self._margins[first:]
        return Guidance(plan, problem, values, margins, agreed, peaks) if values else None
