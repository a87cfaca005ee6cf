"""Messages through Apprise, and pings to a monitor.

The URLs are secrets. Errors are therefore put in our own words, and an address is known by its
number and its service.
"""

import copy
import logging
import re
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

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
_LISTS_OF_RECEIVERS = ("targets", "topics", "channels", "rooms")
"""The names under which Apprise's services keep them."""
_LIBRARIES_THAT_LOG_URLS = (
    "apprise",
    "urllib3",
    "requests_oauthlib",
    "oauthlib",
    "httpx",
    "httpcore",
)


class SendError(Exception):
    @property
    def is_refusal(self) -> bool:
        """Whether the service answered, and will not take this however often it is sent."""
        return bool(re.fullmatch(r"HTTP 4(?!08|25|29)\d\d", str(self)))


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    kind: Literal["failure", "success", "info"]


class Address:
    """One URL. Its receivers are sent to one by one, since one may refuse what another takes."""

    def __init__(self, number: int, url: str) -> None:
        import apprise

        asset = apprise.AppriseAsset(async_mode=False, interpret_emojis=False)
        asset.app_id = asset.app_desc = "commonwatt"
        self.url = url
        try:
            service = apprise.Apprise.instantiate(url, asset=asset)
        except Exception:
            service = None
        if service is None:
            raise InputError(
                f"URL {number} of {URLS_VARIABLE} or alerts.urls_file is not one that Apprise can "
                "use. Write it as in docs/alerts.md; a webhook begins with json:// or jsons://."
            )
        name, parts = f"address {number} ({service.service_name})", _one_for_each_receiver(service)
        self.receivers = [
            Receiver(f"receiver {n} of {name}", f"{url} {n}", part)
            for n, part in enumerate(parts, 1)
        ] or [Receiver(name, url, service)]


def _one_for_each_receiver(service: Any) -> list[Any]:
    """Nothing for a service that reaches all of them in one request."""
    for name in _LISTS_OF_RECEIVERS:
        listed = getattr(service, name, None)
        if isinstance(listed, list) and len(listed) == len(service) > 1:
            parts = [copy.copy(service) for _ in listed]
            for part, receiver in zip(parts, listed, strict=True):
                setattr(part, name, [receiver])
            return parts
    return []


class Receiver:
    def __init__(self, name: str, identity: str, service: Any) -> None:
        """`identity` holds the URL, and so is a secret too."""
        import apprise

        self._name, self.identity = name, identity
        self.has_parts = len(service) > 1
        """Whether a message that failed may have reached some people all the same."""
        self._apprise = apprise.Apprise(service, asset=service.asset)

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

    @property
    def receivers(self) -> list[Receiver]:
        return [receiver for address in self.addresses for receiver in address.receivers]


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
