"""The energy that one battery has moved, in the steps that are not priced yet."""

from collections.abc import Iterator, Mapping
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.timebase import HOUR

FLOWS = ("charged_kwh", "discharged_kwh", "planned_kwh", "soc")
CHARGED, DISCHARGED, PLANNED, SOC = range(len(FLOWS))
ESTIMATED_IN, ESTIMATED_OUT, DOUBTFUL = range(3)
_TABLES = ("open_steps", "marks", "unconfirmed", "reserve_held")


class Closed(NamedTuple):
    """Steps that have left the book, one a row."""

    flows: Floats
    """With a column for each of FLOWS."""
    marks: Floats | None
    reserve_held_kwh: Floats

    def plus(self, other: "Closed") -> "Closed":
        """Of two batteries at one meter. The SoC stays that of the first."""
        flows = self.flows.copy()
        flows[:, :SOC] += other.flows[:, :SOC]
        marks = [one for one in (self.marks, other.marks) if one is not None]
        held_kwh = self.reserve_held_kwh + other.reserve_held_kwh
        return Closed(flows, np.sum(marks, axis=0) if marks else None, held_kwh)


class EnergyBook:
    def __init__(self, step_seconds: int) -> None:
        self._step_seconds = step_seconds
        self.open_steps: dict[float, list[float]] = {}
        self.marks: dict[float, list[float]] = {}
        """For some open steps, the kWh that were estimated in, estimated out, and struck out."""
        self.unconfirmed: dict[float, list[float]] = {}
        """For some open steps, the kWh in and out that the SoC has yet to bear out."""
        self.reserve_held: dict[float, list[float]] = {}
        """For some open steps, the kW of reserve that were available, times the hours."""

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
                    row[CHARGED] += power_kw * hours
                else:
                    row[DISCHARGED] -= power_kw * hours
                row[PLANNED] += planned_kw * hours
            row[SOC] = soc
            begin = until

    def book_standby(
        self, begin: float, end: float, power_kw: float, planned_kw: float, soc: float
    ) -> None:
        """As `book`, but what flows one way offsets what flows the other, as noise does."""
        self.book(begin, end, 0.0, planned_kw, soc)
        for start, hours in self._steps(begin, end):
            self.open_steps[start][CHARGED] += power_kw * hours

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
            row[CHARGED] -= charged
            row[DISCHARGED] -= discharged
            self.marks.setdefault(start, [0.0] * 3)[DOUBTFUL] += charged + discharged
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

    def confirm(self, times: list[int]) -> None:
        """A later doubt of the SoC can no longer strike the energy of these steps."""
        for time in times if self.unconfirmed else ():
            self.unconfirmed.pop(time, None)

    def close(self, steps: Ints) -> Closed:
        """Take these steps out. One without a reading has no energy, and no SoC."""
        times, unobserved = steps.tolist(), [0.0, 0.0, 0.0, np.nan]
        rows = map(self.open_steps.pop, times, repeat(unobserved))
        flows = np.fromiter(chain.from_iterable(rows), float).reshape(-1, len(FLOWS))
        if flows[:, :PLANNED].min() < 0:  # Standby that was netted, or rounding after a strike.
            flows[:, :PLANNED] -= flows[:, :PLANNED].min(axis=1, keepdims=True).clip(max=0.0)
        marks, held_kwh = None, np.zeros(len(times))
        if self.marks:
            marks = np.array([self.marks.pop(time, [0.0] * 3) for time in times])
            marks = marks if marks.any() else None
        if self.reserve_held:
            held_kwh = np.array([self.reserve_held.pop(time, [0.0])[0] for time in times])
        return Closed(flows, marks, held_kwh)

    def snapshot(self) -> dict[str, Any]:
        tables = {
            name: [[time, *row] for time, row in getattr(self, name).items()] for name in _TABLES
        }
        return tables | {"step_seconds": self._step_seconds}

    def restore(self, saved: Mapping[str, Any], booked_until: float) -> None:
        """The steps may be from before `step_minutes` was changed.

        A longer saved step is spread evenly over the new ones, so that it sets no false peak.
        """
        seconds = saved.get("step_seconds", self._step_seconds)
        for name in _TABLES:
            table = getattr(self, name)
            for time, *values in saved.get(name, []):
                end = booked_until if time < booked_until < time + seconds else time + seconds
                parts = dict(self._steps(time, end))
                for start, hours in parts.items():
                    share = hours / sum(parts.values())
                    row = table.setdefault(start, [0.0] * len(values))
                    row[:SOC] = [a + b * share for a, b in zip(row[:SOC], values, strict=False)]
                    row[SOC:] = values[SOC:]

    def _steps(self, begin: float, end: float) -> Iterator[tuple[float, float]]:
        """The start of each step in a span, and its hours within the span."""
        while begin < end:
            start = begin - begin % self._step_seconds
            until = min(start + self._step_seconds, end)
            yield start, (until - begin) / HOUR
            begin = until
