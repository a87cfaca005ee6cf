"""Numbers, as people and spreadsheets write them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import InputError
from commonwatt.series.parsing.spelling import plain

Cell = str | float

_NO_VALUE = {"", "-", "--", "n/a", "n/e", "na", "nan", "null", "none", "#n/a", "#n/d", "#nv"}
_NO_VALUE |= {"unavailable", "unknown", "no data", "keine daten", "keine daten verfügbar"}
_DECORATION = re.compile(r"^'|[€$£]|eur|(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_UNIT_AFTER = re.compile(r"(?<=\d) ?(?:[km]?wh?|[^\d/ ]{1,8} ?/ ?[km]wh)$")
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_HUNDREDS = re.compile(r"[-+]?[1-9]\d\d")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}


def is_blank(cell: Cell) -> bool:
    return _bare(cell) in _NO_VALUE if isinstance(cell, str) else math.isnan(cell)


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or (len(cell) < 50 and _spells_a_number(cell))


@lru_cache(maxsize=4096)  # The first rows are asked about many times.
def _spells_a_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_bare(cell)))


def parse_numbers(
    cells: Sequence[Cell], decimal: str | None, usual: str | None, where: Callable[[int], str]
) -> Floats:
    """NaN where there is no value.

    `1,234` is read by `decimal`, else as the other cells are written, else by `usual`.
    """
    bare = {cell: _bare(cell) for cell in dict.fromkeys(cells) if isinstance(cell, str)}
    marks = proven_marks(bare.values())
    if any(map(_HUNDREDS.fullmatch, bare.values())):
        usual = None  # Beside 845, 1.545 is as likely to be the larger.
    shared_mark = decimal or (min(marks) if len(marks) == 1 else None)
    value: dict[Cell, float] = {}
    for cell, text in bare.items():
        mark = shared_mark or _decimal_mark(text) or (usual if not marks else None)
        if _EITHER.fullmatch(text) and not shared_mark and not (mark and mark in text):
            raise InputError(
                f"{where(cells.index(cell))}: '{cell}' may have a decimal or a thousands mark. "
                'Set decimal to "." or ",".'
            )
        try:
            value[cell] = math.nan if text in _NO_VALUE else _to_float(text, mark or ".")
        except ValueError:
            raise InputError(
                f"{where(cells.index(cell))}: '{cell[:40]}' is not a number."
            ) from None
    return np.array([value.get(cell, cell) for cell in cells], dtype=np.float64)


def unit_after(cell: Cell) -> str:
    """As written in a cell such as "1.5 kWh", or ""."""
    if not isinstance(cell, str) or cell[-1:].isdigit():
        return ""
    return match[0].strip() if (match := _UNIT_AFTER.search(plain(cell).casefold())) else ""


def proven_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these numbers leave no doubt about."""
    return {mark for text in texts if (mark := _decimal_mark(text))}


def _bare(cell: str) -> str:
    text = plain(cell).casefold()
    if not text[-1:].isdigit():
        text = _UNIT_AFTER.sub("", text)
    text = _DECORATION.sub("", text).replace("- ", "-").strip()
    if text[:1] == "(" and text[-1:] == ")":
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text[-1:] == "-" and text[:1].isdigit() else text


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this number alone proves."""
    if _EITHER.fullmatch(text) or not _NUMBER.fullmatch(text):
        return None
    last = max(".,", key=text.rfind)
    if last not in text:
        return None
    return last if text.count(last) == 1 else ".,".replace(last, "")


def _to_float(text: str, decimal: str) -> float:
    thousands = ".,".replace(decimal, "")
    if not _NUMBER.fullmatch(text) or (thousands in text and not _GROUPED[decimal].fullmatch(text)):
        raise ValueError(text)
    number = float(text.replace(thousands, "").replace(decimal, "."))
    if not math.isfinite(number):
        raise ValueError(text)
    return number
