"""Overloads, held limits and timed limits on a bench. The battery has 100 kWh and 100 kW."""

import json

import numpy as np
import pytest

from commonwatt import InputError
from commonwatt.connections.timed import TimedLimit
from commonwatt.control.messages import Override
from commonwatt.control.snapshot import restore, snapshot
from commonwatt.daemon.status.limit_states import describe_limits
from commonwatt.timebase import HOUR
from support.bench import Bench
from support.sites import START

ON_THE_GRID = {"grid.includes_meter": True, "battery.charge_efficiency": 1}
HELD = ON_THE_GRID | {"grid.hold_limit": True, "planner.activation_cost_eur_per_mwh": 1}


class Site(Bench):
    """Its battery follows each setpoint at once."""

    def __init__(self, settings, soc=0.49, *, is_commissioned=True, **series):
        super().__init__(settings, **{"price": [0] * 24} | series)
        self.soc, self.events = soc, []
        if is_commissioned:
            self.manager.confirm_direction()
        self.read(soc)
        self.manager.replan()

    def event(self, _time, kind, details):
        self.events.append((kind, details))

    def run(self, pv_kw, load_kw, beats=1):
        for _ in range(beats):
            self.read_meter(pv_kw, load_kw)
            power_kw, reason = self.beat()
            self.soc += power_kw * 10 / HOUR / 100
            self.read(self.soc, power_kw, after=10)
        return power_kw, reason


def test_an_overload_that_the_battery_does_not_cover_is_an_alarm():
    site = Site(ON_THE_GRID | {"grid.import_limit_kw": 5})
    assert site.run(0, 12.7, 4)[0] == 0
    assert "12.7 kW are drawn through the grid" in site.manager.alarms["overload"].message
    assert not site.manager.status().is_healthy
    site.run(0, 4)
    assert not site.manager.alarms


@pytest.mark.parametrize(("pv_kw", "load_kw", "kw"), [(0, 12.7, -7.7), (30, 2, 20), (0, 5, 0)])
def test_a_held_limit_is_covered_in_either_direction(pv_kw, load_kw, kw):
    site = Site(HELD | {"grid.import_limit_kw": 5, "grid.export_limit_kw": 8})
    assert site.run(pv_kw, load_kw, 6) == (kw, "hold_limit" if kw else "plan")
    assert not site.manager.alarms


@pytest.mark.parametrize("cause", ["small", "empty", "order"])
def test_a_battery_that_cannot_hold_it_does_what_it_can_and_tells(cause):
    small = {"battery.max_discharge_kw": 3} if cause == "small" else {}
    site = Site(HELD | {"grid.import_limit_kw": 5} | small, soc=0.0 if cause == "empty" else 0.5)
    if cause == "order":
        site.manager.set_override(Override(0, START + HOUR, START))
    assert site.run(0, 12.7, 5)[0] == (-3 if small else 0)
    assert "overload" in site.manager.alarms


def test_a_timed_limit_binds_at_the_next_heartbeat_and_is_recorded_as_kept():
    site = Site(HELD)
    assert site.run(0, 12)[0] == 0
    limit = TimedLimit(site.time, site.time + 100, import_kw=4.2, source="MQTT")
    assert site.manager.set_limit(limit) == site.manager.set_limit(limit)
    assert site.manager.needs_plan()
    assert site.run(0, 12) == site.run(0, 12, 9) == (-7.8, "hold_limit")
    assert site.run(0, 12)[0] == 0
    [_, (kind, ended)] = site.events
    assert (kind, ended["source"], ended["how"], ended["kept"]) == (
        "limit_ended",
        "MQTT",
        "expired",
        True,
    )


def test_a_limit_has_a_caveat_for_as_long_as_a_new_battery_covers_only_part_of_it():
    site = Site(HELD | {"grid.import_limit_kw": 50}, is_commissioned=False)
    site.manager.set_limit(TimedLimit(site.time, site.time + 2 * HOUR, import_kw=5))
    # At 0.1C, its SoC takes half an hour to move the 5 points that prove its direction.
    for beats, kw, caveats in ((170, -10, ["unchecked"]), (30, -25, [])):
        assert site.run(0, 30, beats)[0] == kw
        assert describe_limits(site.manager, site.time)[0].caveats == caveats


def test_a_limit_that_was_passed_or_not_watched_is_not_recorded_as_kept():
    passed, unseen = Site(ON_THE_GRID), Site(HELD)
    for site in (passed, unseen):
        site.manager.set_limit(TimedLimit(site.time, site.time + 600, import_kw=4))
        site.run(0, 12, 5)
    unseen.read(unseen.soc, after=300)
    for site in (passed, unseen):
        site.run(0, 3)
        assert site.manager.clear_limits() == 1
    assert (passed.events[-1][1]["kept"], passed.events[-1][1]["worst_excess_kw"]) == (False, 8)
    assert unseen.events[-1][1]["kept"] is None


def test_the_tightest_limit_counts_also_after_a_restart():
    site = Site(HELD | {"grid.import_limit_kw": 10})
    for kw in (6, 20):
        site.manager.set_limit(TimedLimit(START, START + HOUR, import_kw=kw))
    again = Site(HELD | {"grid.import_limit_kw": 10})
    restore(again.manager, json.loads(json.dumps(snapshot(site.manager))))
    assert again.run(0, 12) == (-6, "hold_limit")


def test_a_plan_stores_energy_ahead_of_a_timed_limit_and_counts_no_money_for_that():
    price = [50, 20, 90, *[100] * 21]
    site = Site(HELD | {"battery.max_charge_kw": 50}, 0, price=price, load=[30] * 24)
    site.manager.set_limit(TimedLimit(START + 5 * HOUR, START + 7 * HOUR, import_kw=0))
    plan = site.manager.replan().plan
    assert np.all(plan.power_kw[5:7] <= -30 + 1e-6)
    assert plan.objective_eur == pytest.approx(50 * 0.05 + 50 * 0.08 - 0.1)


def test_a_least_soc_is_reached_by_the_cheapest_charging_and_then_kept():
    price = [50, 20, 90, 60, 300, 300, *[1] * 18]
    site = Site({"battery.charge_efficiency": 1, "battery.max_charge_kw": 40}, 0, price=price)
    site.manager.set_limit(TimedLimit(START + 4 * HOUR, START + 24 * HOUR, keep_soc=0.6))
    assert site.manager.replan().plan.soc[3:].min() == pytest.approx(0.6)

    site = Site({"battery.charge_efficiency": 1}, 0.6)
    site.manager.set_limit(TimedLimit(START, START + HOUR, keep_soc=0.6))
    site.manager.set_override(Override(-10, START + HOUR, START))
    assert site.run(0, 0) == (0, "keep_soc")


def test_a_least_soc_beyond_reach_is_approached_at_full_power():
    site = Site({"battery.charge_efficiency": 1, "battery.max_charge_kw": 30}, 0, price=[100] * 24)
    site.manager.set_limit(TimedLimit(START, START + 24 * HOUR, keep_soc=0.8))
    assert site.manager.replan().plan.power_kw[:4] == pytest.approx([30, 30, 20, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (TimedLimit(START - 99, START - 9, import_kw=1), "over already"),
        (TimedLimit(START, START + 9, import_kw=1, member="x"), "meter of 'x'"),
    ],
)
def test_a_limit_that_could_have_no_effect_is_refused(limit, words):
    with pytest.raises(InputError, match=words):
        Site(HELD).manager.set_limit(limit)


def test_a_limit_is_not_called_kept_before_the_flow_was_judged():
    site = Site(ON_THE_GRID)
    site.manager.set_limit(TimedLimit(site.time, site.time + 600, import_kw=4))
    site.run(0, 12)
    assert site.manager.timed_limits.records[0].was_kept is None


def test_a_step_of_the_load_that_the_battery_answers_does_not_break_a_limit():
    site = Site(HELD)
    site.manager.set_limit(TimedLimit(site.time, site.time + 600, import_kw=4))
    site.run(0, 3, 4)
    assert site.run(0, 12, 4) == (-8, "hold_limit")
    assert site.manager.timed_limits.records[0].was_kept is True


@pytest.mark.parametrize(
    ("step", "minutes", "left"), [(HOUR, 10, 590), (-HOUR, 10, 590), (-HOUR, None, HOUR + 590)]
)
def test_a_step_of_the_clock_leaves_a_limit_in_force(step, minutes, left):
    site = Site(HELD)
    site.manager.set_limit(TimedLimit(site.time, site.time + 600, import_kw=4, minutes=minutes))
    site.run(0, 12)
    site.time += step
    site.manager.follow_clock_step(step, START)
    site.beat()
    assert site.manager.market.connections.grid.in_force.import_kw == 4
    assert [one.until - site.time for one in site.manager.timed_limits.known] == [left]
