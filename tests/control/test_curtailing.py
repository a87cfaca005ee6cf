"""Plants on a bench, with an inverter that cannot tell what it could make."""

import json

import numpy as np
import pytest

from commonwatt import InputError
from commonwatt.connections.timed import TimedLimit
from commonwatt.control.manager import Manager
from commonwatt.control.messages import MeterReading, PlantReading, Telemetry, Timing
from commonwatt.control.ports import Recorder
from commonwatt.control.snapshot import restore, snapshot
from commonwatt.planning.solvers import make_solver
from commonwatt.timebase import DAY, HOUR
from commonwatt_sim.replay.known_data import ReplayedForecasts
from support.bench import Bench
from support.sites import START, bare_site, conditions

INVERTER = {"device": "sunspec-inverter", "host": "localhost", "measures": "pv", "curtail": True}
IDLE = {"planner.activation_cost_eur_per_mwh": 10_000}
LIMITED = {"grid.includes_meter": True, "grid.export_limit_kw": 10}


class Site(Bench):
    def __init__(self, settings, price=100, member=None):
        meters = [INVERTER | {"member": member}]
        site = bare_site(IDLE | {"meters": meters} | settings)
        super().__init__(site=site, options={"plants": {member: self}}, price=[price] * 24)
        self.member, self.last, self.obeys, self.battery_kw, self.soc = member, None, True, 0, 0.5
        self.manager.confirm_direction()
        self.read(0.5)
        self.manager.replan()

    def limit(self, limit):
        self.last = limit

    def run(self, sun_kw, load_kw, beats=3, has_meter=True):
        for _ in range(beats):
            limit_kw = self.last and self.obeys and self.last.limit_kw
            made_kw = min(sun_kw, limit_kw) if isinstance(limit_kw, float) else sun_kw
            self.manager.observe_plant(PlantReading(self.time, self.member, made_kw))
            if has_meter:
                self.read_meter(made_kw, load_kw, member=self.member)
            self.battery_kw = self.beat()[0]
            self.soc += self.battery_kw * (0.9 if self.battery_kw > 0 else 1) * 10 / HOUR / 100
            self.read(self.soc, self.battery_kw, after=10)
        return self.last.limit_kw, self.last.for_grid


def test_a_limit_follows_the_load_and_closes_without_a_meter():
    site = Site(LIMITED)
    assert site.run(40, 5, 6) == (15, True)
    assert not site.manager.alarms
    assert site.manager.status().plants[0].curtailed_kw == 25
    assert site.run(60, 38) == (48, True)
    assert site.run(60, 38, 16, has_meter=False) == (0, True)
    assert "plant_blind" in site.manager.alarms


def test_a_limit_for_a_price_opens_without_a_meter_and_at_the_end():
    site = Site({}, price=-50)
    assert site.run(40, 5) == (5, False)
    assert site.run(40, 5, 8, has_meter=False) == (None, False)
    assert site.run(40, 5) == (5, False)
    site.manager.shut_down()
    assert site.last.limit_kw is None
    assert Site({}).run(40, 5) == (None, False)


def test_a_held_limit_is_stored_first():
    site = Site(LIMITED | {"grid.hold_limit": True, "battery.max_charge_kw": 20})
    assert site.run(40, 5, 6) == (35, True)
    assert site.battery_kw == 20


def test_a_plant_that_ignores_its_limit_is_an_alarm():
    site = Site({}, price=-50)
    site.obeys = False
    site.run(40, 5, 9)
    assert "5.0 kW" in site.manager.alarms["plant_not_following"].message
    site.obeys = True
    site.run(40, 5)
    assert not site.manager.alarms
    with pytest.raises(InputError, match="not a number"):
        site.manager.observe_plant(PlantReading(site.time, None, float("nan")))


def test_a_timed_limit_may_name_a_member_with_only_a_plant():
    site = Site({"members": [{"id": "farm"}], "tariff": {"import_eur_per_mwh": 200}}, 50, "farm")
    site.manager.set_limit(TimedLimit(site.time, site.time + 100, member="farm", export_kw=3))
    assert site.run(40, 5, 6) == (8, True)
    assert site.manager.timed_limits.records[0].was_kept
    assert site.run(40, 5, 6) == (None, False)


def test_the_ledger_marks_the_estimate_and_keeps_it_over_a_restart():
    site, later = Site({}, price=-50), Site({}, price=-50)
    site.run(41, 5, 101)
    later.time = site.time
    restore(later.manager, json.loads(json.dumps(snapshot(site.manager))))
    later.read(0.5, after=HOUR)
    later.manager.close_hours()
    totals = later.manager.ledger.totals
    assert totals["plant.curtailed_kwh"] == pytest.approx(36 * 1000 / HOUR)
    assert totals["curtailed_estimated_kwh"] == pytest.approx(10)


@pytest.mark.parametrize("sun_kw", [40, 5])
def test_a_battery_finds_the_surplus_that_an_inverter_hides(sun_kw):
    settings = {"planner.mode": "self_consumption", "battery.charge_efficiency": 1}
    bench = Bench(LIMITED | settings | {"grid.export_limit_kw": 0}, price=[100] * 24)
    bench.manager.confirm_direction()
    bench.read(soc := 0.1)
    bench.manager.replan()
    powers = [0.0]
    for _ in range(340):
        bench.read_meter(min(sun_kw, 5 + powers[-1]), 5)
        powers.append(bench.beat()[0])
        bench.read(soc := soc + powers[-1] * 10 / HOUR / 100, powers[-1], after=10)
    assert np.median(powers[15:]) == pytest.approx(sun_kw - 5, abs=0.2)
    assert (np.array(powers) + 5 - sun_kw).clip(0).sum() * 10 / HOUR < 0.1


def test_a_week_of_curtailed_noons_does_not_lower_the_forecast():
    hour = np.arange(24 * 120) % 24
    pv, is_noon = 40 * np.cos((hour - 11) / 12 * np.pi).clip(0), abs(hour - 11) <= 2
    history = conditions(price=np.where(is_noon, -50, 100), pv=pv, load=0 * pv + 5)
    site, rig = bare_site(IDLE | {"meters": [INVERTER]}), Site({})
    forecasts = ReplayedForecasts(site, history, rig, lambda *_: None)
    manager = Manager(
        site,
        clock=rig,
        forecasts=forecasts,
        solver=make_solver("exact"),
        controller=rig,
        recorder=Recorder(),
        timing=Timing(2700, 2700),
        plants={None: rig},
    )
    made = []
    for quarter in range(7 * 96):
        rig.time = START + 900 * quarter
        limit_kw = rig.last and rig.last.limit_kw
        made.append(min(pv[quarter // 4], np.inf if limit_kw is None else limit_kw))
        manager.observe(Telemetry(rig.time, 0.0, 0.0))
        manager.observe_plant(PlantReading(rig.time, None, made[-1]))
        manager.observe_meter(MeterReading(rig.time, made[-1], 5))
        if quarter % 4 == 0:
            manager.replan()
        manager.heartbeat()
    assert made[44::96] == pytest.approx([5] * 7)
    assert forecasts.outlook(START + 7 * DAY, 24)[0].pv_kwh[11] == pytest.approx(40, rel=0.05)
