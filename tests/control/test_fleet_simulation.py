"""A few hours of the seeded simulation of several batteries."""

import os
from dataclasses import replace

import pytest

from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.fleet import Fleet
from commonwatt.control.dispatch.pool import Pool
from commonwatt.market import fleet_books
from support.simulation.fleet_scenario import draw_fleet
from support.simulation.fleet_verdict import judge_fleet
from support.simulation.holding import draw_held, judge_held
from support.simulation.verdict import failures

pytestmark = pytest.mark.slow

ASKED = [(int(seed), 24) for seed in os.environ.get("COMMONWATT_FLEET_SEEDS", "").split()]
USUAL = [(1, 10), (8, 8)]
"""In the first, the standby of a stopped battery once kept the others from discharging."""


def failed(scenario):
    return "\n".join(failures(scenario, judge_fleet(scenario)))


@pytest.mark.parametrize(("seed", "hours"), ASKED or USUAL)
def test_several_batteries_are_safe_and_true_on_random_hardware(seed, hours):
    assert not failed(replace(draw_fleet(seed), hours=hours))


def _opposite_parts(_pool, _now, ready, _total_kw):
    return [2.0 * (-1) ** number for number in range(len(ready))]


@pytest.mark.parametrize(
    ("measure", "seed", "patch"),
    [
        ("overload", 4, (Battery, "held_kw", lambda *_: (0.0, 0.0))),
        ("opposed", 10, (Pool, "parts_kw", _opposite_parts)),
        ("work lost", 5, (Pool, "is_opposed", lambda pool, _, ready, __: ready != pool.batteries)),
        ("parts apart", 8, (fleet_books, "parts_of", lambda eur, own, _: [eur / 2] * len(own))),
    ],
)
def test_it_fails_without_a_protection(measure, seed, patch, monkeypatch):
    scenario = replace(draw_fleet(seed), hours=4, outage=None)
    assert measure not in failed(scenario)
    monkeypatch.setattr(*patch)
    assert measure in failed(scenario)


@pytest.mark.parametrize(("seed", "hours"), ASKED or [(0, 6), (5, 4)])
def test_each_limit_that_the_batteries_could_hold_is_held(seed, hours):
    scenario = replace(draw_held(seed), hours=hours)
    assert not failures(scenario, judge_held(scenario))


def test_a_limit_that_is_not_held_is_noticed(monkeypatch):
    monkeypatch.setattr(Fleet, "_hold", lambda *_: None)
    scenario = replace(draw_held(5), hours=4)
    assert "uncovered" in "".join(failures(scenario, judge_held(scenario)))
