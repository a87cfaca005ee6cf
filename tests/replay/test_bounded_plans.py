"""A replay says when its plans were not exact."""

from pathlib import Path

import pytest

from commonwatt import load_site
from commonwatt.planning.solvers import LazyHighs
from commonwatt.series.history import load_history
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.summary import replay_lines
from support.cli import call
from support.heartbeats import from_day

BUILDING = Path(__file__).parents[2] / "config/building.toml"


def a_day_in_april(settings):
    site = load_site(BUILDING, {"planner.step_minutes": 15} | settings)
    return run_backtest(site, from_day(load_history(site), 110), 96)


@pytest.mark.parametrize(
    "settings",
    [{}, {"replay.foresight": "realistic", "tariff.capacity_eur_per_kw_month": 3}],
)
def test_the_building_in_quarter_hours_needs_no_highs(settings, monkeypatch):
    monkeypatch.delattr(LazyHighs, "solve")
    result = a_day_in_april(settings)
    summary = result.summary()
    assert 0 < summary["bounded_plans"] <= summary["plans"]
    assert 0 < summary["greatest_gap_eur"] <= 0.005  # No day is worth 5 EUR.
    line = dict(replay_lines(result))["Bounded"]
    assert line.startswith(f"{summary['bounded_plans']} of the plans")
    assert 0 <= float(line.split(" EUR")[0].split()[-1]) - summary["greatest_gap_eur"] < 1e-4


def test_exact_plans_need_no_such_line():
    result = a_day_in_april({"planner.solver": "exact"})
    assert result.summary()["bounded_plans"] == result.summary()["greatest_gap_eur"] == 0
    assert "Bounded" not in dict(replay_lines(result))


@pytest.mark.parametrize(("minutes", "claims_the_optimum"), [(60, True), (15, False)])
def test_a_capture_rate_is_of_the_optimum_only_if_a_step_is_a_sharing_window(
    capsys, minutes, claims_the_optimum
):
    _, output, _ = call(capsys, "backtest", "--days", 2, f"--set=planner.step_minutes={minutes}")
    [line] = [line for line in output.splitlines() if line.startswith("Capture rate")]
    assert ("optimum" in line) is claims_the_optimum
