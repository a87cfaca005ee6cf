"""A replay that keeps its forecasts books the same as one that makes each anew."""

import pytest

from commonwatt.forecast.forecaster import Forecaster
from commonwatt.series.history import load_history
from commonwatt_sim.replay import repeated_forecasts
from commonwatt_sim.replay.backtest import run_backtest
from support.sites import paper_site

ENDING = {"incentive.years": 1, "incentive.years_from": "2022-05-10", "battery.standby_kw": 0.3}
QUARTERS = {"planner.step_minutes": 15}


@pytest.mark.slow
@pytest.mark.parametrize("changes", [ENDING, QUARTERS])
def test_kept_forecasts_change_no_result(changes, monkeypatch):
    site = paper_site(changes | {"planner.replan_minutes": 360})
    per_day = 24 * 60 // site.planner.step_minutes
    history = load_history(site).take(slice(40 * per_day, 54 * per_day))
    made, make = [], Forecaster.outlook
    monkeypatch.setattr(Forecaster, "outlook", lambda *a: made.append(1) or make(*a))

    def replay():
        made.clear()
        return run_backtest(site, history, 150 * per_day, strategy="realistic"), len(made)

    kept, forecasts_made = replay()
    monkeypatch.setattr(repeated_forecasts, "_MOST_STEPS_KEPT", 0)
    anew, all_forecasts = replay()
    assert forecasts_made < 0.75 * all_forecasts
    assert kept.lifetime.years[0] == pytest.approx(anew.lifetime.years[0], abs=1e-4)
    assert kept.forecast_scores == pytest.approx(anew.forecast_scores)
