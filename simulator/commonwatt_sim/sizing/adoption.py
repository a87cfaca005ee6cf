"""The battery price at which a member starts to build one."""

import math

import numpy as np

from commonwatt.market.ladders import Side, ladders_of
from commonwatt.planning.exact import optimum_eur
from commonwatt.planning.problem import Limits
from commonwatt.timebase import HOUR
from commonwatt_sim.economics import capital_recovery_factor, upkeep_eur
from commonwatt_sim.sizing.design import Design

EFFICIENCIES = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def adoption_eur_per_kwh(design: Design, number: int, round_trip: float) -> float:
    """What the first, small battery is worth at a member's meter, in a design that has none.

    It is too small to turn any flow around, so it trades at the meter's marginal prices. At the
    price returned, its annuity (Perinhas et al. 2025, Eq. 1 and 10) and O&M equal what it earns.
    """
    terms, site, draw = design.inputs.terms, design.inputs.site, design.draws[number]
    assert site.sizing.battery
    net = design.inputs.billing.sharing.windows(design.draws.sum(axis=0)).repeat(
        terms.sharing.window_steps
    )
    worth = terms.worth * design.sharing
    meter = design.meters[number]
    buy, sell = meter.prices.buy - worth * (net < 0), meter.prices.sell + worth * (net > 0)
    is_curtailed = design.flows(number).curtailed_kwh > 1e-6
    charge = Side(np.where(is_curtailed, 0.0, np.where(draw >= 0, buy, sell)) + terms.buy_fee)
    discharge = Side(np.where(is_curtailed, 0.0, np.where(draw > 0, buy, sell)) - terms.sell_fee)
    charge.limit_kwh = np.where(meter.is_active, np.inf, 0.0)
    discharge.limit_kwh = np.where(is_curtailed, 0.0, charge.limit_kwh)
    efficiency = math.sqrt(round_trip)
    power_kw = min(terms.c_rate, 2 / terms.hours / efficiency)
    one_kwh = Limits(1.0, 0.0, terms.usable, power_kw, power_kw, efficiency, efficiency)
    earned = optimum_eur(ladders_of(charge, discharge), round(HOUR * terms.hours), one_kwh)
    economics, life_years = site.economics, site.sizing.battery.life_years
    left = earned / terms.years - upkeep_eur(economics, capacity_kwh=1.0, capex_eur=0.0)
    per_eur = capital_recovery_factor(economics.discount_rate, life_years)
    return max(left, 0.0) / (per_eur + upkeep_eur(economics, capacity_kwh=0.0, capex_eur=1.0))
