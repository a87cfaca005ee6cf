"""One plant that may be curtailed: what it makes, and what it was told."""

from dataclasses import dataclass

from commonwatt.control.messages import PlantLimit, PlantReading


@dataclass(frozen=True)
class PlantStatus:
    member: str | None
    reading: PlantReading | None
    is_heard: bool
    limit: PlantLimit | None
    """As it was last sent."""
    curtailed_kw: float | None
    """What it holds back now. None if that is unknown."""
