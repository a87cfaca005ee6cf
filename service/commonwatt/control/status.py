"""What the daemon, the page and a replay may know of the manager at one moment."""

from dataclasses import dataclass
from typing import Self

from commonwatt.control.alarms import Alarm
from commonwatt.control.battery.battery import Battery
from commonwatt.control.battery.faults import Fault
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry
from commonwatt.control.meters.meters import MeterView
from commonwatt.planning.problem import Limits


@dataclass(frozen=True)
class BatteryStatus:
    id: str
    reading: Telemetry | None
    is_heard: bool
    fault: Fault | None
    """Why it is stopped, if its readings disagree."""
    estimated_soc: float | None
    limits: Limits
    learned_capacity_kwh: float | None
    learned_round_trip_efficiency: float | None
    soh: float
    is_worn_out: bool
    wears_out_at: float | None
    equivalent_full_cycles: float
    override: Override | None
    setpoint: Setpoint

    @classmethod
    def of(cls, battery: Battery, now: float) -> Self:
        stored, health = battery.stored, battery.health
        return cls(
            battery.id,
            battery.reading,
            battery.is_heard(now),
            stored.fault,
            stored.soc if battery.reading else None,
            battery.limits,
            stored.learned.capacity_kwh(battery.limits),
            stored.learned.round_trip_efficiency,
            health.soh(now),
            health.worn_out,
            health.wears_out_at(now),
            health.equivalent_full_cycles,
            battery.override,
            battery.setpoint,
        )

    @property
    def power_kw(self) -> float | None:
        """None unless its readings are fresh and agree."""
        return self.reading.power_kw if self.reading and self.is_heard and not self.fault else None


@dataclass(frozen=True)
class Status:
    time: float
    is_healthy: bool
    batteries: tuple[BatteryStatus, ...]
    meters: MeterView | None
    """As the last heartbeat froze them."""
    meter_reading: MeterReading | None
    """The last one of the whole community."""
    has_heard_members: bool
    alarms: tuple[Alarm, ...]
    totals: dict[str, float]

    @property
    def battery(self) -> BatteryStatus:
        """The one that `[battery]` describes."""
        return self.batteries[0]
