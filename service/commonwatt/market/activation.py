"""The penalty that stands for wear."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.market.ladders import Side
from commonwatt.settings.site import Site

_DEPTHS = np.linspace(0, 1, 5)


class Activation:
    """Linear in a step's energy, or with an exponent, linear within each quarter of capacity."""

    def __init__(self, site: Site) -> None:
        cost, exponent = site.planner.activation_cost_eur_per_mwh, site.planner.activation_exponent
        assert cost != "auto", "see with_wear_priced"
        depths = _DEPTHS if exponent > 1 else _DEPTHS[[0, -1]]
        rates = cost / 2000 * np.diff(depths**exponent) / np.diff(depths)
        self._first_rate, self._rises = rates[0], np.diff(rates)
        self._bends_kwh = site.battery.capacity_kwh * depths[1:-1]

    def add_to(self, charge: Side, discharge: Side) -> None:
        charge.eur_per_kwh = charge.eur_per_kwh + self._first_rate
        discharge.eur_per_kwh = discharge.eur_per_kwh - self._first_rate
        if len(self._rises):
            at_kwh = np.tile(self._bends_kwh, (len(charge.eur_per_kwh), 1))
            charge.bend(at_kwh, self._rises)
            discharge.bend(at_kwh, -self._rises)

    def penalty_eur(self, kwh: Floats) -> Floats:
        penalty: Floats = self._first_rate * kwh
        for at_kwh, rise in zip(self._bends_kwh, self._rises, strict=True):
            penalty += rise * np.maximum(kwh - at_kwh, 0.0)
        return penalty
