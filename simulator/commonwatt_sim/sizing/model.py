"""The one model of members and their tariffs. Every way of sizing solves a part of it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from commonwatt.arrays import Floats, Ints
from commonwatt_sim.sizing.inputs import BATTERY, PV, WIND, Party, Terms

EXCESS_EUR_PER_KW = 1e5
"""Passing a connection is allowed at this price, so that the member can be named."""


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Some parties over some steps. Its cost is in euros a year."""

    terms: Terms
    parties: list[Party]
    steps: Ints
    in_community: bool
    weight: float = 1.0
    """How many steps each one stands for."""
    others: Floats | None = None
    """The imports and exports of everyone else, as [2, step]. With it the parties share."""
    buyers_part: Floats | None = None
    """Instead of sharing: so much of each step's worth goes to imports, and the rest to exports."""
    ends: tuple[float, float] | None = None
    """The share of usable capacity that is stored at the start and the end. By default, cyclic."""
    totals: Floats | None = None
    """What the parties' sizes must add up to: of PV and wind, or of batteries too."""

    def unit(self, option: int) -> float:
        """A size variable counts modules where there are any."""
        return (self.terms.module_kwh or 1.0) if option == BATTERY else 1.0


def build_model(part: Subproblem) -> Any:
    terms, steps = part.terms, range(len(part.steps))
    buy, sell, worth = (prices[part.steps] for prices in (terms.buy, terms.sell, terms.worth))
    if part.buyers_part is not None:
        buy, sell = buy - part.buyers_part, sell + worth - part.buyers_part
    m = pyo.ConcreteModel()
    m.party = pyo.Block(range(len(part.parties)))
    for block, party in zip(m.party.values(), part.parties, strict=True):
        _add_party(block, party, part, buy, sell - buy + worth * (part.others is not None))
    bills = [
        pyo.quicksum(
            price * flow for price, flow in zip(prices.tolist(), flows.values(), strict=True)
        )
        for block in m.party.values()
        for prices, flows in ((buy, block.drawn), (-sell, block.fed))
    ]
    if part.others is not None:
        windows = [steps[first : first + terms.per_window] for first in steps[:: terms.per_window]]
        imports, exports = (
            part.others[:, part.steps].reshape(2, len(windows), -1).sum(axis=2).tolist()
        )
        m.shared = pyo.Var(range(len(windows)), domain=pyo.NonNegativeReals)

        def at_most(flow: str, given: list[float]) -> Any:
            flows = [block.component(flow) for block in m.party.values()]
            return pyo.Constraint(
                m.shared.index_set(),
                rule=lambda m, w: (
                    m.shared[w] - sum(f[t] for f in flows for t in windows[w]) <= given[w]
                ),
            )

        m.within_imports, m.within_exports = at_most("drawn", imports), at_most("fed", exports)
        window_worth = worth.reshape(len(windows), -1).mean(axis=1).tolist()
        bills.append(pyo.quicksum(-value * m.shared[w] for w, value in enumerate(window_worth)))
    if part.totals is not None:
        totals = part.totals.tolist()
        m.totals = pyo.Constraint(
            range(len(totals)),
            rule=lambda m, k: sum(part.unit(k) * b.size[k] for b in m.party.values()) == totals[k],
        )
    yearly = sum(block.yearly_eur for block in m.party.values())
    m.cost = pyo.Objective(expr=part.weight / terms.years * pyo.quicksum(bills) + yearly)
    return m


def _add_party(
    b: Any, party: Party, part: Subproblem, buy: Floats, round_trip_gain: Floats
) -> None:
    terms, member, steps = part.terms, party.member, range(len(part.steps))
    load, own = party.load[part.steps].tolist(), party.generation[part.steps].tolist()
    plants = [(k, terms.profiles[k, part.steps].tolist()) for k in (PV, WIND) if party.most[k]]
    export_kwh = None if member.export_limit_kw is None else member.export_limit_kw * terms.hours

    b.size = pyo.Var(
        range(3), bounds=lambda _, k: (party.least[k] / part.unit(k), party.most[k] / part.unit(k))
    )
    b.drawn = pyo.Var(steps, domain=pyo.NonNegativeReals)
    b.fed = pyo.Var(steps, bounds=(0, export_kwh))
    b.excess_kw = pyo.Var(domain=pyo.NonNegativeReals)
    charged, discharged = (
        _add_battery(b, party, part) if party.most[BATTERY] else ([0.0] * len(steps),) * 2
    )
    output = [
        own[t] + sum(profile[t] * b.size[k] for k, profile in plants if profile[t]) for t in steps
    ]
    curtailed = [0.0] * len(steps)
    b.limits = pyo.ConstraintList()
    if export_kwh is not None or terms.sell.min() < 0:
        b.curtailed = curtailed = pyo.Var(steps, domain=pyo.NonNegativeReals)
        for t in steps if buy.min() < 0 or round_trip_gain.max() > 1e-9 else ():
            b.limits.add(curtailed[t] <= output[t])
    b.balance = pyo.Constraint(
        steps,
        rule=lambda b, t: (
            b.drawn[t] - b.fed[t] + output[t] - curtailed[t] + discharged[t] - charged[t] == load[t]
        ),
    )
    # Where it would pay to draw and feed at once, a meter may only draw what it uses.
    for t in np.flatnonzero(round_trip_gain > 1e-9).tolist():
        b.limits.add(b.drawn[t] <= load[t] + charged[t])
    if member.connection_kw:
        most_kwh, charging_kw = (
            member.connection_kw * terms.hours,
            min(party.battery_kw, terms.c_rate * party.most[BATTERY] if party.most[BATTERY] else 0),
        )
        for t in np.flatnonzero(
            party.load[part.steps] + charging_kw * terms.hours > most_kwh
        ).tolist():
            b.limits.add(b.drawn[t] <= most_kwh + terms.hours * b.excess_kw)
    if math.isfinite(terms.max_generation_kw):
        b.limits.add(b.size[PV] + b.size[WIND] <= terms.max_generation_kw)
    annuities = sum(terms.annuities[k] * part.unit(k) * b.size[k] for k in range(3))
    b.yearly_eur = pyo.Expression(
        expr=annuities
        + _add_contract(b, party, part) / terms.years
        + EXCESS_EUR_PER_KW * b.excess_kw
    )


def _add_battery(b: Any, party: Party, part: Subproblem) -> tuple[Any, Any]:
    terms, steps = part.terms, range(len(part.steps))
    capacity = part.unit(BATTERY) * b.size[BATTERY]
    usable, most_kwh = terms.usable * capacity, party.battery_kw * terms.hours
    b.charged, b.discharged = (
        pyo.Var(steps, bounds=(0, most_kwh if most_kwh < math.inf else None)) for _ in "cd"
    )
    b.stored = pyo.Var(steps, domain=pyo.NonNegativeReals)

    def storage(b: Any, t: int) -> Any:
        before = part.ends[0] * usable if part.ends and t == 0 else b.stored[steps[t - 1]]
        return (
            b.stored[t]
            == before + terms.efficiency * b.charged[t] - b.discharged[t] / terms.efficiency
        )

    b.storage = pyo.Constraint(steps, rule=storage)
    b.within_capacity = pyo.Constraint(steps, rule=lambda b, t: b.stored[t] <= usable)
    if part.ends:
        b.end = pyo.Constraint(expr=b.stored[steps[-1]] == part.ends[1] * usable)
    if math.isfinite(terms.c_rate):
        kwh = terms.c_rate * terms.hours * capacity
        b.within_power = pyo.Constraint(
            steps, rule=lambda b, t: b.charged[t] + b.discharged[t] <= kwh
        )
    return b.charged, b.discharged


def _add_contract(b: Any, party: Party, part: Subproblem) -> Any:
    """Contracted power for each month and block. Returns its cost."""
    terms = part.terms
    rates = terms.capacity_eur_per_kw[int(part.in_community)] * party.months[:, None]
    if not rates.any():
        return 0.0
    months, blocks = terms.month[part.steps].tolist(), terms.block[part.steps].tolist()
    levels = [(month, block) for month in sorted(set(months)) for block in range(rates.shape[1])]
    b.contracted_kw = pyo.Var(
        levels, bounds=lambda _, _month, block: (party.least_contracted_kw[block], None)
    )
    b.covers = pyo.Constraint(
        range(len(months)),
        rule=lambda b, t: b.drawn[t] <= terms.hours * b.contracted_kw[months[t], blocks[t]],
    )
    for month, block in levels:
        if block:
            b.limits.add(b.contracted_kw[month, block - 1] <= b.contracted_kw[month, block])
    return sum(rates[level] * b.contracted_kw[level] for level in levels)
