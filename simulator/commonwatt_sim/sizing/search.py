"""Find the least-cost design, and a bound on how much better any could be.

Members who do not share are solved apart. Members who do are solved whole if that is small.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt_sim.sizing.decomposition import decomposed
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.inputs import BATTERY, Party
from commonwatt_sim.sizing.runner import Runner
from commonwatt_sim.sizing.solve import Solution, Task
from commonwatt_sim.sizing.subproblems import constant_eur, subproblem_for

MOST_STEPS_FOR_WHOLE = 6000
"""Summed over the members that have anything to decide."""
ROUNDS = 2


class Search(Runner):
    def best_design(
        self, label: str, parties: list[Party], sharing: bool, rounds: int = ROUNDS
    ) -> Design:
        terms, method = self.inputs.terms, self.inputs.site.sizing.method
        nothing = Design.idle(self.inputs, parties, sharing, np.array([p.least for p in parties]))
        free = [n for n, party in enumerate(parties) if party.most.any()]
        if not free:
            return replace(nothing, bound_eur=nothing.cost_eur)
        is_small = len(free) * len(terms.buy) <= MOST_STEPS_FOR_WHOLE and method == "auto"
        if sharing and len(free) > 1 and not is_small and method != "whole":
            return decomposed(self, label, nothing, free, rounds)
        groups = [free] if sharing else [[number] for number in free]
        answers = self.run(
            label, [Task(subproblem_for(nothing, group), self.deadline) for group in groups]
        )
        solved = [
            (group, answer[0]) for group, answer in zip(groups, answers, strict=True) if answer
        ]
        best = _with(nothing, solved)
        if not nothing.sizes[:, BATTERY].any():  # A meter for a battery may not be worth its fees.
            best = min(best, nothing, key=Design.rank)
        if len(solved) == len(groups):
            constant = constant_eur(nothing, free)
            best.bound_eur = min(constant + sum(s.bound_eur for _, s in solved), best.cost_eur)
        return best

    def at_health(
        self, label: str, design: Design, healths: Sequence[float]
    ) -> list[Design] | None:
        """The design run for a year with each share of its batteries' capacity left."""
        priced = self.price(label, design, design.sizes, design.month_ends, healths)
        return priced and priced[0]


def _with(design: Design, solved: list[tuple[list[int], Solution]]) -> Design:
    sizes, draws, battery_kwh = design.sizes.copy(), design.draws.copy(), design.battery_kwh.copy()
    for group, solution in solved:
        sizes[group], draws[group], battery_kwh[group] = (
            solution.sizes,
            solution.draws,
            solution.battery_kwh,
        )
    return replace(design, sizes=sizes, draws=draws, battery_kwh=battery_kwh)
