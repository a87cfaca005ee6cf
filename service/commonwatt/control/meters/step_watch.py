"""Whether a meter that includes the battery shows the steps that the battery is ordered to take.

A meter that does not would make each step look like a fall in load, and so like room for another.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

LONGEST_LAG_SECONDS = 60.0
LEAST_STEP_C = 0.01
"""A smaller step that does not show is no miss, though it gives the battery no more room."""
CLEAR_STEP_C = 0.05
"""A step so large stands out from the load, so the meter must also move the right way."""

_SHOWN, _SHOWN_ALONE = 0.75, 1.5
"""Shares of a step. If the meter moves by more than the second, the load has moved too."""
_GROWN = 1.5
_LAGS_NEEDED, _LAGS_KEPT = 2, 5
_FIRST_PAUSE_SECONDS, _LATER_PAUSE_SECONDS = 15.0, 300.0
_TRIAL_SECONDS = 900.0
"""After so long without a miss, a slight step that shows is enough to clear a meter."""
_ROUNDING_KW = 1e-6


@dataclass(slots=True)
class _Step:
    from_kw: tuple[float, float]
    """The least and the most battery power that the meter's reading before it may include."""
    net_before_kw: float
    ordered_at: float
    reported_at: float
    """When the battery last reported that the step had grown by much."""
    reported_kw: float = 0.0
    ordered_kw: float = 0.0
    size_kw: float = 0.0
    moved_kw: float = 0.0
    """The farthest that the meter has moved since, either way."""

    def beyond_kw(self, power_kw: float) -> float:
        return power_kw - min(max(power_kw, self.from_kw[0]), self.from_kw[1])

    @property
    def has_stirred_meter(self) -> bool:
        return self.moved_kw + _ROUNDING_KW >= abs(self.size_kw) / 2


class StepWatch:
    """It awaits one step at a time. Orders that follow before it has shown become part of it."""

    def __init__(self, capacity_kwh: float, now: float, net_kw: float) -> None:
        self._least_kw, self._clear_kw = LEAST_STEP_C * capacity_kwh, CLEAR_STEP_C * capacity_kwh
        self._net_kw, self._read_at = net_kw, now
        self._step: _Step | None = None
        self._lags: deque[float] = deque(maxlen=_LAGS_KEPT)
        self._misses = 0
        self._missed: tuple[float, float] | None = None
        """The time and the meter's power at the last miss, until the meter is used again."""
        self.missed_kw = self._last_missed_at = 0.0
        self._unproven_kw = 0.0
        """The sum of the slight steps that were credited before any clear one had shown."""

    @property
    def lag_seconds(self) -> float | None:
        """The longest that recent steps took to show in full, once enough have shown."""
        return max(self._lags) / _SHOWN if len(self._lags) >= _LAGS_NEEDED else None

    @property
    def unshown_from_kw(self) -> tuple[float, ...]:
        """The battery's powers before a step that the meter has yet to show."""
        return self._step.from_kw if self._step else ()

    @property
    def is_trusted(self) -> bool:
        return self._missed is None

    @property
    def is_faulty(self) -> bool:
        """One miss may be a load that changed at the same moment. A second in a row is not."""
        return not self.is_trusted or self._misses > 1

    def ordered(self, now: float, power_kw: float, recent_kw: Sequence[float]) -> None:
        step = self._step
        if step is None or (self._is_slight(step) and step.has_stirred_meter):
            if step:
                self._credit(step)
            step = self._step = _Step((min(recent_kw), max(recent_kw)), self._net_kw, now, now)
        elif self._is_slight(step):
            step.ordered_at = now
        step.ordered_kw = step.beyond_kw(power_kw)

    def measured(self, now: float, power_kw: float) -> None:
        if step := self._step:
            step.size_kw = step.beyond_kw(power_kw)
            if abs(step.size_kw) > max(_GROWN * step.reported_kw, self._least_kw / 2):
                step.reported_at, step.reported_kw = now, abs(step.size_kw)
            self._judge(step)

    def read(self, now: float, net_kw: float) -> None:
        self._read_at, self._net_kw = now, net_kw
        if step := self._step:
            step.moved_kw = max(step.moved_kw, abs(net_kw - step.net_before_kw))
            self._judge(step)
        if self._missed and not self._step:
            missed_at, missed_net_kw = self._missed
            pause = _LATER_PAUSE_SECONDS if self._misses > 1 else _FIRST_PAUSE_SECONDS
            # A stopped battery takes no step, so a meter that is alive gets another trial.
            if abs(now - missed_at) >= pause and abs(net_kw - missed_net_kw) > _ROUNDING_KW:
                self._missed = None

    def follow_clock_step(self, seconds: float) -> None:
        self._read_at += seconds
        if step := self._step:
            step.ordered_at += seconds
            step.reported_at += seconds

    def _is_slight(self, step: _Step) -> bool:
        return max(abs(step.ordered_kw), abs(step.size_kw)) < self._clear_kw

    def _judge(self, step: _Step) -> None:
        size_kw, waited = abs(step.size_kw), self._read_at - step.reported_at
        is_clear = size_kw >= self._clear_kw
        share = 0.0
        if size_kw >= self._least_kw:
            share = (self._net_kw - step.net_before_kw) / step.size_kw
        if share >= _SHOWN and (is_clear or self._is_slight(step)):
            if is_clear and share <= _SHOWN_ALONE:
                self._lags.append(max(self._read_at - step.ordered_at, 0.0))
            is_long_sound = abs(self._read_at - self._last_missed_at) > _TRIAL_SECONDS
            is_enough = is_clear or is_long_sound or abs(self.missed_kw) < self._clear_kw
            if is_enough or self._misses == 1:
                self._missed, self._misses = None, 0
            self._credit(step)
        elif self._is_slight(step) and step.has_stirred_meter:
            if waited > min(self.lag_seconds or LONGEST_LAG_SECONDS, LONGEST_LAG_SECONDS):
                self._credit(step)
        elif waited > LONGEST_LAG_SECONDS:
            self._judge_overdue(step, is_clear, share)

    def _judge_overdue(self, step: _Step, is_clear: bool, share: float) -> None:
        is_proven = bool(self._lags) and step.moved_kw > _ROUNDING_KW
        is_mirrored = abs(share + 1) <= 1 - _SHOWN and not self._misses  # `Direction` sees to that.
        if is_clear and is_proven:
            # The load has hidden the step, or else the meter has become slower.
            self._lags.popleft()
            step.reported_at = self._read_at
        if step.has_stirred_meter and (is_proven or is_mirrored or not is_clear):
            self._credit(step)
        elif not is_proven and abs(step.size_kw) >= self._least_kw:
            self._miss(step)

    def _credit(self, step: _Step) -> None:
        """Noise can pass for any number of slight steps. So once they add up to a clear one, a
        meter with no record is put to the same test as after a miss."""
        self._step = None
        if self._lags or abs(step.size_kw) >= self._clear_kw:
            self._unproven_kw = 0.0
        elif self.is_trusted:
            self._unproven_kw += step.size_kw
            # The test is the stop that follows, so the battery must be running that way.
            along_kw = (step.from_kw[0] + step.size_kw) * math.copysign(1, self._unproven_kw)
            if min(abs(self._unproven_kw), along_kw) >= self._clear_kw:
                step.size_kw = self._unproven_kw
                self._miss(step)

    def _miss(self, step: _Step) -> None:
        self._step, self._missed = None, (self._read_at, self._net_kw)
        self._misses, self.missed_kw = self._misses + 1, step.size_kw
        self._last_missed_at, self._unproven_kw = self._read_at, 0.0
        self._lags.clear()
