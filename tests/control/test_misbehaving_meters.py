"""Meters that freeze, lag, go quiet or fall silent, beside an ideal battery of 100 kWh."""

from random import Random

import pytest

from support.bench import Bench

BEHIND_A_LIMIT = {"grid.import_limit_kw": 40, "grid.includes_meter": True}
CHEAP_NOW = {"price": [10] + [200] * 47, "load": [10] * 48}
DEAR_NOW = {"price": [300] + [100] * 47, "load": [20] * 48}
SELF_CONSUMPTION = {"planner.mode": "self_consumption", "battery.max_discharge_kw": 60}


class Site:
    """Each beat is ten seconds. `meter(site)` gives the grid meter's reading, or None."""

    def __init__(self, settings, series, meter, soc=0.5, **reading):
        self.bench = Bench({"battery.charge_efficiency": 1} | settings, **series)
        self.manager, self.meter, self.soc = self.bench.manager, meter, soc
        self.manager.confirm_direction()
        self.reading = {"includes_battery": True} | reading
        self.powers, self.alarms = [], []
        self._read(0.0, 0)
        self.manager.replan()

    def run(self, seconds):
        beats = seconds // 10
        for _ in range(beats):
            self.powers.append(kw := self.bench.beat()[0])
            self.alarms.append(set(self.manager.alarms))
            self.soc += kw / 360 / 100
            self._read(kw, 10)
        return self.powers[-beats:]

    def power_ago(self, seconds):
        """The battery's, just before that time."""
        beat = len(self.powers) - 1 - seconds // 10
        return self.powers[beat] if beat >= 0 else 0.0

    def _read(self, power_kw, after):
        self.bench.read(self.soc, power_kw, after=after)
        if (kw := self.meter(self)) is not None:
            self.bench.read_meter(max(-kw, 0), max(kw, 0), **self.reading)


def late(load_kw, seconds):
    return lambda site: load_kw + site.power_ago(seconds)


@pytest.mark.parametrize("noise_kw", [0, 0.3])
@pytest.mark.parametrize("load_kw", [10, 37])
def test_a_meter_that_does_not_show_the_battery_earns_it_no_more_room(load_kw, noise_kw):
    random = Random(1)
    site = Site(BEHIND_A_LIMIT, CHEAP_NOW, lambda _: load_kw + random.uniform(0, noise_kw))
    powers = site.run(1800)
    assert 39.5 < max(powers) + load_kw <= 40
    assert all("meter_blind" in alarms for alarms in site.alarms[12:])
    assert powers[9:30] == [0] * 21
    assert not site.manager.status().is_healthy


def test_steps_too_small_to_blame_the_meter_for_do_not_add_up():
    assert set(Site(BEHIND_A_LIMIT, CHEAP_NOW, lambda _: 39.5).run(1800)) == {0.5}


def test_a_meter_that_has_proved_itself_may_still_freeze():
    site = Site(BEHIND_A_LIMIT, CHEAP_NOW, late(10, 0), soc=0.1)
    for load_kw in (10, 30, 10, 30):
        site.meter = late(load_kw, 0)
        assert site.run(120)[-1] == 40 - load_kw
    site.meter = lambda _: 20  # It shows that the load has fallen to 10 kW, and then nothing more.
    assert max(site.run(130)) == 30
    assert (site.powers[-1], site.alarms[-1]) == (0, {"meter_blind"})


def test_a_meter_that_thaws_is_used_again():
    site = Site(BEHIND_A_LIMIT, CHEAP_NOW, lambda _: 10, soc=0.1)
    site.run(600)
    site.meter = late(12, 0)
    assert site.run(60)[-1] == 28
    assert site.alarms[-1] == set()
    assert site.manager.status().is_healthy


def test_a_load_that_hides_one_step_raises_no_alarm():
    site = Site(BEHIND_A_LIMIT, CHEAP_NOW, late(10, 0), soc=0.1)
    site.meter = late(-20, 0)
    assert site.run(400)[-1] == 30
    assert not any(site.alarms)


def counters(load_kw, seconds):
    ages = range(0, seconds, 10)
    return lambda site: load_kw + sum(map(site.power_ago, ages)) / len(ages)


@pytest.mark.parametrize(
    ("kind", "seconds"), [*((late, s) for s in range(0, 61, 10)), (counters, 30), (counters, 60)]
)
def test_self_consumption_settles_on_a_slow_meter(kind, seconds):
    site = Site(SELF_CONSUMPTION, {**DEAR_NOW, "load": [60] * 48}, kind(20, seconds), soc=1)
    for load_kw in (20, 45, 10, 30, 20):
        site.meter = kind(load_kw, seconds)
        assert site.run(480)[18:] == pytest.approx([-load_kw] * 30, abs=1)
    assert not any(site.alarms)


@pytest.mark.parametrize("seconds", [80, 90, 120, 300])
def test_a_meter_that_is_over_a_minute_late_raises_an_alarm(seconds):
    site = Site(SELF_CONSUMPTION, {**DEAR_NOW, "load": [60] * 48}, late(20, seconds), soc=1)
    assert min(site.run(300)) == -20
    assert all("meter_blind" in alarms for alarms in site.alarms[12:])


def test_the_lag_of_a_prompt_meter_is_learned_so_that_the_load_is_followed_sooner():
    site = Site(SELF_CONSUMPTION, {**DEAR_NOW, "load": [60] * 48}, late(20, 0), soc=1)
    for load_kw in (20, 40, 20):
        site.meter = late(load_kw, 0)
        site.run(120)
    site.meter = late(40, 0)
    site.run(20)
    site.meter = late(60, 0)  # This looks just like a step that has not shown yet.
    assert site.run(40)[-1] == -60


def quiet_after_a_burst(period_seconds):
    """The setpoints, while a meter that sent each second sends only every 30 s."""
    bench, sent = Bench(BEHIND_A_LIMIT, **CHEAP_NOW), []
    bench.manager.confirm_direction()
    bench.read(0.5)
    bench.manager.replan()
    for second in range(600):
        bench.read(0.5, after=1)
        if second < 120 or second % 30 == 0:
            bench.read_meter(0, 10, period_seconds=period_seconds)
        if second % 10 == 9:
            sent.append(bench.beat()[0])
    return bench, sent


def test_a_meter_that_reports_on_change_is_held_to_its_promise():
    bench, sent = quiet_after_a_burst(30)
    assert set(sent) == {30}
    bench.read(0.5, after=10)
    assert bench.beat() == (0, "stale_meter")


def test_without_a_promise_its_period_is_learned():
    assert set(quiet_after_a_burst(None)[1][18:]) == {30}


def test_a_silent_meter_that_stops_a_discharge_raises_an_alarm():
    settings = {"planner.discharge_into_surplus": False}
    site = Site(settings, DEAR_NOW, lambda _: 50, includes_battery=False)
    assert site.run(120)[-1] < 0
    site.meter = lambda _: None
    assert site.run(100)[-1] == 0
    assert site.alarms[-1] == {"meter_silent"}
    site.meter = lambda _: 50
    assert site.run(20)[-1] < 0
    assert site.alarms[-1] == set()


@pytest.mark.parametrize("seed", range(6))
def test_noise_does_not_pass_for_step_after_step(seed):
    random = Random(seed)
    site = Site(BEHIND_A_LIMIT, CHEAP_NOW, lambda _: 37 + random.uniform(-2, 2), soc=0.1)
    powers = site.run(1800)
    assert max(powers) < 15
    assert sum(kw > 8 for kw in powers) < 30
    assert any("meter_blind" in alarms for alarms in site.alarms)


def test_a_thawed_meter_is_cleared_by_small_steps_too():
    site = Site(SELF_CONSUMPTION, {**DEAR_NOW, "load": [60] * 48}, lambda _: 20, soc=1)
    site.run(300)
    for load_kw in (4, 2) * 3:
        site.meter = late(load_kw, 0)
        site.run(300)
    assert (site.powers[-1], site.alarms[-1]) == (-2, set())


def test_resume_gives_a_mended_meter_with_a_steady_load_its_trial():
    site = Site(BEHIND_A_LIMIT, CHEAP_NOW, lambda _: 10, soc=0.1)
    site.run(300)
    site.meter = late(10, 0)
    assert site.run(600)[-1] == 0
    site.manager.resume()
    assert (site.run(120)[-1], site.alarms[-1]) == (30, set())
