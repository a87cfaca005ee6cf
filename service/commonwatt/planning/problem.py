"""What a solver is asked, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import PlanningError
from commonwatt.settings.base import given_or
from commonwatt.settings.plant import BatterySettings
from commonwatt.timebase import HOUR

# Ladders are one array, indexed [step, side, rung, quantity]. Rungs fill in order. A charge rung
# holds what a kWh costs and a discharge rung what it earns. A rung may be empty or infinite.
CHARGE, DISCHARGE = 0, 1
KWH, EUR_PER_KWH = 0, 1

# Rows of `Plan.schedule`.
POWER_KW, STORED_KWH = 0, 1

# Columns of a piecewise-linear function: each breakpoint, and the slope to its right.
X, Y, SLOPE = 0, 1, 2

# Entries of `Limits.packed`. The first four are also the columns of `Problem.bounds`.
FLOOR, CEILING, MAX_CHARGE, MAX_DISCHARGE, CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY = range(6)

TIME_LIMIT_SECONDS = 60.0
"""For a solve whose caller names none."""


class Rating(NamedTuple):
    """`[battery]` as plain numbers, which compiled code can take. A power below zero means 1C."""

    soc_min: float
    soc_max: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float

    @classmethod
    def of(cls, battery: BatterySettings) -> "Rating":
        return cls(*(given_or(getattr(battery, name), -1) for name in cls._fields))


def limits_at(
    rating: Rating, capacity_kwh: float
) -> tuple[float, float, float, float, float, float]:
    """The entries of `Limits.packed` for today's capacity."""
    return (
        rating.soc_min * capacity_kwh,
        rating.soc_max * capacity_kwh,
        capacity_kwh if rating.max_charge_kw < 0 else rating.max_charge_kw,
        capacity_kwh if rating.max_discharge_kw < 0 else rating.max_discharge_kw,
        rating.charge_efficiency,
        rating.discharge_efficiency,
    )


def gained_kwh(kwh: float, limits: Sequence[float]) -> float:
    """What `kwh` at the AC terminals adds to the store. `limits` is as `Limits.packed`."""
    return kwh * limits[CHARGE_EFFICIENCY] if kwh > 0 else kwh / limits[DISCHARGE_EFFICIENCY]


@dataclass(slots=True, eq=False)
class Limits:
    """The battery as it is today. Never changed once made, so solvers compare it by identity."""

    capacity_kwh: float
    floor_kwh: float
    ceiling_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    packed: Floats = field(init=False, repr=False)
    """The same numbers in the form that compiled code takes fastest."""
    as_bounds: Floats = field(init=False, repr=False)
    """The same as one row."""
    values: tuple[float, ...] = field(init=False, repr=False)
    """And in the form that Python reads fastest."""

    def __post_init__(self) -> None:
        self.values = (
            self.floor_kwh,
            self.ceiling_kwh,
            self.max_charge_kw,
            self.max_discharge_kw,
            self.charge_efficiency,
            self.discharge_efficiency,
        )
        self.packed = np.array(self.values, dtype=np.float64)
        self.as_bounds = self.packed[None]

    @classmethod
    def of(cls, battery: BatterySettings, capacity_kwh: float) -> "Limits":
        return cls(capacity_kwh, *limits_at(Rating.of(battery), capacity_kwh))

    def widened_to(self, stored_kwh: float) -> "Limits":
        """A battery found outside its SoC limits may stay there, but go no further."""
        return replace(
            self,
            floor_kwh=min(self.floor_kwh, stored_kwh),
            ceiling_kwh=max(self.ceiling_kwh, stored_kwh),
        )


@dataclass(frozen=True, eq=False)
class Peaks:
    """A charge on the highest draw of each group of steps, as [month, block].

    Within a month, a block's level is never below that of the block before.
    """

    draw_kw: Floats
    """At the battery's meter in each step of the plan, without the battery."""
    group: Ints
    """Each step's place in the flattened [month, block]."""
    paid_kw: Floats
    """The levels that are paid for already."""
    eur_per_kw: Floats
    repeats: float = 1.0
    """How often the first month is expected to earn what it does in these steps."""

    def added_eur(self, power_kw: Floats) -> float:
        """The charge for the levels that these powers raise."""
        return float(np.vdot(self.eur_per_kw, self.levels_kw(power_kw) - self.paid_kw))

    def levels_kw(self, power_kw: Floats) -> Floats:
        levels = self.paid_kw.copy()
        np.maximum.at(levels.reshape(-1), self.group, self.draw_kw + power_kw)
        return np.maximum.accumulate(levels, axis=1)


@dataclass(slots=True, eq=False)
class Problem:
    """Maximise the value of `steps` steps, from row `first` of `ladders` on.

    `ladders` may span far more than the horizon and is never changed, so a solver that meets the
    same array again can reuse its work.
    """

    ladders: Floats
    first: int
    steps: int
    start: float
    """When the plan begins, which may be inside its first step."""
    step_seconds: int
    limits: Limits
    stored_kwh: float
    hold: bool = False
    """Whether the plan must end with at least `stored_kwh`."""
    peaks: Peaks | None = None
    bounds: Floats | None = None
    """For each step, narrower limits of its power and of the energy at its end. Some plan must
    be able to keep them."""
    valued_steps: int = 0
    """For how many steps a solver that can should give `Plan.stored_values`."""

    @property
    def least_at_end_kwh(self) -> float:
        """Under `bounds`, the last step's floor says how much of `hold` can be kept."""
        return self.stored_kwh if self.hold and self.bounds is None else self.limits.floor_kwh

    @property
    def step_bounds(self) -> Floats:
        return (
            np.tile(self.limits.packed[:4], (self.steps, 1)) if self.bounds is None else self.bounds
        )

    @property
    def first_share(self) -> float:
        """The share of the first step that is still to come."""
        return 1.0 - self.start % self.step_seconds / self.step_seconds

    @property
    def hours(self) -> Floats:
        hours = np.full(self.steps, self.step_seconds / HOUR)
        hours[0] *= self.first_share
        return hours

    def usable_rungs(self) -> tuple[Floats, Floats]:
        """The rungs' kWh, cut to the rest of the first step and to the power limits, and prices."""
        ladders = self.ladders[self.first : self.first + self.steps]
        kwh = ladders[..., KWH].copy()
        kwh[0] *= self.first_share
        most_kwh = self.step_bounds[:, [MAX_CHARGE, MAX_DISCHARGE]] * self.hours[:, None]
        kwh = np.minimum(kwh.cumsum(axis=2), most_kwh[..., None])
        kwh[..., 1:] -= kwh[..., :-1].copy()
        return np.where(kwh > 1e-9, kwh, 0.0), ladders[..., EUR_PER_KWH]


@dataclass(slots=True, eq=False)
class Plan:
    """Power for each step, positive when charging, and the energy stored at the step's end."""

    start: float
    step_seconds: int
    capacity_kwh: float
    schedule: Floats
    objective_eur: float
    solver: str
    provisional: bool = False
    """Made without a fresh SoC: it may be shown, but not followed."""
    peak_caps_kw: list[float] | None = None
    """For each step, the draw at the battery's meter that its capacity charge covers."""
    stored_values: list[Floats] | None = None
    """For the first steps, what the later ones can earn with each kWh stored at the step's end."""
    gap_eur: float = 0.0
    """It is proved that no plan is worth more than this one by more. Zero means the optimum."""

    @property
    def power_kw(self) -> Floats:
        power: Floats = self.schedule[POWER_KW]
        return power

    @property
    def soc(self) -> Floats:
        soc: Floats = np.clip(self.schedule[STORED_KWH] / self.capacity_kwh, 0.0, 1.0)
        return soc

    @property
    def edges(self) -> Floats:
        """The start of each step, then the end of the last."""
        first_edge = self.start - self.start % self.step_seconds
        edges: Floats = first_edge + self.step_seconds * np.arange(self.schedule.shape[1] + 1.0)
        edges[0] = self.start
        return edges

    def hours_until(self, time: float) -> Floats:
        """Of each step that has begun by `time`, how much has passed."""
        step, begin, hours = self.step_seconds, self.start, list[float]()
        while begin < time and len(hours) < self.schedule.shape[1]:
            end = begin - begin % step + step
            hours.append((min(end, time) - begin) / HOUR)
            begin = end
        return np.array(hours)

    def stored_at(self, time: float, limits: Limits) -> float | None:
        """The kWh that it expects to be stored, or None outside the plan."""
        if (power_kw := self.power_at(time)) is None:
            return None
        step = self.step_at(time)
        hours_left = (self.step_seconds - time % self.step_seconds) / HOUR
        return self.schedule.item(STORED_KWH, step) - gained_kwh(
            power_kw * hours_left, limits.values
        )

    def peak_cap_at(self, time: float) -> float:
        caps = self.peak_caps_kw
        return caps[step] if caps and 0 <= (step := self.step_at(time)) < len(caps) else math.inf

    def power_at(self, time: float) -> float | None:
        """The planned power, or None outside the plan."""
        if time == self.start:
            return self.schedule.item(0)
        if 0 <= (step := self.step_at(time)) < self.schedule.shape[1]:
            return self.schedule.item(POWER_KW, step)
        return None

    def step_at(self, time: float) -> int:
        return int(time // self.step_seconds - self.start // self.step_seconds)


class Tolerance(NamedTuple):
    """How far a plan may fall short of its optimum: an amount, or a share if that is more."""

    eur: float = 0.005
    share: float = 0.001

    def eur_for(self, objective_eur: float) -> float:
        """The optimum of a loss is nearer to zero than its plan, by this much at most."""
        return max(self.eur, self.share * abs(objective_eur) / (1 + self.share))

    def accepts(self, plan: Plan) -> bool:
        return plan.gap_eur <= self.eur_for(plan.objective_eur)


EXACTLY = Tolerance(0.0, 0.0)


def out_of_time(seconds: float) -> PlanningError:
    return PlanningError(
        f"HiGHS found no optimum within {seconds:g} s. Raise planner.time_limit_seconds, or plan "
        'fewer steps. planner.solver = "auto" is the fastest.'
    )


class Solver(Protocol):
    def solve(self, problem: Problem) -> Plan:
        """Return the optimum, or a plan with its proven gap, or raise PlanningError."""
