"""Keep sold reserve free at each heartbeat, and tell whether it really is."""

from collections.abc import Sequence

from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.guard import Room
from commonwatt.control.dispatch.view import View
from commonwatt.market.commitments import Commitments
from commonwatt.planning.problem import (
    CEILING,
    FLOOR,
    MAX_CHARGE,
    MAX_DISCHARGE,
    Limits,
    gained_kwh,
)
from commonwatt.planning.reserve_bounds import Needs
from commonwatt.settings.reserve import Reserve
from commonwatt.timebase import HOUR
from commonwatt.words.details import detail

_TOLERANCE = 0.02
"""Of the capacity, and of the power that is kept free. Activation itself moves the SoC, and the
battery ages between the offer and its block."""
_LOOK_AHEAD_HOURS = 20 / HOUR
"""A full activation goes on until the next reading and the next setpoint."""


class ReserveKeeper:
    def __init__(
        self, reserve: Reserve, battery: Battery, sold: Commitments, part: float = 1.0
    ) -> None:
        """The battery keeps this `part` of all that is sold."""
        self._needs = Needs.of(reserve.power_margin, reserve.energy_minutes, battery.limits.values)
        self._sold, self._part, self._alarms = sold, part, battery.alarms
        battery.has_energy_for = self._has_energy
        self.spent_way = 0
        """1 while a battery that ran empty charges for its reserve, and -1 after it ran full."""

    def sold_kw(self, now: float) -> float:
        return self._part * self._sold.reserve_kw(now)

    def review(self, view: View) -> None:
        """Reserve ends at a SoC limit, and begins again once the energy that it needs is back."""
        sold_kw, stored, limits = self.sold_kw(view.now), view.stored, view.limits
        low_kwh, high_kwh = sorted(s * limits.capacity_kwh for s in (stored.soc, stored.reported))
        if not sold_kw or self._has_energy(sold_kw, stored.soc * limits.capacity_kwh, limits):
            self.spent_way = 0
        elif low_kwh - sold_kw * _LOOK_AHEAD_HOURS <= limits.floor_kwh:
            self.spent_way = 1
        elif high_kwh + sold_kw * _LOOK_AHEAD_HOURS >= limits.ceiling_kwh:
            self.spent_way = -1

    def due_kw(self, now: float) -> float:
        """What is sold, unless its energy is spent."""
        return 0.0 if self.spent_way else self.sold_kw(now)

    def limits_beside(self, reserve_kw: float, limits: Limits) -> Sequence[float]:
        """What is left for trading, as `Limits.values`."""
        needs, left = self._needs, list(limits.values)
        left[FLOOR] += needs.above_floor_kwh * reserve_kw
        left[CEILING] -= needs.below_ceiling_kwh * reserve_kw
        left[MAX_CHARGE] -= needs.power_kw * reserve_kw
        left[MAX_DISCHARGE] -= needs.power_kw * reserve_kw
        return left

    def kept_kw(self, reserve_kw: float) -> float:
        return self._needs.power_kw * reserve_kw

    def room_beside(self, reserve_kw: float, room: Room) -> Room:
        kept_kw = self.kept_kw(reserve_kw)
        return Room(controller=room.controller - kept_kw, connection=room.connection - kept_kw)

    def deliverable_kw(self, view: View, power_kw: float) -> float:
        """All that is sold, or nothing if the inverter could not safely deliver it."""
        if not (sold_kw := self.sold_kw(view.now)):
            self._alarms.clear_("reserve_unavailable")
            return 0.0
        override, stored_kwh = view.override, view.stored.soc * view.limits.capacity_kwh
        if override:  # Warn before it has taken the energy.
            hours = min((override.until - view.now) / HOUR, 1)
            stored_kwh += gained_kwh(power_kw * hours, view.limits.values)
        is_held = bool(override and not override.power_kw)
        is_sent = not (is_held or self.spent_way) and self._has_power(sold_kw, power_kw, view)
        if is_sent and self._has_energy(sold_kw, stored_kwh, view.limits):
            why = None
        elif override:
            why = detail("reserve_overridden", kw=sold_kw)
        elif is_sent or self.spent_way:
            why = detail("reserve_lacks_energy", kw=sold_kw)
        else:
            why = detail("reserve_lacks_power", kw=sold_kw)
        self._alarms.set_("reserve_unavailable", why, view.now)
        return sold_kw if is_sent else 0.0

    def report_stop(self, now: float) -> None:
        why = detail("reserve_stopped", kw=kw) if (kw := self.sold_kw(now)) else None
        self._alarms.set_("reserve_unavailable", why, now)

    def _has_power(self, reserve_kw: float, power_kw: float, view: View) -> bool:
        needed_kw, limits = self.kept_kw(reserve_kw) * (1 - _TOLERANCE), view.limits
        for way, rating_kw in ((1.0, limits.max_charge_kw), (-1.0, limits.max_discharge_kw)):
            allowed_kw = view.allowed_kw(charging=way > 0)
            if allowed_kw is None or min(rating_kw, *allowed_kw) - way * power_kw < needed_kw:
                return False
        return True

    def _has_energy(self, reserve_kw: float, stored_kwh: float, limits: Limits) -> bool:
        left, slack_kwh = self.limits_beside(reserve_kw, limits), _TOLERANCE * limits.capacity_kwh
        slack_kwh = min(slack_kwh, self._needs.below_ceiling_kwh * reserve_kw / 2)
        return left[FLOOR] - slack_kwh <= stored_kwh <= left[CEILING] + slack_kwh
