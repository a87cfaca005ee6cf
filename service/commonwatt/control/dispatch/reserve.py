"""Keep sold reserve free at each heartbeat, and tell whether it really is."""

import math
from collections.abc import Sequence

from commonwatt.control.alarms import Alarms
from commonwatt.control.battery.stored_energy import StoredEnergy
from commonwatt.control.dispatch.guard import Room
from commonwatt.control.dispatch.room import RoomFinder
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
from commonwatt.words.details import Detail, detail

_TOLERANCE = 0.02
"""Of the capacity, and of the power that is kept free. Activation itself moves the SoC, and the
battery ages between the offer and its block."""
_LOOK_AHEAD_HOURS = 20 / HOUR
"""A full activation goes on until the next reading and the next setpoint."""


class ReserveKeeper:
    def __init__(
        self, reserve: Reserve, limits: Limits, sold: Commitments, room: RoomFinder, alarms: Alarms
    ) -> None:
        self._needs = Needs.of(reserve.power_margin, reserve.energy_minutes, limits.values)
        self.sold_kw, self._room, self._alarms = sold.reserve_kw, room, alarms
        self.spent_way = 0
        """1 while a battery that ran empty charges for its reserve, and -1 after it ran full."""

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

    def deliverable_kw(
        self, now: float, view: View | None, power_kw: float, unchecked_kw: float
    ) -> float:
        """All that is sold, or nothing if the inverter could not safely deliver it."""
        sold_kw, sent_kw, lacking = self.sold_kw(now), 0.0, "control"
        override = view.override if view else None
        if sold_kw and view and not (override and not override.power_kw):
            if self.spent_way:
                lacking = "energy"
            elif self._has_power(sold_kw, power_kw, view, unchecked_kw):
                sent_kw, lacking = sold_kw, ""
            else:
                lacking = "power"
            stored_kwh = view.stored.soc * view.limits.capacity_kwh
            if override:  # Warn before it has taken the energy.
                hours = min((override.until - now) / HOUR, 1)
                stored_kwh += gained_kwh(power_kw * hours, view.limits.values)
            if not self._has_energy(sold_kw, stored_kwh, view.limits):
                lacking = lacking or "energy"
        if sold_kw and lacking:
            why = _why("override" if override else lacking, sold_kw)
            self._alarms.raise_("reserve_unavailable", why, now)
        else:
            self._alarms.clear_("reserve_unavailable")
        return sent_kw

    def was_held(
        self, reserve_kw: float, soc_before: float, stored: StoredEnergy, limits: Limits
    ) -> bool:
        """Whether the reserve that was sent was really there, since the reading before."""
        if stored.fault or "not_following" in self._alarms:
            return False
        kwh = limits.capacity_kwh
        return all(self._has_energy(reserve_kw, s * kwh, limits) for s in (soc_before, stored.soc))

    def _has_power(
        self, reserve_kw: float, power_kw: float, view: View, unchecked_kw: float
    ) -> bool:
        needed_kw, limits = self.kept_kw(reserve_kw) * (1 - _TOLERANCE), view.limits
        for way, rating_kw in ((1.0, limits.max_charge_kw), (-1.0, limits.max_discharge_kw)):
            room = self._room.room(way, view.battery, view.meters, False, math.inf, unchecked_kw)
            most_kw = min(rating_kw, room.controller, room.connection) if room else -math.inf
            if most_kw - way * power_kw < needed_kw:
                return False
        return True

    def _has_energy(self, reserve_kw: float, stored_kwh: float, limits: Limits) -> bool:
        left, slack_kwh = self.limits_beside(reserve_kw, limits), _TOLERANCE * limits.capacity_kwh
        slack_kwh = min(slack_kwh, self._needs.below_ceiling_kwh * reserve_kw / 2)
        return left[FLOOR] - slack_kwh <= stored_kwh <= left[CEILING] + slack_kwh


def _why(cause: str, kw: float) -> Detail:
    return {
        "override": detail("reserve_overridden", kw=kw),
        "control": detail("reserve_stopped", kw=kw),
        "power": detail("reserve_lacks_power", kw=kw),
        "energy": detail("reserve_lacks_energy", kw=kw),
    }[cause]
