"""What the manager hears and says. Times are seconds since 1970; positive power charges."""

from dataclasses import dataclass

from commonwatt.control import reasons


@dataclass(slots=True)
class Telemetry:
    """A reading of the battery. The ledger takes its power to hold since the reading before."""

    time: float
    soc: float
    power_kw: float
    max_charge_kw: float | None = None
    max_discharge_kw: float | None = None


@dataclass(slots=True)
class MeterReading:
    """PV and load of the community or of one member, which hold until the next reading."""

    time: float
    pv_kw: float
    load_kw: float
    host: tuple[float, float] | None = None
    """PV and load at the meter that the battery is behind, in a reading of the community."""
    member: str | None = None
    includes_battery: bool = False
    """Whether the battery's power is part of the load."""
    period_seconds: float | None = None
    """The longest that the meter promises to stay quiet, if it makes a promise."""


@dataclass(slots=True)
class Setpoint:
    id: int
    power_kw: float
    issued_at: float
    valid_until: float
    reason: str
    reserve_kw: float = 0.0
    """How far the inverter may leave `power_kw`, either way, to answer the frequency."""

    @property
    def is_last(self) -> bool:
        return self.reason == reasons.SHUTDOWN


@dataclass(slots=True)
class Override:
    """An operator's order. It replaces the plan, and the guard still narrows it."""

    power_kw: float
    until: float
    issued_at: float
    in_shadow: bool = False
    """Given while nothing was commanded, and so never meant for the battery."""


@dataclass(slots=True)
class PlantReading:
    """Of all the inverters that may be limited at one meter. It holds since the reading before."""

    time: float
    member: str | None
    """None is the community's own plant."""
    output_kw: float
    limit_kw: float | None = None
    """The limit of ours that the inverters say they keep."""
    available_kw: float | None = None
    """What they could make without it. If they cannot tell, the manager estimates that."""
    least_kw: float = 0.0
    """The lowest limit that they are ever set to."""


@dataclass(slots=True)
class PlantLimit:
    member: str | None
    limit_kw: float | None
    """The most that the plant may make. None ends the limit."""
    for_grid: bool
    """If so it should stay when commands stop. One for a price should lapse."""
    issued_at: float
    valid_until: float


@dataclass(frozen=True, slots=True)
class Timing:
    setpoint_seconds: float
    """How long a setpoint is valid."""
    stale_seconds: float
    """The age beyond which a reading is not used."""
    lag_seconds: float = 30.0
    """How far a battery may be behind its setpoint, and a meter behind an inverter."""
