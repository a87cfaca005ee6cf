"""The ledger: energy that really flowed, step by step, and what it was worth."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.conditions import Conditions
from commonwatt.market.commitments import Commitments
from commonwatt.market.late_prices import LatePrices
from commonwatt.market.market import Market
from commonwatt.timebase import DAY, HOUR, floor_to

FLOWS = ("charged_kwh", "discharged_kwh", "planned_kwh", "soc")
_CHARGED, _DISCHARGED, _PLANNED, _SOC = range(len(FLOWS))
_ESTIMATED_IN, _ESTIMATED_OUT, _DOUBTFUL = range(3)
CONDITIONS = ("price_eur_per_mwh", "pv_kwh", "load_kwh", "surplus_kwh", "need_kwh")
STATES = ("soc", *CONDITIONS)
"""Columns that describe a step. All others add up."""

_TABLES = ("open_steps", "marks", "unconfirmed", "reserve_held")
PATIENCE_SECONDS = 7 * DAY
"""How long an hour waits for its price. After that its energy is booked as `unpriced_kwh`."""


def adds_up(name: str) -> bool:
    """Whether a column has a meaningful sum over time."""
    return name.endswith(("_kwh", "_eur", "_kg")) and "_per_" not in name


def cash_eur(sums: Mapping[str, float | None]) -> float:
    """What the battery earned. Penalties steer the plan and are not cash."""
    return sum(v or 0.0 for k, v in sums.items() if k.endswith("_eur") and "penalty" not in k)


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
    market: Market, times: Ints, conditions: Conditions, flows: Floats, marks: Floats | None = None
) -> Entries:
    """Price whole hours of `flows`, with a column for each of FLOWS. `marks` is as in `Ledger`."""
    columns, unsure_kwh = dict(zip(FLOWS, flows.T, strict=True)), None
    if marks is not None:
        unsure_kwh = marks[:, _ESTIMATED_IN]
        columns["estimated_kwh"] = unsure_kwh + marks[:, _ESTIMATED_OUT]
        columns["doubtful_kwh"] = marks[:, _DOUBTFUL]
    charged, discharged, planned = flows[:, _CHARGED], flows[:, _DISCHARGED], flows[:, _PLANNED]
    if conditions.is_unmetered is not None:
        so_far = columns.get("estimated_kwh", 0.0)
        columns["estimated_kwh"] = np.where(conditions.is_unmetered, charged + discharged, so_far)
    money = market.value(conditions, charged, discharged, planned, unsure_kwh)
    is_priced = ~np.isnan(conditions.price_eur_per_mwh)
    if not is_priced.all():  # What depends on the price then stays unknown.
        columns["unpriced_kwh"] = np.where(is_priced, 0.0, charged + discharged)
    columns |= {k: np.where(np.isnan(v) & is_priced, 0.0, v) for k, v in money.items()}
    return Entries(times, conditions, columns)


class Ledger:
    """Takes flows one at a time and prices them in batches, which is far cheaper."""

    def __init__(self, market: Market, step_seconds: int) -> None:
        self._market = market
        self._step_seconds = step_seconds
        self.open_steps: dict[float, list[float]] = {}
        self.marks: dict[float, list[float]] = {}
        """For some open steps, the kWh that were estimated in, estimated out, and struck out."""
        self.unconfirmed: dict[float, list[float]] = {}
        """For some open steps, the kWh in and out that the SoC has yet to bear out."""
        self.reserve_held: dict[float, list[float]] = {}
        """For some open steps, the kW of reserve that were available, times the hours."""
        self.totals: dict[str, float] = {}
        self.commitments = Commitments(step_seconds)
        self._site = site = market.site
        self.late = LatePrices(site) if site.sells_ahead else None

    def book(
        self, begin: float, end: float, power_kw: float, planned_kw: float, soc: float
    ) -> None:
        """Book a constant power from `begin` to `end`, where the battery stood at `soc`."""
        while begin < end:
            start = begin - begin % self._step_seconds
            until = start + self._step_seconds
            if until > end:
                until = end
            row = self.open_steps.setdefault(start, [0.0, 0.0, 0.0, 0.0])
            if power_kw or planned_kw:
                hours = (until - begin) / HOUR
                if power_kw > 0:
                    row[_CHARGED] += power_kw * hours
                else:
                    row[_DISCHARGED] -= power_kw * hours
                row[_PLANNED] += planned_kw * hours
            row[_SOC] = soc
            begin = until

    def book_standby(
        self, begin: float, end: float, power_kw: float, planned_kw: float, soc: float
    ) -> None:
        """As `book`, but what flows one way offsets what flows the other, as noise does."""
        self.book(begin, end, 0.0, planned_kw, soc)
        for start, hours in self._steps(begin, end):
            self.open_steps[start][_CHARGED] += power_kw * hours

    def book_unconfirmed(
        self, begin: float, end: float, power_kw: float, planned_kw: float, soc: float
    ) -> None:
        self.book(begin, end, power_kw, planned_kw, soc)
        for start, hours in self._steps(begin, end):
            self.unconfirmed.setdefault(start, [0.0, 0.0])[int(power_kw < 0)] += (
                abs(power_kw) * hours
            )

    def strike_unconfirmed(self) -> None:
        """Keep that energy out of the money, and note how much it was."""
        for start, (charged, discharged) in self.unconfirmed.items():
            row = self.open_steps[start]
            row[_CHARGED] -= charged
            row[_DISCHARGED] -= discharged
            self.marks.setdefault(start, [0.0] * 3)[_DOUBTFUL] += charged + discharged
        self.unconfirmed.clear()

    def book_estimate(self, begin: float, end: float, kwh: float, soc: float) -> None:
        """Spread energy that nobody measured evenly. It counts as planned, so it costs no fine."""
        power_kw = kwh * HOUR / (end - begin)
        self.book(begin, end, power_kw, power_kw, soc)
        for start, hours in self._steps(begin, end):
            self.marks.setdefault(start, [0.0] * 3)[int(kwh < 0)] += abs(power_kw) * hours

    def book_reserve(self, begin: float, end: float, reserve_kw: float) -> None:
        for start, hours in self._steps(begin, end):
            self.reserve_held.setdefault(start, [0.0])[0] += reserve_kw * hours

    def snapshot(self) -> dict[str, Any]:
        tables = {
            name: [[time, *row] for time, row in getattr(self, name).items()] for name in _TABLES
        }
        if self.late:
            tables["late"] = [[time, *row] for time, row in self.late.waiting.items()]
        return tables | {"totals": dict(self.totals), "step_seconds": self._step_seconds}

    def restore(self, saved: dict[str, Any], booked_until: float = math.inf) -> None:
        """The steps may be from before `step_minutes` was changed.

        A longer one is spread evenly, or its first part would set a peak that never was.
        """
        self.totals = dict(saved["totals"])
        seconds = saved.get("step_seconds", self._step_seconds)
        if self.late:
            self.late.waiting = {time: row for time, *row in saved.get("late", [])}
        for name in _TABLES:
            table = getattr(self, name)
            for time, *values in saved.get(name, []):
                end = booked_until if time < booked_until < time + seconds else time + seconds
                parts = dict(self._steps(time, end))
                for start, hours in parts.items():
                    share = hours / sum(parts.values())
                    row = table.setdefault(start, [0.0] * len(values))
                    row[:_SOC] = [a + b * share for a, b in zip(row[:_SOC], values, strict=False)]
                    row[_SOC:] = values[_SOC:]

    def _steps(self, begin: float, end: float) -> Iterator[tuple[float, float]]:
        """The start of each step in a span, and its hours within the span."""
        while begin < end:
            start = begin - begin % self._step_seconds
            until = min(start + self._step_seconds, end)
            yield start, (until - begin) / HOUR
            begin = until

    def close_hours(
        self, until: float, actuals: Callable[[int, int], Conditions], *, in_shadow: bool = False
    ) -> Iterator[Entries]:
        """Close the hours that ended by `until`. `actuals(start, steps)` gives their conditions.

        An hour without its price stays open, and holds up no other. A schedule of shadow mode
        was never sold, so leaving it costs nothing.
        """
        step, has_bid = self._step_seconds, self._site.market.bids and not in_shadow
        due = np.sort(np.fromiter(self.open_steps, np.int64))
        due = due[due < floor_to(until, HOUR)]
        if not len(due):
            return
        # Also where an hour waits for its price: a doubt of days later is not about its energy.
        for time in due.tolist() if self.unconfirmed else ():
            self.unconfirmed.pop(time, None)
        if self.late:
            yield from self._catch_up(self.late, until, actuals)
            self.commitments.forget(until, self.open_steps)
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
        unobserved = [0.0, 0.0, 0.0, np.nan]
        rows = map(self.open_steps.pop, times.tolist(), repeat(unobserved))
        flows = np.fromiter(chain.from_iterable(rows), float).reshape(-1, len(FLOWS))
        if flows[:, :_PLANNED].min() < 0:  # Standby that was netted, or rounding after a strike.
            flows[:, :_PLANNED] -= flows[:, :_PLANNED].min(axis=1, keepdims=True).clip(max=0.0)
        marks = None
        if self.marks:
            marks = np.array([self.marks.pop(time, [0.0] * 3) for time in times.tolist()])
            marks = marks if marks.any() else None
        if has_bid:  # The schedule binds, whatever was planned later.
            scheduled_kw = self.commitments.scheduled_kw(int(times[0]), len(times))
            flows[:, _PLANNED] = scheduled_kw * self._step_seconds / HOUR
        entries = price_flows(self._market, times, conditions, flows, marks)
        if self.late:
            self._add_markets(self.late, entries, has_bid)
        return self._added_up(entries)

    def _add_markets(self, late: LatePrices, entries: Entries, has_bid: bool) -> None:
        columns, times = entries.columns, entries.times
        held = np.array([self.reserve_held.pop(time, [0.0])[0] for time in times.tolist()])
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
        """These entries only add to steps that are booked, so they describe nothing."""
        times, columns = late.catch_up(now, actuals)
        if len(times):
            unknown = np.full(len(times), np.nan)
            nothing = Conditions(self._step_seconds, times, times, *[unknown] * len(CONDITIONS))  # type: ignore[arg-type]
            yield self._added_up(Entries(times, nothing, columns))

    def _added_up(self, entries: Entries) -> Entries:
        for name, values in entries.columns.items():
            if name not in STATES:
                self.totals[name] = self.totals.get(name, 0.0) + float(np.nansum(values))
        return entries
