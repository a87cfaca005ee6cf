import json
import time

import numpy as np
import pytest

from commonwatt.adapters.feeds.chain import Chain
from commonwatt.adapters.feeds.client import FeedClient
from commonwatt.adapters.feeds.http import FeedError
from commonwatt.timebase import DAY, HOUR, floor_to, iso
from support.cli import call, document
from support.live import alarm_codes
from support.providers import entsoe_reply, hours_around_now, price_reply
from support.servers import wait_for
from support.sites import START, at, bare_site, write_site

PLACE = {"site.latitude": 50.0, "site.longitude": 10.0, "arrays": [{"kwp": 10}]}
FEEDS = {
    "energy-charts": {"zone": "IT-North"},
    "entsoe": {"zone": "IT-North"},
    "open-meteo": {},
    "forecast-solar": {},
    "solcast": {"resource_id": "ab-12"},
}


def feed(provider, providers, **more):
    quick = {"least_wait_seconds": 0.01}
    return {"provider": provider, "url": providers.url, **quick, **FEEDS[provider], **more}


def client(provider, providers, settings=None):
    name = "price" if "zone" in FEEDS[provider] else "pv"
    site = bare_site(
        PLACE | {f"inputs.{name}": {"feeds": [feed(provider, providers)]}} | (settings or {})
    )
    return FeedClient(site, getattr(site.inputs, name).feeds[0])


@pytest.mark.parametrize("provider", FEEDS)
def test_each_feed_survives_each_fault_while_setpoints_go_on(
    tmp_path, providers, listener, start, provider
):
    name = "price" if "zone" in FEEDS[provider] else "pv"
    providers.script = [429, 500, "hang", "empty", "cut off"]
    settings = PLACE | {f"inputs.{name}.feeds": [feed(provider, providers, timeout_seconds=3)]}
    start(settings, series={name: None})
    with listener.reporting():
        assert provider in listener.next_alarm("input_failed")
        listener.next("state", lambda state: state["input_age_seconds"][name] is not None)
        listener.next(
            "state", lambda state: state["healthy"] and "input_failed" not in alarm_codes(state)
        )
    assert len(providers.requests) == 6
    ids = [setpoint["id"] for setpoint in listener.heard("setpoint")]
    assert ids == list(range(ids[0], ids[-1] + 1))
    listener.assert_setpoints_were_safe()
    assert "token-51ce" not in (tmp_path / "log").read_text() + json.dumps(listener.heard("state"))


def test_new_prices_replan_and_the_cache_outlives_a_restart(providers, listener, start):
    settings = {"inputs.price.feeds": [feed("energy-charts", providers, refresh_minutes=0.01)]}
    daemon = start(settings, series={"price": None})
    with listener.reporting():
        listener.next("setpoint", lambda setpoint: setpoint["power_kw"] > 0)
        providers.replies["/price"] = price_reply(list(range(480, 0, -10)))
        listener.next("setpoint", lambda setpoint: setpoint["power_kw"] < 0)
        daemon.terminate()
        daemon.wait()
        providers.script = [500] * 100
        start(settings, series={"price": None})
        plan = listener.next("plan", lambda plan: not plan["provisional"])
    assert plan["steps"][0]["power_kw"] < 0


def test_a_series_pushed_over_mqtt(tmp_path, listener, start):
    start({"inputs.price.feeds": [{"provider": "mqtt"}]}, series={"price": None})
    pushed = {
        "start": iso(hours_around_now().start),
        "step_minutes": 60,
        "values": [0.1] * 6 + [0.3],
    }
    with listener.reporting():
        listener.next_setpoint("no_plan")
        listener.publish("forecast/price", pushed | {"unit": "kW"})
        assert "unit" in listener.next_alarm("forecast_rejected")
        listener.publish("forecast/price", pushed | {"unit": "EUR/kWh"})
        wait_for(lambda: listener.heard("plan"))
        assert listener.heard("plan")[-1]["objective_eur"] > 0.3 * 500 - 1
        listener.publish("forecast/price", pushed | {"unit": "EUR/MWh"})
        wait_for(lambda: "implausible" in (tmp_path / "log").read_text())


def test_a_fallback_is_asked_only_when_needed_and_a_rate_limit_is_obeyed(providers):
    feeds = [feed("energy-charts", providers), feed("entsoe", providers)]
    site = bare_site({"inputs.price": {"feeds": feeds}})

    def new_chain():
        return Chain(site, "price", site.inputs.price.feeds)

    assert [link.provider for link in new_chain().poll(time.time())] == ["energy-charts"]
    chain, providers.script = new_chain(), [(429, {"Retry-After": 600}, b"")]
    assert [link.provider for link in chain.poll(time.time())] == ["energy-charts", "entsoe"]
    assert chain.on_grid(hours_around_now().start, HOUR, 1) == [10]
    restarted = new_chain()
    for old, new in zip(chain.links, restarted.links, strict=True):
        new.restore(json.loads(json.dumps(old.snapshot(time.time()))), time.time())
    time.sleep(0.05)
    assert restarted.poll(time.time()) == []


def test_a_feed_with_implausible_values_is_warned_of(providers, caplog):
    site = bare_site({"inputs.price": {"feeds": [feed("energy-charts", providers)]}})
    [link] = Chain(site, "price", site.inputs.price.feeds).links
    link.poll(time.time())
    assert caplog.messages == []
    providers.replies["/price"] = price_reply([0.12] * 48)
    for _ in range(2):
        link.poll(time.time())
    [warning] = caplog.messages
    assert warning.startswith("The price from energy-charts: Prices average 0.12 EUR/MWh")


@pytest.mark.parametrize("placeholder", [None, 0])
def test_an_unpublished_tomorrow_is_forecast_until_it_comes(
    tmp_path, capsys, providers, placeholder
):
    midnight = at("2023-06-01T00:00+02:00")
    today = [150] * 4 + [50] * 20
    site = write_site(tmp_path, {"inputs.price.feeds": [feed("energy-charts", providers)]})

    def worth(tomorrow):
        hours = list(range(midnight, midnight + 2 * DAY, HOUR))
        providers.replies["/price"] = {"unix_seconds": hours, "price": today + tomorrow}
        plan = document(capsys, "plan", site, "--at", "2023-06-01T09:00", "--soc", 0)
        assert len(plan["steps"]) == 24
        return plan["objective_eur"]

    assert worth([placeholder] * 24) == pytest.approx(15 - 5 / 0.9)
    assert worth([300] * 24) == pytest.approx(30 - 5 / 0.9)


def test_requests_follow_each_providers_api(providers):
    for provider in FEEDS:
        client(provider, providers, {"arrays": [{"kwp": 5, "azimuth": 90}]}).fetch(
            START, START + DAY
        )
    charts, entsoe, meteo, solar, solcast = providers.requests
    assert charts[1] == {"bzn": "IT-North", "start": iso(START), "end": iso(START + DAY - 1)}
    assert (entsoe[1]["in_Domain"], entsoe[1]["periodEnd"]) == ("10Y1001A1001A73I", "202306020000")
    assert meteo[1]["timeformat"] == "unixtime"
    assert solar[0] == "/estimate/50.0/10.0/30/-90/5"
    assert solcast[2]["Authorization"] == "Bearer token-51ce"


def test_saved_replies(shared, providers):
    def saved(name):
        return (shared / "data/formats" / name).read_text()

    providers.replies |= {
        "/estimate": saved("api-forecast-solar.json"),
        "/v1/forecast": saved("api-open-meteo.json"),
        "/api": "<Acknowledgement_MarketDocument><Reason><text>No matching data</text></Reason>"
        "</Acknowledgement_MarketDocument>",
    }
    two = {"arrays": [{"kwp": 1}, {"kwp": 1}]}
    assert client("forecast-solar", providers, two).fetch(0, 1).values.sum() == pytest.approx(
        23.996
    )

    def weather(**array):
        return client("open-meteo", providers, {"arrays": [{"kwp": 1, **array}]}).fetch(0, 1)

    # A flat, lossless kWp gives about the irradiation, and a little more in the cold.
    assert 9.4873 < weather(tilt=0, loss=0).values.sum() < 1.06 * 9.4873
    east, west = (np.argmax(weather(azimuth=a, tilt=60).values[:24]) for a in (90, 270))
    assert east < 12 < west

    with pytest.raises(FeedError, match="No matching data"):
        client("entsoe", providers).fetch(0, 1)
    later = iso(floor_to(time.time(), 1) + 900)
    refusal = saved("api-forecast-solar-429.json").replace("2024-04-27T02:48:53+02:00", later)
    providers.script = [(429, {}, refusal.encode())]
    with pytest.raises(FeedError) as error:
        client("forecast-solar", providers).fetch(0, 1)
    assert 800 < error.value.retry_after_seconds <= 900


def test_from_coordinates_to_a_backtest_in_two_commands(tmp_path, capsys, providers):
    hours = range(at("2024-12-31T23:00Z"), at("2025-12-31T23:00Z"), HOUR)
    providers.replies["/price"] = {"unix_seconds": list(hours), "price": [50, 150] * 4380}
    stamps = (
        time.strftime("%Y%m%d:%H10", time.gmtime(at("2023-01-01T00:00Z") + HOUR * n))
        for n in range(8760)
    )
    hourly = [{"time": stamp, "P": 1000.0, "H_sun": 1.0} for stamp in stamps]
    providers.replies["/api/v5_3/seriescalc"] = {"outputs": {"hourly": hourly}}
    inputs = {
        "inputs.price": {"file": "data/price.csv", "feeds": [feed("energy-charts", providers)]},
        "inputs.pv": {"file": "data/pv.csv", "align": "calendar"},
    }
    site = write_site(
        tmp_path, PLACE | inputs | {"arrays": [{"kwp": 5}, {"kwp": 5, "azimuth": 270}]}
    )
    fetch = ["fetch", site, "--year", 2025, "--pvgis-url", providers.url]
    assert call(capsys, *fetch)[0] == 0
    assert providers.requests[-1][1]["aspect"] == "90.0"
    [year] = document(capsys, "backtest", site, "--years", 1)["years"]
    assert year["pv_kwh"] == pytest.approx(2 * 8760)
    assert "exists already" in call(capsys, *fetch)[1]


def test_fetch_gets_a_year_from_entsoe_in_pieces(tmp_path, capsys, providers, monkeypatch):
    def at_most_50_days(query):
        start, end = (at(f"{query[k][:8]}T{query[k][8:]}Z") for k in ("periodStart", "periodEnd"))
        hours = range(start, min(end, start + 50 * DAY), HOUR)
        return entsoe_reply(hours, [80] * len(hours))

    monkeypatch.setenv("COMMONWATT_ENTSOE_TOKEN", "token")
    providers.replies["/api"] = at_most_50_days
    price = {"file": "fetched.csv", "feeds": [feed("entsoe", providers)]}
    code, output, _ = call(
        capsys, "fetch", write_site(tmp_path, {"inputs.price": price}), "--year", 2025
    )
    assert (code, "missing" in output) == (0, False)
    read = document(capsys, "inspect", tmp_path / "fetched.csv", "--as", "price")
    assert (read["intervals"], read["missing"]) == (8760, 0)


def test_fetch_says_how_much_of_the_year_is_missing(tmp_path, capsys, providers):
    hours = range(at("2025-03-01T00:00Z"), at("2025-03-06T00:00Z"), HOUR)
    reply = {"unix_seconds": list(hours), "price": [50] * 120, "unit": "EUR / megawatt_hour"}
    providers.replies["/price"] = reply
    price = {"file": "fetched.csv", "feeds": [feed("energy-charts", providers)]}
    site = write_site(tmp_path, {"inputs.price": price})
    assert "360.0 days of 2025 are missing" in call(capsys, "fetch", site, "--year", 2025)[1]
