"""From forecasts to a checked plan."""

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.control.min_power import without_small_powers
from commonwatt.control.ports import Forecasts
from commonwatt.market.market import Market
from commonwatt.planning.problem import Limits, Plan, Problem, Solver
from commonwatt.planning.verify import verify
from commonwatt.settings.site import Site

ROUNDING_KWH = 1e-9


class Planner:
    def __init__(self, site: Site, market: Market, forecasts: Forecasts, solver: Solver) -> None:
        self._market = market
        self._forecasts = forecasts
        self._solver = solver
        self._steps = site.planner.horizon_steps
        self._step_seconds = site.planner.step_seconds
        self._hold = site.planner.terminal == "hold"
        self._min_power_kw = site.battery.min_power_kw
        self._ladders: Floats
        self.conditions: Conditions | None = None
        self.problem: Problem | None = None
        """The last problem that was solved, on `conditions`."""
        self.optimum_eur = 0.0
        """What its solution was worth before small powers were left out."""

    def plan(self, now: float, limits: Limits, soc: float) -> Plan:
        conditions, first, steps = self._forecasts.outlook(now, self._steps)
        if conditions is not self.conditions:
            self._ladders, self.conditions = self._market.ladders(conditions), conditions
        stored = soc * limits.capacity_kwh
        if not limits.floor_kwh - ROUNDING_KWH <= stored <= limits.ceiling_kwh + ROUNDING_KWH:
            limits = limits.widened_to(stored)
        problem = Problem(
            self._ladders, first, steps, now, self._step_seconds, limits, stored, self._hold
        )
        if self._market.peaks:
            problem.peaks = self._market.peaks_ahead(conditions, first, steps)
        plan = self._solver.solve(problem)
        verify(plan, problem)
        self.optimum_eur = plan.objective_eur
        if self._min_power_kw:
            plan = without_small_powers(plan, problem, self._min_power_kw)
        if peaks := problem.peaks:
            plan.peak_caps_kw = peaks.levels_kw(plan.power_kw).flat[peaks.group].tolist()
        self.problem = problem
        return plan
