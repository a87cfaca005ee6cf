"""Curtailed plants on simulated hardware. COMMONWATT_PLANT_SEEDS names other seeds to run."""

import os

import pytest

from support.simulation.curtailing import draw_plants, judge_plants
from support.simulation.verdict import failures

pytestmark = pytest.mark.slow

ASKED = [int(seed) for seed in os.environ.get("COMMONWATT_PLANT_SEEDS", "").split()]
USUAL = [2, 5, 19, 24]
"""In the first, a plant once stayed below its own load. In the last, a battery hunted for sun."""


@pytest.mark.parametrize("seed", ASKED or USUAL)
def test_export_limits_are_held_and_nothing_is_curtailed_without_a_cause(seed):
    scenario = draw_plants(seed)
    assert not failures(scenario, judge_plants(scenario))


@pytest.mark.xfail(
    raises=AssertionError,
    strict=True,
    reason="A plant's move can hide the battery's step from a meter that includes both.",
)
def test_limits_are_held_where_a_plant_and_a_battery_share_a_meter():
    scenario = draw_plants(1)
    assert not failures(scenario, judge_plants(scenario))
