"""Sections about the daemon's connections."""

import os
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from commonwatt.settings.base import Port, Section, SitePath


class Mqtt(Section):
    """The broker, and the timing of setpoints."""

    host: str = Field("127.0.0.1", min_length=1)
    """The broker's address."""
    port: Port = 1883
    """The broker's port."""
    heartbeat_seconds: float = Field(10, ge=0.05, le=300)
    """Time between setpoints. Each is valid for three heartbeats."""
    telemetry_timeout_seconds: float = Field(60, gt=0, le=3600)
    """Age beyond which a reading is stale, and the setpoint 0 kW."""
    username: str | None = None
    """The password comes from `COMMONWATT_MQTT_PASSWORD` or `password_file`."""
    password_file: SitePath | None = None
    """A file that holds the password."""
    tls: bool | None = None
    """Encrypt, and verify the broker's certificate and name. On if a certificate is named."""
    ca_file: SitePath | None = None
    """The authority to trust instead of the system's."""
    server_name: str | None = Field(None, pattern=r"^[A-Za-z0-9_.-]{1,253}$")
    """The name in the broker's certificate, if that is not `host`. Victron's is `venus.local`."""
    cert_file: SitePath | None = None
    """A client certificate."""
    key_file: SitePath | None = None
    """Its key. A passphrase comes from `COMMONWATT_MQTT_KEY_PASSWORD`."""
    allow_override: bool = False
    """Whether the `override` topic is obeyed."""
    allow_limit: bool = False
    """Whether the `limit` topic is obeyed."""
    home_assistant: bool = False
    """Whether to announce sensors to Home Assistant."""

    @property
    def setpoint_seconds(self) -> float:
        """How long a setpoint is valid."""
        return 3 * self.heartbeat_seconds

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @model_validator(mode="after")
    def _credentials_are_complete(self) -> Self:
        if self.tls is False and self.uses_tls:
            raise ValueError("ca_file and cert_file need tls")
        if self.server_name and not self.uses_tls:
            raise ValueError("server_name needs tls or ca_file")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.password_file and not self.username:
            raise ValueError("password_file needs username")
        return self


class InfluxDb(Section):
    """Optional. The token comes from `COMMONWATT_INFLUXDB_TOKEN`."""

    url: str = Field(pattern=r"^https?://[^\s@]+$")
    """The server's address, without credentials."""
    org: str = ""
    """The organisation."""
    bucket: str = Field(min_length=1)
    """The bucket; on 1.x, the database."""
    version: Literal["auto", 1, 2] = "auto"
    """The write API. `auto` tries that of 2.x, and that of 1.x if the server lacks it."""
    token_file: SitePath | None = None
    """A file that holds the token; on 1.x, `user:password`."""
    ca_file: SitePath | None = None
    """For HTTPS, the authority to trust instead of the system's."""


def default_directory() -> Path:
    return Path(os.environ.get("COMMONWATT_STORAGE") or "state")


class Storage(Section):
    """Where the daemon keeps its state."""

    directory: SitePath = Field(default_factory=default_directory, validate_default=True)
    """The folder of the journal. By default `COMMONWATT_STORAGE`, else `state`."""
    flush_seconds: float | None = Field(None, gt=0, le=3600)
    """Time between writes, and so the most that a crash loses. By default 30."""
    history_days: int = Field(3660, ge=30)
    """How long ledger steps and closed cycles are kept. Totals and health are kept for ever."""
    telemetry_readings: int = Field(200_000, ge=1)
    """How many raw battery readings are kept."""
    outbox_points: int = Field(1_000_000, ge=100)
    """How many points may wait for InfluxDB. Past that the oldest go, `battery` samples first."""


class Web(Section):
    """The operator's page and the HTTP API."""

    enabled: bool = True
    """Whether to serve them."""
    host: str = Field("127.0.0.1", min_length=1)
    """The address to listen on. Beyond loopback, reading needs the token too."""
    port: Port = 8080
    """The port to listen on."""
    token_file: SitePath | None = None
    """A file that holds the token, instead of `COMMONWATT_WEB_TOKEN`."""
    allowed_hosts: list[str] = Field([], max_length=20)
    """Other host names of the page. With any, reading needs the token."""
