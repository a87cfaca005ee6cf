"""Two lossless batteries of 100 kWh behind one limit of 40 kW each way, beside 10 kW of load."""

from random import Random

import pytest

from commonwatt.control.messages import Override, Telemetry
from commonwatt.timebase import DAY, HOUR
from support.bench import Bench
from support.sites import bare_site

SETTINGS = {
    "grid.import_limit_kw": 40,
    "grid.export_limit_kw": 40,
    "grid.includes_meter": True,
    "battery.charge_efficiency": 1,
}
IDS = ("battery", "second")


class Pair:
    def __init__(self, settings=None, includes_battery=False):
        first = bare_site(SETTINGS | (settings or {})).battery.model_dump(exclude_unset=True)
        site = bare_site(SETTINGS | (settings or {}) | {"batteries": [first | {"id": "second"}]})
        self.sent, self.includes_battery = [], includes_battery
        self.bench = Bench(site=site, options={"controllers": {"second": self}})
        self.manager, self.socs, self.load_kw = self.bench.manager, [0.5, 0.5], 10
        for name in IDS:
            self.manager.confirm_direction(name)
        self.report(0, 0, after=0)

    def send(self, setpoint):
        self.sent.append(setpoint)

    def order(self, *powers_kw):
        for name, kw in zip(IDS, powers_kw, strict=True):
            self.manager.set_override(Override(kw, self.bench.time + DAY, self.bench.time), name)

    def report(self, *powers_kw, after=10):
        """None stands for a battery that is silent."""
        self.bench.time += after
        for number, kw in enumerate(powers_kw):
            if kw is not None:
                self.socs[number] += kw * after / HOUR / 100
                self.manager.observe(Telemetry(self.bench.time, self.socs[number], kw), IDS[number])
        load_kw = self.load_kw + (sum(powers_kw) if self.includes_battery else 0)
        self.bench.read_meter(0, load_kw, includes_battery=self.includes_battery)

    def beat(self):
        return self.manager.heartbeat().power_kw, self.sent[-1].power_kw


@pytest.mark.parametrize(("wanted_kw", "sent"), [(20, (20, 10)), (50, (30, 0)), (-35, (-35, -15))])
@pytest.mark.parametrize("includes_battery", [False, True])
def test_the_room_is_handed_out_once(wanted_kw, sent, includes_battery):
    pair = Pair(includes_battery=includes_battery)
    pair.order(wanted_kw, wanted_kw)
    for _ in range(20):
        assert pair.beat() == sent
        pair.report(*sent)
    assert pair.sent[-1].reason == "grid_limit"


def test_room_that_is_freed_is_used_only_once_that_is_measured():
    pair = Pair()
    pair.order(30, 30)
    pair.report(*pair.beat())
    pair.order(5, 30)
    assert pair.beat() == (5, 0)
    pair.report(18, 0)
    assert pair.beat() == (5, 12)
    pair.report(5, 12)
    assert pair.beat() == (5, 25)


def test_one_that_discharges_makes_no_room_for_the_other():
    pair = Pair()
    pair.order(-20, 50)
    pair.report(*pair.beat())
    assert pair.beat() == (-20, 30)


def test_each_ones_standby_counts():
    pair = Pair({"battery.standby_kw": 1})
    pair.order(20, 20)
    assert pair.beat() == (20, 8)


def test_a_silent_one_stops_and_then_leaves_its_room_to_the_other():
    pair = Pair()
    pair.order(30, 30)
    sent = []
    for beat in range(12):
        sent.append(pair.beat())
        pair.report(30 if beat == 0 else None, sent[-1][1])
    assert sent == [(30, 0)] * 8 + [(0, 30)] * 4
    assert "battery_silent/battery" in pair.manager.alarms


def test_an_alarm_of_one_is_not_cleared_by_the_other():
    pair = Pair()
    pair.order(10, 10)
    for _ in range(8):
        pair.beat()
        pair.report(0, 9.9)
    assert [*pair.manager.alarms] == ["not_following/battery"]


@pytest.mark.parametrize("seed", range(5))
def test_together_they_never_pass_the_limit_whichever_obeys_first(seed):
    pair, random, running = Pair(), Random(seed), [0.0, 0.0]
    for _ in range(200):
        pair.order(random.uniform(-60, 60), random.uniform(-60, 60))
        sent = pair.beat()
        for first, second in ((sent[0], running[1]), (running[0], sent[1]), sent):
            assert -40 - 1e-9 <= 10 + first + second <= 40 + 1e-9
        running = sent
        pair.report(*running)


def test_energy_is_booked_for_each_and_priced_for_their_meter():
    pair = Pair()
    pair.order(20, -5)
    for _ in range(361):
        pair.report(*pair.beat())
    hour = pair.bench.time // HOUR * HOUR - HOUR
    assert [one.energy.open_steps[hour][:2] for one in pair.manager.batteries] == [
        pytest.approx([20, 0]),
        pytest.approx([0, 5]),
    ]
    pair.manager.close_hours()
    assert pair.manager.status().totals["arbitrage_eur"] == pytest.approx(-1.5)


def test_one_that_ran_the_wrong_way_is_stopped_and_resumed_alone():
    pair = Pair()
    pair.order(5, 20)
    for _ in range(100):
        first_kw, second_kw = pair.beat()
        pair.report(first_kw, -second_kw)
    assert (pair.beat(), pair.sent[-1].reason) == ((5, 0), "readings_disagree")
    pair.manager.resume("second")
    assert pair.beat()[1] > 0
