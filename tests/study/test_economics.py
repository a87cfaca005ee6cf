from dataclasses import replace

import numpy as np
import pytest

from commonwatt.settings.money import Economics
from commonwatt_sim.economics import (
    Appraisal,
    appraise,
    appraise_site,
    break_even_eur_per_kwh,
    site_break_even_eur_per_kwh,
)
from commonwatt_sim.replay.lifetime import Lifetime
from commonwatt_sim.short_run import yearly_balance
from commonwatt_sim.studies.what_if import from_the_ideal
from support.sites import bare_site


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


@pytest.mark.parametrize("count", [1, 2])
def test_a_fixed_cost_is_paid_once_whatever_is_replaced(count):
    """Each purchase of 10 kWh is 4,000 EUR, at the start and after five years."""
    keys = {"battery.capacity_kwh": 10, "economics.fixed_cost_eur": 600}
    keys |= {"economics.om_share_per_year": 0.01, "economics.tax_credit": 0.1}
    life = earning(10, [5.0])
    if count == 2:
        keys["batteries"] = [{"id": name, "capacity_kwh": 5} for name in "ab"]
        own = [
            {"id": name, "replacement_years": [5.0], "projected_life_years": 10} for name in "ab"
        ]
        years = [year | {"batteries": [{"earned_eur": 500.0}] * 2} for year in life.years]
        life = replace(life, years=years, batteries=own)
    site = bare_site(keys, without="battery" if count == 2 else None)
    money = appraise_site(life, site)
    # The credit of 40 EUR a year and the upkeep cancel out, as both are of the battery alone.
    npv = -600 - 4000 - 4000 / 1.05**5 + 1000 * annuity(0.05, 10)
    borne = 600 * annuity(0.05, 10) / annuity(0.05, 20)
    assert (money.npv_eur, money.capex_eur) == pytest.approx((npv, 4600))
    assert money.npv_star_eur == pytest.approx(npv + 600 - borne)
    price = (1000 * annuity(0.05, 10) - borne) / (10 + 10 / 1.05**5)
    assert site_break_even_eur_per_kwh(life, site) == pytest.approx(price)


def test_a_fixed_cost_delays_payback_and_is_repaid_over_twenty_years_of_a_short_run():
    plain, connected = (
        bare_site({"battery.capacity_kwh": 10, "economics.fixed_cost_eur": eur})
        for eur in (0, 2000)
    )
    # Five years bring 4,329 EUR, seven 5,786 and eight 6,463.
    assert [appraise_site(earning(10), s).payback_years for s in (plain, connected)] == [5, 8]
    left = yearly_balance(earning(2), connected).margin_eur
    assert left == pytest.approx(1000 - 6000 / annuity(0.05, 20))
    assert [case.name for case in from_the_ideal(connected, None)][1:] == ["Fixed cost"]
