"""The time zone that a file states, in a column's name or in a line above the header."""

import re
from functools import cache
from typing import NamedTuple
from zoneinfo import available_timezones

from commonwatt.series.parsing.spelling import words_of

_CHANGING = {
    r"cet\s*[/-]\s*cest|mez\s*[/-]\s*mesz": "Europe/Brussels",
    r"eet\s*[/-]\s*eest": "Europe/Helsinki",
    r"wet\s*[/-]\s*west": "Europe/Lisbon",
    r"gmt\s*[/-]\s*bst": "Europe/London",
}
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?:\s*([-+])\s*(\d\d?):?(\d\d)?(\) ?[a-z])?)?")
_AFTER_A_TIME = re.compile(r"\d:\d\d(?::\d\d)?\s*\(?(?:utc|gmt)(?:\s*[-+]\s*[\d:]+)?")
"""As in "Exported at 12:00 UTC", which says nothing about the data."""
_ABOUT_TIMES = re.compile(r"time|zeit|tijd|zone|fuso|ora|heure|hour|date|\btz\b|\bin\b")


class Zone(NamedTuple):
    name: str
    is_certain: bool
    """If not, the `timezone` setting goes before it."""

    @property
    def is_fixed(self) -> bool:
        return self.name.startswith(("UTC+", "UTC-"))


def zone_of(columns: list[str], header: list[str], title: str) -> Zone | None:
    """For the times in `columns`, which are among the names in `header`."""
    if zones := _zones_in(words_of(" ".join(columns))):
        return Zone(zones[0], zones[0][:4] not in ("UTC+", "UTC-"))
    own, general = set(), set()
    others = [name for name in header if name not in columns]
    for clause in re.split(r"[\n;,]|\. ", title[:20_000]):
        text = _AFTER_A_TIME.sub("", words_of(clause))
        if not (zones := _zones_in(text)):
            continue
        named = max(
            (name for name in [*columns, *others[:100]] if _mentions(text, name)),
            key=len,
            default=None,
        )
        if named in columns:
            own.update(zones)
        elif _ABOUT_TIMES.search(text) and not (named and _ABOUT_TIMES.search(words_of(named))):
            general.update(zones)
    if len(found := own or general) != 1:
        return None
    zone = Zone(min(found), False)
    return zone._replace(is_certain=bool(own) and not zone.is_fixed)


def _mentions(text: str, name: str) -> bool:
    return bool(name and re.search(rf"(?<!\w){re.escape(words_of(name))}(?!\w)", text))


def _zones_in(text: str) -> list[str]:
    places = (_known().get(name) for name in re.findall(r"[a-z]+/[a-z_]+", text))
    changing = [zone for pattern, zone in _CHANGING.items() if re.search(pattern, text)]
    if named := [*filter(None, places), *changing]:
        return named
    # "(UTC+01:00) Amsterdam" is how Windows names a zone that has summer time.
    return [
        f"UTC{sign}{int(hours):02}:{minutes or '00'}" if sign and int(hours + minutes) else "UTC"
        for sign, hours, minutes, place in _UTC.findall(text)
        if not place and int(hours or 0) <= 14 and int(minutes or 0) < 60
    ]


@cache
def _known() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}
