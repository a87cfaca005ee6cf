"""What a battery's power is worth in a step whose flows are measured, and the best such power.

A ladder says the same for a forecast. Both take their prices from `Market.margins`.
"""

import math

from commonwatt.arrays import Floats, inner_kernel, kernel
from commonwatt.planning.problem import CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY, SLOPE, X, Y

# Columns of the margins, for each step, in EUR/kWh. A shared kWh is worth one amount if this meter
# buys it, and another if it sells it.
# Of that, UNPAID_OUT is not earned on the battery's own feed-in. PREPAID_IN is the cost of a kWh
# that it charges through the meter. `generation.py` says why.
BUY, SELL, SHARED_IN, SHARED_OUT, CARBON, UNPAID_OUT, PREPAID_IN = range(7)
MARGINS_SIZE = 7
# Entries of the rules. CREDIT is the storage credit, or negative for a meter on the tariff.
CREDIT, EXPORT_KW, STANDBY_KW, CHARGE_FEE, DISCHARGE_FEE, MIN_POWER_KW = range(6)
# Entries of a situation. Powers hold for the rest of the step, and are without the battery.
(
    SURPLUS_KW,
    HOST_KW,
    UNSHARED_KW,  # Surplus that the sharing window has left so far, spread over that time.
    DRAWN_KW,  # The same for what the battery's meter has drawn in this step.
    LEAST_KW,
    MOST_KW,
    AGREED_KW,  # Each kWh above this power costs ABOVE_EUR more, and each below saves BELOW_EUR.
    ABOVE_EUR,
    BELOW_EUR,
    PEAK_ROOM_KW,  # Each kWh above this power raises the month's peak, for PEAK_EUR.
    PEAK_EUR,
) = range(11)
SITUATION_SIZE = 11

_SAME_EUR, _SAME_KWH = 1e-9, 1e-7
_KINKS = 11


@kernel
def earned_eur_per_hour(power_kw: float, margin: Floats, rules: Floats, seen: Floats) -> float:
    """Up to a constant. Sources: as for the `sides` of OwnMeter and TariffMeter."""
    charge_kw, discharge_kw = max(power_kw, 0.0), max(-power_kw, 0.0)
    surplus_kw, others_kw = seen[SURPLUS_KW], seen[SURPLUS_KW] + seen[HOST_KW]
    eur = -rules[CHARGE_FEE] * charge_kw - rules[DISCHARGE_FEE] * discharge_kw
    if rules[CREDIT] >= 0:
        shared_kw = min(max(surplus_kw + seen[UNSHARED_KW], 0.0), rules[CREDIT] * charge_kw)
        eur += margin[SELL] * discharge_kw - margin[BUY] * charge_kw + margin[SHARED_IN] * shared_kw
        need_kw = power_kw + rules[STANDBY_KW] - surplus_kw
    else:
        meter_kw = power_kw + rules[STANDBY_KW] + seen[HOST_KW] + seen[DRAWN_KW]
        meter_kw = max(meter_kw, -rules[EXPORT_KW])
        need_kw = meter_kw - seen[DRAWN_KW] - others_kw
        shared_kw = max(meter_kw, 0.0) - max(need_kw - seen[UNSHARED_KW], 0.0)
        eur += margin[SHARED_IN if others_kw > 0 else SHARED_OUT] * shared_kw
        eur -= margin[BUY if meter_kw > 0 else SELL] * meter_kw
        idle_kw = rules[STANDBY_KW] + seen[HOST_KW] + seen[DRAWN_KW]
        fed_kw = max(min(idle_kw, 0.0) - meter_kw, 0.0)
        needed_kw = max(need_kw + fed_kw - seen[UNSHARED_KW], 0.0)
        eur -= margin[UNPAID_OUT] * min(fed_kw, needed_kw)
        eur -= margin[PREPAID_IN] * max(charge_kw + min(idle_kw, 0.0), 0.0)
    off_kw = power_kw - seen[AGREED_KW]
    eur -= seen[ABOVE_EUR if off_kw > 0 else BELOW_EUR] * off_kw
    eur -= seen[PEAK_EUR] * max(power_kw - seen[PEAK_ROOM_KW], 0.0)
    return float(eur - margin[CARBON] * max(need_kw, 0.0))


@inner_kernel
def _kink_kw(number: int, rules: Floats, seen: Floats) -> float:
    """The powers at which the slope of the earnings can change, and the ends of their range."""
    own_kw = seen[SURPLUS_KW] - rules[STANDBY_KW]
    idle_meter_kw = rules[STANDBY_KW] + seen[HOST_KW] + seen[DRAWN_KW]
    shared_kw = own_kw + seen[UNSHARED_KW]
    if rules[CREDIT] > 0:
        shared_kw = (seen[SURPLUS_KW] + seen[UNSHARED_KW]) / rules[CREDIT]
    return float(
        (
            0.0,
            seen[LEAST_KW],
            seen[MOST_KW],
            own_kw,
            shared_kw,
            -idle_meter_kw,
            -idle_meter_kw - rules[EXPORT_KW],
            seen[AGREED_KW],
            seen[PEAK_ROOM_KW],
            rules[MIN_POWER_KW],
            -rules[MIN_POWER_KW],
        )[number]
    )


@inner_kernel
def _worth_eur(
    power_kw: float,
    hours: float,
    stored_kwh: float,
    stored_value: Floats,
    limits: Floats,
    margin: Floats,
    rules: Floats,
    seen: Floats,
) -> float:
    """The rest of the step, and what is stored at its end. Minus infinity if it is not allowed."""
    factor = limits[CHARGE_EFFICIENCY] if power_kw > 0 else 1 / limits[DISCHARGE_EFFICIENCY]
    end_kwh, i = stored_kwh + power_kw * hours * factor, len(stored_value) - 1
    if not (
        seen[LEAST_KW] <= power_kw <= seen[MOST_KW]
        and stored_value[0, X] - _SAME_KWH <= end_kwh <= stored_value[i, X] + _SAME_KWH
        and not 0 < abs(power_kw) < rules[MIN_POWER_KW]
    ):
        return -math.inf
    while i and stored_value[i, X] > end_kwh:
        i -= 1
    later_eur = stored_value[i, Y] + stored_value[i, SLOPE] * (end_kwh - stored_value[i, X])
    return float(later_eur + hours * earned_eur_per_hour(power_kw, margin, rules, seen))


@kernel
def best_power_kw(
    hours: float,
    stored_kwh: float,
    stored_value: Floats,
    limits: Floats,
    margin: Floats,
    rules: Floats,
    seen: Floats,
    preferred_kw: float,
    indifference_eur: float,
) -> float:
    """The best power for `hours`. Both parts are piecewise linear, so it is at a kink of one.

    `preferred_kw` stays unless another earns `indifference_eur` more, or if none is allowed.
    """
    best_kw, best_eur = preferred_kw, -math.inf
    for number in range(_KINKS + len(stored_value)):
        if number < _KINKS:
            power_kw = _kink_kw(number, rules, seen)
        else:
            kwh = stored_value[number - _KINKS, X] - stored_kwh
            kwh *= 1 / limits[CHARGE_EFFICIENCY] if kwh > 0 else limits[DISCHARGE_EFFICIENCY]
            power_kw = kwh / hours if abs(kwh) > _SAME_KWH else 0.0
        eur = _worth_eur(power_kw, hours, stored_kwh, stored_value, limits, margin, rules, seen)
        is_smaller = abs(power_kw) < abs(best_kw)
        if eur > best_eur + (-_SAME_EUR if is_smaller else _SAME_EUR):
            best_kw, best_eur = power_kw, eur
    eur = _worth_eur(preferred_kw, hours, stored_kwh, stored_value, limits, margin, rules, seen)
    return preferred_kw if eur > best_eur - indifference_eur - _SAME_EUR else best_kw
