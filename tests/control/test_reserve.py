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
    assert not bench.manager.fault


def test_an_override_goes_before_restoring_reserve():
    bench, seen = activated(-1, 200)
    assert seen[-1][1].reason == "recharge"
    assert "reserve_unavailable" in bench.manager.alarms
    bench.manager.override = Override(0, bench.time + DAY, bench.time)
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
