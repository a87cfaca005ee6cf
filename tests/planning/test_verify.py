"""The plan check, at the edge of each limit. Two quarter-hours, of which ten minutes are gone."""

import math

import numpy as np
import pytest

from commonwatt import PlanningError
from commonwatt.planning.problem import (
    CEILING,
    CHARGE,
    DISCHARGE,
    FLOOR,
    KWH,
    MAX_CHARGE,
    MAX_DISCHARGE,
    Limits,
    Plan,
    Problem,
)
from commonwatt.planning.verify import verify
from support.sites import START, bare_site

BATTERY = {
    "battery.soc_min": 0.1,
    "battery.soc_max": 0.9,
    "battery.max_charge_kw": 60,
    "battery.max_discharge_kw": 24,
    "battery.charge_efficiency": 0.8,
    "battery.discharge_efficiency": 0.5,
}
LIMITS = Limits.of(bare_site(BATTERY).battery, 100)
HOURS, OVER = (1 / 12, 1 / 4), 1e-3


def fault(powers_kw, stored_kwh=50, room_kw=(100, 100), hold=False, bounds=None, off_kwh=0):
    """`room_kw` is that of the second step, which lies on three rungs."""
    ladders = np.full((3, 2, 3, 2), 100.0)
    ladders[0] = 0
    for side, kw in zip((CHARGE, DISCHARGE), room_kw, strict=True):
        ladders[2, side, :, KWH] = kw / 12
    problem = Problem(ladders, 1, 2, START + 600, 900, LIMITS, stored_kwh, hold)
    problem.bounds = bounds and np.array([LIMITS.as_bounds[0, :4], bounds], float)
    gains = [
        kw * hours * (0.8 if kw > 0 else 2) for kw, hours in zip(powers_kw, HOURS, strict=True)
    ]
    schedule = np.array([powers_kw, stored_kwh + np.cumsum(gains) + off_kwh], float)
    try:
        verify(Plan(problem.start, 900, 100, schedule, 0.0, "tried"), problem)
    except PlanningError as error:
        return str(error).removeprefix("the tried solver's plan breaks ")
    return None


@pytest.mark.parametrize(
    ("powers_kw", "given", "what"),
    [
        ((0, 60), {}, "the power limits"),
        ((0, -24), {}, "the power limits"),
        ((30, 40), {"stored_kwh": 80}, "the SoC limits"),
        ((-12, -16), {"stored_kwh": 20}, "the SoC limits"),
        ((0, 20), {"room_kw": (20, 0)}, "a step's own limit, such as its connection's"),
        ((0, 0.5), {"room_kw": (0.5, 9)}, "a step's own limit, such as its connection's"),
        ((0, -10), {"room_kw": (0, 10)}, "a step's own limit, such as its connection's"),
        ((30, -4), {"hold": True}, "the terminal rule"),
    ],
)
def test_a_plan_may_reach_a_limit_and_not_pass_it(powers_kw, given, what):
    assert fault(powers_kw, **given) is None
    first_kw, last_kw = powers_kw
    assert fault((first_kw, last_kw + math.copysign(OVER, last_kw)), **given) == what


def bounded(floor_kwh=10, ceiling_kwh=90, charge_kw=60, discharge_kw=24):
    values = {
        FLOOR: floor_kwh,
        CEILING: ceiling_kwh,
        MAX_CHARGE: charge_kw,
        MAX_DISCHARGE: discharge_kw,
    }
    return [values[column] for column in range(4)]


@pytest.mark.parametrize(
    ("power_kw", "bound"),
    [
        (10, {"charge_kw": 10}),
        (-4, {"discharge_kw": 4}),
        (10, {"ceiling_kwh": 52}),
        (-4, {"floor_kwh": 48}),
    ],
)
def test_it_may_reach_what_reserve_leaves(power_kw, bound):
    given = {"bounds": bounded(**bound), "hold": True}
    assert fault((0, power_kw), **given) is None
    assert fault((0, power_kw * (1 + OVER)), **given) == "the room that is kept for reserve"


def test_energy_must_add_up_and_be_a_number():
    assert fault((10, 10), off_kwh=OVER) == "the energy balance"
    assert fault((0, math.nan)) == "the power limits"
    assert fault((0, 0), off_kwh=math.nan) == "the SoC limits"


def test_a_plan_must_cover_the_horizon():
    problem = Problem(np.ones((2, 2, 1, 2)), 0, 2, START, 900, LIMITS, 50)
    with pytest.raises(PlanningError, match="the short solver's plan does not cover the horizon"):
        verify(Plan(START, 900, 100, np.array([[0.0], [50]]), 0.0, "short"), problem)
