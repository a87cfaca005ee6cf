"""The whole site file."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, field_validator, model_validator

from commonwatt.settings.base import Section, ZoneName
from commonwatt.settings.controller import Controller
from commonwatt.settings.feeds import Array
from commonwatt.settings.inputs import Inputs
from commonwatt.settings.links import InfluxDb, Mqtt, Storage, Web
from commonwatt.settings.money import Economics, Incentive, MarketFees
from commonwatt.settings.plant import Ageing, Battery, Grid, Planner
from commonwatt.settings.study import Study
from commonwatt.timebase import floor_to


class Identity(Section):
    """Which site this is."""

    id: str
    """Names the site in topics and tags: up to 64 letters, digits, `-` and `_`."""
    name: str | None = Field(None, max_length=200)
    """Shown to people. By default the id."""
    timezone: ZoneName
    """The zone for calendars and display, such as `Europe/Rome`."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """Degrees north, for the sun's position and weather feeds."""
    longitude: float | None = Field(None, ge=-180, le=180)
    """Degrees east."""
    country: str | None = Field(None, pattern="^[A-Z]{2}$")
    """For public holidays, such as `IT`. By default that of the zone."""

    @field_validator("id")
    @classmethod
    def _safe_in_topics(cls, value: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", value):
            raise ValueError("use 1 to 64 letters, digits, '-' or '_'; other text goes in name")
        return value


class Replay(Section):
    """How a backtest treats history. The battery starts at `soc_min`."""

    foresight: Literal["perfect", "realistic"] = "perfect"
    """`perfect` plans on the true values, `realistic` on the daemon's own forecasts."""
    prices_published_hour: int = Field(13, ge=0, le=23)
    """The local hour at which a realistic replay reveals tomorrow's prices."""
    warm_up_days: int = Field(90, ge=0)
    """Days from the end of the series, a quarter of it at most, that forecasts begin with."""


class Site(Section):
    """A validated site file. Make one with `load_site`."""

    site: Identity
    battery: Battery
    grid: Grid = Grid()
    ageing: Ageing = Ageing()
    incentive: Incentive = Incentive()
    market: MarketFees = MarketFees()
    planner: Planner = Planner()
    economics: Economics = Economics()
    replay: Replay = Replay()
    study: Study = Study()
    inputs: Inputs
    arrays: list[Array] = Field([], max_length=20)
    mqtt: Mqtt = Mqtt()
    controller: Controller = Controller()
    influxdb: InfluxDb | None = None
    storage: Storage = Field({}, validate_default=True)
    web: Web = Web()

    @model_validator(mode="after")
    def _weather_has_a_place(self) -> Self:
        if (self.site.latitude is None) != (self.site.longitude is None):
            raise ValueError("site.latitude and site.longitude go together")
        for feed in self.inputs.pv.feeds if self.inputs.pv else []:
            needs_place = feed.provider in ("open-meteo", "forecast-solar")
            if needs_place and (self.site.latitude is None or not self.arrays):
                raise ValueError(f"{feed.provider} needs site.latitude, longitude and [[arrays]]")
        return self

    _folder: Path = PrivateAttr(Path())

    def model_post_init(self, context: Any) -> None:
        self._folder = (context or {}).get("folder", Path())

    @property
    def folder(self) -> Path:
        """Where relative paths begin."""
        return self._folder

    @property
    def title(self) -> str:
        return self.site.name or self.site.id

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @property
    def country(self) -> str | None:
        from commonwatt.calendars import country_of

        return self.site.country or country_of(self.site.timezone)

    def file_names(self) -> list[str]:
        files = [source.file for source in self.inputs.given().values()]
        return list(dict.fromkeys(file.name for file in files if file))

    def history_key(self) -> str:
        """Equal for sites that read the same history."""
        return repr((self.inputs, self.planner.step_minutes, self.site.timezone))

    @property
    def replan_anchor(self) -> int:
        """Plans fall whole periods after this local midnight, so a daily plan covers a day."""
        midnight = datetime(2020, 1, 1, tzinfo=self.zone).timestamp()
        return floor_to(midnight, self.planner.step_seconds)
