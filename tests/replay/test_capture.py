"""What the capture rate compares."""

import pytest

from commonwatt import load_site
from commonwatt.errors import PlanningError
from commonwatt_sim import backtest
from commonwatt_sim.replay import capture
from commonwatt_sim.replay.summary import summary_lines
from support.sites import make_site


def test_a_bound_stands_in_for_an_optimum_that_outgrows_the_solver(tmp_path, monkeypatch):
    """At half power, the best buys in both cheap hours. A plan of two hours sees only one pair."""

    def outgrown(*_):
        raise PlanningError("too many breakpoints")

    monkeypatch.setattr(capture, "most_eur", outgrown)
    settings = {
        "battery.charge_efficiency": 1,
        "battery.discharge_efficiency": 1,
        "battery.max_charge_kw": 50,
    }
    prices = [30, 20, 120, *[0] * 21]
    site = make_site(tmp_path, settings | {"planner.horizon_hours": 2}, price=prices)
    result = backtest(site, days=1)
    assert result.capture_rate == pytest.approx((120 - 20) / (2 * 120 - 30 - 20))
    assert "of an upper bound" in dict(summary_lines(result))["Capture rate"]


def test_standby_is_on_neither_side(tmp_path):
    settings = {"battery.standby_kw": 0.5, "battery.charge_efficiency": 1}
    site = make_site(tmp_path, settings, price=[20, 120, *[50] * 22])
    result = backtest(site, days=1)
    assert result.lifetime.years[0]["standby_eur"] == pytest.approx(-0.5 * (140 + 22 * 50) / 1000)
    assert result.capture_rate == pytest.approx(1)


def test_florence_with_standby_captures_as_much_as_without(shared):
    settings = {"battery.standby_kw": 0.5, "ageing.update_days": 365}
    result = backtest(load_site(shared / "reference/florence.toml", settings), years=1)
    assert result.capture_rate == pytest.approx(0.998, abs=0.0005)
