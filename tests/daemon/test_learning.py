import time

import pytest

from commonwatt.adapters.sources import LiveSources
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.timebase import HOUR, floor_to, iso
from support.live import journal_rows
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
