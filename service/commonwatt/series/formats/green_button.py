"""Green Button feeds, which give their unit as a code in an entry of its own."""

from collections import defaultdict
from xml.etree.ElementTree import Element

import numpy as np

from commonwatt.errors import InputError
from commonwatt.series.parsing.request import Reading, Request
from commonwatt.timebase import HOUR

_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"1": "import", "19": "export", "4": "net"}


def read_xml(root: Element, request: Request) -> Reading | None:
    if root.tag != "feed" or root.find(".//IntervalReading") is None:
        return None
    by_kind: dict[Element, list[Element]] = defaultdict(list)
    kinds = root.findall("entry/content/ReadingType")
    linked = _kinds_by_link(root)
    for entry in root.iterfind("entry"):
        if readings := entry.findall(".//IntervalReading"):
            own = (
                kinds
                if len(kinds) == 1
                else [linked[a] for a in _links(entry, "up") if a in linked]
            )
            if len(own) != 1:
                raise InputError("it does not say which unit its readings have. Export it again.")
            by_kind[own[0]] += readings
    named: dict[str, Element] = {}
    for kind in by_kind:
        if _text(kind, "uom") in _UNITS:
            name = _FLOWS.get(_text(kind, "flowDirection"), "energy")
            named[f"{name} {len(named) + 1}" if name in named else name] = kind
    if not named:
        raise InputError("it has no readings in Wh or W. Export those of the electricity meter.")
    usual = "export" if request.generation else "import"
    is_plain = usual in named and not any(name.startswith(f"{usual} ") for name in named)
    kind = named[name := request.choose(named, usual if is_plain else None)]
    readings = by_kind[kind]
    starts, lengths = (
        np.array([int(_text(one, f"timePeriod/{part}")) for one in readings], np.int64)
        for part in ("start", "duration")
    )
    if np.median(lengths) > HOUR:
        raise InputError(
            "its readings are too coarse to plan on. Export hourly or 15-minute values."
        )
    values = np.array([float(_text(one, "value") or "nan") for one in readings])
    values *= 10.0 ** int(_text(kind, "powerOfTenMultiplier") or 0)
    unit = _UNITS[_text(kind, "uom")]
    return Reading(
        "green-button", starts, starts + lengths, values, unit, column=name, columns=tuple(named)
    )


def _kinds_by_link(root: Element) -> dict[str, Element]:
    """A meter's entry links to both its kind of reading and its blocks of readings."""
    kinds = {
        address: kind
        for entry in root.iterfind("entry")
        for kind in entry.iterfind("content/ReadingType")
        for address in _links(entry, "self")
    }
    linked: dict[str, Element] = {}
    for entry in root.iterfind("entry"):
        related = _links(entry, "related")
        if (own := next((a for a in related if a in kinds), None)) is not None:
            linked |= dict.fromkeys(related, kinds[own])
    return linked


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "") for link in entry.iterfind("link") if link.get("rel") == relation]


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()
