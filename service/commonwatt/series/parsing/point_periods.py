"""Periods that give a start and a resolution, and then only number their points."""

import re
from datetime import UTC, datetime
from typing import Any

import numpy as np

from commonwatt.errors import InputError
from commonwatt.series.parsing.intervals import to_utc
from commonwatt.series.parsing.stamps import is_stamp, parse_stamps
from commonwatt.series.parsing.timeline import NO_ZONE
from commonwatt.settings.inputs import SeriesFile
from commonwatt.timebase import DAY, HOUR

MOST_POINTS = 2_000_000
_POSITION = re.compile(r"(.*\.)?(position|pos|sequence|seq)(\.value)?", re.I)
_START = re.compile(r"(start|begin|from)(_?date)?(_?time)?$", re.I)
_END = re.compile(r"(end|until|\bto)(_?date)?(_?time)?$", re.I)
_RESOLUTION = re.compile(r"(resolution|interval_?length|step)(\.value)?$", re.I)
_SECONDS = {"s": 1, "m": 60, "h": HOUR, "d": DAY}

_Record = dict[str, Any]


def position_key(point: _Record) -> str | None:
    return next((key for key in point if _POSITION.fullmatch(key)), None)


def timed_points(points: list[_Record], around: list[_Record], source: SeriesFile) -> list[_Record]:
    """With times for their numbers. Other records come back as they are.

    `around` holds the plain values of each level above the points, the nearest first.
    """
    key = position_key(points[0])
    if key is None or any(is_stamp(v) and ":" in v for v in points[0].values()):
        return points
    period = next((level for level in around if _stamp(level, _START)), None)
    step = next(filter(None, map(_resolution, around)), None)
    if period is None or not any(_RESOLUTION.search(name) for level in around for name in level):
        return points
    if step is None:
        raise InputError('its resolution is not understood. Write it as "PT15M" or "15 min".')
    if step > HOUR:
        raise InputError(
            f"its resolution is {step / HOUR:g} hours, which is too coarse to plan on. "
            "Export hourly or 15-minute values."
        )
    start, end = _moment(_stamp(period, _START), source), _stamp(period, _END)
    # An end without a time of day may name the last day, or the one after it.
    room = -((start - _moment(end, source)) // step) if ":" in end else MOST_POINTS
    positions = [_position(point.get(key)) for point in points]
    first = min(1, *positions)
    if (last := max(positions)) - first >= room:
        raise InputError(f"position {last} lies outside its period.")
    return [
        {"time": f"{_text(begins := start + (position - first) * step)} - {_text(begins + step)}"}
        | {name: value for name, value in point.items() if name != key}
        for position, point in zip(positions, points, strict=True)
    ]


def _stamp(level: _Record, name: re.Pattern[str]) -> str:
    """Of several, the one that is nested least."""
    keys = [key for key, value in level.items() if name.search(key) and is_stamp(value)]
    return str(level[min(keys, key=lambda key: key.count("."))]) if keys else ""


def _resolution(level: _Record) -> int | None:
    """In seconds, from "PT15M", "15 min", or a number with its unit beside it."""
    for key in filter(_RESOLUTION.search, level):
        beside = f"{key.rpartition('.')[0]}.unit".casefold()
        unit = next((value for name, value in level.items() if name.casefold() == beside), "")
        text = f"{level[key]}{unit}".casefold()
        if re.fullmatch(r"p\d{1,3}[wmy]", text):
            raise InputError(f"its resolution is {level[key]}, which is too coarse to plan on.")
        if match := re.fullmatch(r"(?:pt?)?(\d{1,5}) ?(s|m(?!o)|h|d)[a-z]*", text):
            return int(match[1]) * _SECONDS[match[2]]
    return None


def _moment(text: str, source: SeriesFile) -> int:
    stamps = parse_stamps([text], source.date_order, None, lambda _: "a period")
    if not np.isnan(stamps.offsets[0]):
        return int(stamps.local[0] - stamps.offsets[0])
    if not source.timezone:
        raise InputError(NO_ZONE)
    if (moment := int(to_utc(stamps.local, source.timezone)[0])) < 0:
        raise InputError(f"'{text}' does not exist in {source.timezone}. Check timezone.")
    return moment


def _position(value: object) -> int:
    if not re.fullmatch(r"\d{1,7}", str(value)):
        raise InputError(f"'{value!s:.40}' is not the number of a point.")
    return int(str(value))


def _text(moment: int) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat()
