"""Sections about the community's members."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from commonwatt.settings.base import NotNegative, Positive, Section
from commonwatt.settings.inputs import SeriesFile

MAX_MEMBERS = 2500
Key = Literal["equal", "consumption", "pv_capacity", "battery_energy", "metered", "shapley"]


class Member(Section):
    """One meter. Members replace `[inputs.pv]` and `[inputs.load]`."""

    id: str = Field(min_length=1, max_length=100)
    """Any text."""
    load: SeriesFile | None = None
    """Its consumption."""
    pv: SeriesFile | None = None
    """Its generation."""
    plants: list[SeriesFile] = Field([], max_length=10)
    """More generation, such as `size` adds."""
    pv_kw: NotNegative | None = None
    """Its PV capacity. By default its highest output."""
    connection_kw: Positive | None = None
    """The most that it may draw."""
    export_limit_kw: NotNegative | None = None
    """The most that it may feed in. The rest is curtailed."""
    phases: Literal[1, 3] = 1
    """Decides the least contracted power."""
    contracted_kw: list[NotNegative] = Field([], max_length=12)
    """The least power that it pays for in each time block. The last value serves for the rest."""
    joins: date | None = None
    """Its first day."""
    leaves: date | None = None
    """The first day that it is no longer a member."""
    max_pv_kw: NotNegative | None = None
    """For `size`, instead of `sizing.pv.max_kw`."""
    max_wind_kw: NotNegative | None = None
    """For `size`, instead of `sizing.wind.max_kw`."""
    max_battery_kwh: NotNegative | None = None
    """For `size`, instead of `sizing.battery.max_kwh`."""

    @field_validator("id")
    @classmethod
    def _is_one_line(cls, value: str) -> str:
        if not value.isprintable():
            raise ValueError("must be one line of printable text")
        return value

    @model_validator(mode="after")
    def _stays_a_while(self) -> Self:
        if self.joins and self.leaves and self.leaves <= self.joins:
            raise ValueError("leaves must be after joins")
        return self

    def files(self) -> list[SeriesFile]:
        return [source for source in (self.load, self.pv, *self.plants) if source]


class MemberTable(SeriesFile):
    """Optional: one file with columns for each member. `[[members]]` can add to any of them."""

    load: str = Field("{id}", pattern=r"\{id\}")
    """The name of a member's load column, with `{id}` for its id."""
    pv: str | None = Field(None, pattern=r"\{id\}")
    """The same for PV, which a member need not have."""
    connection_kw: Positive | None = None
    """For members that give none."""
    export_limit_kw: NotNegative | None = None
    """For members that give none."""
    phases: Literal[1, 3] = 1
    """For members that give none."""


class Community(Section):
    """How the benefit is divided."""

    key: Key = "consumption"
    """See [members](members.md#keys)."""
    costs_eur_per_year: NotNegative = 0
    """Taken off the benefit first, such as the battery's annuity."""
