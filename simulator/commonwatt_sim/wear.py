"""Find the activation cost at which a battery is worth the most."""

import logging
from dataclasses import replace
from functools import cache

from commonwatt.ageing.health import state_of_health
from commonwatt.conditions import Conditions
from commonwatt.errors import InputError
from commonwatt.market.ledger import cash_eur
from commonwatt.series.history import load_history
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt.timebase import YEAR
from commonwatt_sim.economics import appraise
from commonwatt_sim.replay.backtest import DEFAULT_YEARS, run_backtest
from commonwatt_sim.replay.lifetime import Lifetime, Year, steps_per_year

log = logging.getLogger(__name__)

_COARSE_EUR_PER_MWH = (0, 10, 20, 30, 45, 60, 90, 130, 200, 300, 500)
_REFINEMENTS = 3


def price_wear(site: Site, history: Conditions | None = None) -> Site:
    """The site with the activation cost that gives the best NPV* over 20 years.

    Where deep cycles wear more, a penalty that grows with depth is tried too.
    """
    try:
        replayed = load_history(site) if history is None else history
    except InputError as error:
        raise InputError(f'activation_cost_eur_per_mwh = "auto" needs history. {error}') from None

    def priced(cost: float, exponent: float) -> Site:
        keys = {
            "planner.activation_cost_eur_per_mwh": cost,
            "planner.activation_exponent": exponent,
        }
        return with_overrides(site, keys)

    @cache
    def worth(cost: float, exponent: float) -> float:
        lifetime = _lifetime(
            with_overrides(priced(cost, exponent), {"planner.solver": "auto"}), replayed
        )
        return appraise(lifetime, site.economics, site.battery.capacity_kwh).npv_star_eur

    def best_for(exponent: float) -> tuple[float, float]:
        costs = list(map(float, _COARSE_EUR_PER_MWH))
        for _ in range(_REFINEMENTS):
            at = costs.index(max(costs, key=lambda cost: worth(cost, exponent)))
            near = costs[max(at - 1, 0) : at + 2]
            costs = sorted({*near, *(round((cost + costs[at]) / 2, 1) for cost in near)})
        return max(costs, key=lambda cost: worth(cost, exponent)), exponent

    exponents = sorted({site.planner.activation_exponent, site.ageing.depth_exponent})
    if "activation_exponent" in site.planner.model_fields_set:
        exponents = [site.planner.activation_exponent]
    cost, exponent = max(map(best_for, exponents), key=lambda choice: worth(*choice))
    log.warning(
        "Wear is priced at activation_cost_eur_per_mwh = %g, activation_exponent = %g.",
        cost,
        exponent,
    )
    return priced(cost, exponent)


def _lifetime(site: Site, history: Conditions) -> Lifetime:
    year_steps = steps_per_year(history)
    if site.replay.foresight == "perfect":
        return run_backtest(site, history, DEFAULT_YEARS * year_steps).lifetime
    unaged = with_overrides(site, {"ageing.update_days": 36_500})
    return _carried_on(run_backtest(unaged, history, year_steps).lifetime, site)


def _carried_on(first: Lifetime, site: Site) -> Lifetime:
    """Realistic years are slow, so one is scaled with the fading capacity to stand for all."""
    ageing, [new] = site.ageing, first.years
    years: list[Year] = []
    replaced: list[float] = []
    cycles = installed = 0.0
    soh = 1.0
    for number in range(DEFAULT_YEARS):
        cash = 0.0
        for week in range(1, 53):
            cash += cash_eur(new) * soh / 52
            cycles += (new["equivalent_full_cycles"] or 0.0) * soh**ageing.depth_exponent / 52
            now = number + week / 52
            soh = state_of_health(
                cycles,
                (now - installed) * YEAR,
                ageing.fade_per_cycle,
                ageing.calendar_fade_per_year,
            )
            if soh <= ageing.end_of_life_soh:
                replaced.append(now)
                cycles, installed, soh = 0.0, now, 1.0
        years.append({"cash_eur": cash})
    return replace(first, years=years, length_years=DEFAULT_YEARS, replacement_years=replaced)
