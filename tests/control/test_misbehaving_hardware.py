"""The manager against readings that real devices give, on the virtual clock."""

import json
from itertools import cycle, pairwise

import pytest

from commonwatt.control.messages import Override
from commonwatt.control.snapshot import restore, snapshot
from commonwatt.daemon.status.document import describe_state
from commonwatt.errors import InputError
from commonwatt.timebase import DAY, HOUR
from support.bench import Bench

LOSSLESS = {"battery.charge_efficiency": 1}


def ordered(power_kw, settings=None, **series):
    bench = Bench(LOSSLESS | (settings or {}), **series)
    bench.manager.set_override(Override(power_kw, bench.time + 7 * DAY, bench.time))
    return bench


def run(bench, soc, beats, report=lambda soc, kw: (soc, kw), obey=lambda kw, _: kw, kwh=100):
    """A lossless battery, ten seconds at a time. Returns its true SoC and the setpoints."""
    sent = []
    bench.read(*report(soc, 0.0))
    for _ in range(beats):
        sent.append(bench.beat())
        power_kw = obey(sent[-1][0], soc)
        soc += power_kw / 360 / kwh
        bench.read(*report(soc, power_kw), after=10)
    return soc, sent


def state_of(bench):
    return describe_state(bench.manager.site, bench.manager.status(), {}, None, None, False, {})


def booked(bench):
    """The totals, once the battery has rested to the end of the hour."""
    for _ in range(62):
        bench.read(bench.manager.battery.reading.soc, after=60)
    bench.manager.close_hours()
    return bench.manager.ledger.totals


def restarted(bench, settings=None):
    again = Bench(LOSSLESS | (settings or {}))
    again.time = bench.time
    restore(again.manager, json.loads(json.dumps(snapshot(bench.manager))))
    return again


SHARED = {"grid.import_limit_kw": 40, "grid.includes_meter": True}
TWO = [{"id": "big"}, {"id": "small"}]
HOST = {"battery.behind": "big", "members": [{"id": "big", "connection_kw": 39}, TWO[1]]}
HOST_LEFT = HOST | {"members": [HOST["members"][0] | {"leaves": "2023-01-01"}, TWO[1]]}


def meters_report(bench, seconds, **loads):
    for _ in range(seconds // 10):
        bench.read(0.5, after=10)
        for member, load_kw in loads.items():
            bench.read_meter(0, load_kw, member=member)
        yield bench.beat()


@pytest.mark.parametrize("settings", [SHARED | {"members": TWO}, HOST, HOST_LEFT])
def test_a_limit_closes_when_a_meter_that_it_needs_falls_silent(settings):
    bench = ordered(30, settings)
    assert set(meters_report(bench, 60, big=35, small=1)) == {(4, "grid_limit")}
    assert state_of(bench).healthy
    assert (
        list(meters_report(bench, 200, small=1))
        == [(4, "grid_limit")] * 2 + [(0, "stale_meter")] * 18
    )
    bench.manager.battery.override.power_kw = 0
    assert (bench.beat(), state_of(bench).healthy) == ((0, "hold"), False)


def test_a_silent_member_who_matters_to_no_limit_is_estimated_from_its_past():
    series = {"price": [100] + [10] * 47, "load": [12] * 48}
    bench = Bench({"members": TWO, "planner.mode": "self_consumption"}, **series)
    bench.manager.meters.members.recall({"big": [(0, 7)] * 24})
    bench.read(0.5)
    bench.manager.replan()
    assert set(meters_report(bench, 60, big=9, small=1)) == {(-10, "metered_need")}
    assert list(meters_report(bench, 100, small=1))[-1] == (-8, "metered_need")
    assert "members_silent" in bench.manager.alarms


def test_silent_members_are_reported_again_after_each_restart():
    bench = Bench({"members": TWO})
    list(meters_report(bench, 60, big=9, small=1))
    for _ in range(2):
        bench = restarted(bench, {"members": TWO})
        list(meters_report(bench, 20))
        assert "members_silent" not in bench.manager.alarms, "they have not had their turn"
        list(meters_report(bench, 200))
        assert "2 members are silent" in bench.manager.alarms["members_silent"].message
    list(meters_report(bench, 20, big=9, small=1))
    assert "members_silent" not in bench.manager.alarms


@pytest.mark.parametrize(("member", "gone_seconds"), [(None, 0), ("big", DAY)])
def test_a_restart_awaits_no_members_who_have_not_reported_for_a_day(member, gone_seconds):
    bench = Bench({"members": TWO})
    bench.read_meter(0, 9, member=member)
    bench.time += gone_seconds
    bench = restarted(bench, {"members": TWO})
    list(meters_report(bench, 200))
    assert "members_silent" not in bench.manager.alarms


def test_a_meter_for_the_whole_community_ends_the_alarm_about_silent_members():
    bench = Bench({"members": TWO})
    list(meters_report(bench, 200, small=1))
    assert "members_silent" in bench.manager.alarms
    bench.read_meter(0, 10)
    bench.beat()
    assert "members_silent" not in bench.manager.alarms


@pytest.mark.parametrize("power_kw", [60, -60, 3])
@pytest.mark.parametrize(("obeys", "reports"), [(-1, -1), (1, -1), (-1, 1)])
def test_a_reversed_sign_stops_the_battery_within_five_percent(power_kw, obeys, reports):
    bench = ordered(power_kw)
    soc, sent = run(
        bench, 0.5, 1000, lambda soc, kw: (round(soc, 2), reports * kw), lambda kw, _: obeys * kw
    )
    assert abs(soc - 0.5) <= 0.06
    assert sent[-1] == (0, "readings_disagree")
    assert "sign" in bench.manager.alarms["readings_disagree"].message
    assert not state_of(bench).healthy
    if reports < 0:
        assert booked(bench)["charged_kwh"] == pytest.approx(0, abs=1e-9)


def test_a_stop_lasts_across_a_restart_until_an_operator_ends_it():
    bench = ordered(60)
    soc, _ = run(bench, 0.5, 100, lambda soc, kw: (soc, -kw), lambda kw, _: -kw)
    again = restarted(bench)
    again.time += DAY
    assert set(run(again, soc, 500)[1]) == {(0, "readings_disagree")}
    assert "readings_disagree" in again.manager.alarms
    again.manager.resume()
    assert (set(run(again, soc, 100)[1]), again.manager.alarms) == ({(60, "override")}, {})


@pytest.mark.parametrize("power_kw", [-60, 1])
def test_a_stuck_soc_stops_the_battery_until_it_comes_back(power_kw):
    bench = ordered(power_kw)
    soc, sent = run(bench, 0.5, 6000, lambda _, kw: (0.5, kw))
    assert 0.13 < abs(soc - 0.5) <= 0.15
    assert sent[-1] == (0, "readings_disagree")
    assert "probably stuck" in bench.manager.alarms["readings_disagree"].message
    assert run(bench, soc, 5)[1][-1] == (power_kw, "override")


@pytest.mark.parametrize("true_kwh", [45, 220])
def test_a_wrong_capacity_is_named(true_kwh):
    bench = ordered(60)
    run(bench, 0.1, 600, kwh=true_kwh)
    message = bench.manager.alarms["readings_disagree"].message
    assert float(message.split()[-2]) == pytest.approx(true_kwh, rel=0.05)


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_power_in_another_unit_is_named(factor):
    bench = ordered(60)
    soc, sent = run(bench, 0.5, 300, lambda soc, kw: (soc, kw * factor))
    assert (sent[-1], soc < 0.66) == ((0, "readings_disagree"), True)
    assert "unit" in bench.manager.alarms["readings_disagree"].message


def test_standby_sent_in_watts_books_nothing():
    bench = Bench()
    bench.time += 57 * 60  # The hour ends before the cause is clear.
    bench.read(0.5)
    for _ in range(80):
        bench.read(0.5, 150, after=10)
        bench.manager.close_hours()
    assert "watts read as kW" in bench.manager.alarms["readings_disagree"].message
    totals = booked(bench)
    assert (totals["charged_kwh"], totals["arbitrage_eur"]) == pytest.approx((0, 0), abs=1e-9)
    assert totals["doubtful_kwh"] == pytest.approx(150 * 800 / HOUR)


@pytest.mark.parametrize(
    "socs",
    [
        [0.5, 0.51, 0.5, 0.52, 0.49, 0.48] * 20,
        [0.5] * 3 + [0] * 5 + [0.5] * 5,
        [1] * 5 + [0.3] * 50,
    ],
)
def test_an_idle_battery_does_not_wear(socs):
    bench = Bench({"battery.soc_min": 0.1, "planner.terminal": "hold"})
    for soc in socs:
        bench.read(soc, 0.15, after=10)
        bench.manager.replan()
        assert (bench.beat(), bench.manager.alarms) == ((0, "plan"), {})
    assert (bench.manager.battery.health.equivalent_full_cycles, bench.closed) == (0, [])


def test_a_recalibration_in_a_cheap_hour_brings_a_new_plan_that_charges():
    bench = Bench(price=[10] + [200] * 23)
    bench.read(1)
    bench.manager.replan()
    needed = []
    for soc in (1, 0.3, 0.3, 0.3):
        bench.read(soc, after=10)
        needed.append(bench.manager.needs_plan())
    assert (needed, bench.beat()) == ([False, False, False, True], (0, "plan"))
    bench.manager.replan()
    assert (bench.beat()[0] > 70, bench.manager.needs_plan()) == (True, False)


def test_a_drift_from_the_plan_brings_a_new_one():
    bench = Bench(LOSSLESS, price=[10] + [200] * 23)
    bench.read(0)
    bench.manager.replan()
    soc, _ = run(bench, 0, 60)
    assert not bench.manager.needs_plan()
    run(bench, soc, 40, obey=lambda kw, _: kw / 2)
    assert bench.manager.needs_plan()


def test_a_soc_just_past_full_is_full():
    bench = ordered(40)
    assert bench.read(1.01)
    assert (bench.beat(), state_of(bench).soc, bench.manager.alarms) == ((0, "soc_max"), 1, {})


def test_a_soc_that_sags_under_load_gives_one_stop():
    bench = ordered(-20, {"battery.soc_min": 0.1})
    _, sent = run(bench, 0.12, 57, lambda soc, kw: (round(soc - 0.008 * bool(kw), 2), kw))
    assert sum(bool(a) != bool(b) for (a, _), (b, _) in pairwise(sent)) == 1
    assert sent[-1] == (0, "soc_min")


def test_a_reported_limit_binds_the_plan_unless_it_is_the_taper():
    bench = Bench(LOSSLESS, price=[50, 40, 30, 20, 10] + [200] * 19)
    bench.read(0)
    bench.manager.replan()
    bench.read(0, after=60, max_charge_kw=20)
    assert bench.manager.needs_plan()
    assert bench.manager.replan().plan.power_kw[:5] == pytest.approx([20] * 5)

    full = Bench(LOSSLESS, price=[200, 10, 200] + [0] * 21)
    full.read(0.99, max_charge_kw=3)
    assert full.manager.replan().plan.power_kw[:3] == pytest.approx([-99, 100, -100])


def test_a_taper_with_no_reported_limit_is_no_fault():
    bench = ordered(100)
    soc, _ = run(
        bench, 0.9, 300, obey=lambda kw, soc: kw if soc < 0.95 else min(kw, 200 * (1 - soc))
    )
    assert (soc > 0.98, bench.manager.alarms) == (True, {})


def test_a_drained_battery_is_charged_back_gently():
    bench = Bench(LOSSLESS | {"battery.soc_min": 0.2})
    bench.read(0.01)
    bench.manager.replan()
    assert (bench.beat(), "soc_low" in bench.manager.alarms) == ((10, "recharge"), True)
    soc, sent = run(bench, 0.01, 720)
    assert (round(soc, 3), sent[-1], bench.manager.alarms) == (0.2, (0, "plan"), {})


def test_a_hold_stops_a_recharge_too():
    bench = ordered(0, {"battery.soc_min": 0.2})
    bench.read(0.01)
    assert (bench.beat(), "soc_low" in bench.manager.alarms) == ((0, "hold"), True)


@pytest.mark.parametrize(
    ("settings", "reading"),
    [
        ({}, (65_535, 3)),
        ({"grid.import_limit_kw": 60, "grid.includes_meter": True}, (400, 1500)),
        ({"grid.export_limit_kw": 60, "grid.includes_meter": True}, (0, 1500)),
    ],
)
def test_a_meter_reading_beyond_the_site_is_rejected(settings, reading):
    bench = ordered(-50, settings)
    bench.read(0.5)
    with pytest.raises(InputError, match="watts"):
        bench.read_meter(*reading)
    assert bench.manager.meters.latest is None
    assert bench.beat() == ((0, "stale_meter") if settings else (-50, "override"))


def test_standby_goes_on_through_an_outage_and_a_restart():
    bench = Bench(LOSSLESS)
    bench.read(0.5, 0.4)
    for _ in range(60):
        bench.read(0.5, 0.4, after=60)
    again = restarted(bench)
    again.read(0.5, 0.4, after=6 * HOUR)
    totals = booked(again)
    assert totals["estimated_kwh"] == pytest.approx(6 * 0.4)
    assert totals["charged_kwh"] == pytest.approx(7 * 0.4)


def test_a_battery_that_runs_against_its_setpoint_stops_sooner_past_a_limit():
    bench = ordered(60, {"battery.soc_min": 0.2})
    soc, sent = run(bench, 0.2, 100, obey=lambda kw, _: -kw)
    assert sent[-1] == (0, "readings_disagree")
    assert 0.175 < soc <= 0.18 + 1e-9


def test_an_outage_is_spread_and_marked_and_sets_no_peak():
    settings = {
        "members": [{"id": "host"}],
        "battery.behind": "host",
        "tariff": {"import_eur_per_mwh": 100, "capacity_eur_per_kw_month": 10},
    }
    load = [10] * 24
    bench = Bench(settings, price=load, load=load, host_load=load, host_pv=[0] * 24)
    bench.read(0.2)
    bench.read(0.2 + 0.27, 5, after=6 * HOUR)
    bench.manager.close_hours()
    rows = [(row["charged_kwh"], row["estimated_kwh"]) for _, row in bench.rows]
    assert rows == [pytest.approx((5, 5))] * 6
    assert bench.manager.replan().plan.peak_caps_kw[0] == pytest.approx(10)
    assert bench.manager.battery.health.equivalent_full_cycles == pytest.approx(0.27 / 2)


@pytest.mark.parametrize("lag_beats", [0, 1])
def test_a_meter_that_includes_the_battery_settles(lag_beats):
    bench = Bench(
        LOSSLESS | {"planner.mode": "self_consumption"}, price=[100] + [0] * 23, load=[24] * 24
    )
    soc, powers = 0.9, [0.0, 0.0]
    bench.read(soc)
    bench.manager.replan()
    for _ in range(30):
        bench.read_meter(0, 20 + powers[-1 - lag_beats], includes_battery=True)
        powers.append(bench.beat()[0])
        bench.read(soc := soc + powers[-1] / 36_000, powers[-1], after=10)
    assert set(powers[2:]) == {-20}


def test_nothing_below_the_least_power_is_planned_or_sent():
    series = {"price": [10] + [200] * 23}
    free, limited = (
        Bench(LOSSLESS, **series),
        Bench(LOSSLESS | {"battery.min_power_kw": 2}, **series),
    )
    for bench in (free, limited):
        bench.read(0.999)
        bench.manager.replan()
    assert (free.beat(), limited.beat()) == ((0.1, "plan"), (0, "plan"))
    assert limited.manager.in_force.plan.objective_eur == pytest.approx(99.9 * 0.2)
    limited.manager.set_override(Override(-1, limited.time + 60, limited.time))
    assert limited.beat() == (0, "min_power")


def test_capacity_and_efficiency_are_learned_through_whole_percents():
    """The battery holds 85 kWh and keeps 92% each way. The settings say 100 kWh and 95%."""
    bench = ordered(0, {"battery.charge_efficiency": 0.95, "battery.discharge_efficiency": 0.95})
    soc, orders = 0.1, cycle([50] * 450 + [-50] * 380)
    bench.read(soc)
    assert state_of(bench).usable_capacity_kwh.learned is None
    for _ in range(3 * 830):
        bench.manager.battery.override.power_kw = next(orders)
        power_kw = bench.beat()[0]
        soc += power_kw / 360 / 85 * (0.92 if power_kw > 0 else 1 / 0.92)
        bench.read(round(soc, 2), power_kw, after=10)
    state = state_of(bench)
    assert state.usable_capacity_kwh.learned == pytest.approx(85, rel=0.01)
    assert state.round_trip_efficiency.learned == pytest.approx(0.92**2, abs=0.01)
    assert state.alarms == []
