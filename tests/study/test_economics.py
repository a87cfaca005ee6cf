import numpy as np
import pytest

from commonwatt.settings.money import Economics
from commonwatt_sim.economics import Appraisal, appraise, break_even_eur_per_kwh
from commonwatt_sim.replay.lifetime import Lifetime


def annuity(rate, years):
    return (1 - (1 + rate) ** -years) / rate


def earning(years, replaced=()):
    """1,000 EUR a year from 10 kWh, which cost 4,000 EUR by default."""
    year = {"arbitrage_eur": 400.0, "incentive_eur": 600.0, "activation_penalty_eur": 77.0}
    return Lifetime([year] * years, years, list(replaced), 0)


def worth(years, replaced=(), **settings):
    return appraise(earning(years, replaced), Economics(**settings), 10)


PLAIN = -4000 + 1000 * annuity(0.05, 10)


@pytest.mark.parametrize(
    ("settings", "npv"),
    [
        ({}, PLAIN),
        ({"discount_rate": 0}, 6000),
        ({"om_eur_per_kwh_year": 5, "om_share_per_year": 0.01}, PLAIN - 90 * annuity(0.05, 10)),
        ({"inflation_rate": 0.02}, -4000 + 1000 * (1 - (1.02 / 1.05) ** 10) / 0.03),
        ({"decommissioning_eur_per_kwh": 80}, PLAIN - 800 / 1.05**10),
        ({"tax_credit": 0.5, "tax_credit_years": 4}, PLAIN + 500 * annuity(0.05, 4)),
    ],
)
def test_one_whole_life_by_formula(settings, npv):
    money = worth(10, **settings)
    assert (money.npv_eur, money.npv_star_eur) == pytest.approx((npv, npv))


def test_a_cheaper_replacement_after_a_whole_life():
    money = worth(20, [10.0], battery_price_change=-0.04, decommissioning_eur_per_kwh=80)
    npv = -4000 + 1000 * annuity(0.05, 20) - (4000 * 0.96**10 + 800) / 1.05**10 - 800 / 1.05**20
    assert (money.npv_eur, money.npv_star_eur) == pytest.approx((npv, npv))


def test_npv_star_spreads_a_late_replacement():
    money = worth(20, [18.5])
    assert money.npv_eur == pytest.approx(-4000 + 1000 * annuity(0.05, 20) - 4000 / 1.05**19)
    assert money.npv_star_eur == pytest.approx(
        (1000 - 4000 / annuity(0.05, 18.5)) * annuity(0.05, 20)
    )


def test_payback_irr_and_the_break_even_price():
    money = worth(10)
    assert money.payback_years == 5
    assert 1000 * annuity(money.irr, 10) == pytest.approx(4000)
    assert break_even_eur_per_kwh(earning(10), Economics(), 10) == pytest.approx(
        100 * annuity(0.05, 10)
    )
    hopeless = {"om_eur_per_kwh_year": 200}
    assert (worth(10, **hopeless).payback_years, worth(10, **hopeless).irr) == (None, None)
    assert break_even_eur_per_kwh(earning(10), Economics(**hopeless), 10) is None


def test_a_negative_irr_is_found_over_many_centuries():
    """The last two years outweigh all others at such a rate: 6,000 is 45,000 x (1 + rate)."""
    flows = np.array([-50_000, *[-100.0] * 398, -45_000, 6000])
    assert Appraisal(50_000, 10, flows, flows, flows).irr == pytest.approx(-0.867, abs=0.001)
