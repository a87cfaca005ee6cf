"""The ledger around hours whose price comes late, or never."""

import json

import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.adapters.sources import LiveSources
from commonwatt.conditions import Conditions
from commonwatt.market.energy_book import EnergyBook
from commonwatt.market.ledger import PATIENCE_SECONDS, Ledger
from commonwatt.market.market import Market
from commonwatt.timebase import HOUR
from promises.storing import STORED
from support.books import stored_state
from support.sites import at, bare_site, write_site

START, HOURS = at("2025-06-29T00:00Z"), 96
PEAKS = {
    "members": [{"id": "host"}],
    "battery.behind": "host",
    "tariff": {"import_eur_per_mwh": 100, "capacity_eur_per_kw_month": 10},
}


class Books:
    """Four days across a month's end, with random flows."""

    def __init__(self, settings=None, minutes=60):
        self._site = bare_site({"planner.step_minutes": minutes} | (settings or {}))
        self._step, self.rows = 60 * minutes, {}
        steps, random = HOURS * 60 // minutes, np.random.default_rng(1)
        self.price, self._load = random.uniform(10, 90, (2, steps))
        self._start()
        for number, kw in enumerate(random.uniform(-40, 40, steps).tolist()):
            begin = START + number * self._step
            self.energy.book(begin, begin + self._step, kw, kw, 0.5)

    def _start(self):
        self._market = Market(self._site)
        self.energy = EnergyBook(self._step)
        self.ledger = Ledger(self._market, [self.energy])

    def restart(self):
        peaks = self._market.peaks and self._market.peaks.snapshot()
        ledger, peaks = json.loads(
            json.dumps([self.ledger.snapshot() | self.energy.snapshot(), peaks])
        )
        self._start()
        self.ledger.restore(ledger)
        self.energy.restore(ledger, np.inf)
        if peaks:
            self._market.peaks.restore(peaks)

    def close(self, hours, without=slice(0)):
        price = self.price.copy()
        price[without] = np.nan
        inputs = {"price": price, "load": self._load, "host_load": self._load}
        inputs["host_pv"] = np.zeros(len(price))

        def actuals(start, steps):
            rows = slice((start - START) // self._step, (start - START) // self._step + steps)
            return Conditions.from_inputs(
                start, self._step, {k: v[rows] for k, v in inputs.items()}
            )

        for entries in self.ledger.close_hours(START + hours * HOUR, actuals):
            self.rows |= dict(entries.rows())


@pytest.mark.parametrize("settings", [None, PEAKS])
def test_a_late_day_holds_up_no_other_and_ends_in_the_same_totals(settings):
    punctual, late = Books(settings), Books(settings)
    punctual.close(HOURS)
    late.close(72, without=slice(12, 36))
    assert [(time - START) // HOUR for time in late.rows] == [*range(12), *range(36, 72)]
    late.restart()
    late.close(72)
    late.restart()
    late.close(HOURS)
    assert late.ledger.totals == pytest.approx(punctual.ledger.totals)
    assert bool(late.ledger.totals.get("capacity_eur")) == bool(settings)


def test_a_missing_quarter_keeps_its_own_hour_open():
    books = Books(minutes=15)
    books.close(HOURS, without=slice(6, 7))
    assert list(books.energy.open_steps) == list(range(START + HOUR, START + 2 * HOUR, 900))


def test_a_price_that_never_comes_leaves_the_money_unknown():
    books = Books()
    books.close(PATIENCE_SECONDS // HOUR, without=slice(1, 2))
    assert list(books.energy.open_steps) == [START + HOUR]
    books.close(PATIENCE_SECONDS // HOUR + 1, without=slice(1, 2))
    row, totals = books.rows[START + HOUR], books.ledger.totals
    assert totals["unpriced_kwh"] == row["charged_kwh"] + row["discharged_kwh"] > 0
    assert "arbitrage_eur" not in row
    known_eur = sum(row.get("arbitrage_eur", 0) for row in books.rows.values())
    assert totals["arbitrage_eur"] == pytest.approx(known_eur)


def test_a_later_doubt_does_not_strike_an_hour_that_only_waits_for_its_price():
    books = Books()
    books.energy.book_unconfirmed(START, START + HOUR, 1, 1, 0.5)
    books.close(24, without=slice(1))
    books.energy.strike_unconfirmed()
    books.close(24)
    assert "doubtful_kwh" not in books.rows[START]


def test_an_open_hour_is_spread_over_shorter_steps_as_far_as_it_has_run():
    hourly, quarterly = (EnergyBook(step) for step in (HOUR, 900))
    hourly.book(START, START + 4800, 12, 12, 0.5)
    quarterly.restore(hourly.snapshot(), START + 4800)
    assert [row[0] for row in quarterly.open_steps.values()] == pytest.approx([3] * 5 + [1])


def test_a_stored_journals_open_hour_waits_and_keeps_its_months_peak():
    saved = stored_state("manager")
    [(hour, *_)] = saved["ledger"]["open_steps"]
    site = load_site(STORED.parent / "sites/host.toml")

    def totals(*first_hours_prices):
        ledger, peaks = saved["ledger"], saved["peaks"]
        for price in first_hours_prices:
            books = Ledger(market := Market(site), [energy := EnergyBook(HOUR)])
            books.restore(ledger)
            energy.restore(ledger, np.inf)
            market.peaks.restore(peaks)
            if ledger is saved["ledger"]:
                energy.book(hour + HOUR, hour + 2 * HOUR, 30, 30, 0.5)

            def actuals(start, steps, price=price):
                prices = np.where(start + HOUR * np.arange(steps) == hour, price, 100.0)
                energy = dict.fromkeys(["load", "host_load", "host_pv"], np.ones(steps))
                return Conditions.from_inputs(start, HOUR, energy | {"price": prices})

            list(books.close_hours(hour + 2 * HOUR, actuals))
            ledger, peaks = json.loads(
                json.dumps([books.snapshot() | energy.snapshot(), market.peaks.snapshot()])
            )
        return books.totals

    before = saved["ledger"]["totals"]
    assert totals(np.nan)["charged_kwh"] == pytest.approx(before["charged_kwh"] + 30)
    assert totals(np.nan, 80) == pytest.approx(totals(80))
    assert totals(80)["capacity_eur"] < before["capacity_eur"]


@pytest.mark.parametrize(("before", "after", "eur"), [(60, 15, -0.25), (15, 60, -4.0)])
def test_a_waiting_step_keeps_its_length_when_the_step_changes(tmp_path, before, after, eur):
    """10 kWh beyond the schedule in the first step, bought at 100 and priced at 500, 0, 0, 0."""
    series = {"price": [100] * 4, "imbalance_price": [500, 0, 0, 0]}
    file = write_site(tmp_path, {"market.bids": True}, start=START, minutes=15, **series)

    def books(minutes):
        site, energy = load_site(file, {"planner.step_minutes": minutes}), EnergyBook(60 * minutes)
        sources = LiveSources(site)
        return sources, energy, Ledger(Market(site), [energy], sources.prices_at)

    def unpublished(start, steps):
        inputs = {"price": np.full(steps, 100.0), "imbalance_price": np.full(steps, np.nan)}
        return Conditions.from_inputs(start, 60 * before, inputs)

    _, energy, ledger = books(before)
    ledger.commitments.scheduled_kw = lambda _, steps: np.zeros(steps)
    energy.book(START, START + 60 * before, 600 / before, 0, 0.5)
    list(ledger.close_hours(START + HOUR, unpublished))
    saved = json.loads(json.dumps(energy.snapshot() | ledger.snapshot()))

    sources, energy, ledger = books(after)
    ledger.restore(saved)
    energy.book(START + HOUR, START + 2 * HOUR, 0, 0, 0.5)
    closed = ledger.close_hours(START + 2 * HOUR, lambda a, n: sources.prices_at(a, 60 * after, n))
    [late] = closed
    assert (late.times.tolist(), late.conditions.step_seconds) == ([START], 60 * before)
    assert ledger.totals["imbalance_eur"] == pytest.approx(eur)
