"""What a battery did while nobody heard it."""

from commonwatt.planning.problem import Limits, gained_kwh
from commonwatt.timebase import HOUR

_SOC_NOISE = 0.03
_STANDBY_SOC_PER_HOUR = 0.005


def unseen_kwh(
    soc_change: float, ordered_kwh: float, seconds: float, rating_kw: float, limits: Limits
) -> float | None:
    """The energy at the AC terminals that the change of SoC stands for.

    None if the last setpoints (`ordered_kwh`), rounding and standby explain the change, or if no
    power could. A rounded SoC says less about a short gap than the setpoints do.
    """
    hours, capacity_kwh = seconds / HOUR, limits.capacity_kwh
    surprise = soc_change - gained_kwh(ordered_kwh, limits.values) / capacity_kwh
    if -_SOC_NOISE - _STANDBY_SOC_PER_HOUR * hours <= surprise <= _SOC_NOISE:
        return None
    stored = soc_change * capacity_kwh
    kwh = stored / limits.charge_efficiency if stored > 0 else stored * limits.discharge_efficiency
    return kwh if abs(kwh) <= rating_kw * hours + _SOC_NOISE * capacity_kwh else None
