"""One HTTP request, bounded in time and size."""

import json
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from email.utils import parsedate_to_datetime

import httpx

from commonwatt.words.details import detail

MAX_REPLY_BYTES = 30_000_000


class FeedError(Exception):
    def __init__(self, message: str, retry_after_seconds: float = 0) -> None:
        super().__init__(message)
        self.retry_after_seconds = retry_after_seconds


@dataclass(frozen=True)
class Call:
    url: str
    query: Mapping[str, str | float] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)


def get(call: Call, timeout_seconds: float, secret: str | None = None) -> bytes:
    """Errors never show the address, which may hold `secret`."""
    deadline, body = time.monotonic() + timeout_seconds, bytearray()
    headers = {"User-Agent": "commonwatt", **call.headers}
    try:
        with httpx.stream(
            "GET", call.url, params=call.query, headers=headers, timeout=timeout_seconds
        ) as reply:
            for chunk in reply.iter_bytes():
                body += chunk
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("")
                if len(body) > MAX_REPLY_BYTES:
                    raise FeedError(detail("feed_too_large", megabytes=MAX_REPLY_BYTES // 10**6))
    except httpx.TimeoutException:
        raise FeedError(detail("feed_too_slow", seconds=timeout_seconds)) from None
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise FeedError(f"{excerpt(str(error) or type(error).__name__, secret)}.") from None
    if reply.status_code != httpx.codes.OK:
        said = excerpt(body[:2000].decode(errors="replace"), secret)
        raise FeedError(f"HTTP {reply.status_code}. {said}".strip(), _retry_after(reply, body))
    return bytes(body)


def excerpt(text: str, secret: str | None) -> str:
    shown = text.replace(secret, "***") if secret else text
    return " ".join(re.sub(r"<[^>]*>|[\x00-\x1f]", " ", shown).split())[:250]


def _retry_after(reply: httpx.Response, body: bytearray) -> float:
    """In seconds or as a date in the header, or in the body as Forecast.Solar gives it."""
    header = reply.headers.get("Retry-After", "")
    if header.isdecimal():
        return float(header)
    with suppress(ValueError):
        return float(parsedate_to_datetime(header).timestamp() - time.time())
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        moment = json.loads(body)["message"]["ratelimit"]["retry-at"]
        return datetime.fromisoformat(moment).timestamp() - time.time()
    return 0
