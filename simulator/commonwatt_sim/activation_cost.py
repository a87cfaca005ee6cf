"""Find the activation cost at which a battery is worth the most."""

import logging
from functools import cache
from typing import Any

from commonwatt.errors import InputError
from commonwatt.history import History
from commonwatt.series.history import load_history
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt_sim.economics import appraise_site
from commonwatt_sim.fleet_changes import setting_of
from commonwatt_sim.replay.compiled import fastest_lifetime
from commonwatt_sim.replay.lifetime import DEFAULT_YEARS, steps_per_year
from commonwatt_sim.short_run import yearly_balance

log = logging.getLogger(__name__)

COST = "planner.activation_cost_eur_per_mwh"
_COARSE_EUR_PER_MWH = (0, 15, 30, 50, 80, 130, 220, 400)
_REFINEMENTS = 3
_SHARES_OF_RANGE = (0.85, 0.7, 0.55, 0.4)


def wear_settings(site: Site) -> dict[str, Any]:
    """Those that `auto` may choose, by dotted key."""
    ranges = {setting_of(site, one, "soc_max"): one.soc_max for one in site.fleet}
    return {COST: site.planner.activation_cost_eur_per_mwh, **ranges}


def choose_activation_cost(site: Site, history: History | None = None) -> Site:
    """The site with the activation cost that gives the best NPV* over 20 years.

    Where deep cycles wear more, no price per kWh can tell them from shallow ones, so narrower
    ranges of SoC are tried too. Several batteries replay too slowly for that, so they are judged
    by the yearly balance of one pass through the data.
    """
    try:
        replayed = load_history(site) if history is None else history
    except InputError as error:
        raise InputError(f'activation_cost_eur_per_mwh = "auto" needs history. {error}') from None

    if site.sells_ahead and not site.batteries:
        log.warning(
            "With bids or reserve, each of the dozen costs that are tried takes a slow replay of "
            "%d years. To skip that, give %s as a number.",
            DEFAULT_YEARS,
            COST,
        )

    if any(one.existing and one.control == "planned" for one in site.fleet):
        log.warning(
            'An existing battery costs the community nothing to replace, so "auto" gives its wear '
            "no price. To spare it, give %s as a number.",
            COST,
        )
    narrowed = [
        one for one in site.fleet if site.ageing_of(one).depth_exponent > 1 and not one.existing
    ]

    def settings(cost: float, share: float) -> dict[str, float]:
        return {COST: cost} | {
            setting_of(site, one, "soc_max"): one.soc_max
            if share == 1
            else round(one.soc_min + share * (one.soc_max - one.soc_min), 4)
            for one in (narrowed if site.batteries else site.fleet)
        }

    @cache
    def worth(cost: float, share: float) -> float:
        trial = with_overrides(site, {**settings(cost, share), "planner.solver": "auto"})
        years = min(replayed.whole_years or 1, DEFAULT_YEARS) if site.batteries else DEFAULT_YEARS
        lifetime = fastest_lifetime(trial, replayed, years * steps_per_year(replayed))
        if site.batteries:
            return yearly_balance(lifetime, site).margin_eur
        return appraise_site(lifetime, site).npv_star_eur

    def best_for(share: float) -> tuple[float, float]:
        costs = list(map(float, _COARSE_EUR_PER_MWH))
        for _ in range(_REFINEMENTS):
            at = costs.index(max(costs, key=lambda cost: worth(cost, share)))
            near = costs[max(at - 1, 0) : at + 2]
            costs = sorted({*near, *(round((cost + costs[at]) / 2, 1) for cost in near)})
        return max(costs, key=lambda cost: worth(cost, share)), share

    best = best_for(1.0)
    for share in _SHARES_OF_RANGE if narrowed else ():
        narrower = best_for(share)
        if worth(*narrower) <= worth(*best):
            break
        best = narrower
    chosen = settings(*best)
    log.warning("Wear is priced: %s.", ", ".join(f"{k} = {v:g}" for k, v in chosen.items()))
    return with_overrides(site, chosen)
