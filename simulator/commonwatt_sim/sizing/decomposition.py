"""Size many members who share, without solving them whole.

They are first merged into one, which gives a bound, the totals to build, and a price for sharing in
each step. Members who answer such prices on their own give another bound and another design.
"""

import time
from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.settings.members import Member
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.inputs import BATTERY
from commonwatt_sim.sizing.model import Subproblem
from commonwatt_sim.sizing.runner import Runner
from commonwatt_sim.sizing.solve import Task
from commonwatt_sim.sizing.subproblems import constant_eur, flows_of_others, subproblem_for

_SAMPLE_DAYS = 18


def decomposed(runner: Runner, label: str, nothing: Design, free: list[int], rounds: int) -> Design:
    terms, best = runner.inputs.terms, nothing
    [answer] = runner.run(
        f"{label}, merged", [Task(_merged(nothing), runner.deadline, whole_modules=False)]
    )
    if not answer:
        return best
    merged, spread = answer[0], terms.buy - terms.sell
    bounds = []
    if terms.per_window == 1 and np.all(terms.worth <= spread + 1e-9):
        bounds.append(merged.bound_eur + _least_monthly_eur(nothing))
    buyers_part = terms.worth * np.clip(
        (terms.buy - merged.prices) / np.maximum(spread, 1e-9), 0, 1
    )
    last_steps = np.flatnonzero(np.diff(terms.month, append=-1))
    usable = terms.usable * merged.sizes[0, BATTERY]
    ends = (
        merged.stored_kwh[0, last_steps] / usable
        if usable > 1e-3
        else np.full(len(last_steps), 0.5)
    )

    def consider(sizes: Floats) -> Floats | None:
        """Keep the design if it is the best yet, and return the prices that it leads to."""
        nonlocal best
        priced = runner.price(f"{label}, full year", nothing, sizes, ends.clip(0, 1), [1.0])
        plants_only = Design.idle(runner.inputs, nothing.parties, True, sizes * [1, 1, 0])
        best = min(best, plants_only, *(priced[0] if priced else []), key=Design.rank)
        return priced[1] if priced else None

    def is_done() -> bool:
        best.bound_eur = max(bounds, default=None)
        is_close = best.gap is not None and best.gap <= runner.inputs.site.sizing.gap
        return (is_close and not best.overloads) or time.time() >= runner.deadline

    # Merging hides each member's peaks, so under a capacity charge it cannot size batteries.
    totals = merged.sizes[0, :BATTERY] if terms.capacity_eur_per_kw.any() else merged.sizes[0]
    planted = None
    can_build = any(party.most[: len(totals)].any() for party in nothing.parties)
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
    parties, terms = nothing.parties, nothing.inputs.terms
    everyone = replace(
        parties[0],
        member=Member(id="all"),
        battery_kw=sum(party.battery_kw for party in parties if party.most[BATTERY]),
        months=0 * parties[0].months,
        load=np.sum([party.load for party in parties], axis=0),
        generation=np.sum([party.generation for party in parties], axis=0),
        least=np.sum([party.least for party in parties], axis=0),
        most=np.sum([party.most for party in parties], axis=0),
    )
    together = replace(terms, max_generation_kw=terms.max_generation_kw * len(parties))
    return Subproblem(together, [everyone], np.arange(len(terms.buy)), True)


def _allocate(
    runner: Runner, label: str, nothing: Design, free: list[int], totals: Floats
) -> Floats | None:
    """Spread the merged totals over the members, on a sample of days."""
    terms, part = runner.inputs.terms, subproblem_for(nothing, free)
    per_day = round(24 / terms.hours)
    days = len(terms.buy) // per_day
    chosen = np.unique(((np.arange(_SAMPLE_DAYS) + 0.5) * days / _SAMPLE_DAYS).astype(int))
    steps = (per_day * chosen[:, None] + np.arange(per_day)).ravel()
    room = np.sum([party.most[: len(totals)] for party in part.parties], axis=0)
    sample = replace(
        part,
        steps=steps,
        weight=len(terms.buy) / len(steps),
        totals=np.minimum(totals * (1 - 1e-6), room),
    )
    [answer] = runner.run(
        f"{label}, allocated", [Task(sample, runner.deadline, whole_modules=False)]
    )
    if not answer:
        return None
    sizes = nothing.sizes.copy()
    sizes[free] = answer[0].sizes * (answer[0].sizes > 1e-3)
    if terms.module_kwh:
        most = np.array([party.most[BATTERY] for party in nothing.parties]) // terms.module_kwh
        sizes[:, BATTERY] = terms.module_kwh * np.minimum(
            np.rint(sizes[:, BATTERY] / terms.module_kwh), most
        )
    return sizes


def _answer_prices(
    runner: Runner, label: str, nothing: Design, free: list[int], buyers_part: Floats
) -> tuple[Floats, float] | None:
    """Each member's own best sizes at these prices for sharing, and the bound that follows."""
    terms = runner.inputs.terms
    buyers_part = np.clip(
        buyers_part.reshape(-1, terms.per_window).mean(axis=1).repeat(terms.per_window),
        0,
        terms.worth,
    )
    parts = [
        replace(subproblem_for(nothing, [n]), others=None, buyers_part=buyers_part) for n in free
    ]
    answers = [
        a[0]
        for a in runner.run(f"{label}, by member", [Task(p, runner.deadline) for p in parts])
        if a
    ]
    if len(answers) < len(free):
        return None
    imports, exports = flows_of_others(nothing, free)
    of_others = (buyers_part @ imports + (terms.worth - buyers_part) @ exports) / terms.years
    constant = constant_eur(nothing, free) - of_others
    sizes = nothing.sizes.copy()
    sizes[free] = [answer.sizes[0] for answer in answers]
    return sizes, float(constant + sum(answer.bound_eur for answer in answers))


def _least_monthly_eur(design: Design) -> float:
    terms = design.inputs.terms
    least = sum(
        p.months @ terms.capacity_eur_per_kw[1] @ p.connection.contracted_kw(p.least_contracted_kw)
        for p in design.parties
    )
    return float(least + design.bills.fixed_eur.sum()) / terms.years


def _with_plants_held(nothing: Design, sizes: Floats) -> Design | None:
    """None if there are no plants to choose."""
    if not any(party.most[:BATTERY].any() for party in nothing.parties):
        return None
    parties = [
        replace(party, least=size * [1, 1, 0], most=np.append(size[:BATTERY], party.most[BATTERY]))
        for party, size in zip(nothing.parties, sizes, strict=True)
    ]
    return replace(nothing, parties=parties)
