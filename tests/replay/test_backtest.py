import pandas as pd
import pytest

from commonwatt.errors import CheckError
from commonwatt_sim import backtest, battery
from commonwatt_sim.example import DATA_FILE
from commonwatt_sim.example.generate import synthetic_year
from support.cli import call, document
from support.sites import make_site, paper_site, write_site


def test_charging_has_one_sign_in_the_table_the_battery_and_the_ledger(tmp_path):
    site = make_site(tmp_path, {"battery.max_charge_kw": 10}, price=[100, 200] + [150] * 22)
    first, second = backtest(site, days=1).steps.iloc[:2].to_dict("records")
    assert (first["power_kw"], first["charged_kwh"], first["soc"]) == pytest.approx((10, 10, 0.09))
    assert (first["arbitrage_eur"], second["arbitrage_eur"]) == pytest.approx((-1, 1.8))


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_both_solvers_earn_the_same_in_a_replay(minutes):
    settings = {"planner.step_minutes": minutes, "planner.horizon_hours": 6}
    exact, highs = (
        backtest(paper_site(settings | {"planner.solver": name}), days=1).capture_rate
        for name in ("exact", "highs")
    )
    assert exact == pytest.approx(highs, abs=1e-6)


def test_a_battery_that_makes_energy_fails_the_balance(monkeypatch):
    honest = battery.run_battery
    monkeypatch.setattr(battery, "run_battery", lambda *args: honest(*args[:4], 1.0, 1.0))
    with pytest.raises(CheckError, match="energy balance"):
        backtest(paper_site(), days=7)


def test_a_worn_battery_is_replaced_and_paid_for():
    result = backtest(paper_site({"ageing.cycle_life": 1000}), years=2)
    [replaced] = result.summary()["replacement_years"]
    years = result.years
    cash = years["arbitrage_eur"] + years["incentive_eur"]
    assert 1 < replaced < 2
    assert years["soh"][2] > years["soh"][1]
    expected = -40_000 + cash[1] / 1.05 + (cash[2] - 40_000) / 1.05**2
    assert result.summary()["npv_eur"] == pytest.approx(expected)


def test_the_tables_add_up_to_the_summary(tmp_path, capsys, monkeypatch):
    # What to expect takes a dozen more replays, is in no table, and has tests of its own.
    monkeypatch.setattr("commonwatt_sim.studies.expectation.expect", lambda *_, **__: None)
    summary = document(capsys, "backtest", "--years", 2, "--out", tmp_path)
    steps, years = pd.read_csv(tmp_path / "steps.csv"), pd.read_csv(tmp_path / "years.csv")
    assert len(steps) == summary["plans"] == 2 * 8760
    for key in ("arbitrage_eur", "incentive_eur", "charged_kwh", "discharged_into_surplus_kwh"):
        total = sum(year[key] for year in summary["years"])
        assert (steps[key].sum(), years[key].sum()) == pytest.approx((total, total))


def test_both_two_oclock_hours_of_the_autumn_day_are_stored(tmp_path, capsys):
    start = int(pd.Timestamp("2026-10-25", tz="Europe/Rome").timestamp())
    file = write_site(tmp_path, start=start, price=range(48))
    assert call(capsys, "backtest", file, "--days", 2, "--out", tmp_path)[0] == 0
    steps = pd.read_csv(tmp_path / "steps.csv", parse_dates=["start"])
    local = steps["start"].dt.tz_convert("Europe/Rome")
    assert (local.dt.day == 25).sum() == 25
    assert steps["price_eur_per_mwh"][(local.dt.day == 25) & (local.dt.hour == 2)].tolist() == [
        2,
        3,
    ]


def test_the_example_data_are_what_the_generator_makes():
    shipped = pd.read_csv(DATA_FILE, index_col="time")
    pd.testing.assert_frame_equal(shipped, synthetic_year(), atol=0.011)
