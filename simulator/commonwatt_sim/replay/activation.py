"""How an inverter answers the grid's frequency in a replay: a synthetic year, always the same."""

from functools import cache

import numpy as np

from commonwatt.planning.problem import Limits, gained_kwh
from commonwatt.timebase import HOUR, YEAR

SLOT_SECONDS = 900
"""The answer holds so long, whatever the replay's step. Every step is a multiple of it."""

# These four are fitted to the year of frequency reserve in NREL's BLAST-Lite.
_DEGREES_OF_FREEDOM = 5
"""Large deviations are more common than a normal distribution has them."""
_LINGERING, _LINGERING_HOURS = 0.15, 0.75
"""So much of a deviation lasts, and fades over that time."""
_RETURN_HOURS = 36
"""The energy of each deviation comes back over this time."""


@cache
def answers() -> list[float]:
    """The power in each slot of a year, as a multiple of its mean size. Charging is positive."""
    hours = np.arange(0, YEAR, SLOT_SECONDS) / HOUR
    response = _LINGERING * np.exp(-hours / _LINGERING_HOURS)
    response[0] = 1
    returning = np.exp(-hours / _RETURN_HOURS)
    response -= returning * response.sum() / returning.sum()
    shocks = np.random.default_rng(0).standard_t(_DEGREES_OF_FREEDOM, len(hours))
    power = np.fft.irfft(np.fft.rfft(shocks) * np.fft.rfft(response))
    scaled: list[float] = (power / np.abs(power).mean()).tolist()
    return scaled


def answered_share(time: float, activation_share: float) -> float:
    """Of the sold power, in the slot that begins then."""
    year = answers()
    return min(max(activation_share * year[int(time) // SLOT_SECONDS % len(year)], -1.0), 1.0)


def within_soc_limits(
    answer_kw: float, setpoint_kw: float, hours_left: float, soc: float, limits: Limits
) -> float:
    """The answer ends at a SoC limit. Live, a heartbeat withdraws the reserve there in seconds.

    The setpoint runs on for `hours_left` after the slot, and keeps the energy that this needs.
    """
    hours, stored_kwh = SLOT_SECONDS / HOUR, soc * limits.capacity_kwh
    later_kwh = gained_kwh(setpoint_kw * hours_left, limits.values)
    if answer_kw > 0:
        room_kwh = limits.ceiling_kwh - stored_kwh - max(later_kwh, 0.0)
    else:
        room_kwh = limits.floor_kwh - stored_kwh - min(later_kwh, 0.0)
    factor = 1 / limits.charge_efficiency if room_kwh > 0 else limits.discharge_efficiency
    most_kw = room_kwh * factor / hours - setpoint_kw
    return sorted((0.0, answer_kw, most_kw))[1]
