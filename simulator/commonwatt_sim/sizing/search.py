"""Find the least-cost design, and a bound on how much better any could be.

Members who do not share are solved apart. Members who do are solved whole if that is small.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt_sim.economics import capital_recovery_factor
from commonwatt_sim.sizing.branching import branched, can_branch
from commonwatt_sim.sizing.decomposition import decomposed
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.runner import Runner
from commonwatt_sim.sizing.sized_connection import BATTERY, SizedConnection
from commonwatt_sim.sizing.solve import Solution, Task
from commonwatt_sim.sizing.subproblems import constant_eur, subproblem_for, uncounted_eur

MOST_STEPS_FOR_WHOLE = 6000
"""Summed over the members that have anything to decide."""
ROUNDS = 2
CLOSE_ENOUGH = 0.01
"""Once branching is within this gap, a slow decomposition is not tried as well."""


class Search(Runner):
    def best_design(
        self, label: str, meters: list[SizedConnection], sharing: bool, rounds: int = ROUNDS
    ) -> Design:
        """A fixed cost is the same for all designs with a battery, so the best of those is held
        against the best with none."""
        best, site = self._before_fixed_cost(label, meters, sharing, rounds), self.inputs.site
        fixed_eur = self.inputs.fixed_cost_eur(own_meter=best.has_central)
        if not (fixed_eur and best.has_battery and site.sizing.battery):
            return best
        life_years = site.sizing.battery.life_years
        yearly = fixed_eur * capital_recovery_factor(site.economics.discount_rate, life_years)
        bound = None if best.bound_eur is None else best.bound_eur + yearly
        designs = [replace(best, fixed_eur=yearly, bound_eur=bound)]
        if not any(meter.least[BATTERY] for meter in meters):
            designs.append(self.without_batteries(label, best))
        bounds = [design.bound_eur for design in designs if design.bound_eur is not None]
        bound = min(bounds) if len(bounds) == len(designs) else None
        return replace(min(designs, key=Design.rank), bound_eur=bound)

    def without_batteries(self, label: str, like: Design) -> Design:
        """The best plants for the same meters."""
        bare = [meter.without_battery() for meter in like.meters]
        found = self._before_fixed_cost(f"{label}, no battery", bare, like.sharing, ROUNDS)
        best = min(found, like.without_batteries(), key=Design.rank)
        return replace(best, meters=like.meters, bound_eur=found.bound_eur)

    def _before_fixed_cost(
        self, label: str, meters: list[SizedConnection], sharing: bool, rounds: int
    ) -> Design:
        terms, method = self.inputs.terms, self.inputs.site.sizing.method
        nothing = Design.idle(self.inputs, meters, sharing, np.array([p.least for p in meters]))
        free = [n for n, meter in enumerate(meters) if meter.most.any()]
        if not free:
            return replace(nothing, bound_eur=nothing.cost_eur)
        is_small = len(free) * terms.steps <= MOST_STEPS_FOR_WHOLE and method == "auto"
        in_parts = sharing and len(free) > 1 and not is_small and method != "whole"

        def linear() -> Design:
            if in_parts:
                best = decomposed(self, label, nothing, free, rounds)
            else:
                best = self._whole(label, nothing, free)
            if best.has_central and any(meter.most.any() for meter in meters[:-1]):
                return self._with_central_refitted(label, best)
            return best

        if method != "auto" or not can_branch(nothing):
            return linear()
        gap = self.inputs.site.sizing.gap
        if in_parts:
            first = branched(self, label, nothing)
            return first if first.is_within(max(gap, CLOSE_ENOUGH)) else _better(first, linear())
        first = linear()
        return first if first.is_within(gap) else _better(first, branched(self, label, nothing))

    def _whole(self, label: str, nothing: Design, free: list[int]) -> Design:
        groups = [free] if nothing.sharing else [[number] for number in free]
        answers = self.run(
            label, [Task(subproblem_for(nothing, group), self.deadline) for group in groups]
        )
        solved = [
            (group, answer[0]) for group, answer in zip(groups, answers, strict=True) if answer
        ]
        best = min(_with(nothing, solved), nothing, key=Design.rank)
        if len(solved) < len(groups):
            return best
        constant = constant_eur(nothing, free) - uncounted_eur(nothing, free)
        return replace(best, bound_eur=constant + sum(s.bound_eur for _, s in solved))

    def _with_central_refitted(self, label: str, design: Design) -> Design:
        """Once the plants are chosen, the battery's room and its whole incentive are known."""
        *members, central = design.meters
        built = [meter.held_at(sizes) for meter, sizes in zip(members, design.sizes, strict=False)]
        central = self.inputs.central(built, central.least[BATTERY], central.most[BATTERY])
        meters, sizes = [*members, central], np.vstack([design.sizes[:-1], central.least])
        designs = [
            self._whole(
                f"{label}, battery", Design.idle(self.inputs, meters, True, sizes), [len(members)]
            )
        ]
        battery_kwh, room_kwh = design.battery_kwh[-1], central.battery_room_kwh(self.inputs.terms)
        if np.all(np.array([battery_kwh, -battery_kwh]) <= room_kwh + 1e-7):
            designs.append(design)
        return replace(min(designs, key=Design.rank), meters=meters, bound_eur=design.bound_eur)

    def at_health(
        self, label: str, design: Design, healths: Sequence[float]
    ) -> list[Design] | None:
        """The design run for a year with each share of its batteries' capacity left."""
        priced = self.price(label, design, design.sizes, design.month_ends, healths)
        return priced and priced[0]


def _better(*designs: Design) -> Design:
    bounds = [design.bound_eur for design in designs if design.bound_eur is not None]
    best = replace(min(designs, key=Design.rank), bound_eur=max(bounds, default=None))
    best.counts_whole_incentive = any(design.counts_whole_incentive for design in designs)
    return best


def _with(design: Design, solved: list[tuple[list[int], Solution]]) -> Design:
    sizes, battery_kwh = design.sizes.copy(), design.battery_kwh.copy()
    for group, solution in solved:
        sizes[group], battery_kwh[group] = solution.sizes, solution.battery_kwh
    return replace(design, sizes=sizes, battery_kwh=battery_kwh)
