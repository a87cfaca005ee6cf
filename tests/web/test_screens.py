"""Each screen in a browser, at the width of a phone and of a desktop."""

import csv
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from commonwatt.adapters.market_payloads import SchedulePayload
from commonwatt.adapters.payloads import moment
from commonwatt.adapters.state_payload import AlarmPayload
from commonwatt.control.alarms import Alarm
from commonwatt.daemon.alerts.remedies import remedies
from commonwatt.daemon.status.report import add_reports
from commonwatt.market.commitments import Commitments
from commonwatt.web.members.links import Links
from commonwatt.words.details import detail
from support.browser import open_browser, page_in
from support.station import ANNA, MARKUP, NOW, OTHERS, TOKEN

pytestmark = pytest.mark.slow

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with open_browser() as opened:
        yield opened


@pytest.fixture(scope="module", params=[360, 1280], ids=["phone", "desktop"])
def tab(request, browser):
    viewport = {"width": request.param, "height": 800}
    with ExitStack() as stack:
        options = {"viewport": viewport, "timezone_id": "Asia/Tokyo"}
        yield stack.enter_context(page_in(browser, "about:blank", **options))


@pytest.fixture
def visit(tab, station):
    """Opens a path. Afterwards the page must fit its width, with no error and no other host."""

    def go(path=f"/#token={TOKEN}"):
        tab.goto(station.address + path)
        return tab

    yield go
    try:
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert tab.locator("img").count() == 0
        assert tab.errors == []
        assert {urlsplit(url).netloc for url in tab.requests} == {urlsplit(station.address).netloc}
    finally:
        tab.evaluate("localStorage.clear()")
        tab.goto("about:blank")
        tab.errors.clear()
        tab.requests.clear()


def flows(page):
    expect(page.locator("main")).to_be_visible()
    nodes = {name: page.locator(f"#flow-{name}") for name in ("pv", "load", "battery", "grid")}
    return {
        name: (node.get_attribute("data-way"), *node.locator("text").all_text_contents())
        for name, node in nodes.items()
    }


def test_the_reserve_its_earnings_and_the_schedule_as_a_file(visit, station):
    page = visit()
    expect(page.locator("main")).to_be_visible()
    expect(page.locator("#schedule")).to_be_hidden()
    station.reset(sells_ahead=True, totals={"reserve_eur": 7, "unsettled_kwh": 3})
    station.state.setpoint.reserve_kw, sold = 40, Commitments(3600)
    add_reports(station.state)
    sold.schedule[0], sold.offered[0] = -12, 40
    station.schedule = SchedulePayload.of(sold, 0, standby_kw=0.5)
    page.reload()
    expect(page.locator("#sentence")).to_contain_text("Holding 40 kW of frequency reserve.")
    expect(page.locator("#earnings tr", has_text="Frequency reserve")).to_contain_text("€7.00")
    expect(page.locator("#unsettled")).to_be_visible()
    with page.expect_download() as download:
        page.click("#schedule")
    assert download.value.path().read_text().splitlines() == [
        "start,end,power_kw,grid_kw,reserve_offered_kw,reserve_awarded_kw",
        "1970-01-01T00:00:00Z,1970-01-01T01:00:00Z,-12.000,-11.500,40.000,",
    ]


def test_amounts_are_in_the_sites_currency_and_language(visit, station):
    station.reset(totals={"arbitrage_eur": 1234.5}, currency="CHF", language="de")
    page = visit()
    expect(page.locator("#earnings .sum td:last-child")).to_have_text("1.234,50 CHF")
    expect(page.locator("#chart")).to_contain_text("CHF/MWh")
    assert "€" not in page.locator("body").text_content()


def test_flows_and_the_value_of_what_is_stored(visit, station):
    totals = {"arbitrage_eur": 5, "standby_eur": -1, "unnamed_eur": 2, "wear_penalty_eur": 9}
    now = {"pv_kw": 0, "load_kw": 12, "battery_kw": -30, "grid_kw": -18}
    station.reset(flows=now, totals=totals, shadow=True)
    page = visit()
    assert flows(page) == {
        "pv": ("none", "0.0 kW", "PV"),
        "load": ("out", "12 kW", "Load"),
        "battery": ("in", "30 kW", "Discharging"),
        "grid": ("out", "18 kW", "To the grid"),
    }
    expect(page.locator("#sentence")).to_contain_text("Would charge")
    expect(page.locator("#stored-value")).to_have_text("€4.73")
    expect(page.locator("#earnings tr", has_text="Standby")).to_contain_text("-€1.00")
    expect(page.locator("#earnings .sum td:last-child")).to_have_text("€6.00")


def test_the_page_starts_in_the_sites_language(visit, station):
    low = Alarm("end_of_life", detail("end_of_life", soh=0.695), NOW)
    station.reset(language="de", alarms=[AlarmPayload.of(low)])
    page = visit()
    expect(page.locator("#alarms .quiet")).to_have_text(
        "Der Gesundheitszustand ist auf 69,5% gesunken."
    )
    expect(page.locator("#language")).to_have_value("de")
    page.select_option("#language", "en")
    expect(page.locator("#alarms")).to_contain_text("The battery is worn out")


def test_a_remedy_sets_its_command_apart(visit, station):
    stop = Alarm("readings_disagree", "They disagree.", NOW)
    station.reset(
        language="de", alarms=[AlarmPayload.of(stop, remedies(stop.code, None, station.site))]
    )
    expect(visit().locator("#alarms code")).to_have_text(f"commonwatt resume {station.file}")


def test_unknown_flows_alarms_and_devices_in_italian(visit, station):
    low = Alarm("end_of_life", detail("end_of_life", soh=0.695), NOW)
    alarms = [AlarmPayload.of(low), AlarmPayload(code="new", message=MARKUP, since=moment(NOW))]
    meter = {"key": "meters.0", "kind": "meter", "member": ANNA, "status": "silent"}
    station.reset(flows={}, soc=None, stored_value_eur=None, alarms=alarms, devices=[meter])
    page = visit()
    assert {said[:2] for said in flows(page).values()} == {("unknown", "unknown")}
    expect(page.locator("#soc, #power, #stored-value")).to_have_text(["?"] * 3)
    page.select_option("#language", "it")
    expect(page.locator("#alarms .quiet")).to_have_text(
        ["Lo stato di salute è sceso a 69,5%.", MARKUP]
    )
    expect(page.locator("#devices")).to_contain_text(f"Contatore · {ANNA}Non risponde")


def test_each_feed_shows_its_state_its_reach_and_its_next_try(visit, station):
    def feed(provider, fault=None, until=None, next_try=None):
        times = {
            "known_until": until and moment(until),
            "next_try_at": next_try and moment(next_try),
        }
        return {"input": "price", "provider": provider, "fault": fault, **times}

    failing = feed("entsoe", "HTTP 503", NOW + 40 * 60, NOW + 5 * 60)
    sound = feed("energy-charts", None, NOW + 700 * 60, NOW + 60 * 60)
    station.reset(feeds=[failing, sound, feed("http"), feed("mqtt")])
    page = visit()
    expect(page.locator("#feeds li")).to_have_text(
        [
            "Price · entsoeFailedValues until 12 Nov, 13:00 · Next try: Wed 12:25",
            "Price · energy-chartsReportingValues until 13 Nov, 00:00 · Next try: Wed 13:20",
            "Price · httpIn reserve",
            "Price · mqttNot heard yet",
        ]
    )
    expect(page.locator("#feeds")).to_be_visible()


def test_going_back_to_a_month_and_to_one_of_its_days(visit):
    page = visit()
    expect(page.locator("#period-name")).to_contain_text("12 November 2025")
    expect(page.locator("#later")).to_be_disabled()
    page.select_option("[name=by]", "month")
    page.click("#earlier")
    expect(page.locator("#period-name")).to_have_text("October 2025")
    expect(page.locator("#month-chart .day")).to_have_count(31)
    expect(page.locator("#period-sums")).to_contain_text(f"Charged{31 * 160:,} kWh")

    page.locator("#month-chart .day").nth(25).click()
    expect(page.locator("#period-name")).to_contain_text("26 October 2025")
    expect(page.locator("#events li")).to_contain_text(
        [
            f"Test run {MARKUP}",
            "26 Oct, 23:30 to 27 Oct, 00:00Override: discharge at 20 kW",
            "The battery runs at 0.5 kW, not 30.0 kW.",
        ]
    )
    page.focus("#day-chart")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#day-readout")).to_contain_text("26 Oct, 00:00: Price")
    with page.expect_download() as download:
        page.click("#download")
    *hours, total = csv.DictReader(download.value.path().read_text().splitlines())
    assert [row["local_start"] for row in hours] == [
        f"2025-10-26 {hour:02}:00" for hour in sorted([2, *range(24)])
    ]
    assert (total["start"], total["charged_kwh"], total["soc"]) == ("total", "160", "")
    earned = sum(float(row[name]) for row in hours for name in ("arbitrage_eur", "incentive_eur"))
    assert float(total["earned_eur"]) == pytest.approx(earned)
    expect(page.locator("#period-sums .sum")).to_contain_text(f"€{earned:.2f}")
    page.select_option("#language", "it")
    expect(page.locator("#events")).to_contain_text("La batteria lavora a 0,5 kW")

    page.fill("[name=date]", "2024-02-29")
    expect(page.locator("#period-note")).to_contain_text("Nessuna energia")
    expect(page.locator("#period-sums")).to_be_hidden()


def test_a_fixed_power_is_applied_only_once_confirmed(visit, station):
    page = visit()
    page.select_option("[name=kind]", "discharge")
    page.fill("[name=power]", "12.5")
    for decline in ("Enter", "Escape"):
        page.press("[name=power]", "Enter")
        expect(page.locator("#confirm")).to_contain_text(
            "Discharge at 12.5 kW for 60 min, until Wed 13:20?"
        )
        page.keyboard.press(decline)
        expect(page.locator("#confirm")).to_be_hidden()
    page.press("[name=power]", "Enter")
    page.click("#confirm-yes")
    expect(page.locator("#override-now")).to_contain_text("kW until Wed 13:20")
    page.select_option("[name=kind]", "hold")  # A hold may be urgent, so it is not questioned.
    page.press("[name=minutes]", "Enter")
    expect(page.locator("#override-now")).to_contain_text("a hold until")
    assert [(o.action, o.power_kw) for o in station.orders] == [("power", -12.5), ("hold", None)]


def test_a_members_link_shows_that_member_until_it_is_revoked(visit, station):
    links = Links(station.site.storage.directory)
    token = links.make(ANNA, NOW)
    page = visit(f"/member#{token}")
    expect(page.locator("#member")).to_have_text(ANNA)
    expect(page.locator("#energy tr").first).to_have_text("Used781 kWh")
    expect(page.locator("#share")).to_contain_text("€")
    assert not any(other in page.content() for other in OTHERS)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert not any(token in url.partition("#")[0] for url in page.requests)

    links.revoke(ANNA)
    page.select_option("#month", "2025-09")
    expect(page.locator("#notice")).to_contain_text("was revoked")
    expect(page.locator("main")).to_be_hidden()
    assert "401" in page.errors.pop()
