import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.control.messages import Override
from commonwatt_sim.battery import run_battery
from support.bench import Bench


def overridden(power_kw, settings=None):
    bench = Bench(settings)
    bench.manager.set_override(Override(power_kw, bench.time + 600, bench.time))
    return bench


SHARED = {"grid.import_limit_kw": 50, "grid.export_limit_kw": 50, "grid.includes_meter": True}


@pytest.mark.parametrize(
    ("wanted", "soc", "settings", "limits", "meter", "expected"),
    [
        (40, 0.5, {}, {}, None, (40, "override")),
        (0, 0.5, {}, {}, None, (0, "hold")),
        (500, 0.5, {}, {}, None, (100, "power_limit")),
        (-500, 0.5, {"battery.max_discharge_kw": 30}, {}, None, (-30, "power_limit")),
        (40, 0.5, {}, {"max_charge_kw": 12}, None, (12, "controller_limit")),
        (-40, 0.5, {}, {"max_discharge_kw": 0}, None, (0, "controller_limit")),
        (40, 0.5, {"grid.import_limit_kw": 25}, {}, None, (25, "grid_limit")),
        (40, 0.5, SHARED, {}, (10, 45), (15, "grid_limit")),
        (-40, 0.5, SHARED, {}, (90, 10), (0, "grid_limit")),
        (40, 0.5, SHARED, {}, None, (0, "stale_meter")),
        (40, 1.0, {}, {}, None, (0, "soc_max")),
        (40, 0.9985, {}, {}, None, (20, "soc_max")),
        (-40, 0.14, {"battery.soc_min": 0.15}, {}, None, (0, "soc_min")),
    ],
)
def test_the_guard_narrows_and_says_why(wanted, soc, settings, limits, meter, expected):
    bench = overridden(wanted, settings)
    bench.read(soc, **limits)
    if meter:
        bench.read_meter(*meter)
    assert bench.beat() == expected


@given(st.floats(-300, 300), st.floats(0.2, 0.9), st.floats(0, 60))
def test_no_setpoint_can_carry_the_battery_past_its_limits(wanted_kw, soc, age):
    bench = overridden(wanted_kw, {"battery.soc_min": 0.2, "battery.soc_max": 0.9})
    bench.read(soc)
    bench.time += age
    power_kw = bench.manager.heartbeat().power_kw
    after, _ = run_battery(soc, power_kw, (age + 30) / 3600, 100, 0.9, 1)
    assert 0.2 - 1e-9 <= after <= 0.9 + 1e-9
    assert abs(power_kw) <= min(100, abs(wanted_kw))


def test_an_override_expires():
    bench = overridden(40)
    bench.read(0.5, after=600)
    assert bench.beat() == (0, "no_plan")


@pytest.mark.parametrize("step", [-86_400, 86_400])
def test_an_override_and_the_age_keep_their_length_over_a_clock_step(step):
    bench = overridden(40, {"ageing.calendar_fade_per_year": 0.1})
    began = bench.time
    bench.read(0.5)
    bench.time += step
    bench.manager.follow_clock_step(step, began)
    bench.read(0.5, after=599)
    assert bench.beat() == (40, "override")
    assert bench.manager.battery.health.soh(bench.time) == pytest.approx(
        1 - 0.1 * 599 / 86_400 / 365
    )
    bench.read(0.5, after=1)
    assert bench.beat() == (0, "no_plan")


@pytest.mark.parametrize("soc", [57, math.nan, -0.1])
def test_an_impossible_soc_is_rejected_and_the_last_good_one_ages_out(soc):
    bench = overridden(40)
    bench.read(0.5)
    assert not bench.read(soc, after=60)
    assert ("percent" in bench.manager.alarms["telemetry_rejected"].message) == (soc == 57)
    assert bench.beat() == (40, "override")
    bench.time += 1
    assert bench.beat() == (0, "stale_telemetry")


def test_one_sample_of_zero_counts_no_cycle_and_starts_no_charge():
    bench = Bench({"battery.soc_min": 0.1, "planner.terminal": "hold"})
    for soc in (0.5, 0, 0.5):
        bench.read(soc, after=10)
        bench.manager.replan()
        assert bench.beat() == (0, "plan")
    assert bench.manager.battery.health.equivalent_full_cycles == 0


def test_a_lasting_jump_is_believed():
    bench = Bench()
    believed = []
    for soc in (0.5, 0.8, 0.8, 0.8):
        bench.read(soc, after=10)
        believed.append(bench.manager.battery.stored.soc)
    assert believed == [0.5, 0.5, 0.5, 0.8]


def test_when_planning_fails_the_last_plan_runs_out_and_then_it_idles():
    bench = Bench({"planner.horizon_hours": 2}, price=[100, 200])
    bench.read(0)
    bench.manager.replan()
    bench.manager.planner.plan = lambda *_: 1 / 0
    for soc, expected in [(0.9, (-90, "plan")), (0.001, (0, "no_plan"))]:
        bench.read(soc, after=3600)
        with pytest.raises(ZeroDivisionError):
            bench.manager.replan()
        assert bench.beat() == expected
        assert "planning_failed" in bench.manager.alarms


def test_a_battery_that_does_not_follow_raises_an_alarm_after_time_to_ramp():
    bench, raised = overridden(40), []
    for power_kw in [0, 0, 0, 0, 0, 39]:
        bench.read(0.5, power_kw, after=20)
        bench.beat()
        raised.append("not_following" in bench.manager.alarms)
    assert raised == [False, False, False, False, True, False]


def test_an_unseen_hour_is_booked_from_the_change_in_soc():
    bench = Bench()
    bench.read(0.5)
    bench.read(0.59, after=3600)
    bench.manager.close_hours()
    assert bench.manager.ledger.totals["charged_kwh"] == pytest.approx(10)
