"""A few days of the seeded simulation. `make bench ONLY=hardware` runs a thousand."""

import os
from dataclasses import replace

import pytest

from commonwatt.ageing.health import Health
from commonwatt.control.battery.stored_energy import StoredEnergy
from commonwatt.control.meters.freshness import Freshness
from commonwatt.control.meters.meters import Meters
from commonwatt.control.supervision import Supervisor
from commonwatt_sim.hardware.habits import Habits
from support.simulation.scenario import draw
from support.simulation.verdict import failures, judge

SEEDS = os.environ.get("COMMONWATT_SEEDS", "10 23").split()
"""Both once overloaded their connection."""


def failed(scenario):
    return "\n".join(failures(scenario, judge(scenario)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_the_manager_is_safe_and_true_on_random_hardware(seed):
    assert not failed(draw(int(seed)))


def short(fault, hours, **habits):
    """A morning of arbitrage behind a host, with these habits alone."""
    return replace(draw(10), habits=Habits(**habits), fault=fault, hours=hours, outages=[])


PROTECTIONS = {
    "overload": (
        short("meter_silent", 4, meter_silent=60),
        [(Freshness, "is_fresh", lambda *_: True), (Freshness, "is_current", lambda *_: True)],
    ),
    "stop without an alarm": (
        short("meter_silent", 1, meter_silent=60),
        [(Supervisor, "review", lambda *_: None), (Meters, "_report_silent", lambda *_: None)],
    ),
    "SoC past a limit": (
        short("reversed_sign", 4, reversed_sign=0),
        [(StoredEnergy, "stop", lambda *_: None)],
    ),
    "error of cycles": (
        short(None, 4, false_full=60),
        [(Health, "disregard", lambda *_: None)],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("measure", PROTECTIONS)
def test_it_fails_without_a_protection(measure, monkeypatch):
    scenario, patches = PROTECTIONS[measure]
    assert measure not in failed(scenario)
    for patch in patches:
        monkeypatch.setattr(*patch)
    assert measure in (report := failed(scenario))
    assert "seed 10" in report
