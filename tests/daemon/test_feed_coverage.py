"""Feeds that answer, but not with all that is needed. The tests set the time."""

import json
import time

import numpy as np
import pytest

from commonwatt.adapters.feeds.chain import Chain
from commonwatt.adapters.influx.client import Influx, RefusedError, UnavailableError
from commonwatt.adapters.sources import LiveSources
from commonwatt.series.series import Kind, Series
from commonwatt.timebase import DAY, HOUR, floor_to, iso
from support.books import stored_state
from support.cli import call, document
from support.providers import entsoe_reply, hours_around_now, price_reply
from support.servers import wait_for
from support.sites import at, bare_site, write_site

TODAY = at("2025-06-10T00:00+02:00")
NO_DATA = (
    "<Acknowledgement_MarketDocument><Reason><code>999</code><text>No matching data found for "
    "Data item</text></Reason></Acknowledgement_MarketDocument>"
)


def feed(provider, providers):
    return {"provider": provider, "url": providers.url, "zone": "IT-North"}


def period(query):
    return (at(f"{query[k][:8]}T{query[k][8:]}Z") for k in ("periodStart", "periodEnd"))


def publish(providers, days):
    """Energy-Charts has these days, counted from TODAY, and gives those that are asked for."""

    def reply(query):
        asked = range(at(query["start"]), at(query["end"]), HOUR)
        hours = [hour for hour in asked if (hour - TODAY) // DAY in days]
        return {"unix_seconds": hours, "price": [50] * len(hours)}

    providers.replies["/price"] = reply


class Feeds:
    """One input's feeds, polled as the daemon does."""

    def __init__(self, now, feeds, name="price", settings=None):
        inputs = {"inputs.price": {"feeds": [{"provider": "mqtt"}]}}
        self.site = bare_site(inputs | {f"inputs.{name}": {"feeds": feeds}} | (settings or {}))
        self.now, self.name = now, name
        self._start()

    def _start(self):
        feeds = getattr(self.site.inputs, self.name).feeds
        self.chain = Chain(self.site, self.name, feeds, lambda: self.now)
        self.sources = LiveSources(self.site)
        self.sources.chains = {self.name: self.chain}

    def restart(self, earlier=None):
        earlier = earlier or self
        saved = {link.cache_key: link.snapshot(earlier.now) for link in earlier.chain.links}
        self._start()
        for link in self.chain.links:
            link.restore(json.loads(json.dumps(saved[link.cache_key])), self.now)

    def poll(self, after=0):
        self.now += after
        return [link.provider for link in self.chain.poll(self.now)]

    def holes(self):
        return " ".join(self.sources.holes(self.now))


@pytest.mark.parametrize(("hour", "days", "lacking"), [(9, [-1, 1], 0), (13, [-1, 0], 1)])
def test_a_fallback_fills_what_a_sound_reply_lacks(providers, hour, days, lacking):
    publish(providers, days)
    providers.replies["/api"] = entsoe_reply(range(TODAY, TODAY + 2 * DAY, HOUR), [80] * 48)
    feeds = Feeds(TODAY + hour * HOUR, [feed(p, providers) for p in ("energy-charts", "entsoe")])
    assert feeds.poll() == ["energy-charts", "entsoe"]
    assert feeds.chain.on_grid(TODAY, DAY, 2).round()[[lacking, 1 - lacking]].tolist() == [80, 50]
    assert (feeds.poll(after=300), feeds.holes()) == ([], "")
    publish(providers, [-1, 0, 1])
    assert feeds.poll(after=600) == ["energy-charts"]


def test_a_fallback_that_fails_while_it_is_needed_is_reported(providers):
    publish(providers, [0])
    providers.script = [None, 500]
    feeds = Feeds(TODAY + 13 * HOUR, [feed(p, providers) for p in ("energy-charts", "entsoe")])
    feeds.poll()
    assert "entsoe: HTTP 500" in feeds.sources.faults()[0]
    publish(providers, [0, 1])
    feeds.poll(after=300)
    assert feeds.sources.faults() == []


def test_tomorrow_is_chased_from_the_hour_that_it_is_due(providers):
    publish(providers, [0])
    daily = feed("energy-charts", providers) | {"refresh_minutes": 1440}
    feeds = Feeds(TODAY + 12 * HOUR, [daily])
    assert [minute for minute in range(1, 72) if feeds.poll(after=60)] == [1, 60, 65, 70]
    assert feeds.holes() == ""
    feeds.poll(after=49 * 60)
    assert feeds.holes() == f"inputs.price lacks {iso(TODAY + DAY)} to {iso(TODAY + 2 * DAY)}."
    providers.script = [(429, {"Retry-After": 1000}, b"")]
    publish(providers, [0, 1])
    feeds.poll(after=300)
    feeds.restart()
    assert [bool(feeds.poll(after=400)) for _ in range(4)] == [False, False, True, False]
    assert feeds.holes() == ""


@pytest.mark.parametrize("earlier", [[], [-2, -1]])
def test_a_missing_day_is_fetched_when_it_appears_days_later(providers, earlier):
    publish(providers, [*earlier, *range(1, 5)])
    feeds = Feeds(TODAY, [feed("energy-charts", providers)])
    for days in (0, 1, 1, 1):
        feeds.poll(after=days * DAY)
        assert f"{iso(TODAY)} to {iso(TODAY + DAY)}" in feeds.holes()
        feeds.restart()
    publish(providers, range(5))
    feeds.poll(after=900)
    assert feeds.holes() == ""
    assert feeds.chain.on_grid(TODAY, HOUR, 24).tolist() == [50] * 24


def test_a_day_that_never_comes_is_given_up_with_the_ledger(providers):
    publish(providers, [-1, *range(1, 12)])
    feeds = Feeds(TODAY, [feed("energy-charts", providers)])
    feeds.poll()
    feeds.poll(after=8 * DAY - HOUR)
    assert feeds.holes()
    feeds.poll(after=HOUR)
    assert feeds.holes() == ""


def test_the_daemon_raises_an_alarm_until_a_hole_is_filled(providers, listener, start):
    prices = price_reply()["price"]
    providers.replies["/price"] = price_reply([prices[0], None, *prices[2:]])
    quick = feed("energy-charts", providers) | {"refresh_minutes": 0.01, "least_wait_seconds": 0.01}
    start({"inputs.price.feeds": [quick]}, series={"price": None})
    hole = iso(providers.replies["/price"]["unix_seconds"][1])
    with listener.reporting():
        assert hole in listener.next_alarm("input_incomplete")
        providers.replies["/price"] = price_reply()
        listener.await_clear("input_incomplete")


def test_a_retained_series_never_replaces_a_newer_one():
    feeds = Feeds(TODAY, [{"provider": "mqtt"}])

    def push(value, *, is_retained=False, start=TODAY, hours=2):
        feeds.restart()
        series = Series.regular(Kind.PRICE, start, HOUR, np.full(hours, float(value)))
        feeds.chain.links[0].take_pushed(series, feeds.now, is_retained=is_retained)
        return feeds.chain.on_grid(TODAY, HOUR, 2).tolist()

    assert push(10, is_retained=True) == [10, 10]
    assert push(20, hours=1) == [20, 10]
    assert push(10, is_retained=True) == [20, 10]
    assert push(30, is_retained=True) == [30, 30], "published during an absence"
    assert push(40, is_retained=True, start=TODAY - HOUR, hours=3) == [30, 30]
    assert feeds.chain.on_grid(TODAY - HOUR, HOUR, 1) == [40]
    for value in range(100, 201):
        push(value)
    assert push(30, is_retained=True) == [200, 200]


def test_the_brokers_old_series_does_not_come_back_with_a_restart(listener, start):
    def push(values, **options):
        series = {"start": iso(hours_around_now()[3]), "step_minutes": 60, "unit": "EUR/MWh"}
        listener.publish("forecast/price", series | {"values": values}, **options)

    def planned(row):
        steps = (listener.heard("plan") or [{"steps": []}])[-1]["steps"]
        return steps[row]["price_eur_per_mwh"] if steps else None

    settings = {"inputs.price.feeds": [{"provider": "mqtt"}]}
    push([100] * 6, retain=True)
    daemon = start(settings, series={"price": None})
    with listener.reporting():
        wait_for(lambda: planned(0) == 100)
        push([200] * 6)
        wait_for(lambda: planned(0) == 200)
        daemon.terminate()
        daemon.wait()
        start(settings, series={"price": None})
        listener.next("setpoint", lambda setpoint: setpoint["reason"] != "shutdown")
        # Messages keep their order, so once this one shows, the retained one has been read.
        wait_for(lambda: push([None] * 3 + [300] * 30) or planned(3) == 300)
    assert planned(0) == 200


@pytest.mark.parametrize(("arrays", "most"), [(1, 12), (5, 10), (7, 7), (13, 0)])
def test_forecast_solar_gets_at_most_twelve_calls_in_any_hour(providers, arrays, most):
    place = {"site.latitude": 50.0, "site.longitude": 10.0, "arrays": [{"kwp": 1}] * arrays}
    feeds = Feeds(TODAY, [{"provider": "forecast-solar", "url": providers.url}], "pv", place)
    calls = []
    for minute in range(0, 75, 5):  # The replies are for another day, so it is chased all along.
        before = len(providers.requests)
        feeds.poll(after=300)
        feeds.restart()
        calls += [minute] * (len(providers.requests) - before)
    assert max(sum(first <= m < first + 60 for m in calls) for first in range(75)) == most
    assert bool(feeds.chain.links[0].fault) == (not most)


@pytest.mark.parametrize(("unit", "is_read"), [("No Unit", True), ("GBP / MWh", False)])
def test_energy_charts_without_a_unit_means_euros(providers, unit, is_read):
    providers.replies["/price"] = price_reply() | {"unit": unit}
    feeds = Feeds(time.time(), [feed("energy-charts", providers)])
    feeds.poll()
    assert feeds.chain.links[0].series.values[:1].tolist() == ([10] if is_read else [])


@pytest.mark.parametrize("status", [200, 400])
def test_fetch_keeps_the_other_windows_and_names_the_gap(tmp_path, capsys, providers, status):
    def whole(query):
        hours = range(*period(query), HOUR)
        return entsoe_reply(hours, [80] * len(hours))

    providers.replies["/api"], providers.script = whole, [None, (status, {}, NO_DATA.encode())]
    price = {"file": "fetched.csv", "feeds": [feed("entsoe", providers)]}
    site = write_site(tmp_path, {"inputs.price": price})
    code, output, _ = call(capsys, "fetch", site, "--year", 2025)
    first, last = map(iso, period(providers.requests[1][1]))
    assert (code, f"45.0 days of 2025 are missing: {first} to {last}." in output) == (0, True)
    read = document(capsys, "inspect", tmp_path / "fetched.csv", "--as", "price")
    assert (read["intervals"], read["missing"]) == (320 * 24, 45 * 24)


def test_fetch_asks_a_fallback_for_the_gap_alone(tmp_path, capsys, providers):
    publish(providers, set(range(-400, 400)) - {0})
    providers.replies["/api"] = entsoe_reply(range(TODAY, TODAY + DAY, HOUR), [80] * 24)
    feeds = [feed(p, providers) for p in ("energy-charts", "entsoe")]
    site = write_site(tmp_path, {"inputs.price": {"file": "fetched.csv", "feeds": feeds}})
    assert "missing" not in call(capsys, "fetch", site, "--year", 2025)[1]
    assert list(period(providers.requests[1][1])) == [TODAY, TODAY + DAY]
    read = document(capsys, "inspect", tmp_path / "fetched.csv", "--as", "price")
    assert read["sum"] == 24 * (364 * 50 + 80)


@pytest.mark.parametrize("minute", [10, 30, 50])
def test_pvgis_instants_are_moved_to_the_hour_and_keep_their_sum(
    tmp_path, capsys, providers, minute
):
    stamps = at("2023-01-01T00:00Z") + 60 * minute + HOUR * np.arange(8760)
    watts = 1000 * np.maximum(-np.cos(2 * np.pi * stamps / DAY), 0)  # Highest at 12:00.
    hourly = [
        {"time": time.strftime("%Y%m%d:%H%M", time.gmtime(stamp)), "P": power, "H_sun": 1.0}
        for stamp, power in zip(stamps.tolist(), watts.tolist(), strict=True)
    ]
    providers.replies["/api/v5_3/seriescalc"] = {"outputs": {"hourly": hourly}}
    place = {"site.latitude": 50.0, "site.longitude": 0.0, "arrays": [{"kwp": 1}]}
    site = write_site(tmp_path, place | {"inputs.pv": {"file": "fetched.csv"}}, price=[1] * 24)
    assert call(capsys, "fetch", site, "--pvgis-url", providers.url)[0] == 0
    kwh = np.loadtxt(tmp_path / "fetched.csv", delimiter=",", skiprows=1, usecols=1)
    assert kwh.sum() == pytest.approx(watts.sum() / 1000)
    assert np.average(np.arange(8760) % 24 + 0.5, weights=kwh) == pytest.approx(12, abs=0.02)


def influx_400(message):
    body = json.dumps({"code": "invalid", "message": message}).encode()
    return 400, {"Content-Type": "application/json"}, body


@pytest.mark.parametrize(
    "message",
    [
        "failed to decode request body: organization not found",
        'organization name "our town" not found',
        "Please provide either orgID or org",
    ],
)
def test_an_unknown_organisation_makes_points_wait_and_check_fail(
    tmp_path, capsys, providers, message
):
    settings = {"influxdb": {"url": providers.url, "bucket": "test", "org": "our town"}}
    bad_point = influx_400("unable to parse 'a,site=organization b=': missing field value")
    providers.script = [influx_400(message), bad_point, influx_400(message)]
    influx = Influx(bare_site(settings).influxdb)
    with pytest.raises(UnavailableError):
        influx.write(["a b=1"])
    with pytest.raises(RefusedError):
        influx.write(["a,site=organization b="])
    influx.close()
    code, output, _ = call(capsys, "check", write_site(tmp_path, settings, price=[50] * 24))
    assert (code, message in output) == (1, True)


@pytest.mark.parametrize("mended", [None, "url", "token"])
def test_a_mended_feed_is_asked_at_the_restart(providers, monkeypatch, mended):
    providers.script = [(401, {"Retry-After": 800}, b"")]
    providers.replies["/api"] = entsoe_reply(range(TODAY, TODAY + DAY, HOUR), [80] * 24)
    wrong = {"url": f"{providers.url}/api/old"} if mended == "url" else {}
    before = Feeds(TODAY, [feed("entsoe", providers) | wrong])
    before.poll()
    if mended == "token":
        monkeypatch.setenv("COMMONWATT_ENTSOE_TOKEN", "another")
    after = Feeds(TODAY + 10, [feed("entsoe", providers)])
    after.restart(before)
    assert after.poll() == (["entsoe"] if mended else [])
    assert bool(after.sources.faults()) == (not mended)
    assert after.chain.links[0].next_try_at == TODAY + (910 if mended else 800)


def test_two_addresses_of_one_provider_keep_their_own_waits(providers):
    publish(providers, [0])
    providers.script = [(429, {"Retry-After": 800}, b"")]
    first = feed("energy-charts", providers)
    feeds = Feeds(TODAY, [first | {"url": f"{providers.url}/price/mirror"}, first])
    feeds.poll()
    feeds.restart()
    assert feeds.poll(after=10) == []
    assert [link.next_try_at - TODAY for link in feeds.chain.links] == [800, 900]


def test_the_next_try_is_when_a_feed_is_asked(providers):
    publish(providers, [0])
    reserves = [feed("entsoe", providers), {"provider": "mqtt"}]
    feeds = Feeds(TODAY + 12 * HOUR, [feed("energy-charts", providers), *reserves])
    feeds.poll()
    assert [link.next_try_at for link in feeds.chain.links] == [feeds.now + 900, None, None]
    providers.script = [None, (429, {"Retry-After": 1000}, b"")]
    feeds.poll(after=HOUR)
    chased, refused, pushed = (link.next_try_at for link in feeds.chain.links)
    assert (chased, refused, pushed) == (feeds.now + 300, feeds.now + 1000, None)
    assert [feeds.poll(after=299), feeds.poll(after=1)] == [[], ["energy-charts"]]


def test_status_shows_each_feeds_next_try(tmp_path, capsys, providers, listener, start):
    providers.script = [(429, {"Retry-After": 2000}, b"")]
    feeds = [feed("energy-charts", providers), feed("entsoe", providers), {"provider": "mqtt"}]
    start({"inputs.price.feeds": feeds}, series={"price": None})
    state = listener.next("state", lambda state: state["feeds"][1]["next_try_at"])
    waits = [at(one["next_try_at"]) - time.time() for one in state["feeds"][:2]]
    assert waits == pytest.approx([2000, 900], abs=60)
    assert state["feeds"][1]["known_until"] == iso(
        providers.replies["/price"]["unix_seconds"][-1] + HOUR
    )
    output = call(capsys, "status", tmp_path / "site.toml")[1]
    assert "price from energy-charts: failing, no values, next try at " in output
    assert "price from mqtt: no values, pushed" in output


@pytest.mark.parametrize(
    ("hours", "verdict"),
    [
        (range(-72, 48), "ok"),
        (range(-72, -48), "failed"),
        (range(24, 48), "failed"),
        ([-5, *range(-3, 48)], "note"),
    ],
)
def test_check_judges_a_feed_by_what_it_covers(tmp_path, capsys, providers, hours, verdict):
    times = [floor_to(time.time(), HOUR) + HOUR * hour for hour in hours]
    providers.replies["/price"] = {"unix_seconds": times, "price": [50] * len(times)}
    site = write_site(tmp_path, {"inputs.price.feeds": [feed("energy-charts", providers)]})
    code, output, _ = call(capsys, "check", site)
    [line] = [
        line for line in output.splitlines() if "(energy-charts: " in line and "run" not in line
    ]
    assert (code, verdict in line.lower().split()) == (int(verdict == "failed"), True)


def test_a_stored_journals_pushes_are_not_replaced_by_a_retained_series():
    saved = stored_state("feed:carbon")
    start = saved["starts"][0]
    feeds = Feeds(start, [{"provider": "mqtt"}], "carbon")
    [link] = feeds.chain.links
    link.restore(saved, start)
    hours = len(saved["values"]) + 1
    old = Series.regular(link.series.kind, start, HOUR, np.full(hours, 7.0))
    link.take_pushed(old, start, is_retained=True)
    assert link.series.values.tolist() == [*saved["values"], 7]
