"""What recorded values say about how they follow the setpoint."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

Trace = list[tuple[float, float]]
"""Values with their times, oldest first."""

_STEADY_BEATS = 2
_UNMOVED = 0.3
"""A gain below this is none."""
_SOC_READINGS = 3


@dataclass
class Leg:
    """A span of time with one setpoint, which the guard may have narrowed."""

    start: float
    power_kw: float
    beat_seconds: float
    end: float = 0.0
    sent: Trace = field(default_factory=list)

    @property
    def beats(self) -> float:
        return (self.end - self.start) / self.beat_seconds

    def of(self, trace: Trace) -> Trace:
        return trace[bisect_left(trace, (self.start,)) : bisect_left(trace, (self.end, math.inf))]

    def steady(self, trace: Trace) -> list[float]:
        """The last values. One from the first half may still show the leg before."""
        since = max(self.end - _STEADY_BEATS * self.beat_seconds, (self.start + self.end) / 2)
        own = self.of(trace)
        late = [value for time, value in own if time >= (self.start + self.end) / 2]
        return [value for time, value in own if time >= since] or late[-1:]

    def level(self, trace: Trace) -> float | None:
        return median(values) if (values := self.steady(trace)) else None


def gain(trace: Trace, legs: list[Leg]) -> float | None:
    """By how many kW a value moves for each kW of setpoint. None if that is not clear.

    The setpoint goes there and back, and both moves must agree. So a load that happens to switch
    is not taken for the battery.
    """
    gains = []
    for before, after in pairwise(legs):
        first, second = before.level(trace), after.level(trace)
        if first is None or second is None:
            return None
        gains.append((second - first) / (_sent_kw(after) - _sent_kw(before)))
    middle = median(gains)
    agree = max(gains) - min(gains) <= _UNMOVED * abs(middle)
    return middle if agree else 0.0 if max(map(abs, gains)) < _UNMOVED else None


def _sent_kw(leg: Leg) -> float:
    return leg.level(leg.sent) or leg.sent[-1][1]


def is_unmoved(gain: float) -> bool:
    return abs(gain) < _UNMOVED


def round_gain(gain: float | None, tolerance: float = 1.4) -> float | None:
    """The power of ten that it is near, with its sign, as a wrong unit would give."""
    if not gain:
        return None
    nearest = math.copysign(10.0 ** round(math.log10(abs(gain))), gain)
    return nearest if 1 / tolerance <= gain / nearest <= tolerance else None


def delay_seconds(trace: Trace, before: Leg, leg: Leg) -> float:
    """Until the value has made nine tenths of its move."""
    old, new = before.level(trace) or 0.0, leg.level(trace) or 0.0
    near = (time for time, value in leg.of(trace) if abs(value - new) <= abs(new - old) / 10)
    return next(near, leg.end) - leg.start


def soc_move(soc: Trace, leg: Leg, rest: Leg) -> float:
    """How far the SoC has moved, or 0 if rounding or flicker could explain that."""
    values, resting = ([value for _, value in one.of(soc)] for one in (leg, rest))
    if len(values) < 2 * _SOC_READINGS:
        return 0.0
    moved = median(values[-_SOC_READINGS:]) - median(values[:_SOC_READINGS])
    steps = [after - before for before, after in pairwise(values) if after != before]
    against = [abs(step) for step in steps if step * moved < 0]
    doubt = max(1.5 * min(map(abs, steps), default=0), 2 * max(against, default=0))
    return moved if abs(moved) > max(doubt, 2 * (max(resting) - min(resting))) else 0.0
