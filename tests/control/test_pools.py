"""Batteries at one meter on a bench. They are lossless, and have 100 kWh each."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from commonwatt.control.dispatch.pool import split_kw
from commonwatt.control.messages import Override, Telemetry
from commonwatt.timebase import HOUR
from support.bench import Bench
from support.sites import bare_site

CABINET = {"capacity_kwh": 100, "soc_min": 0.1, "charge_efficiency": 1, "discharge_efficiency": 1}
SELF_CONSUMPTION = {"planner.mode": "self_consumption"}


class Cabinets:
    """Each follows its setpoint at once."""

    def __init__(self, socs, changes=None, keys=(), **series):
        own = [CABINET | {"id": str(n)} | dict(keys).get(n, {}) for n in range(len(socs))]
        site = bare_site({"batteries": own} | (changes or {}), without="battery")
        self.bench, self.socs, self.limits = Bench(site=site, **series), list(socs), {}
        self.manager, self.silent = self.bench.manager, set()
        self.wait(0)
        self.manager.replan()

    def wait(self, seconds):
        self.bench.time += seconds
        for n, battery in enumerate(self.manager.batteries):
            kw = battery.setpoint.power_kw
            self.socs[n] += kw * seconds / HOUR / 100
            if n not in self.silent:
                reading = Telemetry(self.bench.time, self.socs[n], kw, **self.limits.get(n, {}))
                self.manager.observe(reading, battery.id)

    def beat(self, seconds=30):
        if self.manager.needs_plan():
            self.manager.replan()
        self.manager.heartbeat()
        powers = [round(battery.setpoint.power_kw, 6) for battery in self.manager.batteries]
        self.wait(seconds)
        return powers


def steady(kw, hours=24):
    """A load or a surplus, and prices that make a battery answer it at once."""
    price = [300 - hour if kw > 0 else 10 + hour for hour in range(hours)]
    return {"price": price, "load": [max(kw, 0)] * hours, "pv": [max(-kw, 0)] * hours}


def test_a_full_and_a_nearly_empty_one_never_run_against_each_other():
    pool = Cabinets([0.22, 1.0], price=[80, 20, 25, 150, 300, 40] * 4)
    beats = [pool.beat() for _ in range(6 * 120)]
    assert all(a * b >= 0 for a, b in beats)
    assert max(map(sum, beats)) > 0 > min(map(sum, beats))


def test_equal_ones_share_a_steady_load_without_swinging():
    runs = [Cabinets([0.5, 0.5], SELF_CONSUMPTION, **steady(2)) for _ in range(10)]
    assert len({tuple(run.manager.replan().plan.power_kw) for run in runs}) == 1
    assert {tuple(runs[0].beat()) for _ in range(200)} == {(-1, -1)}


def test_their_socs_meet_and_both_are_full_before_any_surplus_is_left():
    series = {"price": [1] * 3 + [300] * 21, "pv": [40] * 3 + [0] * 21, "load": [0] * 3 + [60] * 21}
    pool = Cabinets([0.72, 0.46], SELF_CONSUMPTION | {"incentive.eur_per_mwh": 50}, **series)
    first = pool.beat()
    assert first[1] / first[0] == pytest.approx(54 / 28)
    for _ in range(3 * 120 - 1):
        pool.beat()
    assert pool.socs == pytest.approx([1, 1], abs=0.002)
    for _ in range(120):
        pool.beat()
    assert pool.socs[0] == pytest.approx(pool.socs[1], abs=0.002)


def test_a_silent_one_counts_at_its_setpoint_until_that_expires_and_the_others_carry_on():
    pool = Cabinets([0.8] * 3, SELF_CONSUMPTION, **steady(30))
    assert pool.beat(10) == [-10] * 3
    pool.silent.add(2)
    totals = [(sum(powers[:2]), powers[2]) for powers in (pool.beat(10) for _ in range(20))]
    assert totals[-1] == pytest.approx((-30, 0))
    assert all(a + b >= -30 - 1e-5 for a, b in totals)


def test_one_that_is_absent_from_the_start_takes_nothing_from_the_others():
    pool = Cabinets([0.8, 0.8], SELF_CONSUMPTION, **steady(30))
    fresh = Bench(site=pool.manager.site, **steady(30))
    fresh.manager.observe(Telemetry(fresh.time, 0.8, 0), "1")
    fresh.manager.replan()
    fresh.manager.heartbeat()
    assert [one.setpoint.power_kw for one in fresh.manager.batteries] == pytest.approx([0, -30])


def test_one_under_an_order_is_never_worked_against():
    pool = Cabinets([0.8, 0.5], SELF_CONSUMPTION, **steady(30))
    pool.manager.set_override(Override(10, pool.bench.time + HOUR, pool.bench.time), "1")
    assert [pool.beat() for _ in range(3)][-1] == [0, 10]


@pytest.mark.parametrize(
    ("socs", "keys", "limits", "powers"),
    [
        ([1.0, 0.2], {}, {}, [0, 20]),
        ([0.2, 0.2], {}, {0: {"max_charge_kw": 4}}, [4, 16]),
        ([0.2, 0.2], {0: {"min_power_kw": 12}}, {}, [0, 20]),
    ],
)
def test_what_one_cannot_take_goes_to_the_others(socs, keys, limits, powers):
    series = steady(-20) | {"price": [hour - 50 for hour in range(24)]}
    pool = Cabinets(socs, SELF_CONSUMPTION, keys, **series)
    pool.limits = limits
    pool.wait(0)
    assert pool.beat() == powers
    assert not pool.manager.alarms


KW = st.floats(0, 50)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(KW, st.lists(st.tuples(KW, KW, st.sampled_from([0, 5])), min_size=1, max_size=5))
@example(10, [(1, 5, 5), (1, 5, 5)])
@example(5, [(0, 5, 0)])
def test_a_split_keeps_each_ones_limits_and_leaves_nothing_that_could_be_taken(total, batteries):
    weights, most, least = zip(*batteries, strict=True)
    parts = split_kw(total, weights, most, least)
    assert sum(parts) <= total + 1e-9
    for part, (_, high, low) in zip(parts, batteries, strict=True):
        assert part == 0 or low - 1e-6 <= part <= high
    if not any(least) and min(weights) > 1e-6:
        assert sum(parts) == pytest.approx(min(total, sum(most)), abs=1e-6)
