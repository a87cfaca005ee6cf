"""Divide a sum of money, and measure how evenly."""

import numpy as np

from commonwatt.arrays import Floats, Ints


def divide_cents(cents: int, weights: Floats) -> Ints:
    """Whole cents that add up. Those left over go to the largest remainders."""
    exact = abs(cents) * (weights / weights.sum())
    shares: Ints = np.floor(exact + 1e-7).astype(np.int64)
    shares[np.argsort(shares - exact, kind="stable")[: abs(cents) - shares.sum()]] += 1
    return shares if cents >= 0 else -shares


def gini(amounts: Floats) -> float | None:
    """0 if all get the same. None unless there is something to share."""
    if not amounts.sum() > 0:
        return None
    n = len(amounts)
    return float((2 * np.arange(n) + 1 - n) @ np.sort(amounts) / (n * amounts.sum()))
