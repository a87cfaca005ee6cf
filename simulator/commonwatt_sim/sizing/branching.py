"""Size a central battery and the members' plants by branch and bound.

No linear programme is solved, so the whole incentive counts and the battery runs one way at a time.
In a range of sizes, the battery pays the members a rent for what they leave it to share. That parts
the cost into one term for each meter, and their least values add up to a bound.
"""

import heapq
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice, product

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import PlanningError
from commonwatt.planning.exact import ExactSolver
from commonwatt.planning.problem import CHARGE, DISCHARGE
from commonwatt_sim.sizing.central_battery import CentralBattery, Rents
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.runner import Runner
from commonwatt_sim.sizing.sized_connection import BATTERY, PV, WIND, SizedConnection

MOST_RANGES = 200
_REMEMBERED_DESIGNS = 32


def can_branch(nothing: Design) -> bool:
    """Whether each step is billed on its own, sharing never loses, and plants only help."""
    inputs, terms, (*members, central) = nothing.inputs, nothing.inputs.terms, nothing.meters
    return bool(
        nothing.has_central
        and not any(meter.most[BATTERY] for meter in members)
        and terms.sharing.window_steps == 1
        and not inputs.billing.book.has_capacity_charge
        and np.all((central.worth >= 0) & (central.worth <= terms.worth + 1e-12))
        and np.all(terms.profiles >= 0)
        and not nothing.overloads
    )


def branched(runner: Runner, label: str, nothing: Design) -> Design:
    best = nothing
    if time.time() >= runner.deadline:
        return best
    # If the exact solver runs out of room, the best so far stands and the linear model takes over.
    with runner.stage(f"{label}, by ranges") as progress, suppress(PlanningError):
        for done, best in enumerate(islice(_Search(nothing).rounds(), MOST_RANGES), 1):
            if runner.may_stop_at(best):
                break
            progress(done, MOST_RANGES)
        progress(MOST_RANGES, MOST_RANGES)
    return replace(best, counts_whole_incentive=best.bound_eur is not None)


@dataclass(frozen=True, order=True)
class Range:
    """No design from `least` to `most`, which are [meter, option], costs less than `bound_eur`."""

    bound_eur: float
    least: Floats = field(compare=False)
    most: Floats = field(compare=False)


class _Search:
    def __init__(self, nothing: Design) -> None:
        self._nothing, self._inputs, self._terms = nothing, nothing.inputs, nothing.inputs.terms
        *self._members, central = nothing.meters
        is_fixed = central.least[BATTERY] == central.most[BATTERY]
        self._module_kwh = 0.0 if is_fixed else self._terms.module_kwh
        most = np.array([meter.most for meter in nothing.meters], float)
        [self.whole] = self._buildable(Range(-np.inf, nothing.sizes.astype(float), most))
        sizes = self._within_cap(self.whole.most, self.whole.least)
        self._battery = CentralBattery(self._terms, central, ExactSolver())
        if kwh := sizes[-1, BATTERY]:
            self._battery = self._battery.cut_where_empty(kwh, self._unshared(sizes))
        self._rents: dict[bytes, Rents] = {}
        self.best = nothing
        self._try(sizes)

    def rounds(self) -> Iterator[Design]:
        """The best design so far with its bound, each time the lowest range has been narrowed."""
        ranges, of_points = [self.whole], np.inf
        while ranges:
            span = heapq.heappop(ranges)
            for part in self.narrow(span):
                if self._daily_kwh(span).any():
                    heapq.heappush(ranges, part)
                else:
                    of_points = min(of_points, part.bound_eur)
            bounds = [self.best.cost_eur, of_points, *(part.bound_eur for part in ranges[:1])]
            self.best.bound_eur = min(bounds)
            yield self.best

    def narrow(self, span: Range) -> list[Range]:
        """Bound the range, and return the parts of it in which a better design may lie."""
        near = self._within_cap(np.clip(self.best.sizes, span.least, span.most), span.least)
        bound, rises = self.bound(span, near)
        if bound < self.best.cost_eur:
            self._try(self._within_cap(np.where(rises < 0, span.most, span.least), span.least))
        if (slack := self.best.cost_eur - bound) <= 0:
            return []
        width = span.most - span.least
        too_far = width * (1 - slack / np.maximum(np.abs(rises), slack))
        left = Range(
            max(bound, span.bound_eur),
            span.least + too_far * (rises < 0),
            span.most - too_far * (rises > 0),
        )
        if not (buildable := self._buildable(left)):
            return []
        [left] = buildable
        before, widths = self._daily_kwh(span), self._daily_kwh(left)
        if not widths.any() or widths.sum() < 0.7 * before.sum():
            return buildable
        widest = np.unravel_index(widths.argmax(), widths.shape)
        least, most = left.least.copy(), left.most.copy()
        least[widest] = most[widest] = (least[widest] + most[widest]) / 2
        if widest[1] == BATTERY:  # Or both halves could hold the same whole modules.
            least[widest] += self._module_kwh / 4
        return self._buildable(replace(left, most=most)) + self._buildable(
            replace(left, least=least)
        )

    def bound(self, span: Range, near: Floats) -> tuple[float, Floats]:
        """A bound that is tightest at the sizes `near`, and how much it rises if one size is held
        at its most instead of its least."""
        terms, rents = self._terms, self._try(near)
        (fewest_spare, most_needed), (most_spare, fewest_needed) = (
            self._unshared(span.least),
            self._unshared(span.most),
        )
        earned = self._battery_beside(span.least, span.most).most_eur(
            np.array([fewest_spare, fewest_needed]),
            np.array([most_spare, most_needed]),
            rents,
        )
        ends = np.array([span.least[-1], span.most[-1]]) @ terms.unit_costs - earned / terms.years
        bound = min(ends) + self._nothing.bills.fixed_eur.sum() / terms.years
        rises = np.zeros_like(near)
        rises[-1, BATTERY] = ends[1] - ends[0]
        # What a kWh more of the members' net draw costs is convex in it, so this tangent is below.
        has_surplus = self._unshared(near)[0] > 0
        net_price = self._members[0].prices.sell + np.where(
            has_surplus, rents.unshared[CHARGE], terms.worth - rents.unshared[DISCHARGE]
        )
        for n, meter in enumerate(self._members):
            corners = self._corners_eur(meter, span.least[n], span.most[n], near[n], net_price)
            bound += corners.min()
            rises[n, PV], rises[n, WIND] = (np.diff(corners.min(axis))[0] for axis in (1, 0))
        return float(bound), rises

    def _corners_eur(
        self, meter: SizedConnection, least: Floats, most: Floats, near: Floats, net_price: Floats
    ) -> Floats:
        """A member's term at the corners of its range, as [PV's end, wind's end].

        Each convex part is replaced by its tangent at `near`. What is left is concave, so it is
        nowhere below its lowest corner.
        """
        terms, there = self._terms, self._inputs.flows(meter, near)
        surcharge = meter.prices.buy - meter.prices.sell - terms.worth
        eur = {}
        corners = list(product((least[PV], most[PV]), (least[WIND], most[WIND])))
        for corner in set(corners):
            sizes = np.array([*corner, 0.0])
            flows = self._inputs.flows(meter, sizes)
            net = flows.drawn_kwh - flows.fed_kwh - flows.curtailed_kwh
            drawn = np.where(surcharge > 0, net * (there.drawn_kwh > 0), flows.drawn_kwh)
            tangent = np.where(there.curtailed_kwh > 0, -net - there.fed_kwh, 0.0)
            curtailed = np.where(net_price > 0, tangent, flows.curtailed_kwh)
            bill = np.sum(surcharge * drawn + net_price * (net + curtailed))
            eur[corner] = bill / terms.years + terms.unit_costs @ sizes
        return np.reshape([eur[corner] for corner in corners], (2, 2))

    def _try(self, sizes: Floats) -> Rents:
        """Keep the design if it is the best yet, and return the rents that it leads to."""
        if (key := sizes.tobytes()) not in self._rents:
            if len(self._rents) == _REMEMBERED_DESIGNS:
                del self._rents[next(iter(self._rents))]
            battery = self._battery_beside(sizes, sizes)
            design = Design.idle(self._inputs, self._nothing.meters, True, sizes)
            design.battery_kwh[-1], self._rents[key] = battery.run(
                sizes[-1, BATTERY], self._unshared(sizes)
            )
            if design.cost_eur < self.best.cost_eur - 1e-9:
                self.best = design
        return self._rents[key]

    def _battery_beside(self, least: Floats, most: Floats) -> CentralBattery:
        members = [replace(m, least=least[n], most=most[n]) for n, m in enumerate(self._members)]
        meter = self._inputs.central(members, least[-1, BATTERY], most[-1, BATTERY])
        return replace(self._battery, meter=meter)

    def _unshared(self, sizes: Floats) -> Floats:
        flows = [self._inputs.flows(meter, sizes[n]) for n, meter in enumerate(self._members)]
        totals: Floats = np.sum([(flow.drawn_kwh, flow.fed_kwh) for flow in flows], axis=0)
        return (totals - self._terms.sharing.shared_kwh(*totals))[::-1]

    def _daily_kwh(self, span: Range) -> Floats:
        """The widths of a range in one unit. A battery counts as filled once a day."""
        per_kw = self._terms.profiles.mean(axis=1) * 24 / self._terms.hours
        widths: Floats = (span.most - span.least) * np.append(per_kw, 1.0)
        return widths

    def _buildable(self, span: Range) -> list[Range]:
        """The range cut down to whole modules and `max_generation_kw`, if anything is left."""
        least, most = span.least.copy(), span.most.copy()
        if least[:, :BATTERY].sum(axis=1).max() > self._terms.max_generation_kw:
            return []
        room = self._terms.max_generation_kw - least[:, [WIND, PV]]
        most[:, :BATTERY] = np.clip(room, least[:, :BATTERY], most[:, :BATTERY])
        if module := self._module_kwh:
            least[-1, BATTERY] = module * np.ceil(least[-1, BATTERY] / module - 1e-9)
            most[-1, BATTERY] = module * np.floor(most[-1, BATTERY] / module + 1e-9)
        return [Range(span.bound_eur, least, most)]

    def _within_cap(self, sizes: Floats, least: Floats) -> Floats:
        """With no more wind than `max_generation_kw` leaves beside the PV."""
        sizes, room = sizes.copy(), self._terms.max_generation_kw - sizes[:, PV]
        sizes[:, WIND] = np.clip(room, least[:, WIND], sizes[:, WIND])
        return sizes
