"""Find the activation cost at which a battery is worth the most."""

import logging
from functools import cache

from commonwatt.errors import InputError
from commonwatt.history import History
from commonwatt.series.history import load_history
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt_sim.economics import appraise
from commonwatt_sim.replay.backtest import DEFAULT_YEARS
from commonwatt_sim.replay.compiled import fastest_lifetime
from commonwatt_sim.replay.lifetime import steps_per_year

log = logging.getLogger(__name__)

COST, SOC_MAX = "planner.activation_cost_eur_per_mwh", "battery.soc_max"
_COARSE_EUR_PER_MWH = (0, 15, 30, 50, 80, 130, 220, 400)
_REFINEMENTS = 3
_SHARES_OF_RANGE = (0.85, 0.7, 0.55, 0.4)


def choose_activation_cost(site: Site, history: History | None = None) -> Site:
    """The site with the activation cost that gives the best NPV* over 20 years.

    Where deep cycles wear more, no price per kWh can tell them from shallow ones, so narrower
    ranges of SoC are tried too.
    """
    try:
        replayed = load_history(site) if history is None else history
    except InputError as error:
        raise InputError(f'activation_cost_eur_per_mwh = "auto" needs history. {error}') from None

    if site.sells_ahead:
        log.warning(
            "With bids or reserve, each of the dozen costs that are tried takes a slow replay of "
            "%d years. To skip that, give %s as a number.",
            DEFAULT_YEARS,
            COST,
        )

    def priced(cost: float, soc_max: float) -> Site:
        return with_overrides(site, {COST: cost, SOC_MAX: soc_max})

    @cache
    def worth(cost: float, soc_max: float) -> float:
        trial = with_overrides(priced(cost, soc_max), {"planner.solver": "auto"})
        lifetime = fastest_lifetime(trial, replayed, DEFAULT_YEARS * steps_per_year(replayed))
        return appraise(lifetime, site.economics, site.combined.capacity_kwh).npv_star_eur

    def best_for(soc_max: float) -> tuple[float, float]:
        costs = list(map(float, _COARSE_EUR_PER_MWH))
        for _ in range(_REFINEMENTS):
            at = costs.index(max(costs, key=lambda cost: worth(cost, soc_max)))
            near = costs[max(at - 1, 0) : at + 2]
            costs = sorted({*near, *(round((cost + costs[at]) / 2, 1) for cost in near)})
        return max(costs, key=lambda cost: worth(cost, soc_max)), soc_max

    low, high = site.combined.soc_min, site.combined.soc_max
    best = best_for(high)
    for share in _SHARES_OF_RANGE if site.ageing.depth_exponent > 1 else ():
        narrower = best_for(round(low + share * (high - low), 4))
        if worth(*narrower) <= worth(*best):
            break
        best = narrower
    log.warning("Wear is priced: %s = %g, %s = %g.", COST, best[0], SOC_MAX, best[1])
    return priced(*best)
