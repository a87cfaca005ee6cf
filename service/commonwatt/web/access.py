"""Who may read, and who may change."""

import hmac
import ipaddress
from collections.abc import Mapping
from urllib.parse import urlsplit

from commonwatt.adapters.secrets import read_secret
from commonwatt.errors import InputError
from commonwatt.settings.links import Web
from commonwatt.web.members.links import TOKEN_PREFIX
from commonwatt.words.details import detail

MAX_BODY_BYTES = 4096
MAX_AWARD_BYTES = 16384
"""The most blocks that an award may have fit into it, even indented."""
LEAST_TOKEN_LENGTH = 16
MEMBER_PAGE, MEMBER_ROUTE = "/member", "/api/v1/member"


def bearer_token(headers: Mapping[str, str]) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


class Access:
    """The token goes in a header and never in a cookie, so no other site's request carries it."""

    def __init__(self, settings: Web) -> None:
        self._token = read_secret("COMMONWATT_WEB_TOKEN", settings.token_file)
        self._settings = settings
        self._is_private = is_loopback(settings.host) and not settings.allowed_hosts
        if self._token and len(self._token) < LEAST_TOKEN_LENGTH:
            raise InputError(
                f"COMMONWATT_WEB_TOKEN must have at least {LEAST_TOKEN_LENGTH} characters."
            )
        if not self._token and not self._is_private:
            raise InputError(
                "web: a page that other machines can reach needs COMMONWATT_WEB_TOKEN."
            )

    def refusal(self, method: str, path: str, headers: Mapping[str, str]) -> tuple[int, str] | None:
        """The status and the reason, if the request is refused."""
        host = headers.get("host", "")
        if not is_known_host(self._settings, host):
            return 400, detail("unknown_host")
        reads = method in ("GET", "HEAD")
        given, is_for_members = bearer_token(headers), reads and path == MEMBER_ROUTE
        is_operator = bool(self._token) and hmac.compare_digest(
            given.encode(), (self._token or "").encode()
        )
        if given.startswith(TOKEN_PREFIX) and not (is_for_members or is_operator):
            return 403, detail("members_link")
        if reads and (path in ("/", MEMBER_PAGE) or path.startswith("/static/")):
            return None  # The pages themselves hold no data.
        is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if is_foreign or headers.get("origin", f"//{host}").partition("//")[2] != host:
            return 403, detail("other_site")
        if is_for_members:
            return None  # That route checks the link itself.
        if reads and self._is_private:
            return None
        if not self._token:
            return 403, detail("no_token_set")
        if not is_operator:
            return 401, "The token is missing or wrong."
        length = headers.get("content-length", "0")
        most = MAX_AWARD_BYTES if path == "/api/v1/award" else MAX_BODY_BYTES
        if "transfer-encoding" in headers or not length.isdecimal() or int(length[:12]) > most:
            return 413, f"A body needs a Content-Length of at most {most}."
        return None


def is_known_host(settings: Web, host: str) -> bool:
    """Another site can point its name at this machine, but it cannot own an address."""
    names = {name.lower() for name in ["localhost", settings.host, *settings.allowed_hosts]}
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name in names or (
            ipaddress.ip_address(name).is_loopback or not is_loopback(settings.host)
        )
    except ValueError:
        return False


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
