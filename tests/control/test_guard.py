"""Each line that keeps a setpoint safe. The battery has 100 kWh."""

import math

import numpy as np
import pytest
from pytest import approx

from commonwatt.connections.limits import COMMUNITY, PowerLimit, expected_draw_kw
from commonwatt.control import reasons
from commonwatt.control.battery.soc_limits import SocLimits, may_taper
from commonwatt.control.dispatch.guard import (
    CHARGE_REASONS,
    DISCHARGE_REASONS,
    Room,
    metered_room_kw,
    narrow,
)
from commonwatt.control.messages import Override
from commonwatt.planning.problem import Limits
from commonwatt.timebase import DAY, HOUR
from support.bench import Bench
from support.sites import START, bare_site, conditions

INF = math.inf
BATTERY = {
    "battery.soc_min": 0.1,
    "battery.soc_max": 0.9,
    "battery.max_charge_kw": 50,
    "battery.max_discharge_kw": 40,
    "battery.charge_efficiency": 0.8,
    "battery.discharge_efficiency": 0.5,
}
SHARED_LIMIT = {"grid.import_limit_kw": 30, "grid.export_limit_kw": 20, "grid.includes_meter": True}
CHEAP_NOW = {"price": [10] + [900] * 47, "load": [0] + [60] * 47}
DEAR_NOW = {"price": [900] + [10] * 47, "load": [60] * 48}
HOSTS = ("host_pv", "host_load")


def limits_of(settings=None):
    return Limits.of(bare_site(BATTERY | (settings or {})).battery, 100)


@pytest.mark.parametrize(
    ("wanted_kw", "stored_kwh", "room", "least_kw", "power_kw", "reason"),
    [
        (50, 50, {}, 0, 50, ""),
        (60, 50, {}, 0, 50, "power_limit"),
        (-60, 80, {}, 0, -40, "power_limit"),
        (0.5, 89.9, {}, 0, 0.25, "soc_max"),
        (-30, 30, {}, 0, -20, "soc_min"),
        (30, 91, {}, 0, 0, "soc_max"),
        (30, 50, {"meter": 0.5}, 0, 0.5, "metered_surplus"),
        (-30, 80, {"meter": 5}, 0, -5, "metered_need"),
        (30, 50, {"peak": 6}, 0, 6, "peak_limit"),
        (30, 50, {"controller": 7, "connection": 8}, 0, 7, "controller_limit"),
        (30, 50, {"controller": 7, "connection": 7}, 0, 7, "controller_limit"),
        (30, 50, {"connection": -3}, 0, 0, "grid_limit"),
        (30, 50, {"controller": 0, "connection": -3}, 0, 0, "controller_limit"),
        (30, 50, {"connection": 30 - 1e-7}, 0, 30 - 1e-7, ""),
        (30, 50, {"connection": math.nan}, 0, 0, "grid_limit"),
        (-30, 80, {"controller": math.nan}, 0, 0, "controller_limit"),
        (30, math.nan, {}, 0, 0, "soc_max"),
        (1.9, 50, {}, 2, 0, "min_power"),
        (2, 50, {}, 2, 2, ""),
        (30, 50, {"connection": 1}, 2, 0, "grid_limit"),
    ],
)
def test_half_an_hour_is_narrowed(wanted_kw, stored_kwh, room, least_kw, power_kw, reason):
    kw, cause = narrow(wanted_kw, limits_of().values, stored_kwh, 0.5, Room(**room), least_kw)
    assert kw == approx(power_kw, abs=1e-9)
    assert (CHARGE_REASONS if wanted_kw > 0 else DISCHARGE_REASONS)[cause] == reason


@pytest.mark.parametrize(
    ("wanted_kw", "surplus_kw", "in_arbitrage", "in_self_consumption"),
    [
        (0.5, 0.25, INF, 0.25),
        (5, 5, INF, INF),
        (5, -3, INF, -3),
        (-5, -3, INF, 3),
        (-5, 0, INF, 0),
        (-5, 0.5, -0.5, -0.5),
    ],
)
def test_the_meter_leaves(wanted_kw, surplus_kw, in_arbitrage, in_self_consumption):
    rooms = [metered_room_kw(wanted_kw, surplus_kw, mode) for mode in (False, True)]
    assert rooms == [in_arbitrage, in_self_consumption]


def test_a_connection_counts_power_whatever_the_step():
    quarter = conditions(minutes=15, price=[1], pv=[5], load=[2], host_pv=[4], host_load=[0.5])
    assert [expected_draw_kw(meter, quarter).tolist() for meter in (None, "host", COMMUNITY)] == [
        [0],
        [-14],
        [-12],
    ]
    assert PowerLimit(export_kw=8).curtailed_kwh(np.array([-3.5, -1, 4]), 900).tolist() == [
        1.5,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("soc_limits", "lowest", "highest"), [((0, 1), 0.15, 0.85), ((0.3, 0.7), 0.4, 0.6)]
)
def test_a_battery_may_taper_only_near_its_limits(soc_limits, lowest, highest):
    limits = limits_of(dict(zip(("battery.soc_min", "battery.soc_max"), soc_limits, strict=True)))
    assert [may_taper(highest + d, limits, charging=True) for d in (-1e-6, 1e-6)] == [False, True]
    assert [may_taper(lowest + d, limits, charging=False) for d in (-1e-6, 1e-6)] == [True, False]


def test_after_a_stop_at_a_soc_limit_the_battery_must_be_three_points_clear():
    guard, limits = SocLimits(), limits_of()
    for wanted_kw, socs, guarded_kwh in [
        (0.5, (0.88, 0.89), 89),
        (0.5, (0.895, 0.88), 89.5),
        (5, (0.9, 0.88), 90),
        (5, (0.88, 0.88), 90),
        (5, (0.86, 0.86), 86),
        (5, (0.88, 0.88), 88),
        (-5, (0.12, 0.11), 11),
        (-5, (0.09, 0.2), 10),
        (-5, (0.12, 0.12), 10),
        (5, (0.88, 0.88), 88),
        (-5, (0.12, 0.12), 12),
    ]:
        assert guard.cautious_kwh(wanted_kw, *socs, limits) == approx(guarded_kwh)


def planned(settings=None, soc=0.5, series=None, **reading):
    bench = Bench(BATTERY | (settings or {}), **series or CHEAP_NOW)
    bench.manager.confirm_direction()
    bench.read(soc, **reading)
    bench.manager.replan()
    return bench


def ordered(bench, power_kw):
    bench.manager.set_override(Override(power_kw, bench.time + DAY, bench.time))
    return bench.beat()


@pytest.mark.parametrize(("age", "power_kw"), [(0, 30), (30, 15), (0.5, 900 / 30.5), (-20, 30)])
def test_an_old_reading_leaves_less_room_below_the_soc_limit(age, power_kw):
    """0.25 kWh fill it, within the age of the reading and the 30 s of the setpoint."""
    bench = planned(soc=0.898)
    bench.time += age
    assert ordered(bench, 50) == (approx(power_kw), "soc_max")


def test_an_override_does_not_outlive_a_clock_that_steps_back():
    bench = planned()
    assert ordered(bench, -5) == (-5, "override")
    bench.time -= 61
    bench.read(0.5)
    assert bench.beat()[1] != "override"


def test_standby_below_the_lowest_soc_is_charged_back_gently():
    idle = {"price": [100] * 48}
    seen = []
    bench = planned({"battery.min_power_kw": 1}, 0.09, idle)
    for soc in (0.09, 0.079, 0.051, 0.049, 0.09, 0.101, 0.09):
        bench.read(soc, after=2 * HOUR)
        bench.manager.replan()
        seen.append((*bench.beat(), "soc_low" in bench.manager.alarms))
    rest, gently = (0, "plan", False), (10, "recharge", False)
    assert seen == [
        rest,
        gently,
        gently,
        (10, "recharge", True),
        (10, "recharge", True),
        rest,
        rest,
    ]


def test_the_alarm_of_a_low_soc_says_how_low():
    bench = planned(soc=0.03)
    assert bench.beat() == (50, "plan")
    alarm = bench.manager.alarms["soc_low"]
    assert (alarm.message, alarm.since) == ("The SoC is 3%, below soc_min of 10%.", START)


@pytest.mark.parametrize(
    ("settings", "power_kw"),
    [({"battery.max_charge_kw": 4}, 4), ({"battery.min_power_kw": 12}, 12)],
)
def test_a_recharge_is_a_power_that_the_inverter_can_run_at(settings, power_kw):
    assert planned(settings, 0.07, {"price": [100] * 48}).beat() == (power_kw, "recharge")


def test_a_recharge_needs_no_plan_and_no_surplus():
    bench = Bench(BATTERY | {"planner.mode": "self_consumption"})
    bench.read(0.07)
    bench.read_meter(0, 5)
    assert bench.beat() == (10, "recharge")


def test_each_direction_has_its_own_room():
    bench = planned(SHARED_LIMIT | {"battery.standby_kw": 1}, max_charge_kw=45, max_discharge_kw=35)
    for pv_kw, load_kw, sent in [
        (0, 10, [(19, "grid_limit"), (-31, "grid_limit")]),
        (20, 0, [(45, "controller_limit"), (-1, "grid_limit")]),
        (0, 28.5, [(0.5, "grid_limit"), (-35, "controller_limit")]),
    ]:
        bench.read_meter(pv_kw, load_kw)
        assert [ordered(bench, kw) for kw in (50, -40)] == sent
    bench.read(0.5, max_charge_kw=0.25, max_discharge_kw=0.75)
    assert [ordered(bench, kw)[0] for kw in (0.5, -1)] == [0.25, -0.75]


@pytest.mark.parametrize(
    ("mode", "series", "sent"),
    [
        ("arbitrage", CHEAP_NOW, (50, "plan")),
        ("arbitrage", DEAR_NOW, (0, "stale_meter")),
        ("self_consumption", CHEAP_NOW | {"pv": [0.5] + [0] * 47}, (0, "stale_meter")),
    ],
)
def test_a_silent_meter_stops_only_what_depends_on_it(mode, series, sent):
    bench = planned({"planner.mode": mode, "planner.discharge_into_surplus": False}, 0.3, series)
    bench.read_meter(0, 0)
    bench.read(0.3, after=61)
    assert bench.beat() == sent
    assert ordered(bench, -5) == (-5, "override")


def test_a_plan_keeps_below_the_months_peak_and_an_override_need_not():
    host = {"members": [{"id": "host"}], "battery.behind": "host", "battery.standby_kw": 1}
    tariff = {"tariff": {"scheme": "indexed", "capacity_eur_per_kw_month": 0.001}}
    bench = planned(host | tariff, 0.1, CHEAP_NOW | {"host_pv": [0] * 48, "host_load": [0] * 48})
    assert bench.beat() == (50, "plan")
    bench.read_meter(0, 8, host=(0, 8))
    assert bench.beat() == (42, reasons.PEAK_LIMIT)
    assert ordered(bench, 50) == (50, "override")


def test_powers_below_one_kilowatt_have_a_direction_too():
    idle = planned(SHARED_LIMIT | {"planner.discharge_into_surplus": False}, 0.5, DEAR_NOW)
    idle.read_meter(0, 29.75)
    assert ordered(idle, 0.5) == (0.25, "grid_limit")
    full = planned(soc=0.9)
    assert ordered(full, 0.5) == (0, "soc_max")
    bench = planned({"planner.discharge_into_surplus": False})
    bench.manager.in_force.plan.schedule[0] = 0.5
    bench.read_meter(0, 0)
    bench.read(0.5, after=61)
    assert bench.beat() == (0.5, "plan")


def test_of_two_limits_the_tighter_holds_and_the_silent_one_is_named():
    host = {"members": [{"id": "host", "connection_kw": 12}], "battery.behind": "host"}
    bench = planned(host | SHARED_LIMIT, series=CHEAP_NOW | dict.fromkeys(HOSTS, [0] * 48))
    bench.read_meter(0, 5, host=(0, 2))
    assert ordered(bench, 50) == (10, "grid_limit")
    bench = planned(host, series=CHEAP_NOW | dict.fromkeys(HOSTS, [0] * 48))
    for _ in range(10):
        bench.read(0.5, after=10)
        bench.beat()
    assert "the host" in bench.manager.alarms["meter_silent"].message


def test_a_soc_just_below_its_limit_is_left_alone():
    assert planned(soc=0.085, series={"price": [100] * 48}).beat() == (0, "plan")
