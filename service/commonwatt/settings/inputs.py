"""Sections that say where prices, PV and load come from."""

from datetime import datetime
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from commonwatt.settings.base import NotNegative, Section, SitePath, ZoneName
from commonwatt.settings.feeds import PROVIDERS, Feed

MAX_COLUMNS_SUMMED = 100
LIMITS = ("import_limit", "export_limit")
RATES = {"price", "carbon", "imbalance_price", "reserve_price", *LIMITS}
"""The inputs that are no energy."""


class SeriesFile(Section):
    """One series in a file. Most keys are needed only if an error message asks for them."""

    file: SitePath | None = None
    """The file. With `*`, several files that follow each other."""
    column: str | list[str] | None = None
    """The column, register, zone or entity to read, where there are several. A list is summed."""
    unit: str | None = None
    """`EUR/MWh`, `EUR/kWh`, `ct/kWh`; `Wh`, `kWh`, `MWh`; `W`, `kW`, `MW`; `g/kWh`;
    `EUR/MW/h`, or `EUR/MW` for each block of hours. Prices are in `site.currency`, such as
    `CHF/MWh` or `Rp/kWh`."""
    scale: NotNegative = 1.0
    """Multiplies every value."""
    timezone: ZoneName | None = None
    """The zone of times that carry no offset."""
    label: Literal["start", "end"] | None = None
    """Whether a time names the start or the end of its interval."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether 01/02/2024 is in February or in January."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    sheet: str | None = None
    """The sheet of a workbook."""
    time_column: str | None = None
    """The column of times."""
    counter: bool = False
    """Whether the values are readings of a cumulative meter."""
    start: datetime | None = None
    """Start of the first row, for a file without times. Needs `step_minutes`."""
    step_minutes: int | None = Field(None, ge=1, le=60)
    """Length of a row, if the file does not say."""
    max_gap_hours: float = Field(3, ge=0, le=48)
    """Gaps up to this long are interpolated, and reported."""
    fill: Literal["refuse", "interpolate", "previous_week", "zero"] = "refuse"
    """What to do about longer gaps."""
    align: Literal["time", "calendar"] = "time"
    """`calendar` lays a year of data over any other year."""

    @field_validator("column", mode="before")
    @classmethod
    def _names_columns(cls, value: object) -> object:
        names = value if isinstance(value, list) else [value]
        if value is not None and not (names and all(isinstance(name, str) for name in names)):
            raise ValueError("give a name in quotes, or a list of names")
        if len(names) > MAX_COLUMNS_SUMMED:
            raise ValueError(f"at most {MAX_COLUMNS_SUMMED} columns are added up")
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"'{twice[0]}' is named twice, which would count it double")
        return names[0] if len(names) == 1 else value

    @model_validator(mode="after")
    def _start_is_complete(self) -> Self:
        if self.start and not self.step_minutes:
            raise ValueError("start needs step_minutes")
        if self.start and not self.start.tzinfo and not self.timezone:
            raise ValueError("start needs an offset, as in 2023-01-01T00:00:00+01:00, or timezone")
        if not self.file and not getattr(self, "feeds", None):
            raise ValueError("give a file" + (" or feeds" if hasattr(self, "feeds") else ""))
        return self


class Input(SeriesFile):
    """One series: a file, live feeds, or both. See [inputs](inputs.md)."""

    feeds: list[Feed] = Field([], max_length=8)
    """For the daemon, in order of preference. A backtest reads the file."""


class Inputs(Section):
    """The series. Give `pv` and `load`, or `surplus` and `need`; absent ones count as zero."""

    price: Input | None = None
    """Market price. `settle` and `check` need it only if a tariff or a battery reads it."""
    pv: Input | None = None
    """The community's generation."""
    load: Input | None = None
    """The community's consumption."""
    surplus: Input | None = None
    """Generation above consumption."""
    need: Input | None = None
    """Consumption above generation."""
    carbon: Input | None = None
    """The grid's carbon intensity."""
    imbalance_price: Input | None = None
    """For `market.bids`: the price of leaving the schedule. It may come weeks late."""
    reserve_price: Input | None = None
    """For `[reserve]`: what a MW earns in an hour, in `EUR/MW/h`."""
    import_limit: Input | None = None
    """A limit on `[grid]` that changes with time, in kW. It is known ahead."""
    export_limit: Input | None = None
    """The same for feeding in."""

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if (self.pv or self.load) and (self.surplus or self.need):
            raise ValueError("give pv and load, or surplus and need, but not both kinds")
        for name, source in self.given().items():
            if name in RATES and isinstance(source.column, list):
                raise ValueError(f"only energy can be added up, so give {name} one column")
            for feed in source.feeds:
                if PROVIDERS[feed.provider].gives not in (name, None):
                    raise ValueError(f"{feed.provider} is not a feed for {name}")
        return self

    def pushed(self) -> list[str]:
        """The inputs that listen on MQTT."""
        given = self.given().items()
        return [name for name, one in given if any(feed.provider == "mqtt" for feed in one.feeds)]

    def given(self) -> dict[str, Input]:
        return {name: source for name, source in self if source is not None}
