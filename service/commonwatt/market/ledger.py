"""The ledger: energy that really flowed, step by step, and what it was worth."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.conditions import Conditions
from commonwatt.market.market import Market
from commonwatt.timebase import DAY, HOUR, floor_to

FLOWS = ("charged_kwh", "discharged_kwh", "planned_kwh", "soc")
_CHARGED, _DISCHARGED, _PLANNED, _SOC = range(len(FLOWS))
CONDITIONS = ("price_eur_per_mwh", "pv_kwh", "load_kwh", "surplus_kwh", "need_kwh")
STATES = ("soc", *CONDITIONS)
"""Columns that describe a step. All others add up."""

PATIENCE_SECONDS = 7 * DAY
"""How long an hour waits for its price. After that its energy is booked with no money."""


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
            return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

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


def price_flows(market: Market, times: Ints, conditions: Conditions, flows: Floats) -> Entries:
    """Settle whole hours of `flows`, which has a column for each of FLOWS."""
    columns = dict(zip(FLOWS, flows.T, strict=True))
    money = market.value(conditions, flows[:, _CHARGED], flows[:, _DISCHARGED], flows[:, _PLANNED])
    return Entries(
        times, conditions, columns | {k: np.where(np.isnan(v), 0.0, v) for k, v in money.items()}
    )


class Ledger:
    """Takes flows one at a time and prices them in batches, which is far cheaper."""

    def __init__(self, market: Market, step_seconds: int) -> None:
        self._market = market
        self._step_seconds = step_seconds
        self.open_steps: dict[float, list[float]] = {}
        self.totals: dict[str, float] = {}

    def book(
        self, begin: float, end: float, power_kw: float, planned_kw: float, soc: float
    ) -> None:
        """Book a constant power from `begin` to `end`, where the battery stood at `soc`."""
        while begin < end:
            start = begin - begin % self._step_seconds
            until = start + self._step_seconds
            if until > end:
                until = end
            row = self.open_steps.get(start)
            if row is None:
                row = self.open_steps[start] = [0.0, 0.0, 0.0, 0.0]
            hours = (until - begin) / HOUR
            if power_kw > 0:
                row[_CHARGED] += power_kw * hours
            else:
                row[_DISCHARGED] -= power_kw * hours
            row[_PLANNED] += planned_kw * hours
            row[_SOC] = soc
            begin = until

    def reopen(self, time: float, saved: list[float]) -> None:
        """Take back an open step, which may be from before `step_minutes` was changed."""
        row = self.open_steps.setdefault(floor_to(time, self._step_seconds), [0.0] * len(FLOWS))
        row[:] = [*(a + b for a, b in zip(row[:_SOC], saved, strict=False)), saved[_SOC]]

    def close_hours(
        self, until: float, actuals: Callable[[int, int], Conditions]
    ) -> Iterator[Entries]:
        """Close the hours that ended by `until`. `actuals(start, steps)` gives their conditions."""
        step = self._step_seconds
        due = np.sort(np.fromiter(self.open_steps, np.int64))
        due = due[due < floor_to(until, HOUR)]
        if not len(due):
            return
        for run in np.split(due, np.flatnonzero(np.diff(due // HOUR) > 1) + 1):
            times = np.arange(floor_to(run[0], HOUR), floor_to(run[-1], HOUR) + HOUR, step)
            conditions = actuals(int(times[0]), len(times))
            waiting = np.isnan(conditions.price_eur_per_mwh) & (times > until - PATIENCE_SECONDS)
            if waiting.any():
                ready = slice(int(np.sum(times < floor_to(times[waiting][0], HOUR))))
                times, conditions = times[ready], conditions.take(ready)
            if len(times):
                yield self._close(times, conditions)

    def _close(self, times: Ints, conditions: Conditions) -> Entries:
        unobserved = [0.0, 0.0, 0.0, np.nan]
        flows = np.array([self.open_steps.pop(time, unobserved) for time in times.tolist()])
        entries = price_flows(self._market, times, conditions, flows)
        for name, values in entries.columns.items():
            if name not in STATES:
                self.totals[name] = self.totals.get(name, 0.0) + float(values.sum())
        return entries
