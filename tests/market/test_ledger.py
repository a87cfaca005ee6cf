"""What the ledger makes of each kind of booking. The only cost is 100 EUR/MWh for energy."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from commonwatt.conditions import Conditions
from commonwatt.market.energy_book import EnergyBook
from commonwatt.market.ledger import PATIENCE_SECONDS, Entries, Ledger, adds_up, cash_eur
from commonwatt.market.market import Market
from commonwatt.timebase import HOUR
from support.sites import START, bare_site

FLOWS = ("charged_kwh", "discharged_kwh", "planned_kwh", "soc")
BIDS = {"market.bids": True, "inputs.imbalance_price": {"file": "unread.csv"}}
RESERVE = {"reserve.aggregator_share": 0.25, "inputs.reserve_price": {"file": "unread.csv"}}


class Books:
    """Times are hours from the start. `prices` replaces the price of some hours."""

    def __init__(self, settings=None, minutes=60):
        self.site = bare_site({"planner.step_minutes": minutes} | (settings or {}))
        self.energy, self.step = EnergyBook(60 * minutes), 60 * minutes
        self.ledger = Ledger(Market(self.site), [self.energy])
        self.prices, self.others = {}, {}

    def __call__(self, method, begin, end, *amounts):
        getattr(self.energy, method)(START + begin * HOUR, START + end * HOUR, *amounts)

    def actuals(self, start, steps):
        hours = [(start - START + n * self.step) // HOUR for n in range(steps)]
        inputs = {name: np.full(steps, float(value)) for name, value in self.others.items()}
        inputs["price"] = np.array([self.prices.get(hour, 100.0) for hour in hours])
        return Conditions.from_inputs(start, self.step, inputs)

    def close(self, until, *names, **options):
        self.closed = list(self.ledger.close_hours(START + until * HOUR, self.actuals, **options))
        rows = (row for entries in self.closed for row in entries.rows())
        return {(t - START) / HOUR: tuple(_rounded(row.get(n)) for n in names) for t, row in rows}

    def restarted(self, booked_until=math.inf, **changes):
        new = Books(**changes)
        saved = json.loads(json.dumps(self.ledger.snapshot() | self.energy.snapshot()))
        new.ledger.restore(saved)
        new.energy.restore(saved, START + booked_until * HOUR)
        return new


def _rounded(value):
    return value and round(value, 9)


def test_power_is_split_over_steps_and_only_whole_hours_close():
    books = Books()
    books("book", 0.5, 1.5, 10, 8, 0.6)
    books("book", 1.5, 1.75, -0.5, 0, 0.5)
    books("book", 1.75, 2, -2, -2, 0.4)
    books("book", 2, 2.5, 0, 4, 0.4)
    assert books.close(2.9, *FLOWS, "arbitrage_eur", "estimated_kwh", "unpriced_kwh") == {
        0: (5, 0, 4, 0.6, -0.5, None, None),
        1: (5, 0.625, 3.5, 0.4, -0.4375, None, None),
    }
    assert books.close(3, *FLOWS) == {2: (0, 0, 2, 0.4)}
    assert books.ledger.totals["planned_kwh"] == 9.5
    assert "soc" not in books.ledger.totals


def test_noise_at_rest_offsets_itself():
    books = Books()
    for begin, power_kw in [(0, 0.4), (0.5, -0.2), (1, 0.2), (1.5, -0.6)]:
        books("book_standby", begin, begin + 0.5, power_kw, 1, 0.5)
    assert books.close(2, *FLOWS) == {0: (0.1, 0, 1, 0.5), 1: (0, 0.2, 1, 0.5)}


def test_energy_that_the_soc_denies_is_struck_in_both_directions():
    books = Books()
    books("book", 0, 0.25, 4, 0, 0.5)
    books("book", 0.25, 0.5, -8, 0, 0.5)
    books("book_unconfirmed", 0.5, 0.625, 0.8, 0, 0.5)
    books("book_unconfirmed", 0.625, 0.75, 24, 0, 0.5)
    books("book_unconfirmed", 0.75, 1.5, -20, 2, 0.5)
    books.energy.strike_unconfirmed()
    books("book_unconfirmed", 1.5, 2, -2, 0, 0.3)
    books.energy.strike_unconfirmed()
    books("book", 2, 3, 1, 1, 0.3)
    assert books.close(3, *FLOWS, "doubtful_kwh", "estimated_kwh", "arbitrage_eur") == {
        0: (1, 2, 0.5, 0.5, 8.1, 0, 0.1),
        1: (0, 0, 1, 0.3, 11, 0, 0),
        2: (1, 0, 1, 0.3, 0, 0, -0.1),
    }


def test_a_doubt_does_not_reach_into_an_hour_that_was_due():
    books = Books()
    books.prices = {0: math.nan}
    books("book_unconfirmed", 0, 2, 5, 5, 0.5)
    assert books.close(1) == {}
    books.energy.strike_unconfirmed()
    books.prices = {}
    assert books.close(2, "charged_kwh") == {0: (5,), 1: (0,)}


def test_an_estimate_is_spread_marked_and_sets_no_peak():
    books = Books({"tariff": {"scheme": "indexed", "capacity_eur_per_kw_month": 10}})
    books("book_estimate", 0, 1.5, 0.75, 0.6)
    books("book_estimate", 1.5, 1.75, 1, 0.6)
    books("book_estimate", 1.75, 2.25, -4, 0.4)
    assert books.close(3, *FLOWS, "estimated_kwh") == {
        0: (0.5, 0, 0.5, 0.6, 0.5),
        1: (1.25, 2, -0.75, 0.4, 3.25),
        2: (0, 2, -2, 0.4, 2),
    }
    assert books.ledger.totals["capacity_eur"] == 0
    books("book", 3, 4, 5, 5, 0.5)
    assert books.close(4, "estimated_kwh") == {3: (None,)}
    assert books.ledger.totals["capacity_eur"] < 0


def test_an_hour_without_its_price_waits_a_week_and_holds_up_no_other():
    books = Books(minutes=30)
    books.prices = {1: math.nan, 4: math.nan}
    books("book", 0, 4, 2, 2, 0.5)
    books("book", 4, 4.5, -4, 2, 0.5)
    books("book", 9.5, 10, 2, 2, 0.5)
    assert books.close(10, "charged_kwh", "soc") == {
        **dict.fromkeys([0, 0.5, 2, 2.5, 3, 3.5, 9.5], (1, 0.5)),
        9: (0, None),
    }
    books.prices[1], week = 200, PATIENCE_SECONDS / HOUR
    assert books.close(4 + week, "arbitrage_eur") == {1: (-0.2,), 1.5: (-0.2,)}
    assert books.close(4.5 + week, "unpriced_kwh", "arbitrage_eur") == {
        4: (2, None),
        4.5: (0, None),
    }
    assert books.ledger.totals["arbitrage_eur"] == approx(-1.1)


def test_a_restart_with_shorter_steps_spreads_the_open_ones():
    books = Books()
    books("book", 0, 1, 1, 1, 0.5)
    books.close(1)
    books("book_estimate", 1, 2, 8, 0.6)
    books("book_unconfirmed", 2, 2.5, -4, -2, 0.4)
    after = books.restarted(booked_until=2.5, minutes=15)
    assert after.ledger.totals == books.ledger.totals
    after.energy.strike_unconfirmed()
    assert after.close(3, *FLOWS, "estimated_kwh", "doubtful_kwh") == {
        **dict.fromkeys([1, 1.25, 1.5, 1.75], (2, 0, 2, 0.6, 2, 0)),
        **dict.fromkeys([2, 2.25], (0, 0, -0.5, 0.4, 0, 1)),
        **dict.fromkeys([2.5, 2.75], (0, 0, 0, None, 0, 0)),
    }


def test_a_restart_with_longer_steps_adds_them_up():
    books = Books(minutes=30)
    books("book", 0, 0.5, 4, 2, 0.6)
    books("book", 0.5, 1, -2, 6, 0.5)
    assert books.restarted(booked_until=1).close(1, *FLOWS) == {0: (2, 1, 4, 0.5)}


@pytest.mark.parametrize(("in_shadow", "row"), [(False, (3, 3, -0.2)), (True, (1, None, 0))])
def test_the_schedule_binds_unless_it_was_never_sold(in_shadow, row):
    books = Books(BIDS, minutes=30)
    books.others = {"imbalance_price": 300}
    books.ledger.commitments.schedule[START] = 6
    books("book", 0, 0.5, 8, 2, 0.5)
    closed = books.close(1, "planned_kwh", "scheduled_kwh", "imbalance_eur", in_shadow=in_shadow)
    assert closed[0] == row


def test_reserve_and_imbalance_are_paid_when_their_prices_come_even_after_a_restart():
    settings = BIDS | RESERVE | {"market.imbalance_eur_per_mwh": 10}
    books = Books(settings)
    books.others = dict.fromkeys(["imbalance_price", "reserve_price"], math.nan)
    books("book", 0, 2, -2, 0, 0.5)
    books("book_reserve", 0, 0.25, 40)
    books("book_reserve", 0.5, 1, 20)
    names = "reserve_held_kwh", "reserve_eur", "imbalance_eur", "unsettled_kwh"
    assert books.close(2, *names) == {0: (20, 0, -0.02, 22), 1: (0, 0, -0.02, 2)}
    books = books.restarted(settings=settings)
    books.others = {"imbalance_price": 300, "reserve_price": 40}
    books("book", 2, 3, 0, 0, 0.5)
    assert books.close(3, *names, "price_eur_per_mwh") == {
        0: (None, 0.6, 0.4, -22, None),
        1: (None, 0, 0.4, -2, None),
        2: (0, 0, 0, 0, 100),
    }
    assert books.closed[0].conditions.step_seconds == HOUR


def test_what_was_sold_is_forgotten_two_days_after_it_is_booked():
    books = Books(BIDS)
    books.prices = {1: math.nan}
    books.ledger.commitments.schedule.update({START: 1, START + HOUR: 2})
    for hour in (0, 1, 60):
        books("book", hour, hour + 1, 0, 0, 0.5)
        books.close(hour + 1)
    assert books.ledger.commitments.schedule == {START + HOUR: 2}


def test_entries_are_joined_with_zeros_for_what_a_part_lacks():
    books, parts = Books(), []
    books.prices = {1: 200}
    for hour, method, amounts in [(0, "book", (1, 1, 0.5)), (1, "book_estimate", (3, 0.5))]:
        books(method, hour, hour + 1, *amounts)
        books.close(hour + 1)
        parts += books.closed
    whole = Entries.joined(parts)
    assert whole.times.tolist() == whole.conditions.times.tolist() == [START, START + HOUR]
    assert whole.table()["price_eur_per_mwh"].tolist() == [100, 200]
    assert whole.columns["estimated_kwh"].tolist() == [0, 3]


def test_cash_is_the_money_without_penalties():
    sums = {"fees_eur": -1, "reserve_eur": None, "arbitrage_eur": 5, "activation_penalty_eur": 2}
    assert cash_eur(sums | {"charged_kwh": 9}) == 4
    names = ["pv_kwh", "fees_eur", "emissions_kg", "soc", "carbon_g_per_kwh"]
    assert [*filter(adds_up, names)] == names[:3]


def test_hours_that_wait_leave_the_rest_as_they_would_be():
    books = Books(BIDS)
    books.others, books.prices = {"imbalance_price": 100}, {3: math.nan, 5: math.nan}
    books.ledger.commitments.schedule[START + 4 * HOUR] = 7
    for hour in (0, 2, 3, 4, 5, 6, 9):
        books("book", hour, hour + 1, 1, 1, 0.5)
    assert books.close(10, "scheduled_kwh") == {0: (0,), 2: (0,), 4: (7,), 6: (0,), 9: (0,)}
    assert [entries.times.size for entries in books.closed] == [1] * 5
    books("book", 10, 11, 2, 2, 0.5)
    books.prices = {3: math.nan}
    closed = books.close(400, "unpriced_kwh", "charged_kwh")
    assert closed == {3: (1, 1), 5: (None, 1), 10: (None, 2)}


def test_only_the_unpriced_hour_of_a_run_is_marked():
    books = Books()
    books.prices = {1: math.nan}
    books("book", 0, 2, 3, 3, 0.5)
    assert books.close(400, "unpriced_kwh", "arbitrage_eur") == {0: (0, -0.3), 1: (3, None)}


def test_both_directions_of_a_step_are_kept_beside_netted_noise():
    books = Books()
    books("book", 0, 0.5, 4, 0, 0.5)
    books("book", 0.5, 1, -6, 0, 0.5)
    books("book_standby", 1, 2, -0.1, 0, 0.5)
    assert books.close(2, "charged_kwh", "discharged_kwh") == {0: (2, 3), 1: (0, 0.1)}


def test_an_unmetered_step_is_marked_beside_an_estimated_one():
    books = Books()
    actuals = books.actuals
    books.actuals = lambda *span: replace(actuals(*span), is_unmetered=np.array([False, True]))
    books("book_estimate", 0, 1, 2, 0.5)
    books("book", 1, 1.5, 2, 0, 0.5)
    books("book", 1.5, 2, -6, 0, 0.5)
    assert books.close(2, "estimated_kwh") == {0: (2,), 1: (4,)}


def test_the_books_of_a_site_that_sold_nothing_open_once_it_does():
    books = Books()
    books("book", 0, 1, 1, 1, 0.5)
    assert books.close(0, "reserve_eur") == {}
    assert books.restarted(settings=BIDS).close(1, "reserve_eur") == {0: (0,)}
    assert books.close(1, "reserve_eur") == {0: (None,)}
