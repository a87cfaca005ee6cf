"""The battery price at which a member starts to build one."""

import math

import numpy as np

from commonwatt.market.ladders import Side, ladders_of
from commonwatt.planning.exact import optimum_eur
from commonwatt.planning.problem import Limits
from commonwatt_sim.economics import capital_recovery_factor
from commonwatt_sim.sizing.design import Design

EFFICIENCIES = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def adoption_eur_per_kwh(design: Design, number: int, round_trip: float) -> float:
    """What the first, small battery is worth at a member's meter, in a design that has none.

    It is too small to turn any flow around, so it trades at the meter's marginal prices.
    """
    terms, site, draw = design.inputs.terms, design.inputs.site, design.draws[number]
    assert site.sizing.battery
    net = design.inputs.billing.windows(design.draws.sum(axis=0)).repeat(terms.per_window)
    worth = terms.worth * design.sharing
    buy, sell = terms.buy - worth * (net < 0), terms.sell + worth * (net > 0)
    party = design.parties[number]
    is_curtailed = draw > party.load - party.output(terms, design.sizes[number]) + 1e-6
    charge = np.where(is_curtailed, 0.0, np.where(draw >= 0, buy, sell))
    discharge = np.where(is_curtailed, 0.0, np.where(draw > 0, buy, sell))
    efficiency = math.sqrt(round_trip)
    power_kw = min(terms.c_rate, 2 / terms.hours / efficiency)
    one_kwh = Limits(1.0, 0.0, terms.usable, power_kw, power_kw, efficiency, efficiency)
    earned = optimum_eur(
        ladders_of(Side(charge), Side(discharge)), round(3600 * terms.hours), one_kwh
    )
    return (
        earned
        / terms.years
        / capital_recovery_factor(site.economics.discount_rate, site.sizing.battery.life_years)
    )
