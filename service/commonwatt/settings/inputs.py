"""Sections that say where prices, PV and load come from."""

from datetime import datetime
from typing import Literal, Self

from pydantic import Field, model_validator

from commonwatt.settings.base import NotNegative, Section, SitePath, ZoneName


class SeriesFile(Section):
    """One series in a file."""

    file: SitePath
    """The file, relative to the site file."""
    column: str | None = None
    """The column to read, where there are several."""
    unit: str | None = None
    """`EUR/MWh`, `EUR/kWh`, `ct/kWh`; `Wh`, `kWh`, `MWh`; or `W`, `kW`, `MW`."""
    scale: NotNegative = 1.0
    """Multiplies every value."""
    timezone: ZoneName | None = None
    """The zone of times that carry no offset."""
    start: datetime | None = None
    """Start of the first row, for a file without times. Needs `step_minutes`."""
    step_minutes: int | None = Field(None, ge=1, le=60)
    """Length of a row, for a file without times."""
    align: Literal["time", "calendar"] = "time"
    """`calendar` lays a year of data over any other year."""

    @model_validator(mode="after")
    def _start_is_complete(self) -> Self:
        if self.start and not self.step_minutes:
            raise ValueError("start needs step_minutes")
        if self.start and not self.start.tzinfo and not self.timezone:
            raise ValueError("start needs an offset, as in 2023-01-01T00:00:00+01:00, or timezone")
        return self


class Inputs(Section):
    """The series. Give `pv` and `load`, or `surplus` and `need`; absent ones count as zero."""

    price: SeriesFile
    """Market price."""
    pv: SeriesFile | None = None
    """The community's generation."""
    load: SeriesFile | None = None
    """The community's consumption."""
    surplus: SeriesFile | None = None
    """Generation above consumption."""
    need: SeriesFile | None = None
    """Consumption above generation."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if (self.pv or self.load) and (self.surplus or self.need):
            raise ValueError("give pv and load, or surplus and need, but not both kinds")
        return self

    def given(self) -> dict[str, SeriesFile]:
        return {name: source for name, source in self if source is not None}
