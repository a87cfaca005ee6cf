"""The ways that a replay can be run: what the manager is told, and what plans for it."""

from dataclasses import dataclass

from commonwatt.connections.limits import COMMUNITY
from commonwatt.connections.site import Connections
from commonwatt.control.ports import Clock, Forecasts
from commonwatt.forecast.learner import Review
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.history import History
from commonwatt.planning.problem import Solver
from commonwatt.planning.solvers import site_solver
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site

LABELS = {
    "perfect": "Perfect foresight",
    "realistic": "Realistic foresight",
    "yesterday": "Yesterday as the forecast",
    "rule": "Rule: follow the community",
    "meter_rule": "Rule: follow the common meter",
}


@dataclass(frozen=True)
class Strategy:
    site: Site
    forecasts: Forecasts
    solver: Solver
    reads_meter: bool


def strategies_for(site: Site) -> list[str]:
    if site.plans_by_meter:
        return ["perfect", "realistic", "yesterday"]
    return [name for name in LABELS if name != "meter_rule" or site.host]


def make_strategy(
    name: str, site: Site, history: History, clock: Clock, review: Review, steps: int = 0
) -> Strategy:
    """`steps` is the replay's length, if work that repeats may be kept."""
    solver = site_solver(site)
    if name == "perfect":
        recorded = RecordedForecasts(history, site.most_steps_planned)
        return Strategy(site, recorded, solver, Connections(site).need_a_meter)

    from commonwatt_sim.replay.baselines import FollowRule
    from commonwatt_sim.replay.known_data import ReplayedForecasts, YesterdayForecasts
    from commonwatt_sim.replay.repeated_forecasts import RepeatedForecasts, forecasts_repeat

    if name == "realistic":
        kind = RepeatedForecasts if forecasts_repeat(site, history, steps) else ReplayedForecasts
        return Strategy(site, kind(site, history, clock, review), solver, True)
    if name == "yesterday":
        return Strategy(site, YesterdayForecasts(site, history, clock), solver, True)
    site = with_overrides(
        site,
        {
            "planner.terminal": "free",
            "planner.mode": "arbitrage",
            "planner.discharge_into_surplus": True,
            "market.bids": False,
            "reserve": None,
        },
    )
    recorded = RecordedForecasts(history, site.planner.horizon_steps)
    rule = FollowRule(recorded, COMMUNITY if name == "rule" else site.combined.behind)
    return Strategy(site, recorded, rule, Connections(site).need_a_meter or site.host is not None)
