"""The one model of members and their tariffs. Every way of sizing solves a piece of it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from commonwatt.arrays import Floats, Ints
from commonwatt.timebase import HOUR
from commonwatt_sim.sizing.sized_connection import BATTERY, PV, WIND, SizedConnection, SizingTerms

EXCESS_EUR_PER_KW = 1e5
"""Passing a connection is allowed at this price, so that the member can be named."""
UNSPENT_EUR_PER_KWH = 1e3
"""On energy that a battery cannot get rid of by the end of a month, as behind an export limit."""


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Some meters over some steps. Its cost is in euros a year."""

    terms: SizingTerms
    meters: list[SizedConnection]
    steps: Ints
    in_community: bool
    weight: float = 1.0
    """How many steps each one stands for."""
    others: Floats | None = None
    """The imports and exports of the other members, as [2, step]. With it the meters share."""
    sellers_part: Floats | None = None
    """Instead of sharing: so much of each step's worth goes to exports, and the rest to imports."""
    ends: tuple[float, float] | None = None
    """The share of usable capacity that is stored at the start and the end. By default, cyclic."""
    totals: Floats | None = None
    """What the meters' sizes must add up to: of PV and wind, or of batteries too."""
    may_curtail: bool = False
    """Whether generation may be dropped whenever exports cost money, which no real meter does."""

    @property
    def caps_incentive(self) -> bool:
        return any(meter.connection.is_member for meter in self.meters)

    def counted(self, worth: Floats) -> Floats:
        """What the model takes a shared kWh to be worth in its steps. A linear model would not
        share at a loss, as meters must, so it counts no loss."""
        capped = worth - self.terms.uncounted_incentive * self.caps_incentive
        return np.maximum(capped[self.steps], 0.0)

    def unit(self, option: int) -> float:
        """A size variable counts modules where there are any."""
        return (self.terms.module_kwh or 1.0) if option == BATTERY else 1.0


def build_model(subproblem: Subproblem) -> Any:
    """A year's annuities, plus imports less exports, less what sharing is worth.

    Source: Perinhas et al. 2025, Eq. 1. The prices are each connection's own.
    """
    terms = subproblem.terms
    m = pyo.ConcreteModel()
    m.meter = pyo.Block(range(len(subproblem.meters)))
    bills = [
        _add_meter(block, meter, subproblem)
        for block, meter in zip(m.meter.values(), subproblem.meters, strict=True)
    ]
    if subproblem.others is not None:
        bills.append(-_add_sharing(m, subproblem, subproblem.others))
    if subproblem.totals is not None:
        totals = subproblem.totals.tolist()
        m.totals = pyo.Constraint(
            range(len(totals)),
            rule=lambda m, k: (
                sum(subproblem.unit(k) * b.size[k] for b in m.meter.values()) == totals[k]
            ),
        )
    yearly = sum(block.yearly_eur for block in m.meter.values())
    m.cost = pyo.Objective(expr=subproblem.weight / terms.years * pyo.quicksum(bills) + yearly)
    return m


def _add_sharing(m: Any, subproblem: Subproblem, others: Floats) -> Any:
    """What is shared in each window is both drawn and fed in. Returns its worth.

    These bounds are `ProRata.shared_kwh` as a linear programme.
    Members come first because a kWh is worth no less to them than to a battery's own meter.
    Source: Perinhas et al. 2025, Eq. 4.
    """
    terms = subproblem.terms
    windows = np.arange(len(subproblem.steps)).reshape(-1, terms.sharing.window_steps).tolist()
    numbers = range(len(windows))
    imports, exports = others[:, subproblem.steps].reshape(2, len(windows), -1).sum(axis=2).tolist()
    pairs = list(zip(m.meter.values(), subproblem.meters, strict=True))
    members = [b for b, meter in pairs if meter.connection.is_member]
    sellers = [b for b, meter in pairs if meter.shareable[1]]
    m.shared = pyo.Var(numbers, domain=pyo.NonNegativeReals)
    m.within_imports = pyo.Constraint(
        numbers,
        rule=lambda m, w: (
            m.shared[w] - sum(b.drawn[t] for b in members for t in windows[w]) <= imports[w]
        ),
    )
    buyers = [(m.shared, terms.worth)]
    for b, meter in pairs:
        if not meter.connection.is_member:
            credit = meter.shareable[0]
            b.shared = pyo.Var(numbers, domain=pyo.NonNegativeReals)
            for w, window in enumerate(windows):
                b.limits.add(b.shared[w] <= credit * sum(b.drawn[t] for t in window))
                # It cannot share with itself, which the sum of all exports would allow.
                b.limits.add(
                    b.shared[w] <= exports[w] + sum(x.fed[t] for x in members for t in window)
                )
            buyers.append((b.shared, meter.worth))
    m.within_exports = pyo.Constraint(
        numbers,
        rule=lambda _, w: (
            sum(shared[w] for shared, _ in buyers)
            - sum(b.fed[t] for b in sellers for t in windows[w])
            <= exports[w]
        ),
    )
    return sum(_priced(terms.window_means(subproblem.counted(eur)), kwh) for kwh, eur in buyers)


def _priced(prices: Floats, flows: Any) -> Any:
    return pyo.quicksum(p * flow for p, flow in zip(prices.tolist(), flows.values(), strict=True))


def _window_worth(worth: Floats, subproblem: Subproblem) -> Floats:
    """For each step. A shared kWh earns the mean of its window."""
    terms = subproblem.terms
    return terms.window_means(subproblem.counted(worth)).repeat(terms.sharing.window_steps)


def _prices(meter: SizedConnection, subproblem: Subproblem) -> tuple[Floats, Floats]:
    """Of an import and an export, with their parts of a shared kWh's worth if those are given."""
    steps = subproblem.steps
    buy, sell = meter.prices.buy[steps], meter.prices.sell[steps]
    if subproblem.sellers_part is None:
        return buy, sell
    worth = _window_worth(meter.worth, subproblem)
    sellers_part, (drawn, fed) = subproblem.sellers_part[steps], meter.shareable
    return buy - drawn * np.maximum(worth - sellers_part, 0.0), sell + fed * sellers_part


def _add_meter(b: Any, meter: SizedConnection, subproblem: Subproblem) -> Any:
    """Returns its bill for energy, with its battery's trading fees.

    Sources: Perinhas et al. 2025, Eq. 2 and 5-7, and Markotić et al. 2026, Eq. 26-28, for
    curtailment and the connection's limits.
    """
    terms, limit, rows = subproblem.terms, meter.connection.limit, subproblem.steps
    steps, (buy, sell) = range(len(rows)), _prices(meter, subproblem)
    load, own = meter.load[rows].tolist(), meter.generation[rows].tolist()
    plants = [(k, meter.profiles(terms)[k, rows].tolist()) for k in (PV, WIND) if meter.most[k]]
    room_kwh = meter.battery_room_kwh(terms)[:, rows]
    worth = _window_worth(terms.worth, subproblem) * (subproblem.others is not None)
    gains_by_both = (sell - buy + worth > 1e-9) | (not meter.connection.is_member)

    b.size = pyo.Var(
        range(3),
        bounds=lambda _, k: (
            meter.least[k] / subproblem.unit(k),
            meter.most[k] / subproblem.unit(k),
        ),
    )
    b.drawn = pyo.Var(steps, domain=pyo.NonNegativeReals)
    b.fed = pyo.Var(steps, bounds=(0, limit.export_kw * terms.hours))
    b.excess_kw = pyo.Var(domain=pyo.NonNegativeReals)
    b.unspent_kwh = pyo.Var(domain=pyo.NonNegativeReals)
    charged, discharged = (
        _add_battery(b, meter, subproblem, room_kwh)
        if meter.most[BATTERY]
        else ([0.0] * len(steps),) * 2
    )
    output = [
        own[t] + sum(profile[t] * b.size[k] for k, profile in plants if profile[t]) for t in steps
    ]
    b.limits = pyo.ConstraintList()
    curtailed = [0.0] * len(steps)
    if (curtailable := _curtailable_kwh(meter, subproblem)).any():
        b.curtailed = curtailed = pyo.Var(steps, bounds=lambda _, t: (0, float(curtailable[t])))
        for t in np.flatnonzero((curtailable > 0) & ((buy < 0) | gains_by_both)).tolist():
            b.limits.add(curtailed[t] <= output[t])
    b.balance = pyo.Constraint(
        steps,
        rule=lambda b, t: (
            b.drawn[t] - b.fed[t] + output[t] - curtailed[t] + discharged[t] - charged[t] == load[t]
        ),
    )
    # Where it would pay to draw and feed at once, a meter may only draw what it uses.
    for t in np.flatnonzero(gains_by_both).tolist():
        b.limits.add(b.drawn[t] <= load[t] + charged[t])
    most_kwh = limit.import_kw * terms.hours
    for t in np.flatnonzero(meter.load[rows] + room_kwh[0] > most_kwh).tolist():
        b.limits.add(b.drawn[t] <= most_kwh + terms.hours * b.excess_kw)
    if math.isfinite(terms.max_generation_kw):
        b.limits.add(b.size[PV] + b.size[WIND] <= terms.max_generation_kw)
    unit_costs = sum(terms.unit_costs[k] * subproblem.unit(k) * b.size[k] for k in range(3))
    b.yearly_eur = pyo.Expression(
        expr=unit_costs
        + _add_contract(b, meter, subproblem) / terms.years
        + EXCESS_EUR_PER_KW * b.excess_kw
        + UNSPENT_EUR_PER_KWH * b.unspent_kwh
    )
    bill = _priced(buy, b.drawn) + _priced(-sell, b.fed)
    for fee, flows in ((terms.buy_fee, charged), (terms.sell_fee, discharged)):
        if fee:
            bill += fee * pyo.quicksum(flows[t] for t in steps)
    return bill


def _curtailable_kwh(meter: SizedConnection, subproblem: Subproblem) -> Floats:
    """What the export limit would hold back of the largest plants."""
    terms = subproblem.terms
    output = meter.output(terms, meter.most)
    kwh = meter.connection.limit.curtailed_kwh(meter.load - output, round(terms.hours * HOUR))
    if subproblem.may_curtail:
        kwh = np.where(meter.prices.sell < 0, np.maximum(output, 0.0), kwh)
    return kwh[subproblem.steps]


def _add_battery(
    b: Any, meter: SizedConnection, subproblem: Subproblem, room_kwh: Floats
) -> tuple[Any, Any]:
    """Sources: Perinhas et al. 2025, Eq. 3 and 9, and Markotić et al. 2026, Eq. 24-25."""
    terms, steps = subproblem.terms, range(len(subproblem.steps))
    capacity = subproblem.unit(BATTERY) * b.size[BATTERY]
    usable, ends = terms.usable * capacity, subproblem.ends
    if ends and not meter.is_always_free:  # It may have no room to reach any other level.
        ends = (0.0, 0.0)
    may_charge, may_discharge = room_kwh.tolist()
    b.charged = pyo.Var(steps, bounds=lambda _, t: (0, may_charge[t]))
    b.discharged = pyo.Var(steps, bounds=lambda _, t: (0, may_discharge[t]))
    b.stored = pyo.Var(steps, domain=pyo.NonNegativeReals)

    def storage(b: Any, t: int) -> Any:
        before = ends[0] * usable if ends and t == 0 else b.stored[steps[t - 1]]
        return (
            b.stored[t]
            == before + terms.efficiency * b.charged[t] - b.discharged[t] / terms.efficiency
        )

    b.storage = pyo.Constraint(steps, rule=storage)
    b.within_capacity = pyo.Constraint(steps, rule=lambda b, t: b.stored[t] <= usable)
    if ends:
        b.end = pyo.Constraint(expr=b.stored[steps[-1]] == ends[1] * usable + b.unspent_kwh)
    if math.isfinite(terms.c_rate) or not meter.connection.is_member:
        # A step fills it once at most. Or energy could pass through a meter with no battery.
        kwh = min(terms.c_rate * terms.hours, 1 / terms.efficiency) * capacity
        b.within_power = pyo.Constraint(
            steps, rule=lambda b, t: b.charged[t] + b.discharged[t] <= kwh
        )
    return b.charged, b.discharged


def _add_contract(b: Any, meter: SizedConnection, subproblem: Subproblem) -> Any:
    """Contracted power for each month and block. Returns its cost.

    Source: Markotić et al. 2026, Eq. 29-30.
    """
    terms = subproblem.terms
    rates = meter.capacity_eur_per_kw[int(subproblem.in_community)]
    if not rates.any():
        return 0.0
    months, blocks = terms.month[subproblem.steps].tolist(), terms.block[subproblem.steps].tolist()
    levels = [(month, block) for month in sorted(set(months)) for block in range(rates.shape[1])]
    b.contracted_kw = pyo.Var(
        levels, bounds=lambda _, _month, block: (meter.connection.least_contracted_kw[block], None)
    )
    b.covers = pyo.Constraint(
        range(len(months)),
        rule=lambda b, t: b.drawn[t] <= terms.hours * b.contracted_kw[months[t], blocks[t]],
    )
    for month, block in levels:
        if block:
            b.limits.add(b.contracted_kw[month, block - 1] <= b.contracted_kw[month, block])
    return sum(rates[level] * b.contracted_kw[level] for level in levels)
