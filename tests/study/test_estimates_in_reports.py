"""What a report estimates, where it does not replay."""

import pytest

from commonwatt.market.ledger import cash_eur
from commonwatt.series.history import load_history
from commonwatt.settings.money import Economics
from commonwatt_sim.economics import appraise
from commonwatt_sim.replay.lifetime import Lifetime
from commonwatt_sim.studies.expectation import _with_real_forecasts
from commonwatt_sim.studies.scaling import scaled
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


@pytest.mark.parametrize("is_listed", [False, True])
def test_a_case_that_wears_faster_is_replaced_sooner_over_the_whole_period(is_listed):
    """Half the life and a tenth less cash in the short replay, so the same in each later year."""

    def life(cash, replaced, projected):
        years = [{"sharing_eur": eur, "batteries": [{"earned_eur": eur}]} for eur in cash]
        own = [{"id": "a", "replacement_years": replaced, "projected_life_years": projected}]
        return Lifetime(years, len(years), replaced, 0, projected, own * is_listed)

    whole = life([100.0] * 5 + [50.0] * 5, [8.0], 16.0)
    case = scaled(whole, life([100.0], [], 6.0), life([90.0], [], 3.0), by_incentive=False)
    assert list(map(cash_eur, case.years)) == pytest.approx([90] * 5 + [45] * 5)
    assert (case.of_battery(0) if is_listed else case).replacement_years == [4, 8]
