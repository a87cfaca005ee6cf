"""Sections about the daemon's connections."""

from pydantic import Field

from commonwatt.settings.base import Port, Section, SitePath


class Mqtt(Section):
    """The broker, and the timing of setpoints."""

    host: str = Field("127.0.0.1", min_length=1)
    """The broker's name or address."""
    port: Port = 1883
    """The broker's port."""
    heartbeat_seconds: float = Field(10, ge=0.05, le=300)
    """Time between setpoints. Each is valid for three heartbeats."""
    telemetry_timeout_seconds: float = Field(60, gt=0, le=3600)
    """Age beyond which a reading is stale, and the setpoint 0 kW."""


class InfluxDb(Section):
    """Optional. The token comes from `COMMONWATT_INFLUXDB_TOKEN`."""

    url: str = Field(pattern=r"^https?://[^\s@]+$")
    """The server's address, without credentials."""
    org: str = ""
    """The organisation."""
    bucket: str = Field(min_length=1)
    """The bucket."""


class Storage(Section):
    """Where the daemon keeps its state."""

    directory: SitePath = Field("state", validate_default=True)  # type: ignore[assignment]
    """The folder of the journal, relative to the site file."""


class Web(Section):
    """The operator's page and the HTTP API."""

    host: str = Field("127.0.0.1", min_length=1)
    """The address to listen on."""
    port: Port = 8080
    """The port to listen on."""
