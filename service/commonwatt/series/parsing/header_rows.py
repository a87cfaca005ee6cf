"""Headers of several labelled rows, and headers that are commented out."""

import re
from collections.abc import Sequence
from itertools import takewhile, zip_longest

from commonwatt.series.parsing.numbers import is_number
from commonwatt.series.parsing.stamps import is_stamp
from commonwatt.series.parsing.units import unit_in

MOST_LABELLED_ROWS = 30
_COMMENT = re.compile(r"(?:#+|//)\s*")


def uncommented(above: list[list[str]], width: int) -> list[list[str]]:
    """Without comment marks, and without the comments that are too short to name the columns."""
    rows = []
    for first, *rest in above:
        if not (mark := _COMMENT.match(first)) or (first == "#" and rest):
            rows.append([first, *rest])
        elif 1 + len(rest) >= width:
            rows.append([first[mark.end() :], *rest])
    return rows


def labelled_names(above: Sequence[list[str]], width: int) -> list[str] | None:
    """For rows that each begin with a label, such as "Meter", if the last one is not enough."""

    def is_labelled(row: list[str]) -> bool:
        return bool(row[0]) and not is_number(row[0]) and not is_stamp(row[0])

    # A label may have nothing beside it, and a line of the title has too little.
    block = list(takewhile(is_labelled, reversed(above)))[::-1]
    rows = [row[1:] for row in block if len(row) > max(2, width // 2)]
    rows = [row for row in rows if not any(map(is_stamp, row))]
    if len(rows) < 2 or len(set(above[-1])) == len(above[-1]) >= width:
        return None
    telling = [
        row
        for row in rows
        if row is rows[0] or row is rows[-1] or len(set(row) - {""}) > 1 or unit_in(row[0])
    ]
    names = (" ".join(" ".join(cells).split()) for cells in zip_longest(*telling, fillvalue=""))
    return ["time", *names]
