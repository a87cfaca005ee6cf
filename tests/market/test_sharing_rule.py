"""The rule's allocation, its books and its kinks, against each other and a plain loop."""

import numpy as np
import pytest

from commonwatt.market.market import Market
from commonwatt.series.history import load_history
from commonwatt.sharing.pro_rata import ProRata
from commonwatt.sharing.rule import Rule, allocate
from support.sites import make_site


def allocated_kwh(rule, net_kwh, charged_kwh):
    """What a battery's own meter is allocated, beside members who feed in `net_kwh` together."""
    drawn = np.array([rule.windows(np.maximum(-net_kwh, 0)), rule.windows(charged_kwh)])
    fed = np.array([rule.windows(np.maximum(net_kwh, 0)), 0 * drawn[0]])
    return allocate(Rule(), drawn, fed, np.zeros((2, 1)), 1).got_kwh[1]


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize("seed", range(10))
def test_bills_books_and_kinks_agree(steps, seed):
    rule, random = ProRata(steps), np.random.default_rng(seed)
    net, charged = random.integers(-4, 7, 40) * 1.0, random.integers(0, 5, 40) * 1.0
    by_loop = [
        min(max(sum(net[at : at + steps]), 0), sum(charged[at : at + steps]))
        for at in range(0, 40, steps)
    ]
    assert allocated_kwh(rule, net, charged) == pytest.approx(by_loop)
    surplus = rule.surplus_kwh(np.maximum(-net, 0), np.maximum(net, 0))
    assert rule.windows(rule.taken_up_kwh(surplus, charged)) == pytest.approx(by_loop)

    kinks = np.maximum(rule.kink_kwh(net), 0)
    at_kinks = allocated_kwh(rule, net, kinks)
    assert at_kinks == pytest.approx(rule.windows(kinks)), "all charging up to a kink is shared"
    assert allocated_kwh(rule, net, kinks + 1) == pytest.approx(at_kinks), "and none beyond it"


def test_members_are_served_before_a_battery():
    drawn, fed = np.array([[8.0, 8.0], [4.0, 0]]), np.array([[10.0, 2.0], [0, 4.0]])
    allocation = allocate(Rule(), drawn, fed, np.zeros((2, 1)), 1)
    assert allocation.got_kwh.tolist() == [[8, 6], [2, 0]]
    assert allocation.given.tolist() == [[1, 1], [0, 1]]


def test_an_hour_with_a_surplus_and_a_need_pays_on_the_rest_at_any_step(tmp_path):
    for minutes in (60, 15):
        settings = {"incentive.eur_per_mwh": 110, "planner.step_minutes": minutes}
        site = make_site(tmp_path, settings, price=[0], surplus=[6], need=[4])
        hour = load_history(site)
        charged = np.full(len(hour), 10 / len(hour))
        booked = Market(site).value(hour, charged, 0 * charged, charged)
        assert booked["incentive_eur"].sum() == pytest.approx(0.22)
