"""A device's points as MQTT payloads."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import jmespath

from commonwatt.adapters.devices.description import Point
from commonwatt.adapters.mqtt.p1 import parse_telegram
from commonwatt.adapters.payloads import check_size
from commonwatt.errors import InputError

_compiled = cache(jmespath.compile)


def decode(
    name: str, payload: bytes, points: Mapping[str, Point], format: str
) -> dict[str, float | None]:
    """The values of the points on the topic `name`. Raises InputError for one that is no number."""
    check_size(payload)
    document: Any
    try:
        document = (
            parse_telegram(payload) if format == "p1" else json.loads(payload, parse_int=float)
        )
    except (ValueError, RecursionError) as error:
        document = payload.decode(errors="replace").strip()
        if format == "p1":
            raise InputError(f"{name}: the payload is {error}.") from None
        # Other text, such as "unavailable" or "007", is for each point to judge.
    return {key: _value(name, document, point) for key, point in points.items()}


def encode(value: float, point: Point) -> str:
    """Watts are rounded toward zero, so that rounding never passes a limit."""
    number = round(value / point.factor, 6) + 0.0
    document: object = (
        int(number) if point.unit == "W" or (not point.unit and number.is_integer()) else number
    )
    for key in reversed(point.path.split(".") if point.path else []):
        document = {key: document}
    return json.dumps(document)


def _value(name: str, document: Any, point: Point) -> float | None:
    raw = document
    if point.path and not (isinstance(document, str) and document in point.absent):
        try:
            raw = _compiled(point.path).search(document)
        except ValueError:
            raw = None
    if ("null" if raw is None else raw) in point.absent or (point.optional and raw in (None, "")):
        return None
    if point.type == "text" and isinstance(raw, str):
        with suppress(ValueError):
            raw = float(raw)
    if isinstance(raw, bool) or not isinstance(raw, int | float) or not math.isfinite(raw):
        raise InputError(f"{name}: {point.path or 'the payload'} is not a number.")
    return raw / 100 * point.scale if point.unit == "%" else raw * point.factor + 0.0
