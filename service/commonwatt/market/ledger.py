"""The ledger: energy that really flowed, step by step, and what it was worth."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.conditions import Conditions
from commonwatt.market.commitments import Commitments
from commonwatt.market.energy_book import (
    CHARGED,
    DISCHARGED,
    DOUBTFUL,
    ESTIMATED_IN,
    ESTIMATED_OUT,
    FLOWS,
    PLANNED,
    SOC,
    Closed,
    EnergyBook,
)
from commonwatt.market.fleet_books import FleetBooks, own_column, parts_of
from commonwatt.market.late_prices import LatePrices, PricesAt
from commonwatt.market.market import Market
from commonwatt.market.plant_books import SAVED, SAVED_ANYWAY, PlantBooks
from commonwatt.timebase import DAY, HOUR, floor_to

CONDITIONS = ("price_eur_per_mwh", "pv_kwh", "load_kwh", "surplus_kwh", "need_kwh")
STATES = ("soc", *CONDITIONS)
"""Columns that describe a step. All others add up."""
CASH = frozenset(
    f"{name}_eur"
    for name in (
        *("arbitrage", "incentive", "sharing", "network", "capacity", "standby"),
        *("fees", "imbalance", "reserve", "curtailment"),
        "savings",  # Sizing books a year as one sum.
        "forecasts",  # A report's estimate of what real forecasts lose in a year.
    )
)
"""The columns that are money. A cost is negative. Penalties only steer the plan."""

PATIENCE_SECONDS = 7 * DAY
"""How long an hour waits for its price. After that its energy is booked as `unpriced_kwh`."""


def adds_up(name: str) -> bool:
    """Whether a column has a meaningful sum over time."""
    return name.endswith(("_kwh", "_eur", "_kg")) and "_per_" not in name


def cash_eur(sums: Mapping[str, float | None]) -> float:
    """What the batteries and curtailing earned."""
    return sum(eur or 0.0 for name, eur in sums.items() if name in CASH)


def battery_cash_eur(sums: Mapping[str, float | None]) -> float:
    """Less what curtailing would have saved with no battery at all."""
    return cash_eur(sums) - (sums.get(SAVED_ANYWAY) or 0.0)


@dataclass(frozen=True, eq=False)
class Entries:
    """Settled steps. `columns` holds the flows, then what the market rules made of them."""

    times: Ints
    conditions: Conditions
    columns: dict[str, Floats]

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        def join(tables: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
            nones = [np.zeros(len(part.times)) for part in parts]
            return {
                name: np.concatenate([t.get(name, n) for t, n in zip(tables, nones, strict=True)])
                for name in dict.fromkeys(name for table in tables for name in table)
            }

        times, first = np.concatenate([part.times for part in parts]), parts[0].conditions
        inputs = join([part.conditions.inputs() for part in parts])
        conditions = Conditions.from_inputs(first.times[0], first.step_seconds, inputs)
        return cls(times, conditions, join([part.columns for part in parts]))

    def table(self) -> dict[str, Floats]:
        """The columns, after the conditions that they were priced on."""
        return {name: getattr(self.conditions, name) for name in CONDITIONS} | self.columns

    def rows(self) -> Iterator[tuple[int, dict[str, float]]]:
        """Each step's time and its known values."""
        table = self.table()
        values = np.column_stack(list(table.values())).tolist()
        for time, row in zip(self.times.tolist(), values, strict=True):
            yield time, {k: v for k, v in zip(table, row, strict=True) if not math.isnan(v)}


def price_flows(
    market: Market,
    times: Ints,
    conditions: Conditions,
    flows: Floats,
    marks: Floats | None = None,
    money: dict[str, Floats] | None = None,
) -> Entries:
    """Price whole hours of `flows`, with a column for each of FLOWS. `marks` is as in `Closed`.

    `money` has the columns of the market's rules, if they are worked out already.
    """
    columns, unsure_kwh = dict(zip(FLOWS, flows.T, strict=True)), None
    if marks is not None:
        unsure_kwh = marks[:, ESTIMATED_IN]
        columns["estimated_kwh"] = unsure_kwh + marks[:, ESTIMATED_OUT]
        columns["doubtful_kwh"] = marks[:, DOUBTFUL]
    charged, discharged, planned = flows[:, CHARGED], flows[:, DISCHARGED], flows[:, PLANNED]
    if conditions.is_unmetered is not None:
        so_far = columns.get("estimated_kwh", 0.0)
        columns["estimated_kwh"] = np.where(conditions.is_unmetered, charged + discharged, so_far)
    money = money or market.value(conditions, charged, discharged, planned, unsure_kwh)
    is_priced = ~np.isnan(conditions.price_eur_per_mwh)
    if not is_priced.all():  # What depends on the price then stays unknown.
        columns["unpriced_kwh"] = np.where(is_priced, 0.0, charged + discharged)
    columns |= {k: np.where(np.isnan(v) & is_priced, 0.0, v) for k, v in money.items()}
    return Entries(times, conditions, columns)


class Ledger:
    """Prices the batteries' energy, in whole hours and in batches."""

    def __init__(
        self,
        market: Market,
        books: Sequence[EnergyBook],
        prices_at: PricesAt | None = None,
        fleet: FleetBooks | None = None,
        plants: PlantBooks | None = None,
    ) -> None:
        """`books` are in the order of `Site.fleet`. `prices_at` is needed where saved steps may
        have another length than today's, and `fleet` where the site plans by meter."""
        self.fleet, self._plants = fleet, plants
        self._listed = market.site.fleet if market.site.batteries else []
        self._prices_at = prices_at
        self._market, self._books, self._site = market, books, market.site
        self._step_seconds = market.site.planner.step_seconds
        self.totals: dict[str, float] = {}
        self.commitments = Commitments(self._step_seconds)
        self.late = LatePrices(self._site) if self._site.sells_ahead else None

    @property
    def open_times(self) -> set[float]:
        """The starts of the steps that have energy and are not priced yet."""
        curtailed = self._plants.open_steps if self._plants else ()
        return set().union(curtailed, *(book.open_steps for book in self._books))

    def snapshot(self) -> dict[str, Any]:
        saved: dict[str, Any] = {"totals": dict(self.totals)}
        if self.fleet:
            saved["fleet"] = self.fleet.snapshot()
        if self._plants:
            saved["plants"] = self._plants.snapshot()
        if self.late:
            saved["late"] = [[time, *row] for time, row in self.late.waiting.items()]
            saved["late_seconds"] = [*self.late.other_seconds.items()]
        return saved

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.totals = dict(saved["totals"])
        if self.fleet:
            self.fleet.restore(saved.get("fleet", {}))
        if self._plants and "plants" in saved:
            self._plants.restore(saved["plants"])
        if self.late:
            self.late.waiting = {time: row for time, *row in saved.get("late", [])}
            seconds = saved.get("step_seconds", self._step_seconds)
            self.late.other_seconds = dict.fromkeys(self.late.waiting, seconds)
            self.late.other_seconds |= dict(saved.get("late_seconds", []))

    def close_hours(
        self, until: float, actuals: Callable[[int, int], Conditions], *, in_shadow: bool = False
    ) -> Iterator[Entries]:
        """Close the hours that ended by `until`. `actuals(start, steps)` gives their conditions.

        An hour without its price stays open, and holds up no other. A schedule of shadow mode
        was never sold, so leaving it costs nothing.
        """
        step, has_bid = self._step_seconds, self._site.market.bids and not in_shadow
        due = np.sort(np.fromiter(self.open_times, np.int64))
        due = due[due < floor_to(until, HOUR)]
        if not len(due):
            return
        # An hour that waits for its price is over too, so its energy is no longer in doubt.
        for book in self._books:
            book.confirm(due.tolist())
        if self.late:
            yield from self._catch_up(self.late, until, actuals)
            self.commitments.forget(until, self.open_times)
        for run in np.split(due, np.flatnonzero(np.diff(due // HOUR) > 1) + 1):
            times = np.arange(floor_to(run[0], HOUR), floor_to(run[-1], HOUR) + HOUR, step)
            conditions = actuals(int(times[0]), len(times))
            waiting = np.isnan(conditions.price_eur_per_mwh) & (times > until - PATIENCE_SECONDS)
            if not waiting.any():
                yield self._close(times, conditions, has_bid)
                continue
            ready = np.flatnonzero(~np.isin(times // HOUR, times[waiting] // HOUR))
            for rows in np.split(ready, np.flatnonzero(np.diff(ready) > 1) + 1):
                if len(rows):
                    yield self._close(times[rows], conditions.take(rows), has_bid)

    def _close(self, times: Ints, conditions: Conditions, has_bid: bool) -> Entries:
        closed = [book.close(times) for book in self._books]
        flows, marks, held_kwh = reduce(Closed.plus, closed)
        moved = {one.id: own.flows.T[:SOC] for one, own in zip(self._listed, closed, strict=False)}
        if moved:
            flows = np.column_stack([flows[:, :SOC], self._mean_soc(closed)])
        if has_bid:  # The schedule binds, whatever was planned later.
            scheduled_kw = self.commitments.scheduled_kw(int(times[0]), len(times))
            flows[:, PLANNED] = scheduled_kw * self._step_seconds / HOUR
        money = self.fleet.value(conditions, moved) if self.fleet else None
        entries = price_flows(self._market, times, conditions, flows, marks, money)
        if self.late:
            self._add_markets(self.late, entries, held_kwh, has_bid)
        if self._plants:
            each = moved or {self._site.fleet[0].id: flows.T}
            self._plants.close(times, conditions, each, entries.columns)
        if moved:
            self._add_parts(entries.columns, moved)
        return self._added_up(entries)

    def _mean_soc(self, closed: Sequence[Closed]) -> Floats:
        """Of the batteries that reported, by their capacity."""
        socs = np.array([own.flows[:, SOC] for own in closed])
        weights = np.array([[one.capacity_kwh] for one in self._listed]) * ~np.isnan(socs)
        total = weights.sum(axis=0)
        soc: Floats = np.nansum(socs * weights, axis=0) / np.where(total > 0, total, np.nan)
        return soc

    def _add_parts(self, columns: dict[str, Floats], moved: Mapping[str, Floats]) -> None:
        """Each battery's own columns. At one meter, all money is divided by `parts_of`."""
        for name, kwh in moved.items():
            for flow in (CHARGED, DISCHARGED):
                columns[own_column(name, FLOWS[flow])] = kwh[flow]
        moved_kwh = np.array([kwh[CHARGED] + kwh[DISCHARGED] for kwh in moved.values()])
        if not self.fleet:
            self._add_earned(columns, moved_kwh)
        elif self._plants:
            parts = parts_of(columns[SAVED], self._listed, moved_kwh)
            for name, eur in zip(moved, parts, strict=True):
                columns[own_column(name, "earned_eur")] += eur

    def _add_earned(self, columns: dict[str, Floats], moved_kwh: Floats) -> None:
        cash = np.nansum([values for name, values in columns.items() if name in CASH], axis=0)
        for battery, eur in zip(self._listed, parts_of(cash, self._listed, moved_kwh), strict=True):
            columns[own_column(battery.id, "earned_eur")] = eur

    def _add_markets(self, late: LatePrices, entries: Entries, held: Floats, has_bid: bool) -> None:
        columns, times = entries.columns, entries.times
        short = columns["charged_kwh"] - columns["discharged_kwh"] - columns["planned_kwh"]
        price = entries.conditions.price_eur_per_mwh
        amounts = np.column_stack([short * has_bid, price, held])
        priced = late.price(times, amounts, entries.conditions)
        columns["imbalance_eur"] = columns["imbalance_eur"] + priced.pop("imbalance_eur")
        columns |= priced | {"reserve_held_kwh": held}
        if has_bid:
            columns["scheduled_kwh"] = columns["planned_kwh"]

    def _catch_up(
        self, late: LatePrices, now: float, actuals: Callable[[int, int], Conditions]
    ) -> Iterator[Entries]:
        """Late money for steps that are booked already. Their conditions are left as NaN."""

        def prices_at(start: int, seconds: int, steps: int) -> Conditions:
            if seconds == self._step_seconds or not self._prices_at:
                return actuals(start, steps)
            return self._prices_at(start, seconds, steps)

        for seconds, times, columns in [*late.catch_up(now, prices_at)]:
            if self._listed:
                self._add_earned(columns, np.zeros((len(self._listed), len(times))))
            unknown = np.full(len(times), np.nan)
            nothing = Conditions(seconds, times, times, *[unknown] * len(CONDITIONS))  # type: ignore[arg-type]
            yield self._added_up(Entries(times, nothing, columns))

    def _added_up(self, entries: Entries) -> Entries:
        for name, values in entries.columns.items():
            if name not in STATES:
                self.totals[name] = self.totals.get(name, 0.0) + float(np.nansum(values))
        return entries
