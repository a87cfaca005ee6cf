"""What the daemon, the page and a replay may know of the manager at one moment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from commonwatt.control.alarms import Alarm
from commonwatt.control.battery.battery import Battery
from commonwatt.control.battery.faults import Fault
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry
from commonwatt.control.meters.meters import MeterView
from commonwatt.control.plants.plant import PlantStatus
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
    label: str | None
    """As in its alarms."""
    is_healthy: bool

    @classmethod
    def of(cls, battery: Battery, now: float, *, is_healthy: bool) -> Self:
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
            battery.label,
            is_healthy,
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
    plants: tuple[PlantStatus, ...] = ()

    @property
    def battery(self) -> BatteryStatus:
        """The one that `[battery]` describes."""
        return self.batteries[0]

    @cached_property
    def total(self) -> BatteryStatus:
        """All batteries as one."""
        return _as_one(self.batteries) if len(self.batteries) > 1 else self.battery


def _as_one(each: Sequence[BatteryStatus]) -> BatteryStatus:
    """The power is that of those whose power is known. Fractions are weighed by capacity."""

    def mean(value: Callable[[BatteryStatus], float | None]) -> float | None:
        known = [(v, one.limits.capacity_kwh) for one in each if (v := value(one)) is not None]
        return sum(v * kwh for v, kwh in known) / sum(kwh for _, kwh in known) if known else None

    running = [one for one in each if one.power_kw is not None]
    readings = [one.reading for one in running or each if one.reading]
    reading, soc = None, mean(lambda one: one.reading.soc if one.reading else None)
    if soc is not None:
        reading = Telemetry(max(r.time for r in readings), soc, sum(r.power_kw for r in readings))
    override = None
    if len(orders := [one.override for one in each if one.override]) == len(each):
        first_to_end = min(orders, key=lambda order: order.until)
        override = replace(first_to_end, power_kw=sum(order.power_kw for order in orders))
    learned = [one.learned_capacity_kwh for one in each if one.learned_capacity_kwh is not None]
    has_learned = len(learned) == len(each)
    limits = Limits(
        sum(one.limits.capacity_kwh for one in each),
        sum(one.limits.floor_kwh for one in each),
        sum(one.limits.ceiling_kwh for one in each),
        sum(one.limits.max_charge_kw for one in each),
        sum(one.limits.max_discharge_kw for one in each),
        mean(lambda one: one.limits.charge_efficiency) or 0.0,
        mean(lambda one: one.limits.discharge_efficiency) or 0.0,
    )
    # The one that does the most gives the reason.
    foremost = max(running or each, key=lambda b: (abs(b.setpoint.power_kw), not b.override))
    return replace(
        foremost,
        reading=reading,
        estimated_soc=mean(lambda one: one.estimated_soc),
        limits=limits,
        learned_capacity_kwh=sum(learned) if has_learned else None,
        learned_round_trip_efficiency=mean(lambda one: one.learned_round_trip_efficiency)
        if has_learned
        else None,
        soh=mean(lambda one: one.soh) or 0.0,
        is_worn_out=any(one.is_worn_out for one in each),
        wears_out_at=min(filter(None, (one.wears_out_at for one in each)), default=None),
        equivalent_full_cycles=mean(lambda one: one.equivalent_full_cycles) or 0.0,
        override=override,
        setpoint=replace(
            foremost.setpoint,
            id=max(one.setpoint.id for one in each),
            power_kw=sum(one.setpoint.power_kw for one in each),
            reserve_kw=sum(one.setpoint.reserve_kw for one in each),
        ),
        label=None,
        is_healthy=all(one.is_healthy for one in each),
    )
