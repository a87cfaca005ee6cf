"""Bids and reserve on random hardware. COMMONWATT_SEEDS names other seeds."""

import os
from dataclasses import replace

import pytest

from commonwatt.market.energy_book import EnergyBook
from commonwatt.planning.reserve_bounds import Needs
from commonwatt.timebase import HOUR
from commonwatt_sim.hardware.habits import Habits
from support.simulation import markets
from support.simulation.markets import SOLD_FROM, MarketRun, draw_with_markets, judge_markets
from support.simulation.verdict import failures
from support.sites import START

SEEDS = os.environ.get("COMMONWATT_SEEDS", "0 4 5").split()
"""A shared connection, the battery's own, and a host's."""


def failed(scenario):
    return "\n".join(failures(scenario, judge_markets(scenario)))


def ideal(seed, hours=9):
    return replace(draw_with_markets(seed, hours), habits=Habits())


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_reserve_is_booked_only_while_it_is_truly_free(seed):
    assert not failed(draw_with_markets(int(seed)))


PROTECTIONS = {
    ("booked but not free", "sold but not free"): (Needs, "of", lambda *_: Needs(0.5, 0.01, 0.01)),
    ("free but not booked",): (EnergyBook, "book_reserve", lambda *_: None),
    ("alarm of tracking",): (markets, "PEAKS", (2,)),
}


@pytest.mark.slow
@pytest.mark.parametrize("measures", PROTECTIONS, ids=str)
def test_each_measure_can_fail(measures, monkeypatch):
    scenario = ideal(1, hours=6)
    assert not failed(scenario)
    monkeypatch.setattr(*PROTECTIONS[measures])
    report = failed(scenario)
    assert all(measure in report for measure in measures)


def test_an_award_beyond_the_rating_earns_nothing():
    run = MarketRun(replace(ideal(1, hours=6), outages=[]))
    run.manager.commitments.award(SOLD_FROM, SOLD_FROM + HOUR, run.site.battery.max_charge_kw)
    booked = run.play().booked_reserve_kwh
    assert booked[SOLD_FROM] < 0.01 * booked[SOLD_FROM + HOUR]


def test_the_schedule_is_kept_through_a_restart():
    scenario = ideal(1)
    settings = scenario.settings | {"incentive.eur_per_mwh": 0}
    settings["reserve"] = settings["reserve"] | {"max_kw": 1}
    at_the_gate = MarketRun(replace(scenario, settings=settings, outages=[], hours=2)).play()
    restart = [(SOLD_FROM - 600, SOLD_FROM - 300)]
    run = MarketRun(replace(scenario, settings=settings, outages=restart)).play()
    sold = [at_the_gate.manager.commitments.schedule[START + hour * HOUR] for hour in range(3, 9)]
    assert max(map(abs, sold)) > 1
    assert run.net_kwh()[3:] == pytest.approx(sold, abs=0.1)
