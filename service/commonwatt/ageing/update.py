"""The update of a battery's health, as plain arithmetic that a study can compile as it is."""

from bisect import bisect_left
from typing import NamedTuple

from commonwatt.ageing.cells import CELLS, calendar_rate, growth, loss
from commonwatt.ageing.rainflow import Numbers, close_cycles, extend, residue_wear
from commonwatt.settings.plant import Ageing
from commonwatt.timebase import DAY, HOUR, YEAR

LEAST_SOH = 0.01
"""Keeps the capacity positive for a battery that is run far past its end of life."""

# Entries of the state. OFFSET is what the counted signal lacks of the stored energy.
CAPACITY_SHARE, CLOSED_WEAR, UPDATES, CORRECTION, OFFSET, STACK_SIZE = range(6)
# For a measured cell: its two states, the last reading, and sums over the day under way.
CALENDAR, CYCLING, LAST_AGE, LAST_LEVEL, LAST_RATE = range(6, 11)
DAY_SECONDS, DAY_RATE, DAY_TRAVEL, DAY_LOWEST, DAY_HIGHEST = range(11, 16)
NEW_STATE = (1.0,) + (0.0,) * 15


class Fading(NamedTuple):
    """`[ageing]` as plain numbers."""

    noise_band: float
    depth_exponent: float
    update_seconds: float
    per_cycle: float
    per_year: float
    end_of_life_soh: float
    cell: int
    kelvin: float

    @classmethod
    def of(cls, ageing: Ageing) -> "Fading":
        return cls(
            float(ageing.noise_band),
            float(ageing.depth_exponent),
            float(ageing.update_days * DAY),
            ageing.fade_per_cycle,
            float(ageing.calendar_fade_per_year),
            ageing.end_of_life_soh,
            CELLS[ageing.cell],
            ageing.temperature_c + 273.15,
        )


def full_cycles(fading: Fading, state: Numbers, stack: Numbers) -> float:
    return state[CLOSED_WEAR] + residue_wear(stack, int(state[STACK_SIZE]), fading.depth_exponent)


def state_of_health(fading: Fading, state: Numbers, stack: Numbers, age_seconds: float) -> float:
    """The linear model is that of Pasqui et al. 2024, with their code's calendar fade."""
    if fading.cell:
        lost = loss(fading.cell, state[CALENDAR], state[CYCLING])
        return max(1.0 - lost + state[CORRECTION], LEAST_SOH)
    cycles = full_cycles(fading, state, stack)
    modelled = 1.0 - fading.per_cycle * cycles - fading.per_year * age_seconds / YEAR
    return max(modelled + state[CORRECTION], LEAST_SOH)


def is_worn_out(fading: Fading, state: Numbers) -> bool:
    return state[CAPACITY_SHARE] <= fading.end_of_life_soh


def age_cell(fading: Fading, state: Numbers, age_seconds: float, soc: float, level: float) -> None:
    """Add a reading to the day's sums, and the day to the cell's states once it is over."""
    rate, seconds = calendar_rate(fading.cell, fading.kelvin, soc), age_seconds - state[LAST_AGE]
    if state[LAST_RATE]:
        state[DAY_SECONDS] += max(seconds, 0.0)
        state[DAY_RATE] += max(seconds, 0.0) * (rate + state[LAST_RATE]) / 2
        state[DAY_TRAVEL] += abs(level - state[LAST_LEVEL])
        state[DAY_LOWEST] = min(state[DAY_LOWEST], level)
        state[DAY_HIGHEST] = max(state[DAY_HIGHEST], level)
    if state[DAY_SECONDS] >= DAY:
        depth = min((state[DAY_HIGHEST] - state[DAY_LOWEST]) / state[CAPACITY_SHARE], 1.0)
        days, mean_rate = state[DAY_SECONDS] / DAY, state[DAY_RATE] / state[DAY_SECONDS]
        added = growth(fading.cell, fading.kelvin, days, mean_rate, depth, state[DAY_TRAVEL] / 2)
        state[CALENDAR] += added[0]
        state[CYCLING] += added[1]
        state[DAY_SECONDS] = state[DAY_RATE] = state[DAY_TRAVEL] = 0.0
    if not state[DAY_SECONDS]:
        state[DAY_LOWEST] = state[DAY_HIGHEST] = level
    state[LAST_AGE], state[LAST_LEVEL], state[LAST_RATE] = age_seconds, level, rate


def life_seconds(
    fading: Fading, state: Numbers, stack: Numbers, age_seconds: float
) -> float | None:
    """The age at which it wears out, if it is used as so far. None beyond a century."""
    if age_seconds < DAY:
        return None
    cycles = full_cycles(fading, state, stack)
    room = 1.0 + state[CORRECTION] - fading.end_of_life_soh

    def is_spent(seconds: float) -> bool:
        times = seconds / age_seconds
        if fading.cell:
            return loss(fading.cell, times * state[CALENDAR], times * state[CYCLING]) >= room
        return times * cycles * fading.per_cycle + fading.per_year * seconds / YEAR >= room

    hours = range(int(age_seconds), int(age_seconds) + 100 * YEAR, HOUR)
    found = bisect_left(hours, True, key=is_spent)
    return float(hours[found]) if found < len(hours) else None


def update_health(
    fading: Fading, state: Numbers, stack: Numbers, closed: Numbers, age_seconds: float, soc: float
) -> int:
    """Count a reading, and move the capacity if that is due. Returns as `close_cycles` writes."""
    level = soc * state[CAPACITY_SHARE] - state[OFFSET]
    size, written = int(state[STACK_SIZE]), 0
    if not size or level != stack[size - 1]:  # Most readings are of a battery at rest.
        size = extend(stack, size, level, fading.noise_band)
        size, written = close_cycles(stack, size, closed)
        if written:
            for i in range(0, written, 3):
                state[CLOSED_WEAR] += closed[i + 2] * closed[i] ** fading.depth_exponent
        state[STACK_SIZE] = size
    if fading.cell:
        age_cell(fading, state, age_seconds, soc, level)
    since = age_seconds - state[UPDATES] * fading.update_seconds
    # Far from an update there is no need to divide, which is slow.
    if age_seconds >= 0 and not 0 <= since < 0.999 * fading.update_seconds:
        updates = age_seconds // fading.update_seconds
        if updates != state[UPDATES]:
            state[UPDATES] = updates
            state[CAPACITY_SHARE] = state_of_health(fading, state, stack, age_seconds)
    return written
