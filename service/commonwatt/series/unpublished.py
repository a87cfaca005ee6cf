"""Some sources fill tomorrow with zeros until its auction has run."""

from datetime import datetime, timedelta, tzinfo

import numpy as np

from commonwatt.series.series import Kind, Series
from commonwatt.timebase import HOUR

_SHORTEST_DAY = 22 * HOUR


def without_placeholders(series: Series, zone: tzinfo) -> Series:
    """Drop a last whole day of zero prices. True zeros on the evening before it are kept."""
    priced = np.flatnonzero(series.values)
    if series.kind is not Kind.PRICE or not len(priced):
        return series
    zeros_from = int(series.ends[priced[-1]])
    day = datetime.fromtimestamp(zeros_from - 1, zone).replace(hour=0, minute=0, second=0)
    midnight = (day + timedelta(days=1)).timestamp()
    cut = midnight if midnight - zeros_from < 12 * HOUR else zeros_from
    return series.between(0, cut) if series.end - cut >= _SHORTEST_DAY else series
