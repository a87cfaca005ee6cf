"""What the meters and the controller leave for the battery in one cycle."""

import math

from commonwatt.connections.limits import Others
from commonwatt.connections.site import Connections
from commonwatt.control.dispatch.guard import UNLIMITED, Room, metered_room_kw
from commonwatt.control.messages import Telemetry
from commonwatt.control.meters.meters import MeterView
from commonwatt.settings.plant import Planner


def is_held_to_meter(planner: Planner) -> bool:
    """Whether the planner has rules about surplus and need, which the meter can hold it to."""
    return planner.mode == "self_consumption" or not planner.discharge_into_surplus


class RoomFinder:
    def __init__(self, planner: Planner, connections: Connections) -> None:
        self._limits, self._standby_kw = connections.battery_limits, connections.standby_kw
        self._self_consumption = planner.mode == "self_consumption"
        self._is_held_to_meter = is_held_to_meter(planner)

    def unknown(self, meters: MeterView | None) -> Others | None:
        """Whose power a limit needs and does not have."""
        for _, others in self._limits:
            if _draw_kw(others, meters) is None:
                return others
        return None

    def room(
        self,
        wanted_kw: float,
        battery: Telemetry,
        meters: MeterView | None,
        is_planned: bool,
        peak_kw: float,
        unchecked_kw: float = math.inf,
    ) -> Room | None:
        """None if that needs a value which is unknown. Only a plan is held to the surplus.

        A power above `unchecked_kw` must fit both ways, since the battery may do the opposite.
        """
        controller_kw = battery.max_charge_kw if wanted_kw > 0 else battery.max_discharge_kw
        if meters is None and controller_kw is None and not self._limits:
            return UNLIMITED
        meter_kw = below_peak_kw = connection_kw = math.inf
        for limit, others in self._limits:
            if (draw_kw := _draw_kw(others, meters)) is None:
                return None
            both_kw = limit.room_kw(draw_kw)
            opposite_kw = max(both_kw[wanted_kw > 0], unchecked_kw)
            connection_kw = min(connection_kw, both_kw[wanted_kw < 0], opposite_kw)
        if meters and is_planned and self._is_held_to_meter:
            if meters.surplus_kw is not None:
                meter_kw = metered_room_kw(wanted_kw, meters.surplus_kw, self._self_consumption)
            elif wanted_kw < 0 or self._self_consumption:
                return None
        if meters and wanted_kw > 0 and meters.likely_host_kw is not None:
            below_peak_kw = peak_kw - meters.likely_host_kw - self._standby_kw
        controller_kw = math.inf if controller_kw is None else controller_kw
        return Room(meter_kw, below_peak_kw, controller_kw, connection_kw)


def _draw_kw(others: Others, meters: MeterView | None) -> float | None:
    if others is Others.NOBODY:
        return 0.0
    if meters is None:
        return None
    return meters.host_kw if others is Others.HOST else meters.community_kw
