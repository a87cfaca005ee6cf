"""One battery's wear, from the day it was installed."""

from dataclasses import dataclass
from typing import Any, Self

from commonwatt.ageing.cells import calendar_rate, growth
from commonwatt.ageing.update import (
    CALENDAR,
    CAPACITY_SHARE,
    CLOSED_WEAR,
    CORRECTION,
    CYCLING,
    NEW_STATE,
    OFFSET,
    STACK_SIZE,
    UPDATES,
    Fading,
    full_cycles,
    is_worn_out,
    life_seconds,
    state_of_health,
    update_health,
)
from commonwatt.settings.plant import Ageing
from commonwatt.timebase import DAY


@dataclass(slots=True)
class Cycle:
    """A closed rainflow cycle. Its depth is a share of nameplate capacity."""

    time: float
    depth: float
    mean_soc: float
    count: float


_SAVED = {
    "capacity_share": CAPACITY_SHARE,
    "closed_wear": CLOSED_WEAR,
    "updates": UPDATES,
    "correction": CORRECTION,
    "offset": OFFSET,
}


class Health:
    """Counts cycles all the time, and moves the capacity once every `update_days`."""

    def __init__(self, ageing: Ageing) -> None:
        self._fading, self._cell = Fading.of(ageing), ageing.cell
        self._state = list(NEW_STATE)
        self._stack, self._closed = [0.0], [0.0] * 3
        self.installed_at: float | None = None
        self.capacity_share = 1.0
        """The state of health at the last update: today's capacity over nameplate."""

    @property
    def equivalent_full_cycles(self) -> float:
        return full_cycles(self._fading, self._state, self._stack)

    @property
    def worn_out(self) -> bool:
        return is_worn_out(self._fading, self._state)

    def soh(self, now: float) -> float:
        age = 0.0 if self.installed_at is None else max(now - self.installed_at, 0.0)
        return state_of_health(self._fading, self._state, self._stack, age)

    def wears_out_at(self, now: float) -> float | None:
        """At the pace so far. None before there is a day of use, or beyond a century."""
        installed_at = now if self.installed_at is None else self.installed_at
        life = life_seconds(self._fading, self._state, self._stack, now - installed_at)
        return None if life is None else installed_at + life

    def observe(self, time: float, soc: float) -> list[Cycle]:
        """Take in the state of charge, and return the cycles that it closes."""
        if self.installed_at is None:
            self.installed_at = time
        state, stack, closed, share = self._state, self._stack, self._closed, self.capacity_share
        written = update_health(self._fading, state, stack, closed, time - self.installed_at, soc)
        self.capacity_share = state[CAPACITY_SHARE]
        if state[STACK_SIZE] == len(stack):
            stack.append(0.0)
            closed += (0.0, 0.0, 0.0)
        if not written:
            return []
        return [
            Cycle(
                time,
                closed[i],
                min(max((closed[i + 1] + state[OFFSET]) / share, 0.0), 1.0),
                closed[i + 2],
            )
            for i in range(0, written, 3)
        ]

    def disregard(self, soc_change: float) -> None:
        """So much of the next change of SoC is a correction. No energy moved, so nothing wore."""
        self._state[OFFSET] += soc_change * self.capacity_share

    def calibrate(self, now: float, measured_soh: float) -> None:
        """Continue from a measured state of health. The cycle count is kept."""
        self._state[CORRECTION] += measured_soh - self.soh(now)
        self._state[CAPACITY_SHARE] = self.capacity_share = measured_soh

    def snapshot(self) -> dict[str, Any]:
        return {
            "residue": self._stack[: int(self._state[STACK_SIZE])],
            "installed_at": self.installed_at,
            "cell": self._cell,
            "cell_state": self._state[CALENDAR:],
            **{name: self._state[entry] for name, entry in _SAVED.items()},
        }

    @classmethod
    def restored(cls, ageing: Ageing, saved: dict[str, Any]) -> Self:
        health, saved = cls(ageing), {"offset": 0.0} | saved
        health._stack = [*saved["residue"], 0.0]
        health._closed *= len(health._stack)
        health._state[STACK_SIZE] = len(saved["residue"])
        for name, entry in _SAVED.items():
            health._state[entry] = saved[name]
        health.installed_at, health.capacity_share = saved["installed_at"], saved["capacity_share"]
        if saved.get("cell", "linear") == ageing.cell:
            health._state[CALENDAR:] = saved.get("cell_state", NEW_STATE[CALENDAR:])
        else:
            health._change_cell()
        return health

    def _change_cell(self) -> None:
        """The health carries on from where it was, and fades as an equally old cell's would."""
        fading, state = self._fading, self._state
        age = state[UPDATES] * fading.update_seconds
        if fading.cell and age:
            rate, cycles = (
                calendar_rate(fading.cell, fading.kelvin, 0.5),
                self.equivalent_full_cycles,
            )
            state[CALENDAR], state[CYCLING] = growth(
                fading.cell, fading.kelvin, age / DAY, rate, 0.8, cycles
            )
        state[CORRECTION] += self.capacity_share - state_of_health(fading, state, self._stack, age)
