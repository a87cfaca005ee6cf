"""Whatever makes control unhealthy is an alarm once it lasts."""

import pytest

from commonwatt.control.plans.basis import NO_PLAN
from commonwatt.control.snapshot import restore, snapshot
from support.bench import Bench

LIMITED = {"grid.import_limit_kw": 40, "grid.includes_meter": True}


def alarms_after(bench, seconds, each_beat):
    for _ in range(seconds // 10):
        bench.time += 10
        each_beat(bench)
        bench.beat()
    return set(bench.manager.alarms)


def sound(bench, **limits):
    bench.read(0.5, **limits)
    bench.read_meter(0, 10)


def running():
    bench = Bench(LIMITED)
    sound(bench)
    bench.manager.replan()
    bench.manager.in_force.plan.schedule[:] = 0
    assert alarms_after(bench, 100, sound) == set()
    assert bench.manager.status().is_healthy
    return bench


def without_a_plan(bench):
    sound(bench)
    bench.manager._steering.in_force = NO_PLAN


TROUBLES = {
    "battery_silent": lambda bench: bench.read_meter(0, 10),
    "battery_blocked": lambda bench: sound(bench, max_charge_kw=0, max_discharge_kw=0),
    "meter_silent": lambda bench: bench.read(0.5),
    "no_plan": without_a_plan,
}


@pytest.mark.parametrize("code", TROUBLES)
def test_a_lasting_trouble_is_an_alarm_until_it_is_over(code):
    bench = running()
    assert alarms_after(bench, 10, TROUBLES[code]) == set()
    assert alarms_after(bench, 90, TROUBLES[code]) == {code}
    assert not bench.manager.status().is_healthy
    sound(bench)
    bench.manager.replan()
    assert alarms_after(bench, 10, sound) == set()
    assert bench.manager.status().is_healthy


def test_a_trouble_that_comes_and_goes_is_an_alarm_too():
    bench = running()
    assert alarms_after(bench, 10, TROUBLES["battery_blocked"]) == set()
    alarms_after(bench, 20, sound)
    assert alarms_after(bench, 10, TROUBLES["battery_blocked"]) == {"battery_blocked"}
    alarms_after(bench, 600, sound)
    assert alarms_after(bench, 10, TROUBLES["battery_blocked"]) == set()


def test_devices_have_their_time_out_to_be_heard_after_a_start():
    bench = Bench()
    assert alarms_after(bench, 70, lambda _: None) == set()
    assert not bench.manager.status().is_healthy
    assert alarms_after(bench, 10, lambda _: None) == {"battery_silent"}


def test_a_blocked_battery_is_not_healthy_after_a_restart():
    bench, restarted = Bench(), Bench()
    bench.read(0.5, max_charge_kw=0, max_discharge_kw=0)
    bench.manager.replan()
    restore(restarted.manager, snapshot(bench.manager))
    assert restarted.beat() == (0, "plan")
    assert not restarted.manager.status().is_healthy
