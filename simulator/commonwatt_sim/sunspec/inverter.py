"""A simulated PV inverter behind SunSpec's model 103, with a limit in model 704 or 123."""

import math
from typing import NamedTuple

from commonwatt.timebase import HOUR
from commonwatt_sim.hardware.habits import Habits
from commonwatt_sim.hardware.plant import SimulatedPlant
from commonwatt_sim.sunspec.registers import Registers

_AC, _AC_LENGTH, _WATTS, _WATTS_EXPONENT, _COUNTER = 103, 50, 14, 15, 24
_FULL = 1000
"""The limit is in tenths of a percent."""


class _Layout(NamedTuple):
    lengths: dict[int, int]
    rating: tuple[int, int, int]
    """The model, and the offsets of WMax and its scale factor."""
    model: int
    writable: range
    value: int
    exponent: int
    enabled: int
    timer: tuple[int, str]
    later: tuple[int, int] | None = None
    """The value and the switch that hold after the timer."""


_NEW = _Layout(
    {702: 50, 704: 65}, (702, 26, 45), 704, range(14, 20), 15, 54, 14, (18, "I"), (16, 17)
)
_OLD = _Layout({121: 30, 123: 24}, (121, 2, 22), 123, range(5, 10), 5, 23, 9, (7, "H"))


class SunSpecInverter:
    """Writing the limit, or enabling it, starts the timer. In model 123 its end lifts any limit."""

    def __init__(self, plant: SimulatedPlant, unit_id: int, habits: Habits, now: float) -> None:
        self._plant, self._timer_fails_at = plant, now + habits.inverter_no_timeout
        self._layout = layout = _OLD if habits.inverter_model_123 else _NEW
        self._reverts_at, self._counted_until, self._counter_wh = math.inf, now, 1.0
        lengths = {_AC: _AC_LENGTH, **layout.lengths}
        self.registers = registers = Registers("battery-sim inverter", unit_id, lengths)
        model, rating, exponent = layout.rating
        registers.put_scaled(model, exponent, {rating: 1000 * plant.rating_kw})
        registers.put(layout.model, layout.exponent, "h", -1)
        self._set(round(_FULL * habits.inverter_own_limit), int(habits.inverter_own_limit < 1))

    def refresh(self, now: float) -> None:
        self._run_timer(now)
        watts = 1000 * self._plant.output_kw(now)
        self._counter_wh += watts * max(now - self._counted_until, 0.0) / HOUR
        self._counted_until = now
        self.registers.put_scaled(_AC, _WATTS_EXPONENT, {_WATTS: watts})
        self.registers.put(_AC, _COUNTER, "I", int(self._counter_wh) % 2**32)

    def write(self, index: int, words: list[int], now: float) -> bool:
        """Returns whether these registers can be written."""
        layout, registers = self._layout, self.registers
        first = index - registers.index(layout.model, 0)
        written = set(range(first, first + len(words)))
        if not written <= set(layout.writable):
            return False
        self._run_timer(now)
        registers.words[index : index + len(words)] = words
        if written & {layout.value, layout.enabled}:
            self._set(self._get(layout.value), is_on := self._get(layout.enabled))
            seconds = registers.get(layout.model, *layout.timer)
            self._reverts_at = now + seconds if seconds and is_on else math.inf
            self.refresh(now)
        return True

    def _run_timer(self, now: float) -> None:
        if now >= (then := self._reverts_at):
            self._reverts_at = math.inf
            if then < self._timer_fails_at:
                later = self._layout.later
                self._set(*(map(self._get, later) if later else (_FULL, 0)))

    def _get(self, offset: int) -> int:
        return self.registers.get(self._layout.model, offset, "H")

    def _set(self, value: int, enabled: int) -> None:
        layout = self._layout
        self.registers.put(layout.model, layout.value, "H", value)
        self.registers.put(layout.model, layout.enabled, "H", enabled)
        self._plant.share = value / _FULL if enabled else 1.0
