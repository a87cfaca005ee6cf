"""Only generated energy earns the incentive as feed-in, also after it was stored.

A battery stores generation while its own meter has a surplus. All else that it takes in has come
through the meter, and is resold if it goes out again.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats, kernel
from commonwatt.settings.plant import BatterySettings


class Counting(Enum):
    """How a plan counts the incentive on a battery's feed-in. A solver knows one kind of stored
    energy, so a plan is made in each of the first two ways, and the better one is taken."""

    NONE = auto()
    """It counts none."""
    PREPAID = auto()
    """It counts all, and gives that up in advance on whatever is drawn through the meter."""
    ALL = auto()
    """Right where there is no incentive, and else an upper bound."""


class Stock(NamedTuple):
    """What a battery could give out, at its terminals."""

    kwh: float = 0.0
    generated_kwh: float = 0.0

    def after(
        self, battery: BatterySettings, draw_kwh: Floats, battery_kwh: Floats
    ) -> tuple["Stock", Floats]:
        """The stock after these steps, and what was resold in each. `draw_kwh` is at the meter,
        without the battery."""
        resold_kwh = np.empty(len(battery_kwh))
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        most_kwh = battery.capacity_kwh * battery.discharge_efficiency
        left = _follow(*self, round_trip, most_kwh, draw_kwh, battery_kwh, resold_kwh)
        return Stock(*left), resold_kwh


@kernel
def _follow(
    kwh: float,
    generated: float,
    round_trip: float,
    most_kwh: float,
    draw_kwh: Floats,
    battery_kwh: Floats,
    resold_kwh: Floats,
) -> tuple[float, float]:
    """Feed-in takes the generated energy first, and the meter's own load takes it last."""
    for step in range(len(resold_kwh)):
        charged, discharged = max(battery_kwh[step], 0.0), max(-battery_kwh[step], 0.0)
        draw = 0.0 if np.isnan(draw_kwh[step]) else draw_kwh[step]
        generated += round_trip * min(charged, max(-draw, 0.0))
        fed = max(discharged - max(draw, 0.0), 0.0)
        resold_kwh[step] = max(fed - generated, 0.0)
        kwh = min(max(kwh + round_trip * charged - discharged, 0.0), most_kwh)
        generated = min(max(generated - fed, 0.0), kwh)
    return kwh, generated
