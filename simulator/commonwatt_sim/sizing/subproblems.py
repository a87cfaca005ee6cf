"""Cut some parties out of a design, with everyone else held as they are."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.model import Subproblem


def subproblem_for(design: Design, group: list[int]) -> Subproblem:
    """These parties over the year, while the others do as in `design`."""
    terms, parties = design.inputs.terms, [design.parties[number] for number in group]
    others = flows_of_others(design, group) if design.sharing else None
    return Subproblem(terms, parties, np.arange(len(terms.buy)), design.sharing, others=others)


def constant_eur(design: Design, group: list[int]) -> float:
    """What the part's objective leaves out: its fixed charges, and the others' bills unshared."""
    bills = design.bills
    others = np.delete(bills.alone_eur - design.sharing * bills.relief_eur, group)
    return float(bills.fixed_eur[group].sum() + others.sum()) / design.inputs.terms.years


def flows_of_others(design: Design, group: list[int]) -> Floats:
    draws = np.delete(design.draws, group, axis=0)
    return np.array([np.maximum(draws, 0.0).sum(axis=0), np.maximum(-draws, 0.0).sum(axis=0)])
