"""What a report estimates, where it does not replay."""

import pytest

from commonwatt.series.history import load_history
from commonwatt.settings.money import Economics
from commonwatt_sim.economics import appraise
from commonwatt_sim.replay.lifetime import Lifetime
from commonwatt_sim.studies.expectation import _with_real_forecasts
from commonwatt_sim.studies.what_if import other_markets
from support.sites import bare_site, make_site


def test_what_real_forecasts_lose_is_taken_off_the_value():
    perfect = Lifetime([{"sharing_eur": 500.0, "standby_eur": -20.0}] * 2, 2, [], 0)
    first, real = (Lifetime([{"sharing_eur": eur}], 1, [], 0) for eur in (100.0, 96.0))
    verdict = _with_real_forecasts(bare_site(), perfect, first, real)
    assert "less the 4% of earnings" in verdict.estimate
    economics = Economics(battery_eur_per_kwh=100, discount_rate=0)
    value = appraise(verdict.lifetime, economics, 1)
    assert value.npv_eur == pytest.approx(2 * (0.96 * 500 - 20) - 100)


@pytest.mark.parametrize(("price", "cases"), [([50, 150], 2), ([0, 0], 0)])
def test_spreads_are_varied_only_where_prices_have_any(tmp_path, price, cases):
    site = make_site(tmp_path, price=price)
    names = [case.name for case in other_markets(site, load_history(site))]
    assert sum("spreads" in name for name in names) == cases
