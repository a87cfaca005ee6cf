"""Sell tomorrow at the gates, and hold each plan to what was sold."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.control.plans.gates import Gates
from commonwatt.market.commitments import Commitments, Sale
from commonwatt.market.margins import CHARGE_FEE, DISCHARGE_FEE
from commonwatt.market.market import Market
from commonwatt.planning.bending import bent
from commonwatt.planning.problem import Limits, Plan, Problem, Solver
from commonwatt.planning.reserve_bounds import Needs, ReserveBounds
from commonwatt.planning.reserve_offer import choose_reserve_kw
from commonwatt.settings.base import given_or
from commonwatt.settings.reserve import Reserve
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, floor_to

_BEYOND_SECONDS = 12 * HOUR
"""A plan looks so far past what is sold, so that the energy left then has a value."""
_LEAVING_EUR_PER_KWH = 0.01
"""Leaving the schedule costs this much more, so that it is never done for a small gain."""


class Constrained(NamedTuple):
    problem: Problem
    agreed: Floats | None
    """As in `Guidance`."""
    offset_eur: float
    """What to add to a plan's worth to have it in money."""
    offer: dict[int, float]
    """The kW of reserve that the problem keeps free for tomorrow, by each step's start."""


class Bidder:
    def __init__(
        self, site: Site, market: Market, commitments: Commitments, solver: Solver
    ) -> None:
        self._site, self._market, self._sold = site, market, commitments
        self._step = site.planner.step_seconds
        self.gates = Gates(site.zone, self._step)
        self._solver = solver
        self._markets: list[tuple[str, int, dict[int, float]]] = []
        if site.reserve:
            self._markets.append(("reserve", site.reserve.gate_hour, commitments.offered))
        if site.market.bids:
            self._markets.append(("schedule", site.market.gate_hour, commitments.schedule))

    def due(self, now: float) -> list[str]:
        """The gates that are open, and have not been met."""
        tomorrow = self.gates.days(now)[1].start
        return [
            name
            for name, hour, table in self._markets
            if tomorrow not in table and self.gates.is_open(now, hour)
        ]

    def missed(self, now: float) -> list[tuple[str, date]]:
        """The gates that closed with nothing sold, for today and for tomorrow."""
        today, tomorrow = self.gates.days(now)
        return [
            (name, day.date)
            for name, hour, table in self._markets
            for day in (today, tomorrow)
            if day.start not in table and (day is today or self.gates.has_closed(now, hour))
        ]

    def steps_needed(self, now: float, due: Sequence[str]) -> int:
        until = self.gates.days(now)[1].end if due else self._fixed_until(now)
        return -int((floor_to(now, self._step) - until - _BEYOND_SECONDS) // self._step)

    def constrain(
        self, problem: Problem, conditions: Conditions, limits: Limits, due: Sequence[str]
    ) -> Constrained:
        """The problem under all that is sold, and under any offer of reserve that is due."""
        rows = slice(problem.first, problem.first + problem.steps)
        agreed, offset_eur, offer = None, 0.0, {}
        if self._site.market.bids:
            agreed = self._cost_of_leaving(problem, conditions.price_eur_per_mwh[rows] / 1000)
            at_kw, above, below = agreed
            offset_eur = float((at_kw * problem.hours) @ np.where(at_kw > 0, below, above))
            problem = bent(problem, at_kw, below, above)
        if reserve := self._site.reserve:
            needs = Needs.of(reserve.power_margin, reserve.energy_minutes, limits.values)
            needs = needs.with_drift(reserve.activation_share)
            room_kw = np.ascontiguousarray(self._market.room_kw(conditions, rows))
            min_power_kw = self._site.combined.min_power_kw
            bounds_for = ReserveBounds(problem, limits, needs, room_kw, min_power_kw)
            if "reserve" in due:
                losses = reserve.activation_share * _lost(limits)
                most_kw = needs.most_kw(limits, room_kw, losses, min_power_kw)
                most_kw = most_kw.clip(max=given_or(reserve.max_kw, np.inf))
                eur_per_kw = self._reserve_worth(reserve, conditions, limits)[rows]
                offer = self._offer(problem, reserve, bounds_for, eur_per_kw, most_kw)
            problem.bounds = bounds_for(self._expected_reserve_kw(problem, offer))[0]
        return Constrained(problem, None if agreed is None else agreed.T, offset_eur, offer)

    def sale(self, plan: Plan, offer: dict[int, float], due: Sequence[str]) -> Sale:
        """Steps of tomorrow that the plan does not reach sell nothing."""
        tomorrow = self.gates.days(plan.start)[1]
        times = range(tomorrow.start, tomorrow.end, self._step) if "schedule" in due else ()
        return Sale(offer, {time: plan.power_at(time) or 0.0 for time in times})

    def _fixed_until(self, now: float) -> int:
        """A day whose gate was missed has a schedule too: that of selling nothing."""
        today, tomorrow = self.gates.days(now)
        if not self._site.market.bids:
            return floor_to(now, self._step) - _BEYOND_SECONDS
        is_missed = self.gates.has_closed(now, self._site.market.gate_hour)
        return tomorrow.end if is_missed or tomorrow.start in self._sold.schedule else today.end

    def _cost_of_leaving(self, problem: Problem, price: Floats) -> Floats:
        """As [(the scheduled kW, EUR for a kWh above it, EUR for one below), step].

        The imbalance price is not known, and is never bet on. So a kWh more is taken to cost the
        dearest price in sight, and a kWh less to save the cheapest. No spread of prices then pays
        for leaving the schedule, though an incentive can.
        """
        start = floor_to(problem.start, self._step)
        fixed = min((self._fixed_until(problem.start) - start) // self._step, problem.steps)
        extra = _LEAVING_EUR_PER_KWH + self._site.market.imbalance_eur_per_mwh / 1000
        extra += self._market.rules[[CHARGE_FEE, DISCHARGE_FEE]].max()
        agreed = np.zeros((3, problem.steps))
        agreed[0, :fixed] = self._sold.scheduled_kw(start, fixed)
        agreed[1, :fixed] = price.max() + extra - price[:fixed]
        agreed[2, :fixed] = price.min() - extra - price[:fixed]
        return agreed

    def _expected_reserve_kw(self, problem: Problem, offer: dict[int, float]) -> Floats:
        """Beyond what is offered, the day before stands in, so that tomorrow's offer has room."""
        start, day = floor_to(problem.start, self._step), DAY // self._step
        kw = self._sold.reserve_ahead_kw(start - DAY, day + problem.steps + 1, offer)
        assert self._site.reserve
        today, tomorrow = self.gates.days(problem.start)
        is_closed = self.gates.has_closed(problem.start, self._site.reserve.gate_hour)
        decided = day + ((tomorrow if is_closed else today).end - start) // self._step
        kw[:decided][np.isnan(kw[:decided])] = 0.0
        for row in range(decided, len(kw), day):
            ahead = kw[row : row + day]
            np.copyto(ahead, kw[row - day :][: len(ahead)], where=np.isnan(ahead))
        return kw[day:]

    def _reserve_worth(self, reserve: Reserve, conditions: Conditions, limits: Limits) -> Floats:
        """What a kW earns in each step, less the fees, wear and losses of its activation."""
        assert conditions.reserve_eur_per_mw_h is not None
        cost = self._market.rules[[CHARGE_FEE, DISCHARGE_FEE]].sum()
        cost = cost + _lost(limits) * conditions.price_eur_per_mwh / 1000
        paid = conditions.reserve_eur_per_mw_h / 1000 * (1 - reserve.aggregator_share)
        worth: Floats = (paid - reserve.activation_share / 2 * cost) * self._step / HOUR
        return worth

    def _offer(
        self,
        problem: Problem,
        reserve: Reserve,
        bounds_for: ReserveBounds,
        eur_per_kw: Floats,
        most_kw: Floats,
    ) -> dict[int, float]:
        """A block that the inputs do not reach is offered at 0 kW."""
        start, tomorrow = floor_to(problem.start, self._step), self.gates.days(problem.start)[1]
        offer = dict.fromkeys(range(tomorrow.start, tomorrow.end, self._step), 0.0)
        spans = self.gates.blocks(tomorrow, reserve.block_hours)
        blocks = [slice(*((time - start) // self._step for time in span)) for span in spans]
        if blocks := [block for block in blocks if block.stop <= problem.steps]:
            chosen = choose_reserve_kw(
                problem,
                bounds_for,
                self._expected_reserve_kw(problem, {}),
                blocks,
                np.array([eur_per_kw[block].sum() for block in blocks]),
                np.array([most_kw[block].min() for block in blocks]),
                self._solver,
            )
            for span, kw in zip(spans, chosen.tolist(), strict=False):
                offer |= dict.fromkeys(range(*span, self._step), kw)
        return offer


def _lost(limits: Limits) -> float:
    """What the store loses on a kWh in and a kWh out."""
    return 1 / limits.discharge_efficiency - limits.charge_efficiency
