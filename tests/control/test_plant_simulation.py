"""Curtailed plants on simulated hardware. COMMONWATT_PLANT_SEEDS names other seeds to run."""

import os

import pytest

from support.simulation.curtailing import draw_plants, judge_plants
from support.simulation.verdict import failures

pytestmark = pytest.mark.slow

ASKED = [int(seed) for seed in os.environ.get("COMMONWATT_PLANT_SEEDS", "").split()]
USUAL = [1, 2, 19, 22, 24, 28]
"""They include a meter with both a plant and a battery in it, a plant that could stay below its own
load, and a battery that could hunt for sun."""


@pytest.mark.parametrize("seed", ASKED or USUAL)
def test_export_limits_are_held_and_nothing_is_curtailed_without_a_cause(seed):
    scenario = draw_plants(seed)
    assert not failures(scenario, judge_plants(scenario))
