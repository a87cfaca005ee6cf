"""One plan, outside any daemon."""

from datetime import datetime

import pandas as pd

from commonwatt.activation_cost import with_activation_cost
from commonwatt.adapters.payloads import PlanPayload
from commonwatt.adapters.plan_payload import describe_plan
from commonwatt.adapters.sources import LiveSources
from commonwatt.control.dispatch.pool import PoolState
from commonwatt.control.plans.fleet_plans import plan_fleet
from commonwatt.control.plans.joint_planner import JointPlanner
from commonwatt.control.plans.planner import Planner
from commonwatt.errors import InputError
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.market.market import Market
from commonwatt.market.pools import pool_markets
from commonwatt.planning.problem import Limits
from commonwatt.planning.solvers import make_joint_solver, site_helper, site_solver
from commonwatt.settings.batteries import combined
from commonwatt.settings.effects.ignored import warn_of_ignored_settings
from commonwatt.settings.site import Site
from commonwatt.timebase import parse_time


def plan(site: Site, at: datetime | str, soc: float) -> pd.DataFrame:
    """Plan from `at` on, at nameplate capacity.

    Returns `power_kw`, the `soc` at each step's end and the inputs, by the step's start in UTC.
    `attrs` holds `objective_eur`, its `currency` and `solver`.
    """
    result = make_plan(site, at, soc)
    columns = ["start", "power_kw", "soc", "price_eur_per_mwh", "pv_kw", "load_kw"]
    table = pd.DataFrame(map(dict, result.steps), columns=columns).set_index("start")
    table.attrs.update(
        objective_eur=result.objective_eur, currency=result.currency, solver=result.solver
    )
    return table


def make_plan(site: Site, at: datetime | str, soc: float) -> PlanPayload:
    if not 0 <= soc <= 1:
        raise InputError(f"soc is a fraction from 0 to 1, not {soc:g}. For 50%, give 0.5.")
    now = parse_time(at, site.zone)
    warn_of_ignored_settings(site, "plan")
    site = with_activation_cost(site)
    sources = LiveSources(site)
    for chain in sources.chains.values():
        chain.poll(now)
    forecasts = Forecaster(site, sources)
    solvers = site_solver(site), site_helper(site)
    market = Market(site)
    planner: Planner | JointPlanner = Planner(site, market, forecasts, *solvers)
    if site.plans_by_meter:
        joint = make_joint_solver(site.planner.solver, site.planner.time_limit_seconds)
        planner = JointPlanner(market, pool_markets(site), forecasts, (joint, *solvers))
    pools = [
        (combined(own) if site.batteries else site.battery, own) for own in site.pools().values()
    ]
    states = [
        PoolState(Limits.of(pool, pool.capacity_kwh), soc, tuple(one.id for one in own))
        for pool, own in pools
    ]
    return describe_plan(plan_fleet(planner, now, states), site.site.currency)
