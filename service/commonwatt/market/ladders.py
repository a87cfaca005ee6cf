"""Build one side of each step's ladder from a first price and the points where it changes."""

import numpy as np

from commonwatt.arrays import Floats, kernel
from commonwatt.planning.problem import CHARGE, DISCHARGE, EUR_PER_KWH, KWH


class Side:
    """A price for the first kWh. Each bend changes it from some energy on, until `limit_kwh`."""

    def __init__(self, eur_per_kwh: Floats) -> None:
        self.eur_per_kwh = eur_per_kwh
        self.limit_kwh = np.full(len(eur_per_kwh), np.inf)
        self._bends: list[tuple[Floats, Floats | float]] = []

    @property
    def bends(self) -> int:
        return sum(at_kwh.shape[1] for at_kwh, _ in self._bends)

    def bend(self, at_kwh: Floats, change_eur_per_kwh: Floats | float) -> None:
        """`at_kwh` is [step, bend], and the change broadcasts to that."""
        self._bends.append((at_kwh, change_eur_per_kwh))

    def follow(
        self, kwh: Floats, eur: Floats, sign: int, decimals: int = 0
    ) -> tuple[Floats, Floats]:
        """Add `sign` times the slopes of a curve, whose points are as [step, point]. `decimals`
        rounds them, so that noise makes no bend. Returns where the slope changes, and how."""
        at_kwh, changes = np.zeros((2, *kwh.shape))
        used = _curve_to_bends(kwh, eur, 10.0**decimals if decimals else 0.0, at_kwh, changes)
        self.bend(at_kwh[:, :used], sign * changes[:, :used])
        return at_kwh[:, :used], changes[:, :used]

    def add(self, other: "Side") -> None:
        self.eur_per_kwh = self.eur_per_kwh + other.eur_per_kwh
        self.limit_kwh = np.minimum(self.limit_kwh, other.limit_kwh)
        self._bends += other._bends

    def write(self, rungs: Floats) -> None:
        column = 0
        for at_kwh, change in self._bends:
            end = column + at_kwh.shape[1]
            rungs[:, column:end, KWH], rungs[:, column:end, EUR_PER_KWH] = at_kwh, change
            column = end
        _bends_to_rungs(rungs, column, self.eur_per_kwh, self.limit_kwh)


def ladders_of(charge: Side, discharge: Side) -> Floats:
    ladders = np.zeros((len(charge.limit_kwh), 2, max(charge.bends, discharge.bends) + 1, 2))
    charge.write(ladders[:, CHARGE])
    discharge.write(ladders[:, DISCHARGE])
    return ladders


@kernel
def _curve_to_bends(kwh: Floats, eur: Floats, scale: float, at_kwh: Floats, changes: Floats) -> int:
    """Returns the most bends that a step has."""
    most = 0
    for step in range(len(kwh)):
        before, used = 0.0, 0
        for i in range(kwh.shape[1] - 1):
            width = kwh[step, i + 1] - kwh[step, i]
            if width > 0:
                slope = (eur[step, i + 1] - eur[step, i]) / width
                if scale:
                    slope = np.rint(slope * scale) / scale
                if slope != before:
                    at_kwh[step, used], changes[step, used] = kwh[step, i], slope - before
                    before, used = slope, used + 1
        most = max(most, used)
    return most


@kernel
def _bends_to_rungs(rungs: Floats, bends: int, first_price: Floats, limit_kwh: Floats) -> None:
    for step in range(len(rungs)):
        for i in range(1, bends):
            j = i
            while j and rungs[step, j - 1, KWH] > rungs[step, j, KWH]:
                for k in range(2):
                    rungs[step, j - 1, k], rungs[step, j, k] = (
                        rungs[step, j, k],
                        rungs[step, j - 1, k],
                    )
                j -= 1
        # Empty rungs go last, so that a solver which has filled its power never reads them.
        price, filled, used = first_price[step], 0.0, 0
        for i in range(bends + 1):
            top = min(rungs[step, i, KWH], limit_kwh[step]) if i < bends else limit_kwh[step]
            change = rungs[step, i, EUR_PER_KWH]
            rungs[step, i, KWH], rungs[step, i, EUR_PER_KWH] = 0.0, price
            if top > filled:
                rungs[step, used, KWH], rungs[step, used, EUR_PER_KWH] = top - filled, price
                filled, used = top, used + 1
            price += change
