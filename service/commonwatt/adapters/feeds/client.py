"""Ask one provider for its series."""

import hashlib
import logging
from datetime import UTC, datetime
from functools import reduce

import numpy as np

from commonwatt.adapters.feeds.http import Call, FeedError, excerpt, get
from commonwatt.adapters.feeds.sunlight import VARIABLES, pv_from_weather
from commonwatt.adapters.feeds.zones import eic_code
from commonwatt.adapters.secrets import read_secret
from commonwatt.errors import InputError
from commonwatt.series.formats.recognise import read_document
from commonwatt.series.inputs import kind_of
from commonwatt.series.parsing.opening import open_bytes
from commonwatt.series.parsing.request import Request
from commonwatt.series.read import to_series
from commonwatt.series.series import Series
from commonwatt.settings.feeds import PROVIDERS, Feed
from commonwatt.settings.inputs import SeriesFile
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, floor_to, iso
from commonwatt.words.details import detail

QUARTER = 900
ENTSOE_SPAN = 45 * DAY
"""A reply holds at most 100 auctions, and some zones have two a day."""
_ENTSOE_HAS_NONE = "No matching data"
"""Its answer for an empty window, with status 200 or 400."""
logging.getLogger("httpx").setLevel(logging.WARNING)  # It would log addresses, with their tokens.


class FeedClient:
    def __init__(self, site: Site, feed: Feed) -> None:
        self._site = site
        self._feed = feed
        self._provider = provider = PROVIDERS[feed.provider]
        self._url = (feed.url or provider.url).rstrip("/")
        variable = f"COMMONWATT_{feed.provider.upper().replace('-', '_')}_TOKEN"
        self._token = read_secret(variable, feed.token_file)
        if not self._token and feed.provider in ("entsoe", "solcast"):
            raise InputError(f"The {feed.provider} feed needs a token in {variable} or token_file.")
        asked_with = f"{feed.model_dump_json(exclude_defaults=True)}{self._token}"
        self.fingerprint = hashlib.sha256(asked_with.encode(errors="replace")).hexdigest()[:8]
        """Of the settings and the token. It is too short to give the token away."""
        spacing = feed.least_wait_seconds or provider.seconds_between_requests
        round_seconds = spacing * len(self._calls(0, DAY))
        window = 0 if feed.least_wait_seconds else provider.counted_over_seconds
        # A round's requests go out together, so only whole rounds fit into the provider's count.
        rounds = window // round_seconds
        self.least_wait_seconds = window / rounds if rounds else round_seconds
        self._is_beyond_free_tier = bool(window and not rounds and not self._token)
        refresh_seconds = 60 * (feed.refresh_minutes or provider.refresh_minutes)
        self.refresh_seconds = max(refresh_seconds, self.least_wait_seconds)

    def fetch(self, start: int, end: int) -> Series:
        """Prices are asked for from `start` to `end`. Raises FeedError."""
        if self._is_beyond_free_tier:
            raise FeedError(detail("feed_over_quota"))
        parts, empty = [], []
        for call in self._calls(start, end):
            try:
                parts.append(self._ask(call))
            except FeedError as error:
                if _ENTSOE_HAS_NONE not in str(error):
                    raise
                empty.append(error)
        if not parts:
            raise empty[0]
        if self._feed.provider != "forecast-solar":
            return reduce(Series.updated_by, parts)
        limits = [array.inverter_kw for array in self._site.arrays]
        return add_up(parts, limits, QUARTER)

    def _ask(self, call: Call) -> Series:
        try:
            return self._read(get(call, self._feed.timeout_seconds, self._token))
        except InputError as error:
            raise FeedError(
                detail("feed_useless", cause=excerpt(str(error), self._token))
            ) from None

    def _calls(self, start: int, end: int) -> list[Call]:
        feed, place, url = self._feed, self._site.site, self._url
        query: dict[str, str | float]
        match feed.provider:
            case "energy-charts":
                query = {"bzn": feed.zone or "", "start": iso(start), "end": iso(end - 1)}
                return [Call(f"{url}/price", query)]
            case "entsoe":
                area = eic_code(feed.zone or "")
                query = {"documentType": "A44", "contract_MarketAgreement.type": "A01"}
                query |= {"in_Domain": area, "out_Domain": area, "securityToken": self._token or ""}
                return [
                    Call(f"{url}/api", query | _entsoe_period(first, min(first + ENTSOE_SPAN, end)))
                    for first in range(start, end, ENTSOE_SPAN)
                ]
            case "open-meteo":
                query = {"latitude": place.latitude or 0, "longitude": place.longitude or 0}
                query |= {"hourly": ",".join(VARIABLES), "timeformat": "unixtime"}
                query |= {"forecast_days": self._site.planner.horizon_hours // 24 + 2}
                return [
                    Call(
                        f"{url}/v1/forecast",
                        query | ({"apikey": self._token} if self._token else {}),
                    )
                ]
            case "forecast-solar":
                base = f"{url}/{self._token}" if self._token else url
                here = f"{base}/estimate/{place.latitude}/{place.longitude}"
                return [
                    Call(f"{here}/{a.tilt:g}/{a.azimuth - 180:g}/{a.kwp:g}", {"time": "iso8601"})
                    for a in self._site.arrays
                ]
        path = f"{url}/rooftop_sites/{feed.resource_id}/forecasts"
        return [Call(path, {"format": "json"}, {"Authorization": f"Bearer {self._token}"})]

    def _read(self, body: bytes) -> Series:
        request = plain_request(self._provider.gives or "", self._site.site.currency)
        document = open_bytes(body)
        if isinstance(document, list):
            raise InputError("it is neither JSON nor XML.")
        reading = read_document(document, request)
        if reading.format == "open-meteo" and isinstance(document, dict):
            try:
                reading = pv_from_weather(document, self._site)
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(f"it lacks a part of the weather ({error}).") from None
        return to_series([reading], request)


def _entsoe_period(start: int, end: int) -> dict[str, str | float]:
    ends = {"periodStart": start, "periodEnd": end}
    return {key: f"{datetime.fromtimestamp(t, UTC):%Y%m%d%H}00" for key, t in ends.items()}


def plain_request(name: str, currency: str) -> Request:
    return Request(SeriesFile.model_construct(), kind_of(name), currency=currency)


def add_up(arrays: list[Series], limits_kw: list[float | None], step: int) -> Series:
    """The sum of several arrays' output, each clipped by its inverter."""
    start = floor_to(min(part.start for part in arrays), step)
    steps = (max(part.end for part in arrays) - start) // step
    total = np.zeros(steps)
    for part, limit_kw in zip(arrays, limits_kw, strict=True):
        total += np.minimum(part.on_grid(start, step, steps), (limit_kw or np.inf) * step / 3600)
    return Series.regular(arrays[0].kind, start, step, total)
