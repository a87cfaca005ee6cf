"""From forecasts to a checked plan."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, Outlook
from commonwatt.control.dispatch.fleet import PoolPlan
from commonwatt.control.dispatch.following import Guidance
from commonwatt.control.plans.bidding import Bidder
from commonwatt.control.plans.min_power import without_small_powers
from commonwatt.control.ports import Outlooks
from commonwatt.market.commitments import Sale
from commonwatt.market.generation import Stock
from commonwatt.market.market import Market
from commonwatt.planning.joint import JointProblem
from commonwatt.planning.keeping import keeping
from commonwatt.planning.peak_levels import worthwhile_peaks
from commonwatt.planning.peaks import with_uncertain_peaks
from commonwatt.planning.problem import POWER_KW, Limits, Peaks, Plan, Problem, Solver
from commonwatt.planning.verify import verify
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

ROUNDING_KWH = 1e-9
_NO_STOCK = Stock()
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
    stock: Stock
    """As the plan begins."""
    parts: Mapping[str | None, PoolPlan] = {}
    """Where the site plans by meter: each pool's plan, by the member that it is behind."""
    joint: JointProblem | None = None
    """What those were solved as, if together. `problem` then only gives the rows."""
    held_eur: float = 0.0
    """What the solver counted for holding limits, beside the plan's money."""
    booked_peaks: Peaks | None = None
    """As the ledger has them. Those of `problem` may count a higher level as paid."""
    later_eur: float = 0.0
    """The part of its capacity charge that the month's later days are to earn."""


def problem_of(
    site: Site, ladders: Floats, outlook: Outlook, now: float, limits: Limits, soc: float
) -> Problem:
    (conditions, first, steps), stored = outlook, soc * limits.capacity_kwh
    if not limits.floor_kwh - ROUNDING_KWH <= stored <= limits.ceiling_kwh + ROUNDING_KWH:
        limits = limits.widened_to(stored)
    hold = site.planner.terminal == "hold"
    return Problem(ladders, first, steps, now, conditions.step_seconds, limits, stored, hold)


class Planner:
    """Planning changes nothing. A plan counts, and sells, only once the manager takes it."""

    def __init__(
        self,
        site: Site,
        market: Market,
        forecasts: Outlooks,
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
        self._min_power_kw = site.combined.min_power_kw
        self._followed_steps = site.planner.follow_meter * (
            site.planner.replan_minutes // site.planner.step_minutes + 1
        )
        self._fine_eur_per_kwh = site.market.imbalance_eur_per_mwh / 1000
        self._valuer = valuer

    def plan(
        self,
        now: float,
        limits: Limits,
        soc: float,
        gates: Sequence[str] = (),
        last: Planned | None = None,
    ) -> Planned:
        """`gates` are those of `Bidder.due` that this plan is to meet. The `last` plan tells how
        much of the stored energy was generated; without one, none counts as that."""
        steps = self._steps
        if self._bidder:
            steps = max(steps, self._bidder.steps_needed(now, gates))
        outlook = self._forecasts.outlook(now, steps)
        return self.plan_on(
            outlook, now, limits, soc, gates, last, is_uncertain=bool(outlook[0].spread)
        )

    def plan_on(
        self,
        outlook: Outlook,
        now: float,
        limits: Limits,
        soc: float,
        gates: Sequence[str] = (),
        last: Planned | None = None,
        *,
        is_uncertain: bool,
    ) -> Planned:
        """As `plan`. If the forecast `is_uncertain`, the plan has guidance."""
        if len(self.market.countings) == 1:
            return self._plan(0, outlook, now, limits, soc, gates, _NO_STOCK, is_uncertain)
        stock = self._stock(now, limits, soc, last)
        plans = [
            self._plan(n, outlook, now, limits, soc, gates, stock, is_uncertain) for n in (0, 1)
        ]
        return max(plans, key=lambda one: one.plan.objective_eur + one.held_eur + one.later_eur)

    def _stock(self, now: float, limits: Limits, soc: float, last: Planned | None) -> Stock:
        """The ledger is booked in batches, so its own stock may be days old."""
        kwh = max(soc * limits.capacity_kwh - limits.floor_kwh, 0.0) * limits.discharge_efficiency
        if last is None:
            return Stock(kwh)
        hours, first = last.plan.hours_until(now), last.problem.first
        draw_kwh = self.market.idle_draw_kwh(last.conditions)[first : first + len(hours)]
        draw_kwh = draw_kwh * hours * (HOUR / self._step_seconds)
        battery_kwh = last.plan.schedule[POWER_KW, : len(hours)] * hours
        stock, _ = last.stock.after(self.market.battery, draw_kwh, battery_kwh)
        return Stock(kwh, min(stock.generated_kwh, kwh))

    def _plan(
        self,
        counting: int,
        outlook: Outlook,
        now: float,
        limits: Limits,
        soc: float,
        gates: Sequence[str],
        stock: Stock,
        is_uncertain: bool,
    ) -> Planned:
        """`counting` is a place in `Market.countings`."""
        (conditions, first, steps), bidder, market = outlook, self._bidder, self.market
        margins, ladders = market.priced(conditions)[counting]
        problem = problem_of(market.site, ladders, outlook, now, limits, soc)
        if self.market.peaks:
            problem.peaks = self.market.peaks_ahead(conditions, first, steps)
        if is_uncertain:
            problem.valued_steps = min(self._followed_steps, steps)
            if market.curtailing:  # Following the meter would price exports that are cut.
                plain_steps = market.curtailing.plain_steps(conditions, first)
                problem.valued_steps = min(problem.valued_steps, plain_steps)
        agreed, offset_eur, offer = None, 0.0, _NO_OFFER
        if bidder:
            problem, agreed, offset_eur, offer = bidder.constrain(
                problem, conditions, limits, gates
            )
        if conditions.timed and (socs := self._kept_socs(conditions, first, steps)).any():
            problem.bounds = keeping(problem, socs * limits.capacity_kwh)
        plan, booked = self._solver.solve(problem), problem.peaks
        if booked and (raised := worthwhile_peaks(problem, plan, self._valuer)):
            problem.peaks = raised
            plan = self._solver.solve(problem)
        verify(plan, problem)
        optimum_eur = plan.objective_eur
        if self._min_power_kw:
            plan = without_small_powers(plan, problem, self._min_power_kw)
        plan.objective_eur += offset_eur
        held_eur = market.holding.counted_eur(conditions, problem, plan) if market.holding else 0.0
        plan.objective_eur -= held_eur
        if counting or conditions.by_member:
            way = market.countings[counting]
            plan.objective_eur -= market.overcounted_eur(conditions, way, stock, problem, plan)
        later_eur = 0.0
        if booked and (peaks := problem.peaks):
            if peaks is not booked:
                unpaid_eur = booked.added_eur(plan.power_kw) - peaks.added_eur(plan.power_kw)
                plan.objective_eur -= unpaid_eur
                later_eur = unpaid_eur * (1 - 1 / booked.repeats)
            plan.peak_caps_kw = peaks.levels_kw(plan.power_kw).flat[peaks.group].tolist()
        guidance = None
        if problem.valued_steps:
            guidance = self._guidance(plan, problem, conditions, margins[first:], agreed)
        sale = bidder.sale(plan, offer, gates) if bidder and gates else None
        return Planned(
            plan,
            problem,
            conditions,
            optimum_eur,
            guidance,
            sale,
            stock,
            held_eur=held_eur,
            booked_peaks=booked,
            later_eur=later_eur,
        )

    def _kept_socs(self, conditions: Conditions, first: int, steps: int) -> Floats:
        """At the end of each step. The one before a limit begins must end with its SoC too."""
        begins, socs = conditions.clock[first : first + steps], np.zeros(steps)
        for one in conditions.timed:
            if one.keep_soc and one.member in (None, self.market.battery.behind):
                rows = (one.start <= begins + self._step_seconds) & (begins < one.until)
                socs[rows] = np.maximum(socs[rows], one.keep_soc)
        return socs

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
        if not values:
            return None
        window = self.market.connections.book.sharing(conditions).window_steps * self._step_seconds
        return Guidance(plan, problem, values, margins, agreed, peaks, window)
