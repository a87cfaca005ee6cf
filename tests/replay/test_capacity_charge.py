import numpy as np
import pytest

from commonwatt.control.manager import Manager
from commonwatt_sim import backtest
from commonwatt_sim.replay.peak_watch import PeakWatch
from commonwatt_sim.replay.summary import summary_lines
from support.sites import at, make_site, write_series


def home(folder, load, settings, start, minutes=60):
    write_series(folder / "home.csv", load, start, minutes)
    member = {"id": "home", "load": {"file": "home.csv", "column": "value", "unit": "kWh"}}
    keys = {"members": [member], "battery.behind": "home", "planner.step_minutes": minutes}
    return make_site(folder, keys | settings, start=start, minutes=minutes, price=[50] * len(load))


@pytest.mark.slow
@pytest.mark.parametrize(("minutes", "replan_minutes"), [(60, 60), (60, 180), (15, 15)])
def test_closing_hours_only_after_a_peak_changes_no_step(
    tmp_path, monkeypatch, minutes, replan_minutes
):
    steps = 4 * 24 * 60 // minutes
    load = np.random.default_rng(1).exponential(np.linspace(2, 6, steps)) * minutes / 60
    settings = {
        "tariff.preset": "slovenia-2025",
        "battery.capacity_kwh": 8,
        "battery.standby_kw": 0.1,
        "planner.replan_minutes": replan_minutes,
    }
    site = home(tmp_path, load, settings, at("2025-01-30T00:00:00Z"), minutes)
    closed, close_hours = [], Manager.close_hours
    monkeypatch.setattr(Manager, "close_hours", lambda self: closed.append(close_hours(self)))
    seldom, times = backtest(site, days=4).steps, len(closed)
    monkeypatch.setattr(PeakWatch, "close_if_needed", lambda self: self._manager.close_hours())
    always = backtest(site, days=4).steps
    assert times < (len(closed) - times) / 2
    for column in ("charged_kwh", "discharged_kwh", "capacity_eur"):
        assert list(seldom[column]) == pytest.approx(list(always[column]), abs=1e-6)


def test_the_capture_rate_counts_the_peak_that_could_be_shaved(tmp_path):
    """The best is a level draw of 2 kW. A plan of two hours can only halve the one high hour."""
    settings = {
        "tariff.scheme": "flat",
        "tariff.import_eur_per_mwh": 0,
        "tariff.export_eur_per_mwh": 0,
        "tariff.capacity_eur_per_kw_month": 30,
        "battery.charge_efficiency": 1,
        "planner.horizon_hours": 2,
    }
    site = home(tmp_path, [1] * 23 + [25], settings, at("2025-06-10T00:00:00Z"))
    result = backtest(site, days=1)
    assert result.capture_rate == pytest.approx((25 - 13) / (25 - 2), abs=1e-3)
    assert "52.2% of an upper bound" in dict(summary_lines(result))["Capture rate"]
