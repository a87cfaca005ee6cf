"""The rule's allocation, its books and its kinks, against each other and a plain loop."""

import numpy as np
import pytest

from commonwatt.sharing.pro_rata import ProRata


def allocated_kwh(rule, net_kwh, charged_kwh):
    """What a battery's own meter is allocated, beside members who feed in `net_kwh` together."""
    drawn, fed = np.maximum(-net_kwh, 0), np.maximum(net_kwh, 0)
    members = np.array([rule.windows(drawn), rule.windows(fed)])
    battery = np.array([rule.windows(charged_kwh), 0 * members[0]])
    return rule.windows(charged_kwh * rule.allocate(members, battery).batteries.drawn)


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


def test_members_are_served_before_a_battery_and_in_proportion():
    allocation = ProRata(1).allocate(
        np.array([[8.0, 8.0], [10.0, 2.0]]), np.array([[4.0, 0], [0, 4.0]])
    )
    assert allocation.members.drawn.tolist() == [1, 0.75]
    assert allocation.batteries.drawn.tolist() == [0.5, 0]
    assert allocation.batteries.fed.tolist() == [0, 1]
    assert allocation.among_members.drawn.tolist() == [1, 0.25]
