"""Cut some meters out of a design, with everyone else held as they are."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.model import Subproblem


def subproblem_for(design: Design, group: list[int]) -> Subproblem:
    """These meters over the year, while the others do as in `design`."""
    terms, meters = design.inputs.terms, [design.meters[number] for number in group]
    others = flows_of_others(design, group) if design.sharing else None
    return Subproblem(terms, meters, np.arange(terms.steps), design.sharing, others=others)


def constant_eur(design: Design, group: list[int]) -> float:
    """What the group's objective leaves out: its fixed charges, and the others' bills unshared."""
    bills = design.bills
    others = np.delete(bills.alone_eur - design.sharing * bills.relief_eur, group)
    return float(bills.fixed_eur[group].sum() + others.sum()) / design.inputs.terms.years


def uncounted_eur(design: Design, group: list[int]) -> float:
    """The most that any design could earn of the incentive that the model leaves out.

    Taken off the model's bound, it gives a bound on the true bills.
    """
    inputs, terms = design.inputs, design.inputs.terms
    decides_for_members = any(design.meters[number].connection.is_member for number in group)
    if not (design.sharing and decides_for_members and terms.uncounted_incentive.any()):
        return 0.0
    drawn, fed = np.zeros((2, terms.steps))
    for meter in design.meters:
        charged, discharged = meter.battery_room_kwh(terms)
        drawn += meter.connection.shareable_kwh(inputs.flows(meter, meter.least, charged))[0]
        fed += meter.connection.shareable_kwh(inputs.flows(meter, meter.most, -discharged))[1]
    shared = np.minimum(inputs.billing.sharing.windows(drawn), inputs.billing.sharing.windows(fed))
    return float(terms.window_means(terms.uncounted_incentive) @ shared) / terms.years


def flows_of_others(design: Design, group: list[int]) -> Floats:
    """These are members' flows: a central battery that is at work is always in the group."""
    draws = np.delete(design.draws, group, axis=0)
    return np.array([np.maximum(draws, 0.0).sum(axis=0), np.maximum(-draws, 0.0).sum(axis=0)])
