"""Prices for the hours that the auction has not reached."""

import math

import numpy as np

from commonwatt.arrays import Floats, kernel

DAYS_LOOKED_BACK = 7
_DECAY = 0.7


def extend_prices(prices: Floats, first: int, steps_per_day: int) -> Floats:
    """The prices from row `first` on, with each unknown one a mean of that hour on earlier days.

    Recent days count most. NaN stays where no earlier day is known.
    """
    result = np.empty(len(prices) - first)
    _extend(prices, first, steps_per_day, result)
    return result


@kernel
def _extend(prices: Floats, first: int, steps_per_day: int, result: Floats) -> None:
    for row in range(first, len(prices)):
        total = weights = 0.0
        weight = 1.0
        for earlier in range(row - steps_per_day, -1, -steps_per_day):
            if not math.isnan(prices[earlier]):
                total += weight * prices[earlier]
                weights += weight
            weight *= _DECAY
        result[row - first] = total / weights if math.isnan(prices[row]) else prices[row]
