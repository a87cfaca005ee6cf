"""Tell, without solving, that an optimal plan begins with a rest. A sweep needs no more of it.

Charging now is in vain if a later step can charge as cheaply before any pays more for the energy.
Any plan that charges now can then be changed into one that does not, and earns as much. The same
holds for discharging, with the signs turned round.
"""

import math

from commonwatt.arrays import Floats
from commonwatt.planning.kernels import SAME_KWH
from commonwatt.planning.problem import (
    CEILING,
    CHARGE,
    CHARGE_EFFICIENCY,
    DISCHARGE,
    DISCHARGE_EFFICIENCY,
    EUR_PER_KWH,
    FLOOR,
    KWH,
    MAX_CHARGE,
    MAX_DISCHARGE,
)


def is_sure_to_rest(
    ladders: Floats, first: int, end: int, hours: float, limits: Floats, stored: float, hold: bool
) -> bool:
    """False means that only the solver can tell."""
    for side in (DISCHARGE, CHARGE):
        room_kwh = limits[CEILING] - stored if side == CHARGE else stored - limits[FLOOR]
        gain = gains_eur_per_kwh(ladders, first, side, hours, limits)[0]
        if room_kwh <= SAME_KWH or gain == -math.inf:
            continue
        for step in range(first + 1, end):
            if not gain + gains_eur_per_kwh(ladders, step, 1 - side, hours, limits)[0] <= 0:
                return False
            if gains_eur_per_kwh(ladders, step, side, hours, limits)[1] >= gain:
                break
        else:
            if not gain <= 0 or (hold and side == CHARGE):
                return False
    return True


def gains_eur_per_kwh(
    ladders: Floats, step: int, side: int, hours: float, limits: Floats
) -> tuple[float, float]:
    """The most and the least that a step earns for each stored kWh that it moves this way.

    The least is minus infinity unless the step can move all that the battery holds.
    """
    if side == CHARGE:
        per_kwh, most_kw = limits[CHARGE_EFFICIENCY], limits[MAX_CHARGE]
    else:
        per_kwh, most_kw = 1 / limits[DISCHARGE_EFFICIENCY], limits[MAX_DISCHARGE]
    most, least, kwh = -math.inf, math.inf, 0.0
    for rung in range(ladders.shape[2]):
        if ladders[step, side, rung, KWH] > 0:
            price = ladders[step, side, rung, EUR_PER_KWH]
            gain = (-price if side == CHARGE else price) / per_kwh
            most, least = max(most, gain), min(least, gain)
            kwh += ladders[step, side, rung, KWH]
    moves_all = min(kwh, most_kw * hours) * per_kwh >= limits[CEILING] - limits[FLOOR]
    return most, least if moves_all else -math.inf
