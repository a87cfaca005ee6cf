"""Prices for the hours that the auction has not reached."""

import math
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats, Ints, kernel


class Memory(NamedTuple):
    """An unknown price is a weighted mean of that hour on earlier days."""

    days: int
    decay: float
    """The weight of a day against that of the day after it."""
    other_kind: float
    """The weight of a working day for a day of rest, and the other way round."""


FOR_PLANS = Memory(7, 0.7, 1.0)
FOR_BIDS = Memory(14, 0.9, 0.3)
"""A plan is made again once the prices are known. A bid is not, so its shape must be right."""
FOR_RESERVE = Memory(14, 0.7, 0.3)
"""Its level moves faster."""


def extend_prices(
    prices: Floats, first: int, steps_per_day: int, memory: Memory, kinds: Ints
) -> Floats:
    """The prices from row `first` on. NaN stays where no earlier day is known.

    `kinds` is each row's kind of day, or empty.
    """
    result = np.empty(len(prices) - first)
    _extend(prices, first, steps_per_day, memory.decay, memory.other_kind, kinds, result)
    return result


@kernel
def _extend(
    prices: Floats,
    first: int,
    steps_per_day: int,
    decay: float,
    other_kind: float,
    kinds: Ints,
    result: Floats,
) -> None:
    for row in range(first, len(prices)):
        total = weights = 0.0
        age = 1.0
        for earlier in range(row - steps_per_day, -1, -steps_per_day):
            if not math.isnan(prices[earlier]):
                weight = age * other_kind if len(kinds) and kinds[earlier] != kinds[row] else age
                total += weight * prices[earlier]
                weights += weight
            age *= decay
        result[row - first] = total / weights if math.isnan(prices[row]) else prices[row]
