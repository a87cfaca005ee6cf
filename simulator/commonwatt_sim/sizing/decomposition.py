"""Size many members who share, without solving them whole.

They are first merged into one, which gives a bound, the totals to build, and a price for sharing in
each step. Members who answer such prices on their own give another bound and another design.
"""

from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.connections.connection import Connection
from commonwatt.connections.limits import PowerLimit
from commonwatt.connections.membership import Membership
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.model import Subproblem
from commonwatt_sim.sizing.runner import Runner
from commonwatt_sim.sizing.sized_connection import BATTERY
from commonwatt_sim.sizing.solve import Task
from commonwatt_sim.sizing.subproblems import (
    constant_eur,
    flows_of_others,
    subproblem_for,
    uncounted_eur,
)

_SAMPLE_DAYS = 18


def decomposed(runner: Runner, label: str, nothing: Design, free: list[int], rounds: int) -> Design:
    terms, best = runner.inputs.terms, nothing
    as_one, prices = _merged(nothing), nothing.meters[0].prices
    [answer] = runner.run(f"{label}, merged", [Task(as_one, runner.deadline, relaxed=True)])
    if not answer:
        return best
    merged, spread, worth = answer[0], prices.buy - prices.sell, as_one.counted(terms.worth)
    bounds, uncounted = [], uncounted_eur(nothing, free)
    if terms.sharing.window_steps == 1 and np.all(worth <= spread + 1e-9):
        bounds.append(merged.bound_eur + _least_monthly_eur(nothing))
    buyers_part = worth * np.clip((prices.buy - merged.prices) / np.maximum(spread, 1e-9), 0, 1)
    totals = merged.sizes.sum(axis=0)
    last_steps = np.flatnonzero(np.diff(terms.month, append=-1))
    usable = terms.usable * totals[BATTERY]
    ends = (
        merged.stored_kwh[:, last_steps].sum(axis=0) / usable
        if usable > 1e-3
        else np.full(len(last_steps), 0.5)
    )

    def consider(sizes: Floats) -> Floats | None:
        """Keep the design if it is the best yet, and return the prices that it leads to."""
        nonlocal best
        priced = runner.price(f"{label}, full year", nothing, sizes, ends.clip(0, 1), [1.0])
        plants_only = Design.idle(runner.inputs, nothing.meters, True, sizes * [1, 1, 0])
        best = min(best, plants_only, *(priced[0] if priced else []), key=Design.rank)
        return priced[1] if priced else None

    def is_done() -> bool:
        best.bound_eur = max(bounds) - uncounted if bounds else None
        return runner.may_stop_at(best)

    # Merging hides each member's peaks, so under a capacity charge it cannot size batteries.
    if runner.inputs.billing.book.has_capacity_charge:
        totals = totals[:BATTERY]
    planted = None
    can_build = any(meter.most[: len(totals)].any() for meter in nothing.meters)
    if can_build and (sizes := _allocate(runner, label, nothing, free, totals)) is not None:
        consider(sizes)
        planted = _with_plants_held(nothing, sizes)
    for _ in range(rounds):
        if is_done() or not (answered := _answer_prices(runner, label, nothing, free, buyers_part)):
            break
        bounds.append(answered[1])
        if planted and not is_done():  # At a fixed price, a plant is built in full or not at all.
            answered = _answer_prices(runner, label, planted, free, buyers_part)
        if answered and not is_done() and (newer := consider(answered[0])) is not None:
            buyers_part = (buyers_part + newer) / 2
    is_done()
    return best


def _merged(nothing: Design) -> Subproblem:
    """The members behind one meter with no limits, dates or capacity charge, so that it can do all
    that they can. A central battery keeps its own meter."""
    terms, book = nothing.inputs.terms, nothing.inputs.billing.book
    members = [meter for meter in nothing.meters if meter.connection.is_member]
    everyone = replace(
        members[0],
        connection=Connection("all", book, PowerLimit(), Membership(), np.zeros(book.blocks)),
        capacity_eur_per_kw=0 * members[0].capacity_eur_per_kw,
        is_active=np.any([meter.is_active for meter in members], axis=0),
        battery_kw=sum(meter.battery_kw for meter in members if meter.most[BATTERY]),
        load=np.sum([meter.load for meter in members], axis=0),
        generation=np.sum([meter.generation for meter in members], axis=0),
        least=np.sum([meter.least for meter in members], axis=0),
        most=np.sum([meter.most for meter in members], axis=0),
    )
    return Subproblem(
        replace(terms, max_generation_kw=terms.max_generation_kw * len(members)),
        [everyone, *nothing.meters[len(members) :]],
        np.arange(terms.steps),
        in_community=True,
        others=np.zeros((2, terms.steps)) if nothing.has_central else None,
        may_curtail=True,
    )


def _allocate(
    runner: Runner, label: str, nothing: Design, free: list[int], totals: Floats
) -> Floats | None:
    """Spread the merged totals over the members, on a sample of days."""
    terms, subproblem = runner.inputs.terms, subproblem_for(nothing, free)
    per_day = round(24 / terms.hours)
    days = terms.steps // per_day
    chosen = np.unique(((np.arange(_SAMPLE_DAYS) + 0.5) * days / _SAMPLE_DAYS).astype(int))
    steps = (per_day * chosen[:, None] + np.arange(per_day)).ravel()
    room = np.sum([meter.most[: len(totals)] for meter in subproblem.meters], axis=0)
    sample = replace(
        subproblem,
        steps=steps,
        weight=terms.steps / len(steps),
        totals=np.minimum(totals * (1 - 1e-6), room),
    )
    [answer] = runner.run(f"{label}, allocated", [Task(sample, runner.deadline, relaxed=True)])
    if not answer:
        return None
    sizes = nothing.sizes.copy()
    sizes[free] = answer[0].sizes * (answer[0].sizes > 1e-3)
    if terms.module_kwh:
        most = np.array([meter.most[BATTERY] for meter in nothing.meters]) // terms.module_kwh
        sizes[:, BATTERY] = terms.module_kwh * np.minimum(
            np.rint(sizes[:, BATTERY] / terms.module_kwh), most
        )
    return sizes


def _answer_prices(
    runner: Runner, label: str, nothing: Design, free: list[int], buyers_part: Floats
) -> tuple[Floats, float] | None:
    """Each member's own best sizes at these prices for sharing, and the bound that follows."""
    terms = runner.inputs.terms
    worth, buyers_part = (
        terms.window_means(rate).repeat(terms.sharing.window_steps)
        for rate in (subproblem_for(nothing, free).counted(terms.worth), buyers_part)
    )
    sellers_part = np.clip(worth - buyers_part, 0, worth)
    subproblems = [
        replace(subproblem_for(nothing, [n]), others=None, sellers_part=sellers_part) for n in free
    ]
    answers = [
        a[0]
        for a in runner.run(f"{label}, by member", [Task(p, runner.deadline) for p in subproblems])
        if a
    ]
    if len(answers) < len(free):
        return None
    imports, exports = flows_of_others(nothing, free)
    of_others = ((worth - sellers_part) @ imports + sellers_part @ exports) / terms.years
    constant = constant_eur(nothing, free) - of_others
    sizes = nothing.sizes.copy()
    sizes[free] = [answer.sizes[0] for answer in answers]
    return sizes, float(constant + sum(answer.bound_eur for answer in answers))


def _least_monthly_eur(design: Design) -> float:
    terms = design.inputs.terms
    least = sum(
        meter.capacity_eur_per_kw[1].sum(axis=0) @ meter.connection.contracted_kw(np.zeros(1))
        for meter in design.meters
    )
    return float(least + design.bills.fixed_eur.sum()) / terms.years


def _with_plants_held(nothing: Design, sizes: Floats) -> Design | None:
    """None if there are no plants to choose."""
    if not any(meter.most[:BATTERY].any() for meter in nothing.meters):
        return None
    meters = [
        replace(meter, least=size * [1, 1, 0], most=np.append(size[:BATTERY], meter.most[BATTERY]))
        for meter, size in zip(nothing.meters, sizes, strict=True)
    ]
    return replace(nothing, meters=meters)
