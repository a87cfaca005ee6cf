"""Keep a battery calm at its SoC limits, and bring it back from below the lower one."""

from commonwatt.planning.problem import Limits

RELEASE = 0.03
"""How far SoC must be from a limit that stopped the battery, unless it is sent the other way.
A reading moves by a point or two when the load comes off."""
RECHARGE_BELOW = 0.02
ALARM_BELOW = 0.05
RECHARGE_C = 0.1

_TAPER_ZONE = 0.15
_NEAR_A_LIMIT = 0.1


def may_taper(soc: float, limits: Limits, *, charging: bool) -> bool:
    """Whether the battery is so near full or empty that it may well take or give less."""
    if charging:
        return soc >= min(1 - _TAPER_ZONE, limits.ceiling_kwh / limits.capacity_kwh - _NEAR_A_LIMIT)
    return soc <= max(_TAPER_ZONE, limits.floor_kwh / limits.capacity_kwh + _NEAR_A_LIMIT)


class SocLimits:
    def __init__(self) -> None:
        self._stopped = 0
        """1 after a stop at the upper limit, and -1 at the lower."""
        self.is_recharging = False

    def cautious_kwh(
        self, wanted_kw: float, reported: float, estimated: float, limits: Limits
    ) -> float:
        """The stored energy to guard on: whichever of the two is nearer the limit ahead."""
        if wanted_kw > 0:
            way, limit_kwh, soc = (
                1,
                limits.ceiling_kwh,
                reported if reported > estimated else estimated,
            )
        else:
            way, limit_kwh, soc = (
                -1,
                limits.floor_kwh,
                reported if reported < estimated else estimated,
            )
        stored_kwh = soc * limits.capacity_kwh
        left_kwh = way * (limit_kwh - stored_kwh)
        if left_kwh <= 0 or (self._stopped == way and left_kwh < RELEASE * limits.capacity_kwh):
            self._stopped = way
            return limit_kwh
        self._stopped = 0
        return stored_kwh

    def review(self, below_floor: float) -> None:
        """`below_floor` is a share of capacity."""
        self.is_recharging = below_floor > (0.0 if self.is_recharging else RECHARGE_BELOW)
