"""What the first year earned, as a share of the most that perfect knowledge could earn."""

import logging
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from commonwatt.connections.site import Connections
from commonwatt.errors import PlanningError
from commonwatt.history import History
from commonwatt.market.market import Market
from commonwatt.planning.exact import most_eur
from commonwatt.planning.problem import Limits, Peaks, Problem
from commonwatt.planning.solvers import tolerance_of
from commonwatt.settings.site import Site
from commonwatt_sim.replay.lifetime import Year, objective_eur

log = logging.getLogger(__name__)


class Capture(NamedTuple):
    rate: float
    is_of_a_bound: bool
    splits_windows: bool
    """Plans give each step a fixed part of its sharing window, and a battery can do better."""

    @property
    def yardstick(self) -> str:
        if self.splits_windows:
            return "the best plan that shares step by step; sharing over longer times can earn more"
        return "an upper bound on " * self.is_of_a_bound + "the perfect-foresight optimum"


def capture_of(site: Site, history: History, steps: int, first_year: Year) -> Capture | None:
    if site.reserve or Market(site).holding:
        return None  # Reserve's income is in no ladder, and holding a limit is no money.
    if site.plans_by_meter:
        return None  # The year as one problem would take longer than the replay.
    best_eur, is_a_bound = _best_eur(site, history, steps)
    # No dispatch changes what standby costs, so the optimum leaves it out too.
    earned_eur = objective_eur(first_year) - (first_year["standby_eur"] or 0.0)
    splits_windows = Connections(site).book.sharing(history).window_steps > 1
    return Capture(earned_eur / best_eur, is_a_bound, splits_windows) if best_eur > 1e-9 else None


def _best_eur(site: Site, history: History, steps: int) -> tuple[float, bool]:
    """The optimum, or an upper bound where peaks couple the steps or it takes too long to find."""
    market, played, step = Market(site), history.played(0, steps), history.step_seconds
    ladders, nameplate = (
        market.ladders(played),
        Limits.of(site.combined, site.combined.capacity_kwh),
    )
    tolerance, is_a_bound = tolerance_of("auto", site.site.currency), len(market.countings) > 1
    if market.peaks:
        peaks, saved_eur = market.peaks.whole(played)
    else:
        with suppress(PlanningError):
            eur, is_thinned = most_eur(ladders, step, nameplate, tolerance)
            return eur, is_a_bound or is_thinned
        free = np.zeros((1, 1))
        peaks, saved_eur = Peaks(np.zeros(steps), np.zeros(steps, np.int64), free, free), 0.0

    from commonwatt.planning.relaxation import Relaxation  # Most sites never load HiGHS.

    problem = Problem(ladders, 0, steps, 0.0, step, nameplate, nameplate.floor_kwh, peaks=peaks)
    if relaxed := Relaxation(seconds := site.planner.time_limit_seconds).solve(problem):
        return saved_eur + relaxed.bound_eur, True
    log.warning(
        f"There is no capture rate: HiGHS found no bound on the optimum within {seconds:g} s. "
        "Raise planner.time_limit_seconds."
    )
    return 0.0, True
