import json
import time

import pytest

from commonwatt.adapters.sources import LiveSources
from commonwatt.control.snapshot import restore, snapshot
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.timebase import HOUR, floor_to, iso
from support.bench import Bench
from support.live import journal_rows, keep_clear_of_the_hour
from support.rigged import rig
from support.servers import wait_for
from support.sites import START, make_site


def test_a_price_feed_and_a_meter_are_enough(tmp_path, providers, listener, start):
    feed = {"provider": "energy-charts", "zone": "SI", "url": providers.url}
    settings = {
        "inputs.price.feeds": [feed],
        "planner.mode": "self_consumption",
        "incentive.eur_per_mwh": 110,
    }
    keep_clear_of_the_hour()
    # The daemon's clock is set to 20 minutes before an hour, and later to just after it.
    hour = floor_to(time.time(), HOUR) + HOUR
    now = {"offset": hour - 1200 - time.time(), "pv_kw": 9}

    def report():
        listener.report(0.01, 4, age=-now["offset"])
        reading = {"time": iso(time.time() + now["offset"]), "pv_kw": now["pv_kw"], "load_kw": 3}
        listener.publish("meter", reading)

    rig(tmp_path, "clock-offset", now["offset"])
    daemon = start(settings, rig=True, series={"price": None})
    with listener.reporting(report):
        assert listener.next("setpoint", lambda s: s["power_kw"] > 0)["power_kw"] == pytest.approx(
            6
        )
        now["pv_kw"] = 7
        assert listener.next_setpoint("metered_surplus")["power_kw"] == pytest.approx(4)
        now["offset"] += 1260
        rig(tmp_path, "clock-offset", now["offset"])
        samples = dict(wait_for(lambda: journal_rows(tmp_path, "SELECT name, value FROM samples")))
        state = listener.next("state", lambda state: state["totals"])
    daemon.terminate()
    assert (samples["pv_kwh"], samples["load_kwh"]) == pytest.approx((7, 3), abs=0.05)
    assert samples["net_forecast_kwh"] == pytest.approx(6)
    assert state["totals"]["incentive_eur"] == pytest.approx(0.11 * state["totals"]["charged_kwh"])


def test_it_begins_from_history_files_and_from_its_journal(tmp_path):
    site = make_site(tmp_path, price=[1] * 24 * 12, load=list(range(1, 25)) * 5)
    now = START + 24 * 10 * HOUR
    forecaster = Forecaster(site, LiveSources(site))
    saved = [("pv_kwh", now - n * HOUR, 50.0 * (n % 24 == 12)) for n in range(1, 73)]
    forecaster.restore([], saved)
    forecaster.observe(now, 0, 1)
    outlook, _, steps = forecaster.outlook(now, 24)
    assert steps == 24
    assert outlook.load_kwh == pytest.approx(range(1, 25))
    assert outlook.pv_kwh[11:14] == pytest.approx([0, 50, 0], abs=1)


def test_metered_hours_that_wait_for_their_price_outlast_a_restart(tmp_path):
    site = make_site(tmp_path, price=[1] * 24)
    before, after = (Forecaster(site, LiveSources(site)) for _ in range(2))
    for hour in range(7):
        before.observe(START + hour * HOUR, 50, 10)
    after.restore(json.loads(json.dumps(before.snapshot(unsettled_from=START + HOUR))), [])
    assert after.actuals(START, 6).pv_kwh.tolist() == [0] + [50] * 5


@pytest.mark.parametrize(
    ("away", "setpoint"), [(HOUR, (0, "stale_meter")), (25 * HOUR, (-30, "plan"))]
)
def test_a_restart_remembers_for_a_day_that_there_is_a_meter(away, setpoint):
    series = {"price": ([50, 300] + [50] * 22) * 2, "load": [30] * 48}
    before, after = (Bench({"planner.mode": "self_consumption"}, **series) for _ in range(2))
    before.read_meter(0, 30)
    after.time += away
    restore(after.manager, json.loads(json.dumps(snapshot(before.manager))))
    after.read(0.9)
    after.manager.replan()
    assert after.beat() == setpoint
