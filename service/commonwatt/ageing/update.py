"""The update of a battery's health, as plain arithmetic that a study can compile as it is."""

from typing import NamedTuple

from commonwatt.ageing.rainflow import Numbers, close_cycles, extend, residue_wear
from commonwatt.settings.plant import Ageing
from commonwatt.timebase import DAY, YEAR

LEAST_SOH = 0.01
"""Keeps the capacity positive for a battery that is run far past its end of life."""

# Entries of the state. OFFSET is what the counted signal lacks of the stored energy.
CAPACITY_SHARE, CLOSED_WEAR, UPDATES, CORRECTION, OFFSET, STACK_SIZE = range(6)
NEW_STATE = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class Fading(NamedTuple):
    """`[ageing]` as plain numbers."""

    noise_band: float
    depth_exponent: float
    update_seconds: float
    per_cycle: float
    per_year: float
    end_of_life_soh: float

    @classmethod
    def of(cls, ageing: Ageing) -> "Fading":
        return cls(
            float(ageing.noise_band),
            float(ageing.depth_exponent),
            float(ageing.update_days * DAY),
            ageing.fade_per_cycle,
            float(ageing.calendar_fade_per_year),
            ageing.end_of_life_soh,
        )


def full_cycles(fading: Fading, state: Numbers, stack: Numbers) -> float:
    return state[CLOSED_WEAR] + residue_wear(stack, int(state[STACK_SIZE]), fading.depth_exponent)


def state_of_health(fading: Fading, state: Numbers, stack: Numbers, age_seconds: float) -> float:
    """Source: Pasqui et al. 2024, with the calendar fade of their published code."""
    cycles = full_cycles(fading, state, stack)
    modelled = 1.0 - fading.per_cycle * cycles - fading.per_year * age_seconds / YEAR
    return max(modelled + state[CORRECTION], LEAST_SOH)


def is_worn_out(fading: Fading, state: Numbers) -> bool:
    return state[CAPACITY_SHARE] <= fading.end_of_life_soh


def update_health(
    fading: Fading, state: Numbers, stack: Numbers, closed: Numbers, age_seconds: float, soc: float
) -> int:
    """Count a reading, and move the capacity if that is due. Returns as `close_cycles` writes."""
    level = soc * state[CAPACITY_SHARE] - state[OFFSET]
    size, written = extend(stack, int(state[STACK_SIZE]), level, fading.noise_band), 0
    if size >= 3:
        size, written = close_cycles(stack, size, closed)
        for i in range(0, written, 3):
            state[CLOSED_WEAR] += closed[i + 2] * closed[i] ** fading.depth_exponent
    state[STACK_SIZE] = size
    since = age_seconds - state[UPDATES] * fading.update_seconds
    # Far from an update there is no need to divide, which is slow.
    if age_seconds >= 0 and not 0 <= since < 0.999 * fading.update_seconds:
        updates = age_seconds // fading.update_seconds
        if updates != state[UPDATES]:
            state[UPDATES] = updates
            state[CAPACITY_SHARE] = state_of_health(fading, state, stack, age_seconds)
    return written
