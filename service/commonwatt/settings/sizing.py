"""Sections about what could be built."""

from typing import Literal

from pydantic import Field

from commonwatt.settings.base import Efficiency, NotNegative, Positive, Section
from commonwatt.settings.inputs import SeriesFile


class PlantOption(Section):
    """PV or wind that each member may build."""

    profile: SeriesFile
    """The output of 1 kW."""
    eur_per_kw: NotNegative
    """Installed price."""
    life_years: float = Field(25, ge=1, le=100)
    """Over which it is paid off."""
    max_kw: NotNegative = 100
    """The most that a member may add."""


class BatteryOption(Section):
    """A battery that may be built."""

    eur_per_kwh: NotNegative
    """Installed price."""
    life_years: int = Field(15, ge=1, le=100)
    """Over which it is paid off."""
    max_kwh: NotNegative = 100
    """The most at one member. A central battery may be as large as all of theirs together."""
    max_kw: Positive | None = None
    """Its power at one member, whatever its size."""
    c_rate: Positive | None = None
    """Its kW for each kWh. If neither is given, 1."""
    round_trip_efficiency: Efficiency = 0.9
    """Split evenly between the directions."""
    soc_min: float = Field(0.1, ge=0, lt=1)
    """The share that is never used."""
    module_kwh: Positive | None = None
    """It comes in whole modules of this size."""
    fade_per_year: float = Field(0.02, ge=0, le=0.2)
    """For the six cases: capacity lost each year."""
    central_kwh: Positive | None = None
    """For the six cases: the fixed central size. By default that of the home batteries together."""


class Front(Section):
    """Optional: sizes to sweep behind the common meter, for payback against emissions."""

    pv_kw: list[Positive] = Field(min_length=2, max_length=100)
    """PV sizes, built as `[sizing.pv]`."""
    battery_kwh: list[NotNegative] = Field(min_length=1, max_length=100)
    """Battery sizes, built as `[battery]` and `[economics]`. 0 is none."""


class Sizing(Section):
    """For `commonwatt size`. See [sizing](sizing.md)."""

    sharing: bool = True
    """Whether the members form a community."""
    keep_existing: bool = True
    """Whether their present generation stays."""
    placement: Literal["members", "central"] = "members"
    """Batteries behind the members' meters, or one on its own."""
    compare_behind: list[str] = Field([], max_length=10)
    """Members' ids. One battery is tried on its own meter and behind each of them. The best place
    replaces `placement`."""
    own_meter_eur: NotNegative = 0
    """What a battery's own meter adds to `economics.fixed_cost_eur`."""
    replay: bool = True
    """Whether to replay the design for a year with forecasts. If not, nothing is advised."""
    max_generation_kw: NotNegative | None = None
    """The most PV and wind together that a member may add."""
    compare: bool = True
    """Whether to add the other choice of `sharing`, and the prices at which batteries start to
    pay."""
    cases: bool | None = None
    """Whether to run [the six cases](sizing.md). By default, if the tariff has a capacity
    charge."""
    method: Literal["auto", "whole", "decomposed"] = "auto"
    """`auto` decomposes only large problems."""
    gap: float = Field(0.001, ge=0, le=1)
    """The search stops within this share of the lower bound."""
    time_limit_seconds: Positive = 1100
    """After this, the best design so far is returned."""
    pv: PlantOption | None = None
    wind: PlantOption | None = None
    battery: BatteryOption | None = None
    front: Front | None = None

    @property
    def tries_own_meter(self) -> bool:
        return self.placement == "central" or bool(self.compare_behind)
