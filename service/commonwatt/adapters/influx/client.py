"""Write line protocol to InfluxDB 2.x or 1.x."""

import base64
import re

from influxdb_client import InfluxDBClient, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from commonwatt.adapters.secrets import read_secret
from commonwatt.settings.links import InfluxDb

TIMEOUT_SECONDS = 10
_NO_ORGANISATION = re.compile(r"organization( name \S.*)? not found|either orgID or org", re.I)


class UnavailableError(Exception):
    """The points may be accepted later: the server is down, or its set-up needs mending."""


class RefusedError(Exception):
    """At least one of the points will never be accepted."""


class Influx:
    def __init__(self, settings: InfluxDb) -> None:
        self._settings = settings
        self._version = settings.version
        self._token = read_secret("COMMONWATT_INFLUXDB_TOKEN", settings.token_file) or ""
        self._client = InfluxDBClient(
            settings.url,
            token=self._token,
            org=settings.org or "-",
            timeout=1000 * TIMEOUT_SECONDS,
            ssl_ca_cert=str(settings.ca_file) if settings.ca_file else None,
        )
        self._writer = self._client.write_api(write_options=SYNCHRONOUS)

    def write(self, lines: list[str]) -> None:
        """Writing a point again overwrites it, so a retry is harmless."""
        try:
            self._post("\n".join(lines))
        except ApiException as error:
            answer = f"HTTP {error.status}: {self._without_token(error.message or error.reason)}"
            if _blames_the_points(error):
                raise RefusedError(answer) from None
            raise UnavailableError(answer) from None
        except (HTTPError, OSError) as error:
            raise UnavailableError(self._without_token(error)) from None

    def check(self) -> None:
        """Try the address, the token and the bucket, with a write that holds no point."""
        try:
            self.write(["# commonwatt check"])
        except RefusedError:
            return  # Some versions call an empty write a bad request, once they have let it in.

    def close(self) -> None:
        self._client.close()

    def _post(self, body: str) -> None:
        if self._version != 1:
            try:
                self._writer.write(
                    self._settings.bucket, record=body, write_precision=WritePrecision.NS
                )
                return
            except ApiException as error:
                if self._version == 2 or error.status != 404 or not self._is_version_1():
                    raise
                self._version = 1
        if self._token:
            basic = base64.b64encode(self._token.encode()).decode()
            self._client.api_client.set_default_header("Authorization", f"Basic {basic}")
        self._client.api_client.call_api(
            "/write",
            "POST",
            query_params=[("db", self._settings.bucket), ("precision", "n")],
            header_params={"Content-Type": "text/plain; charset=utf-8"},
            body=body.encode(),
        )

    def _is_version_1(self) -> bool:
        return str(self._client.version()).lstrip("v").startswith("1.")

    def _without_token(self, said: object) -> str:
        text = str(said)
        return (text.replace(self._token, "***") if self._token else text)[:300].strip()


def _blames_the_points(error: ApiException) -> bool:
    """InfluxDB says so in JSON. A proxy's 400, or that of a TLS port, is a fault of the set-up."""
    if _NO_ORGANISATION.search(str(error.message)):  # So is this, though it comes as a JSON 400.
        return False
    content_type = (error.headers or {}).get("Content-Type", "")
    return error.status == 413 or (error.status in (400, 422) and "json" in content_type)
