"""A battery that may run the wrong way gets only what its connection carries both ways."""

import json
from itertools import cycle

import pytest

from commonwatt.control.messages import Override
from commonwatt.control.snapshot import restore, snapshot
from commonwatt.timebase import DAY
from support.bench import Bench
from support.sites import START

CHEAP_NOW = {"price": [10] + [200] * 47, "load": [0] + [30] * 47, "reserve_price": [0] * 48}
LIMITS = {"grid.import_limit_kw": 60, "grid.export_limit_kw": 20, "battery.charge_efficiency": 1}
NO_EXPORT = {"grid.export_limit_kw": 0, "grid.includes_meter": True}
RESERVE = {"reserve.power_margin": 1.25, "inputs.reserve_price": {"file": "unread.csv"}}


class Charging:
    """A lossless battery of 100 kWh, whose plan is to charge at 60 kW for an hour."""

    def __init__(self, gauge, settings=None, load_kw=None, soc=0.2, reserve_kw=0):
        self.settings = LIMITS | (settings or {}) | (RESERVE if reserve_kw else {})
        self.bench, self.soc, self.way = Bench(self.settings, **CHEAP_NOW), soc, 1
        self.gauge, self.load_kw = gauge, load_kw
        if reserve_kw:
            self.sell(reserve_kw)
        self._read(0.0, 0)
        self.bench.manager.replan()

    def run(self, beats):
        """The powers that are sent, ten seconds apart. It reports each as if it obeyed."""
        sent = []
        for _ in range(beats):
            sent.append(round(self.bench.beat()[0], 6))
            self.soc += self.way * sent[-1] / 360 / 100
            self._read(sent[-1], 10)
        return sent

    def sell(self, reserve_kw):
        self.bench.manager.commitments.award(START, START + DAY, reserve_kw)

    def restart(self, without=None):
        saved = json.loads(json.dumps(snapshot(self.bench.manager), allow_nan=False))
        saved.pop(without, None)
        time, self.bench = self.bench.time, Bench(self.settings, **CHEAP_NOW)
        self.bench.time = time
        restore(self.bench.manager, saved)

    def _read(self, power_kw, after):
        self.bench.read(self.gauge(self.soc), power_kw, after=after)
        if self.load_kw is not None:
            self.bench.read_meter(0, self.load_kw + self.way * power_kw, includes_battery=True)


def percents(soc):
    return round(soc, 2)


def thousandths(soc):
    return round(soc, 3)


def test_a_new_battery_gets_its_full_power_once_its_soc_has_risen_five_points():
    battery = Charging(percents)
    sent = battery.run(120)
    # Rounding shows five points at 4.5 kWh, which is 81 beats at 20 kW.
    assert set(sent[:78]) == {20}
    assert set(sent[-15:]) == {60}

    battery.restart(without="direction")  # As in an older journal.
    assert battery.run(3) == [60] * 3


def test_a_new_battery_that_is_wired_backwards_never_gets_it():
    battery = Charging(percents)
    battery.way = -1
    assert set(battery.run(120)) == {20, 0}
    assert battery.bench.manager.battery.stored.fault.cause == "sign"


def test_a_new_battery_can_prove_itself_behind_a_limit_of_nothing():
    sent = Charging(percents, NO_EXPORT, load_kw=0).run(220)
    assert (sent[5], sent[-1]) == (10, 60)


def test_an_override_waits_for_the_proof_too():
    battery = Charging(percents)
    battery.bench.manager.set_override(Override(50, battery.bench.time + DAY, battery.bench.time))
    assert battery.run(5) == [20] * 5


@pytest.mark.parametrize("gauge", [percents, float])
def test_a_new_battery_gets_a_tenth_of_its_capacity_from_the_first_setpoint(gauge):
    battery = Charging(gauge, {"grid.export_limit_kw": 5})
    battery.way = -1
    sent = battery.run(200)
    assert (sent[0], max(sent)) == (10, 10)


def test_a_pass_of_commission_is_proof_until_the_readings_disagree():
    battery = Charging(percents)
    battery.bench.manager.confirm_direction()
    assert battery.run(3) == [60] * 3
    battery.way = -1
    assert battery.run(100)[-1] == 0
    battery.bench.manager.resume()
    assert battery.run(2) == [20] * 2


def test_a_fine_soc_shows_at_once_that_the_battery_has_turned_round():
    battery = Charging(thousandths)
    assert battery.run(120)[-1] == 60
    battery.way = -1
    assert set(battery.run(100)[1:]) == {20, 0}
    assert battery.bench.manager.battery.stored.fault.cause == "sign"


def test_one_step_back_of_the_soc_costs_a_sound_battery_seconds():
    battery = Charging(thousandths)
    battery.run(120)
    battery.soc -= 0.004
    sent = battery.run(10)
    assert sent[1] == 20
    assert set(sent[5:]) == {60}


def test_a_flickering_soc_casts_no_doubt():
    flicker = cycle([0, 0.01, -0.01, 0.01, 0, -0.01, 0])
    assert set(Charging(lambda soc: percents(soc) + next(flicker)).run(200)[130:]) == {60}


@pytest.mark.parametrize(("way", "load_kw", "highest_kw"), [(-1, 0, 0), (1, 0, 60), (1, -30, 60)])
def test_a_meter_that_includes_the_battery_shows_it_too(way, load_kw, highest_kw):
    battery = Charging(percents, {"grid.includes_meter": True}, load_kw=0)
    assert battery.run(122)[-1] == 60
    battery.way, battery.load_kw = way, load_kw
    assert battery.run(2)[1] == highest_kw


def test_a_new_battery_can_charge_for_reserve_that_fills_its_tighter_limit():
    battery = Charging(percents, soc=0.0, reserve_kw=16)
    # 16 kW for a quarter of an hour need 4 kWh. It is sent from half of that.
    assert battery.run(70) == [10] * 70
    assert battery.bench.sent[-1].reserve_kw == 0
    drift_kwh = 2.5 * 0.0485 * 16
    assert battery.run(200)[-1] == pytest.approx(4 + drift_kwh, abs=1e-3)
    assert battery.bench.sent[-1].reserve_kw == 16


@pytest.mark.parametrize(("way", "power_kw", "reserve_kw"), [(1, 40, 8), (-1, 20, 0)])
def test_reserve_beside_an_override_must_fit_both_ways_too(way, power_kw, reserve_kw):
    battery = Charging(thousandths, RESERVE)
    battery.run(120)
    battery.way = way
    battery.run(3)
    battery.sell(8)
    battery.bench.manager.set_override(Override(40, battery.bench.time + DAY, battery.bench.time))
    assert (battery.bench.beat()[0], battery.bench.sent[-1].reserve_kw) == (power_kw, reserve_kw)


def test_idling_does_not_clear_a_battery_that_ran_against_its_setpoint():
    battery = Charging(percents, NO_EXPORT, load_kw=0)
    battery.run(220)
    bench, sent = battery.bench, []
    for way in [-1] * 6 + [1] * 3:
        sent.append(bench.beat()[0])
        battery.soc += way * sent[-1] / 360 / 100
        bench.read(percents(battery.soc), way * sent[-1], after=10)
        bench.read_meter(0, 0)
    assert sent == [60, 0, 10, 0, 10, 0, 10, 60, 60]


@pytest.mark.parametrize("reversed_beats", [0, 3])
def test_a_restart_forgets_neither_a_doubt_nor_that_the_soc_is_calm(reversed_beats):
    battery = Charging(thousandths)
    battery.run(120)
    battery.way = -1
    battery.run(reversed_beats)
    battery.restart()
    assert set(battery.run(100)[0 if reversed_beats else 2 :]) == {20, 0}


@pytest.mark.parametrize("step", [-600, 600])
def test_a_doubt_lasts_five_minutes_across_a_step_of_the_clock(step):
    battery = Charging(percents, NO_EXPORT, load_kw=0)
    battery.run(220)
    battery.way = -1
    assert battery.run(2) == [60, 0]
    battery.way = 1
    battery.bench.time += step
    battery.bench.manager.follow_clock_step(step, START)
    sent = battery.run(40)
    assert (set(sent[:30]), set(sent[30:])) == ({0}, {60})  # The step to 0 kW renewed it.
