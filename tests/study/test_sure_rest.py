"""A sweep skips the solver only where the solver would have rested too."""

import numpy as np
import pytest

from commonwatt.planning.exact import ExactSolver
from commonwatt.planning.problem import CHARGE, DISCHARGE, EUR_PER_KWH, KWH, Limits, Problem
from commonwatt_sim.replay.sure_rest import is_sure_to_rest


def is_sure(ladders, limits, stored, hold=False, hours=1.0):
    return is_sure_to_rest(ladders, 0, len(ladders), hours, limits.packed, stored, hold)


@pytest.mark.parametrize(
    ("prices", "most_kw", "stored", "expected"),
    [
        ([50, 40, 90], 10, 0, True),  # The next hour is cheaper.
        ([50, 40, 90], 5, 0, False),  # But it can fill only half.
        ([50, 90, 40], 10, 0, False),  # The dear hour comes first.
        ([50, 50, 50], 10, 0, True),
        ([-5, 0, 0], 10, 0, False),  # Paid to charge.
        ([50, 90, 40], 10, 10, True),  # The next hour pays more.
        ([50, 40, 90], 10, 10, False),  # Sell, and buy back.
    ],
)
def test_an_ideal_battery_of_10_kwh(prices, most_kw, stored, expected):
    ladders = np.full((3, 2, 1, 2), np.inf)
    ladders[..., EUR_PER_KWH] = np.array(prices)[:, None, None]
    assert is_sure(ladders, Limits(10, 0, 10, most_kw, most_kw, 1, 1), stored) is expected


def test_the_solver_rests_wherever_a_rest_is_sure():
    random, solver, sure = np.random.default_rng(0), ExactSolver(), 0
    for _ in range(4000):
        steps, hours = int(random.integers(1, 7)), random.choice([1.0, 0.25])
        ladders = np.empty((steps, 2, 2, 2))
        ladders[..., KWH] = random.choice([0, 3, 12, np.inf], (steps, 2, 2))
        price = random.integers(-2, 9, (steps, 1)) + random.choice([-2, 0, 0, 0, 2], (2, steps, 2))
        ladders[:, CHARGE, :, EUR_PER_KWH] = price[0] + random.choice([0, 1])
        ladders[:, DISCHARGE, :, EUR_PER_KWH] = price[1]
        limits = Limits(10, 1, 10, *random.choice([4, 10, 50], 2), *random.choice([1, 0.8], 2))
        stored, hold = random.choice([1.0, 1.0, 6.0, 10.0]), random.random() < 0.3
        if is_sure(ladders, limits, stored, hold, hours):
            sure += 1
            problem = Problem(ladders, 0, steps, 0.0, int(3600 * hours), limits, stored, hold)
            assert solver.solve(problem).power_kw[0] == 0
    assert sure > 800
