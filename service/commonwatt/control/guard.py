"""Narrow a wanted power to what is safe now.

Every limit allows 0 kW, so the guard only ever moves a setpoint toward idle.
"""

from commonwatt.connections.limits import Others
from commonwatt.connections.site import Connections
from commonwatt.control import reasons
from commonwatt.control.messages import MeterReading, Telemetry
from commonwatt.planning.problem import Limits
from commonwatt.settings.site import Site

ROUNDING_KW = 1e-6


def charge_room_kw(stored_kwh: float, ceiling_kwh: float, efficiency: float, hours: float) -> float:
    return (ceiling_kwh - stored_kwh) / efficiency / hours


def discharge_room_kw(
    stored_kwh: float, floor_kwh: float, efficiency: float, hours: float
) -> float:
    return (stored_kwh - floor_kwh) * efficiency / hours


def within_meter_kw(planned_kw: float, surplus_kw: float, self_consumption: bool) -> float:
    """Never discharge into a surplus. In self-consumption, also keep within surplus and need."""
    if planned_kw > 0:
        limit_kw = max(surplus_kw, 0.0) if self_consumption else planned_kw
        return limit_kw if planned_kw > limit_kw + ROUNDING_KW else planned_kw
    limit_kw = min(surplus_kw, 0.0) if self_consumption or surplus_kw > 0 else planned_kw
    return limit_kw if planned_kw < limit_kw - ROUNDING_KW else planned_kw


class Guard:
    def __init__(self, site: Site) -> None:
        connections = Connections(site)
        self._grid, self._host = connections.grid, connections.battery.limit
        self._shares_connection = connections.on_grid is Others.COMMUNITY
        self._self_consumption = site.planner.mode == "self_consumption"
        self.follows_meter = self._self_consumption or not site.planner.discharge_into_surplus

    def follow_meter(self, planned_kw: float, meter: MeterReading | None) -> tuple[float, str]:
        """Hold the plan to the planner's own rules, as the meter now shows surplus and need."""
        if not planned_kw or (planned_kw > 0 and not self._self_consumption):
            return planned_kw, reasons.PLAN
        if meter is None:
            return 0.0, reasons.STALE_METER
        power_kw = within_meter_kw(planned_kw, meter.pv_kw - meter.load_kw, self._self_consumption)
        if power_kw == planned_kw:
            return planned_kw, reasons.PLAN
        return power_kw, reasons.METERED_SURPLUS if planned_kw > 0 else reasons.METERED_NEED

    def behind_host(
        self, wanted_kw: float, reason: str, draw_kw: float, peak_kw: float
    ) -> tuple[float, str]:
        """Keep the meter that the battery is behind within its connection and the month's peak."""
        charge_kw, discharge_kw = self._host.room_kw(draw_kw)
        for most_kw, cause in (
            (charge_kw, reasons.GRID_LIMIT),
            (peak_kw - draw_kw, reasons.PEAK_LIMIT),
        ):
            if wanted_kw > (room_kw := max(most_kw, 0.0)) + ROUNDING_KW:
                wanted_kw, reason = room_kw, cause
        if wanted_kw < (room_kw := min(-discharge_kw, 0.0)) - ROUNDING_KW:
            return room_kw, reasons.GRID_LIMIT
        return wanted_kw, reason

    def narrow(
        self,
        wanted_kw: float,
        reason: str,
        limits: Limits,
        battery: Telemetry,
        meter: MeterReading | None,
        hours: float,
    ) -> tuple[float, str]:
        """The power to command, and why. It must stay safe for `hours` after `battery` was read."""
        if not wanted_kw:
            return 0.0, reason
        others_kw = 0.0
        if self._shares_connection:
            if meter is None:
                return 0.0, reasons.STALE_METER
            others_kw = meter.load_kw - meter.pv_kw
        stored = battery.soc * limits.capacity_kwh
        if wanted_kw > 0:
            room = charge_room_kw(stored, limits.ceiling_kwh, limits.charge_efficiency, hours)
            bounds = (
                (limits.max_charge_kw, reasons.POWER_LIMIT),
                (battery.max_charge_kw, reasons.CONTROLLER_LIMIT),
                (self._grid.room_kw(others_kw)[0], reasons.GRID_LIMIT),
                (room, reasons.SOC_MAX),
            )
        else:
            room = discharge_room_kw(stored, limits.floor_kwh, limits.discharge_efficiency, hours)
            bounds = (
                (limits.max_discharge_kw, reasons.POWER_LIMIT),
                (battery.max_discharge_kw, reasons.CONTROLLER_LIMIT),
                (self._grid.room_kw(others_kw)[1], reasons.GRID_LIMIT),
                (room, reasons.SOC_MIN),
            )
        size_kw = abs(wanted_kw)
        for bound_kw, cause in bounds:
            if bound_kw is not None and bound_kw < size_kw:
                if bound_kw < size_kw - ROUNDING_KW:
                    reason = cause
                if bound_kw <= 0:
                    return 0.0, reason
                size_kw = bound_kw
        return (size_kw if wanted_kw > 0 else -size_kw), reason
