"""Dates and times of day, as text. Each distinct spelling is parsed once."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.spelling import plain
from commonwatt.timebase import DAY, HOUR

_WORD = r"[^\W\d_]{2,12}\.?"
_DATE = (
    rf"'?(?:{_WORD},? )??("
    r"\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
    rf"|\d\d?(?:\.|st|nd|rd|th)?[-/ ]?{_WORD}[-/, ]+(?:\d{{4}}|\d\d)"
    rf"|{_WORD} \d\d?(?:st|nd|rd|th)?,? \d{{4}})"
)
_STAMP = re.compile(
    rf"{_DATE}(?:[T ,:_]+(\d[-+\w\s:.()]*(?:(?<=:\d\d:\d\d),\d{{3,}}[-+Z\d:]*)?))?", re.I
)
_RANGE = re.compile(r" +- +|(?<=:\d\d)-(?=\d\d?[./]\d\d?[./]\d)")
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)?\s?(?:([ap])\.?m\.?)?\s?"
    r"\(?(z|utc|gmt|[cew]es?t|bst)?(?:([-+])(\d\d?):?(\d\d)?)?\)?",
    re.I,
)
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_OFFSET_HOURS |= {"eet": 2, "eest": 3}
_MONTHS = (
    *("jan gen ene", "feb fev", "mar mrt maa", "apr avr abr", "may mag mai mei", "jun giu juin"),
    *("jul lug juil", "aug ago aou", "sep set", "oct ott okt out", "nov", "dec dic dez"),
)


@dataclass(frozen=True, eq=False)
class Stamps:
    """What a clock on the wall showed. All in seconds, with NaN where the text does not say."""

    dates: Ints
    """Midnight of each date, as if it were UTC."""
    clock: Floats
    offsets: Floats
    lengths: Floats
    """For a range, how far the clock moved from its start to its end."""

    @property
    def local(self) -> Ints:
        """Date and clock together, as if they were UTC. A bare date means its midnight."""
        return self.dates + np.nan_to_num(self.clock).astype(np.int64)


def is_stamp(cell: object) -> bool:
    return isinstance(cell, str) and len(cell) < 100 and _split(cell) is not None


def is_clock(cell: object) -> bool:
    start = plain(str(cell)).partition("-")[0].strip()
    return bool(re.match(r"\d\d?([:h]\d\d|\s?[ap]\.?m)", start, re.I) and _CLOCK.fullmatch(start))


def parse_stamps(
    cells: Sequence[str], order: str | None, usual_order: str | None, where: Callable[[int], str]
) -> Stamps:
    """Every cell must pass `is_stamp`."""
    parts = [_split(cell) or ("", "", "") for cell in cells]
    dates, clocks, ends = zip(*parts, strict=True)
    fields = {text: _date_fields(text) for text in dict.fromkeys(dates)}
    order = order or _order_of(fields, usual_order)

    def each(texts: Sequence[str], parse: Callable[[str], object]) -> Floats:
        parsed = {}
        for text in dict.fromkeys(texts):
            try:
                parsed[text] = parse(text)
            except ValueError:
                row = texts.index(text)
                raise InputError(f"{where(row)}: '{cells[row]}' is not a valid time.") from None
        return np.array([parsed[text] for text in texts], dtype=np.float64)

    midnights = each(dates, lambda text: _midnight(*fields[text], order))
    clock, offsets = each(clocks, parse_clock).T
    lengths = (each(ends, parse_clock)[:, 0] - clock) % DAY
    return Stamps(midnights.astype(np.int64), clock, offsets, lengths)


def parse_clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the UTC offset."""
    if not text:
        return math.nan, math.nan
    if not (match := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    hour, minute, second, half, zone, sign, offset_hours, offset_minutes = match.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    seconds = HOUR * hours + 60 * int(minute or 0) + round(float(second.replace(",", ".") or 0))
    if seconds > DAY or int(minute or 0) > 59 or int(offset_hours or 0) > 14:
        raise ValueError(text)
    if sign:
        offset = HOUR * int(offset_hours) + 60 * int(offset_minutes or 0)
        return seconds, offset if sign == "+" else -offset
    return seconds, HOUR * _OFFSET_HOURS[zone.lower()] if zone else math.nan


@lru_cache(maxsize=4096)  # The first rows are asked about many times, and in each member's file.
def _split(cell: str) -> tuple[str, str, str] | None:
    """The date, the time of day, and for a range the time of day at its end."""
    start, *end = _RANGE.split(plain(cell), maxsplit=1)
    if not (match := _STAMP.fullmatch(start)):
        return None
    day, clock = match.groups("")
    if not end:
        return day, clock, ""
    if not clock and is_clock(end[0]):
        return day, end[0], ""
    last = _STAMP.fullmatch(end[0])
    if last:
        return day, clock, last[2] or ""
    return (day, clock, end[0]) if is_clock(end[0]) else None


def _date_fields(text: str) -> tuple[int, int, int, bool]:
    """The year, then month and day, and whether those two may be the other way round."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        return int(text[:4]), int(text[4:6]), int(text[6:]), False
    if len(numbers[0]) == 4:
        return int(numbers[0]), int(numbers[1]), int(numbers[2]), False
    year = int(numbers[-1]) + (2000 if len(numbers[-1]) == 2 else 0)
    if len(numbers) == 3:
        return year, int(numbers[0]), int(numbers[1]), True
    letters = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    word = max(re.findall("[a-z]+", letters), key=len, default="")
    months = [n for n, names in enumerate(_MONTHS, 1) if word.startswith(tuple(names.split()))]
    return year, months[0] if months else 0, int(numbers[0]), False


def _order_of(fields: dict[str, tuple[int, int, int, bool]], usual: str | None) -> str:
    open_ones = {text: (a, b) for text, (_, a, b, is_open) in fields.items() if is_open and a != b}
    if not open_ones or any(a > 12 for a, _ in open_ones.values()):
        return "dmy"
    if any(b > 12 for _, b in open_ones.values()):
        return "mdy"
    if usual or all("." in text for text in open_ones):  # Nobody writes month.day.year.
        return usual or "dmy"
    raise InputError(
        f"'{next(iter(open_ones))}' may have the day or the month first. "
        'Set date_order to "dmy" or "mdy".'
    )


def _midnight(year: int, month: int, day: int, is_open: bool, order: str) -> int:
    if is_open and order == "dmy":
        month, day = day, month
    if not 1970 < year < 2200:
        raise ValueError(year)
    return (date(year, month, day) - date(1970, 1, 1)).days * DAY
