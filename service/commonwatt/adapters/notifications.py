"""Messages through Apprise, and pings to a monitor.

The URLs are secrets. Errors are therefore put in our own words, and an address is known by its
number and its service.
"""

import logging
import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

import httpx

from commonwatt.adapters.secrets import read_secret, read_secret_lines
from commonwatt.errors import InputError
from commonwatt.settings.alerts import Alerts

URLS_VARIABLE = "COMMONWATT_ALERT_URLS"
PING_VARIABLE = "COMMONWATT_PING_URL"
NO_ADDRESS = f"Nobody is told of an alarm. Set {URLS_VARIABLE} or alerts.urls_file."
MOST_ADDRESSES = 20
_PING_TIMEOUT_SECONDS = 10
_BEFORE_A_URL = re.compile(r"[\s,]+(?=[A-Za-z0-9]+://)")
"""A comma alone does not do: one URL may list several receivers."""
_LIBRARIES_THAT_LOG_URLS = (
    "apprise",
    "urllib3",
    "requests_oauthlib",
    "oauthlib",
    "httpx",
    "httpcore",
)


class SendError(Exception):
    pass


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    kind: Literal["failure", "success", "info"]


class Address:
    def __init__(self, number: int, url: str) -> None:
        import apprise

        asset = apprise.AppriseAsset(async_mode=False, interpret_emojis=False)
        asset.app_id = asset.app_desc = "commonwatt"
        self.url = url
        self._apprise = apprise.Apprise(asset=asset)
        try:
            service = apprise.Apprise.instantiate(url, asset=asset)
        except Exception:
            service = None
        if service is None or not self._apprise.add(service):
            raise InputError(
                f"URL {number} of {URLS_VARIABLE} or alerts.urls_file is not one that Apprise can "
                "use. Write it as in docs/alerts.md; a webhook begins with json:// or jsons://."
            )
        self._name = f"address {number} ({service.service_name})"

    def __str__(self) -> str:
        return self._name

    def send(self, message: Message) -> None:
        try:
            # Apprise escapes text for the services that take HTML or Markdown.
            result = self._apprise.notify(
                message.body, message.title, message.kind, body_format="text"
            )
        except Exception as error:
            raise SendError(f"Apprise failed with {type(error).__name__}") from None
        if not result:
            raise SendError(_reason(" ".join(entry.message for entry in result.logs())))


def _reason(logged: str) -> str:
    if status := re.search(r"error=([1-5]\d\d)\b", logged):
        return f"HTTP {status[1]}"
    return "no connection" if "connection" in logged.casefold() else "it was not accepted"


class Monitor:
    def __init__(self, url: str) -> None:
        try:
            self._url = httpx.URL(url.strip())
            is_usable = self._url.scheme in ("http", "https") and bool(self._url.host)
        except (httpx.InvalidURL, ValueError):
            is_usable = False
        if not is_usable:
            raise InputError(
                f"{PING_VARIABLE} or alerts.ping_url_file must hold one http:// or https:// URL."
            )

    def __str__(self) -> str:
        return "the monitor"

    def ping(self) -> None:
        try:
            with httpx.stream("GET", self._url, timeout=_PING_TIMEOUT_SECONDS) as reply:
                if not reply.is_success:
                    raise SendError(f"HTTP {reply.status_code}")
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            raise SendError(f"no reply ({type(error).__name__})") from None


class Recipients(NamedTuple):
    addresses: list[Address]
    monitor: Monitor | None


def read_recipients(settings: Alerts) -> Recipients:
    """Contacts none of them. Apprise is loaded only if there is a URL for it."""
    lines = read_secret_lines(URLS_VARIABLE, settings.urls_file)
    urls = dict.fromkeys(url for line in lines for url in _BEFORE_A_URL.split(line.strip(",")))
    if len(urls) > MOST_ADDRESSES:
        raise InputError(f"{URLS_VARIABLE} or alerts.urls_file has over {MOST_ADDRESSES} URLs.")
    ping_url = read_secret(PING_VARIABLE, settings.ping_url_file)
    if urls or ping_url:
        _silence_libraries()
    addresses = [Address(number, url) for number, url in enumerate(urls, 1)]
    return Recipients(addresses, Monitor(ping_url) if ping_url else None)


def _silence_libraries() -> None:
    for logger in map(logging.getLogger, _LIBRARIES_THAT_LOG_URLS):
        logger.propagate = False
        if not logger.handlers:  # Without any, Python prints warnings itself.
            logger.addHandler(logging.NullHandler())
