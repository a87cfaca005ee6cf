"""Hand out the room on the circuits among the batteries, once for each heartbeat."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from commonwatt.connections.limits import Circuit
from commonwatt.control.battery.battery import Battery
from commonwatt.control.meters.meters import MeterView


class Free(NamedTuple):
    """The most that one battery may charge and discharge. Below zero there is no room."""

    charge_kw: float = math.inf
    discharge_kw: float = math.inf


ALL_FREE = Free()


def hand_out(
    battery: Battery, batteries: Sequence[Battery], meters: MeterView | None, now: float
) -> Free | None:
    """What is left for `battery`. None if a circuit's meter is silent.

    Call it for each battery just before its setpoint is issued. Every other battery holds the
    larger of what it runs at and what it was last sent. So room is never handed out twice, a
    reduction never waits, and room that it frees is used again only once that is measured.
    """
    charge_kw = discharge_kw = math.inf
    for circuit in battery.circuits:
        if (others_kw := draw_kw(circuit, meters)) is None:
            return None
        sharing = [one for one in batteries if circuit in one.circuits]
        import_kw, export_kw = circuit.in_force.room_kw(
            others_kw + sum(one.settings.standby_kw for one in sharing)
        )
        for other in sharing:
            if other is not battery:
                charging_kw, discharging_kw = other.held_kw(now)
                import_kw, export_kw = import_kw - charging_kw, export_kw - discharging_kw
        charge_kw, discharge_kw = min(charge_kw, import_kw), min(discharge_kw, export_kw)
    return Free(charge_kw, discharge_kw)


def silent_meter(battery: Battery, meters: MeterView | None) -> str | None:
    """The first meter that a limit of this battery needs and does not have."""
    return next((c.meter for c in battery.circuits if draw_kw(c, meters) is None), None)


def flow_kw(
    circuit: Circuit, batteries: Sequence[Battery], meters: MeterView | None, now: float
) -> float | None:
    """All that is drawn through a circuit, as far as it is measured."""
    if (others_kw := draw_kw(circuit, meters)) is None:
        return None
    behind = (one for one in batteries if circuit in (one.circuit, one.circuit.parent))
    return others_kw + sum(one.running_kw(now) + one.settings.standby_kw for one in behind)


def draw_kw(circuit: Circuit, meters: MeterView | None) -> float | None:
    """Without the batteries."""
    if circuit.meter is None:
        return 0.0
    return meters.measured_kw.get(circuit.meter) if meters else None
