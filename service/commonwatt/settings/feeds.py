"""Sections about live feeds, and what is known of each provider."""

from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from commonwatt.settings.base import Positive, Section, SitePath


class Provider(NamedTuple):
    gives: str | None
    url: str = ""
    refresh_minutes: float = 0
    seconds_between_requests: float = 0
    """The free tier's rate limit."""
    counted_over_seconds: float = 0
    """The span over which the provider counts requests, where a round takes several."""


PROVIDERS = {
    "energy-charts": Provider("price", "https://api.energy-charts.info", 15, 30),
    "entsoe": Provider("price", "https://web-api.tp.entsoe.eu", 15, 10),
    "open-meteo": Provider("pv", "https://api.open-meteo.com", 60, 10),
    "forecast-solar": Provider("pv", "https://api.forecast.solar", 30, 300, 3600),
    "solcast": Provider("pv", "https://api.solcast.com.au", 180, 8640),
    "mqtt": Provider(None),
}
PVGIS_URL = "https://re.jrc.ec.europa.eu"


class Feed(Section):
    """A live source. See [inputs](inputs.md#feeds)."""

    provider: Literal["energy-charts", "entsoe", "open-meteo", "forecast-solar", "solcast", "mqtt"]
    """Who sends it."""
    zone: str | None = Field(None, pattern=r"^[A-Za-z0-9_-]{2,32}$")
    """For prices: the bidding zone, such as `IT-North`. ENTSO-E also takes an EIC code."""
    resource_id: str | None = Field(None, pattern=r"^[A-Za-z0-9-]{1,64}$")
    """For Solcast: the rooftop site."""
    url: str | None = Field(None, pattern=r"^https?://[^\s@?#]+$")
    """Another address for the provider, up to where its paths begin."""
    token_file: SitePath | None = None
    """A file that holds the token, instead of `COMMONWATT_<PROVIDER>_TOKEN`."""
    timeout_seconds: float = Field(30, gt=0, le=600)
    """The longest wait for a reply."""
    refresh_minutes: float | None = Field(None, gt=0, le=1440)
    """Time between requests. By default it suits the provider."""
    least_wait_seconds: Positive | None = None
    """The least time between requests. By default that of the free tier."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if PROVIDERS[self.provider].gives == "price" and not self.zone:
            raise ValueError(f"{self.provider} needs zone")
        if self.provider == "solcast" and not self.resource_id:
            raise ValueError("solcast needs resource_id")
        return self


class Array(Section):
    """A PV array, for weather feeds and `fetch`."""

    kwp: Positive
    """Peak power."""
    tilt: float = Field(30, ge=0, le=90)
    """Degrees from horizontal."""
    azimuth: float = Field(180, ge=0, le=360)
    """Degrees from north: 90 is east, 180 south."""
    loss: float = Field(0.14, ge=0, lt=1)
    """Share lost between the modules and the meter."""
    inverter_kw: Positive | None = None
    """Where output is clipped."""
