"""What the period in a title says of the times below it."""

import re
from contextlib import suppress

import numpy as np

from commonwatt.arrays import Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.stamps import is_stamp, parse_stamps


def ends_the_period(title: str, times: Ints, step: int) -> bool:
    """Times that run from one step after the stated start to the stated end are ends."""
    return bool(
        times.min() - step in _stated(title, "start|begin|from")
        and times.max() in _stated(title, "end|until|to")
    )


def _stated(title: str, name: str) -> set[int]:
    moments = set()
    for text in re.findall(rf"(?im)(?:{name})(?:[ _]?(?:date|time))*[:= ]+(\d.*)$", title[:20_000]):
        with suppress(InputError):
            if is_stamp(text):
                stamps = parse_stamps([text], None, None, str)
                clock, offset = np.nan_to_num([stamps.clock[0], stamps.offsets[0]])
                moments.add(int(stamps.dates[0] + clock - offset))
    return moments
