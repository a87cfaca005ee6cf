"""Estimate a meter's unknown steps from its own known ones."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.timebase import DAY

DAYS_AVERAGED = 14


def with_estimates(values: Floats, step_seconds: int) -> Floats:
    """Each NaN becomes the mean of that time of day on the nearest days that have it.

    A time of day that no day has gets the mean of all steps. Some step must be known.
    """
    unknown = np.isnan(values)
    if not unknown.any():
        return values
    filled = np.where(unknown, values[~unknown].mean(), values)
    per_day = DAY // step_seconds
    for slot in np.unique(np.flatnonzero(unknown) % per_day).tolist():
        wanted = np.flatnonzero(unknown[slot::per_day])
        if len(known := np.flatnonzero(~unknown[slot::per_day])):
            count = min(DAYS_AVERAGED, len(known))
            sums = np.append(0.0, values[slot::per_day][known].cumsum())
            first = (np.searchsorted(known, wanted) - count // 2).clip(0, len(known) - count)
            filled[slot + per_day * wanted] = (sums[first + count] - sums[first]) / count
    return filled
