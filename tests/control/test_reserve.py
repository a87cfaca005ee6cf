"""Reserve is offered only with a verified plan, and sent only while its energy lasts."""

import pytest

from commonwatt.control.messages import Override
from commonwatt.errors import PlanningError
from commonwatt.planning.exact import ExactSolver
from commonwatt.settings.effects.cautions import cautions
from commonwatt.timebase import DAY
from support.bench import Bench
from support.sites import START, at, bare_site

RESERVE = {
    "inputs.reserve_price": {"file": "unread.csv"},
    "reserve.power_margin": 1.25,
    "battery.soc_min": 0.1,
    "battery.soc_max": 0.9,
    "battery.charge_efficiency": 1,
}
FLAT = {"price": [100] * 96, "reserve_price": [30] * 96}


def at_hour(hour, settings=None):
    bench = Bench(RESERVE | (settings or {}), **FLAT)
    bench.time = at(f"2023-06-01T{hour:02}:00:00+02:00")
    bench.read(0.5)
    return bench


def test_the_default_gates_are_open_in_the_hour_before_each_auction_closes():
    benches = {hour: at_hour(hour, {"market.bids": True}) for hour in range(5, 15)}
    due = {hour: bench.manager.gates_due(bench.time) for hour, bench in benches.items()}
    assert {hour: gates for hour, gates in due.items() if gates} == {
        7: ["reserve"],
        11: ["schedule"],
    }


def test_nothing_is_sold_on_a_plan_that_fails_its_check(monkeypatch):
    bench = at_hour(7, {"market.bids": True, "market.gate_hour": 7})
    sold, solve = bench.manager.commitments, ExactSolver.solve

    def wrong(solver, problem):
        plan = solve(solver, problem)
        plan.schedule[:] += 1000
        return plan

    with monkeypatch.context() as patch:
        patch.setattr(ExactSolver, "solve", wrong)
        with pytest.raises(PlanningError):
            bench.manager.replan()
    assert (sold.offered, sold.schedule) == ({}, {})
    bench.manager.replan()
    assert (len(sold.offered), len(sold.schedule)) == (24, 24)
    assert max(sold.offered.values()) > 0


def activated(way, beats):
    """80 kW are sold, and the frequency calls for all of it. Gives each SoC and setpoint."""
    bench, soc, seen = Bench(RESERVE, **FLAT), 0.5, []
    bench.manager.commitments.award(START, START + DAY, 80)
    bench.read(soc)
    bench.manager.replan()
    for _ in range(beats):
        setpoint = bench.manager.heartbeat()
        seen.append((soc, setpoint))
        power_kw = setpoint.power_kw + way * setpoint.reserve_kw
        soc += power_kw / 360 / 100
        bench.read(soc, power_kw, after=10)
    return bench, seen


@pytest.mark.parametrize(("way", "limit", "reason"), [(-1, 0.1, "recharge"), (1, 0.9, "reserve")])
def test_reserve_ends_at_the_soc_limit_and_its_energy_is_restored(way, limit, reason):
    bench, seen = activated(way, 1000)
    ends = next(beat for beat, (_, setpoint) in enumerate(seen) if not setpoint.reserve_kw)
    soc, setpoint = seen[ends]
    assert 0 <= way * (limit - soc) < 0.005
    assert (setpoint.power_kw, setpoint.reason) == (-10 * way, reason)
    assert all(0.1 <= soc <= 0.9 for soc, _ in seen)
    # A quarter of an hour at 80 kW is 20 kWh. With 18 of them back, it is sent again.
    back_at = next(soc for soc, setpoint in seen[ends:] if setpoint.reserve_kw)
    assert way * (limit - back_at) == pytest.approx(0.18, abs=0.001)
    assert not bench.manager.battery.stored.fault


def test_an_override_goes_before_restoring_reserve():
    bench, seen = activated(-1, 200)
    assert seen[-1][1].reason == "recharge"
    assert "reserve_unavailable" in bench.manager.alarms
    bench.manager.set_override(Override(0, bench.time + DAY, bench.time))
    assert bench.beat() == (0, "hold")


@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        ({}, []),
        ({"reserve.gate_hour": 8, "market.gate_hour": 12}, ["market", "reserve"]),
        ({"site.timezone": "Europe/Lisbon"}, ["market", "reserve"]),
        ({"site.timezone": "Europe/Athens", "reserve.gate_hour": 8}, []),
    ],
)
def test_a_gate_that_is_open_after_its_auction_has_closed_gets_a_warning(settings, warned):
    warnings = cautions(bare_site(RESERVE | {"market.bids": True} | settings))
    assert [text.split(".")[0] for text in warnings if "auction closes" in text] == warned


def selling(kw, soc=0.5, settings=None, **reading):
    """Reserve needs 1.25 kW and a quarter of a kWh for each kW, in both directions."""
    bench = Bench(RESERVE | (settings or {}), **FLAT)
    bench.manager.confirm_direction()
    bench.manager.commitments.award(START, START + DAY, kw)
    bench.read(soc, **reading)
    bench.manager.replan()
    return bench


def sent(bench, power_kw=None):
    """The power, the reserve and the alarm, under an override of ten minutes if one is given."""
    if power_kw is not None:
        bench.manager.set_override(Override(power_kw, bench.time + 600, bench.time))
    setpoint, alarm = bench.manager.heartbeat(), bench.manager.alarms.get("reserve_unavailable")
    assert alarm is None or alarm.since == START
    return round(setpoint.power_kw, 6), setpoint.reserve_kw, alarm and alarm.message


TAKEN = "40 kW are sold, but the override takes what they need."
NO_POWER = "40 kW are sold, but the battery or its connection has too little power free."
NO_ENERGY = "40 kW are sold, but the battery is too full or too empty."


@pytest.mark.parametrize(
    ("soc", "power_kw", "reserve_kw", "alarm"),
    [
        (0.5, 50.9, 40, None),
        (0.5, 51.1, 0, TAKEN),
        (0.5, -50.9, 40, None),
        (0.5, -51.1, 0, TAKEN),
        (0.5, 0, 0, TAKEN),
        (0.25, -41, 40, None),
        (0.25, -43, 40, TAKEN),
        (0.75, 41, 40, None),
        (0.75, 43, 40, TAKEN),
    ],
)
def test_an_override_leaves_reserve_what_it_does_not_use(soc, power_kw, reserve_kw, alarm):
    assert sent(selling(40, soc), power_kw) == (power_kw, reserve_kw, alarm)


def test_a_long_override_is_looked_at_for_an_hour():
    bench = selling(40)
    bench.manager.set_override(Override(31, START + DAY, START))
    assert sent(bench)[2] is None
    bench.manager.set_override(Override(33, START + DAY, START))
    assert sent(bench)[2] == TAKEN


@pytest.mark.parametrize(
    ("settings", "reading", "reserve_kw", "alarm"),
    [
        ({}, {"max_charge_kw": 49.1, "max_discharge_kw": 49.1}, 40, None),
        ({}, {"max_charge_kw": 48.9}, 0, NO_POWER),
        ({}, {"max_discharge_kw": 48.9}, 0, NO_POWER),
        ({"grid.export_limit_kw": 48.9}, {}, 0, NO_POWER),
        ({"grid.import_limit_kw": 80, "grid.includes_meter": True}, {}, 0, NO_POWER),
        ({"planner.mode": "arbitrage", "planner.discharge_into_surplus": False}, {}, 40, None),
    ],
)
def test_reserve_is_sent_only_if_its_power_is_free(settings, reading, reserve_kw, alarm):
    bench = selling(40, settings=settings, **reading)
    bench.manager.in_force.plan.schedule[0] = 0
    if "planner.mode" in settings:
        bench.read_meter(10, 0)
    assert sent(bench) == (0, reserve_kw, alarm)


@pytest.mark.parametrize(
    ("kw", "soc", "has_energy"),
    [
        (40, 0.181, True),
        (40, 0.179, False),
        (40, 0.819, True),
        (40, 0.821, False),
        (8, 0.111, True),
        (8, 0.109, False),
    ],
)
def test_reserve_may_lack_two_points_of_energy_or_half_of_it(kw, soc, has_energy):
    alarm = sent(selling(kw, soc))[2]
    assert alarm == (None if has_energy else NO_ENERGY.replace("40", str(kw)))


def test_a_stopped_battery_sends_no_reserve_and_says_so():
    bench = Bench(RESERVE, **FLAT)
    bench.manager.commitments.award(START, START + DAY, 40)
    assert sent(bench) == (0, 0, "40 kW are sold, but the battery is stopped.")


@pytest.mark.parametrize(
    ("soc", "settings", "reading", "planned_kw", "power_kw"),
    [
        (0.5, {}, {}, 90, 50),
        (0.5, {}, {}, -90, -50),
        (0.799, {}, {}, 40, 12),
        (0.201, {}, {}, -40, -12),
        (0.5, {}, {"max_charge_kw": 70}, 40, 20),
        (0.5, {"grid.import_limit_kw": 60}, {}, 40, 10),
        (0.5, {"grid.import_limit_kw": 60, "battery.min_power_kw": 11}, {}, 40, 0),
    ],
)
def test_the_guard_keeps_sold_reserve_free_of_any_plan(
    soc, settings, reading, planned_kw, power_kw
):
    bench = selling(40, soc, settings, **reading)
    bench.manager.in_force.plan.schedule[0] = planned_kw
    assert bench.beat() == (pytest.approx(power_kw), "reserve")


@pytest.mark.parametrize("power_kw", [0, -45, 60])
def test_reserve_is_not_booked_while_the_battery_does_not_follow(power_kw):
    """4 kW are sold. It strays from the first reading on, which is an alarm after a minute."""
    bench, soc = selling(4), 0.5
    bench.manager.in_force.plan.schedule[0] = 0
    for _ in range(180 if power_kw == 0 else 12):
        bench.beat()
        soc += power_kw / 360 / 100
        bench.read(soc, power_kw, after=10)
    expected = 2 if power_kw == 0 else 4 * 60 / 3600
    assert bench.manager.battery.energy.reserve_held[START] == [pytest.approx(expected)]


def test_a_plan_that_fits_beside_the_reserve_keeps_its_reason():
    bench = selling(20, settings={"grid.import_limit_kw": 80, "grid.includes_meter": True})
    bench.read_meter(0, 5)
    bench.manager.in_force.plan.schedule[0] = 45
    assert (bench.beat(), bench.sent[-1].reserve_kw) == ((45, "plan"), 20)
    bench = selling(20)
    for planned_kw in (70, -70):
        bench.manager.in_force.plan.schedule[0] = planned_kw
        assert bench.beat() == (planned_kw, "plan")


def test_spent_reserve_holds_no_plan_back_and_is_an_alarm():
    bench = selling(40, soc=0.1)
    bench.manager.in_force.plan.schedule[0] = 100
    assert sent(bench) == (100, 0, NO_ENERGY)
    assert sent(selling(40, soc=0.15))[1] == 40
