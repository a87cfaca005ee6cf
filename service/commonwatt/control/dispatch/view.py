"""What one heartbeat knows, frozen before anything is decided."""

from dataclasses import dataclass

from commonwatt.control.battery.stored_energy import StoredEnergy
from commonwatt.control.messages import Override, Telemetry
from commonwatt.control.meters.meters import MeterView
from commonwatt.planning.problem import Limits


@dataclass(slots=True)
class View:
    """There is one only while the battery's readings are fresh and agree."""

    now: float
    battery: Telemetry
    stored: StoredEnergy
    meters: MeterView | None
    limits: Limits
    override: Override | None
