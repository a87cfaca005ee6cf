"""Load profiles in EDIFACT's MSCONS, as German grid operators send them."""

import math
import re
import warnings
from collections.abc import Iterator

from commonwatt.errors import InputError
from commonwatt.series.parsing.channels import Interval, table_of
from commonwatt.series.parsing.table import Table

_UNITS = {"KWH": "kWh", "KWT": "kW", "MWH": "MWh", "MAW": "MW", "WHR": "Wh"}
_UNUSABLE, _START, _END = "20", "163", "164"
_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(?:\d\d)?([-+]\d\d)?")

_Segment = tuple[str, list[list[str]]]


def is_edifact(text: str) -> bool:
    return bool(re.match(r"\s*(UNA.{6}\s*UNB|UNB\+)", text[:1000]))


def read_mscons(text: str) -> Table:
    from pydifact.exceptions import EDISyntaxError, MissingImplementationWarning, ValidationError
    from pydifact.parser import Parser

    if "MSCONS" not in text:
        raise InputError("it is EDIFACT, but not MSCONS. Ask for a load profile.")
    try:
        with warnings.catch_warnings(action="ignore", category=MissingImplementationWarning):
            segments = [
                (str(one.tag), [e if isinstance(e, list) else [e or ""] for e in one.elements])
                for one in Parser().parse(text.strip())
            ]
        if segments[-1][0] != "UNZ":
            raise InputError("its MSCONS has no end. Is it cut off?")
        return table_of(_intervals(segments), "MSCONS")
    except InputError:
        raise
    except (EDISyntaxError, ValidationError, ValueError, LookupError, RuntimeError) as error:
        raise InputError(f"it is not valid MSCONS ({error!s:.100}). Is it cut off?") from None


def _intervals(segments: list[_Segment]) -> Iterator[Interval]:
    """A quantity belongs to the place and register before it, and to the times after it."""
    place = register = ""
    for at, (tag, elements) in enumerate(segments):
        if tag == "LOC" and len(elements) > 1:
            place, register = elements[1][0], ""
        elif tag == "PIA":
            register = elements[1][0]
        elif tag == "QTY":
            quality, amount, unit = [*elements[0], ""][:3]
            times = {}
            for later, parts in segments[at + 1 : at + 10]:
                if later not in ("DTM", "STS"):
                    break
                if later == "DTM":
                    times[parts[0][0]] = parts[0][1]
            if _START in times and _END in times:
                name = f"{place} {register}" + (f" ({_UNITS.get(unit, unit)})" if unit else "")
                value = math.nan if quality == _UNUSABLE else float(amount.replace(",", "."))
                yield Interval(name.strip(), _time(times[_START]), _time(times[_END]), value)


def _time(text: str) -> str:
    if not (match := _TIME.fullmatch(text)):
        raise InputError(f"'{text[:40]}' is no time of day. Ask for a load profile.")
    return "{}-{}-{}T{}:{}{}".format(*match.groups(""))
