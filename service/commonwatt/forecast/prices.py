"""Prices for the hours that the auction has not reached."""

import numpy as np

from commonwatt.arrays import Floats

DAYS_LOOKED_BACK = 7
_WEIGHTS = 0.6 ** np.arange(DAYS_LOOKED_BACK)


def extend_prices(prices: Floats, first: int, steps_per_day: int) -> Floats:
    """The prices from row `first` on, with each unknown one a mean of that hour on earlier days.

    Recent days count most. NaN stays where no earlier day is known.
    """
    result = prices[first:].copy()
    for day in range(0, len(result), steps_per_day):
        unknown = day + np.flatnonzero(np.isnan(result[day : day + steps_per_day]))
        if len(unknown):
            rows = (first + unknown)[:, None] - steps_per_day * np.arange(1, DAYS_LOOKED_BACK + 1)
            earlier = prices[rows]
            weights = _WEIGHTS * ((rows >= 0) & ~np.isnan(earlier))
            with np.errstate(invalid="ignore"):
                result[unknown] = np.nansum(earlier * weights, axis=1) / weights.sum(axis=1)
    return result
