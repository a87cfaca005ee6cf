"""Find the least-cost design, and a bound on how much better any could be.

Members who do not share are solved apart. Members who do are solved whole if that is small.
Otherwise they are first merged into one, which gives a bound, the totals to build, and a price for
sharing in each step. Members who answer such prices on their own give another bound and another
design. Each design is priced on the full year, month by month.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.market.capacity import contracted_kw
from commonwatt.settings.members import Member
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.model import Part
from commonwatt_sim.sizing.problem import BATTERY, Party, Setting
from commonwatt_sim.sizing.solve import Solution, Task, solve
from commonwatt_sim.studies.study import Stage
from commonwatt_sim.workers import Workers

MOST_STEPS_FOR_WHOLE = 6000
"""Summed over the members that have anything to decide."""
ROUNDS = 2
_SAMPLE_DAYS = 18


@dataclass(frozen=True, eq=False)
class Search:
    setting: Setting
    workers: Workers
    deadline: float
    stage: Stage

    def best_design(
        self, label: str, parties: list[Party], sharing: bool, rounds: int = ROUNDS
    ) -> Design:
        terms, method = self.setting.terms, self.setting.site.sizing.method
        nothing = Design.idle(self.setting, parties, sharing, np.array([p.least for p in parties]))
        free = [n for n, party in enumerate(parties) if party.most.any()]
        if not free:
            return replace(nothing, bound_eur=nothing.cost_eur)
        is_small = len(free) * len(terms.buy) <= MOST_STEPS_FOR_WHOLE and method == "auto"
        if sharing and len(free) > 1 and not is_small and method != "whole":
            return self._decomposed(label, nothing, free, rounds)
        groups = [free] if sharing else [[number] for number in free]
        answers = self._run(
            label, [Task(self._part(nothing, group), self.deadline) for group in groups]
        )
        solved = [
            (group, answer[0]) for group, answer in zip(groups, answers, strict=True) if answer
        ]
        best = _with(nothing, solved)
        if not nothing.sizes[:, BATTERY].any():  # A meter for a battery may not be worth its fees.
            best = min(best, nothing, key=Design.rank)
        if len(solved) == len(groups):
            constant = self._fixed_eur(nothing, free) + self._others_eur(nothing, free)
            best.bound_eur = min(constant + sum(s.bound_eur for _, s in solved), best.cost_eur)
        return best

    def at_health(
        self, label: str, design: Design, healths: Sequence[float]
    ) -> list[Design] | None:
        """The design run for a year with each share of its batteries' capacity left."""
        priced = self._price(label, design, design.sizes, design.month_ends, healths)
        return priced and priced[0]

    def _decomposed(self, label: str, nothing: Design, free: list[int], rounds: int) -> Design:
        terms, best = self.setting.terms, nothing
        [answer] = self._run(
            f"{label}, merged", [Task(self._merged(nothing), self.deadline, whole_modules=False)]
        )
        if not answer:
            return best
        merged, spread = answer[0], terms.buy - terms.sell
        bounds = []
        if terms.per_window == 1 and np.all(terms.worth <= spread + 1e-9):
            bounds.append(merged.bound_eur + self._least_monthly_eur(nothing))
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
            priced = self._price(f"{label}, full year", nothing, sizes, ends.clip(0, 1), [1.0])
            plants_only = Design.idle(self.setting, nothing.parties, True, sizes * [1, 1, 0])
            best = min(best, plants_only, *(priced[0] if priced else []), key=Design.rank)
            return priced[1] if priced else None

        def is_done() -> bool:
            best.bound_eur = max(bounds, default=None)
            is_close = best.gap is not None and best.gap <= self.setting.site.sizing.gap
            return (is_close and not best.overloads) or time.time() >= self.deadline

        # Merging hides each member's peaks, so under a capacity charge it cannot size batteries.
        totals = merged.sizes[0, :BATTERY] if terms.capacity_eur_per_kw.any() else merged.sizes[0]
        planted = None
        can_build = any(party.most[: len(totals)].any() for party in nothing.parties)
        if can_build and (sizes := self._allocate(label, nothing, free, totals)) is not None:
            consider(sizes)
            planted = _with_plants_held(nothing, sizes)
        for _ in range(rounds):
            if is_done() or not (
                answered := self._answer_prices(label, nothing, free, buyers_part)
            ):
                break
            bounds.append(answered[1])
            if (
                planted and not is_done()
            ):  # At a fixed price, a plant is built in full or not at all.
                answered = self._answer_prices(label, planted, free, buyers_part)
            if answered and not is_done() and (newer := consider(answered[0])) is not None:
                buyers_part = (buyers_part + newer) / 2
        is_done()
        return best

    def _merged(self, nothing: Design) -> Part:
        parties, terms = nothing.parties, self.setting.terms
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
        return Part(together, [everyone], np.arange(len(terms.buy)), True)

    def _allocate(
        self, label: str, nothing: Design, free: list[int], totals: Floats
    ) -> Floats | None:
        """Spread the merged totals over the members, on a sample of days."""
        terms, part = self.setting.terms, self._part(nothing, free)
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
        [answer] = self._run(
            f"{label}, allocated", [Task(sample, self.deadline, whole_modules=False)]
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
        self, label: str, nothing: Design, free: list[int], buyers_part: Floats
    ) -> tuple[Floats, float] | None:
        """Each member's own best sizes at these prices for sharing, and the bound that follows."""
        terms = self.setting.terms
        buyers_part = np.clip(
            buyers_part.reshape(-1, terms.per_window).mean(axis=1).repeat(terms.per_window),
            0,
            terms.worth,
        )
        parts = [
            replace(self._part(nothing, [n]), others=None, buyers_part=buyers_part) for n in free
        ]
        answers = [
            a[0]
            for a in self._run(f"{label}, by member", [Task(p, self.deadline) for p in parts])
            if a
        ]
        if len(answers) < len(free):
            return None
        imports, exports = _flows_of_others(nothing, free)
        of_others = (buyers_part @ imports + (terms.worth - buyers_part) @ exports) / terms.years
        constant = self._fixed_eur(nothing, free) + self._others_eur(nothing, free) - of_others
        sizes = nothing.sizes.copy()
        sizes[free] = [answer.sizes[0] for answer in answers]
        return sizes, float(constant + sum(answer.bound_eur for answer in answers))

    def _price(
        self,
        label: str,
        like: Design,
        sizes: Floats,
        month_ends: Floats | None,
        healths: Sequence[float],
    ) -> tuple[list[Design], Floats | None] | None:
        """Run held sizes through the full year. Returns the designs, and the prices of sharing."""
        held = [party.held_at(size) for party, size in zip(like.parties, sizes, strict=True)]
        idle = Design.idle(self.setting, held, like.sharing, sizes)
        if not (owners := np.flatnonzero(sizes[:, BATTERY]).tolist()):
            return [replace(idle, parties=like.parties) for _ in healths], None
        groups = [owners] if like.sharing else [[number] for number in owners]
        pieces = [(group, self._part(idle, group)) for group in groups]
        if month_ends is not None and len(month_ends) > 1:
            month = self.setting.terms.month
            pieces = [
                (
                    group,
                    replace(
                        part,
                        steps=np.flatnonzero(month == m),
                        ends=(month_ends[m - 1], month_ends[m]),
                    ),
                )
                for group, part in pieces
                for m in range(len(month_ends))
            ]
        answers = [
            a
            for a in self._run(label, [Task(part, self.deadline, healths) for _, part in pieces])
            if a
        ]
        if len(answers) < len(pieces):
            return None
        designs = [
            replace(
                idle,
                parties=like.parties,
                draws=idle.draws.copy(),
                battery_kwh=0 * idle.draws,
                month_ends=month_ends,
            )
            for _ in healths
        ]
        for (group, part), solutions in zip(pieces, answers, strict=True):
            for design, solution in zip(designs, solutions, strict=True):
                design.draws[np.ix_(np.array(group), part.steps)] = solution.draws
                design.battery_kwh[np.ix_(np.array(group), part.steps)] = solution.battery_kwh
        return designs, np.concatenate([solutions[0].buyers_part for solutions in answers])

    def _part(self, design: Design, group: list[int]) -> Part:
        """These parties over the year, while the others do as in `design`."""
        terms, parties = self.setting.terms, [design.parties[number] for number in group]
        others = _flows_of_others(design, group) if design.sharing else None
        return Part(terms, parties, np.arange(len(terms.buy)), design.sharing, others=others)

    def _fixed_eur(self, design: Design, group: list[int]) -> float:
        return float(design.bills.fixed_eur[group].sum()) / self.setting.terms.years

    def _others_eur(self, design: Design, group: list[int]) -> float:
        """The bills of everyone else, before any sharing."""
        bills = design.bills
        return (
            float(np.delete(bills.alone_eur - design.sharing * bills.relief_eur, group).sum())
            / self.setting.terms.years
        )

    def _least_monthly_eur(self, design: Design) -> float:
        terms = self.setting.terms
        least = sum(
            p.months
            @ terms.capacity_eur_per_kw[1]
            @ contracted_kw(p.least_contracted_kw, p.least_contracted_kw)
            for p in design.parties
        )
        return float(least + design.bills.fixed_eur.sum()) / terms.years

    def _run(self, label: str, tasks: list[Task]) -> list[list[Solution] | None]:
        answers = {}
        with self.stage(label) as progress:
            for task, answer in self.workers.run(solve, tasks):
                answers[task] = answer
                progress(len(answers), len(tasks))
        return [answers[task] for task in tasks]


def _flows_of_others(design: Design, group: list[int]) -> Floats:
    draws = np.delete(design.draws, group, axis=0)
    return np.array([np.maximum(draws, 0.0).sum(axis=0), np.maximum(-draws, 0.0).sum(axis=0)])


def _with(design: Design, solved: list[tuple[list[int], Solution]]) -> Design:
    sizes, draws, battery_kwh = design.sizes.copy(), design.draws.copy(), design.battery_kwh.copy()
    for group, solution in solved:
        sizes[group], draws[group], battery_kwh[group] = (
            solution.sizes,
            solution.draws,
            solution.battery_kwh,
        )
    return replace(design, sizes=sizes, draws=draws, battery_kwh=battery_kwh)


def _with_plants_held(nothing: Design, sizes: Floats) -> Design | None:
    """None if there are no plants to choose."""
    if not any(party.most[:BATTERY].any() for party in nothing.parties):
        return None
    parties = [
        replace(party, least=size * [1, 1, 0], most=np.append(size[:BATTERY], party.most[BATTERY]))
        for party, size in zip(nothing.parties, sizes, strict=True)
    ]
    return replace(nothing, parties=parties)
