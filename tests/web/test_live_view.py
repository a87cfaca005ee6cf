"""What the page says when things are not as they were asked for, or cannot be known."""

import re

import pytest
from playwright.sync_api import expect

from commonwatt.adapters.payloads import moment
from commonwatt.adapters.state_payload import OneBattery
from commonwatt.errors import InputError
from commonwatt.settings.loading import with_overrides
from commonwatt.timebase import DAY, HOUR, iso
from commonwatt.words.details import detail
from support.browser import open_browser, page_in
from support.station import NOW, TOKEN

pytestmark = pytest.mark.slow

expect.set_options(timeout=30_000)
HURRY = "const wait = setTimeout; setTimeout = (call, ms) => wait(call, ms == 2000 ? 200 : ms)"


@pytest.fixture(scope="module")
def tab():
    with open_browser() as browser, page_in(browser, "about:blank") as page:
        page.add_init_script(HURRY)
        yield page


@pytest.fixture
def visit(tab, station):
    """The console must stay empty. Only a request that a test makes fail may leave its line,
    which the browser writes and no page can prevent."""
    expected = []

    def go(path=f"/#token={TOKEN}", failing=()):
        expected.extend(failing)
        tab.goto(station.address + path)
        return tab

    yield go
    tab.evaluate("localStorage.clear(); sessionStorage.clear()")
    tab.goto("about:blank")
    tab.unroute_all()
    errors, tab.errors[:] = list(tab.errors), []
    allowed = tuple(f"^Failed to load resource.*{cause}" for cause in expected)
    assert [text for text in errors if not any(re.search(one, text) for one in allowed)] == []


def running(kw, set_kw, reason="plan", need_kw=26):
    valid = {"issued_at": moment(NOW), "valid_until": moment(NOW + 30)}
    flows = {"pv_kw": 0, "load_kw": need_kw, "battery_kw": kw}
    return {
        "setpoint": {"id": 1, "power_kw": set_kw, "reason": reason, **valid},
        "flows": flows | {"grid_kw": None if kw is None else need_kw + kw},
        "explanation": {"action": "idle"},
    }


def readout_ahead(page, hours):
    page.locator("#chart").scroll_into_view_if_needed()
    width = page.locator("#chart").bounding_box()["width"]
    page.hover("#chart", position={"x": 38 + (width - 38) * (24 + hours) / 48, "y": 50})
    return page.locator("#readout")


def test_the_headline_is_what_is_measured(visit, station):
    station.reset(**running(-48, -48))
    page = visit()
    headline = page.locator("#sentence")
    expect(headline).to_have_text(
        "Discharging 48 kW: 26 kW to the community and 22 kW to the grid. Following the plan."
    )
    station.reset(**running(0, -52))
    expect(headline).to_contain_text("Idle. It is set to -52 kW, but does not run at that.")
    station.reset(**running(None, 0, "stale_telemetry"), input_age_seconds={"battery": 600})
    expect(headline).to_contain_text("The battery's power is not known. The battery's last")
    expect(page.locator("#override-now")).to_have_text("None.")
    expect(page.locator("#soc-age")).to_have_text("(10 minutes ago)")
    expect(page.locator("#soc")).to_have_css("opacity", "0.5")
    expect(readout_ahead(page, 6)).to_contain_text("Price")
    assert "Planned" not in page.inner_text("#readout")

    station.reset(**running(-52, -52, need_kw=0))
    expect(headline).to_contain_text("Selling 52 kW to the grid.")
    station.time = NOW + 300  # The web server answers, and control hangs.
    expect(page.locator("#lost")).to_contain_text("What you see is from 12:20, 5 minutes ago.")
    assert "kW" not in page.inner_text(".overview")


def test_an_override_shows_what_was_asked_what_runs_and_why(visit, station):
    asked = {"power_kw": 60, "until": moment(NOW + HOUR)}
    station.reset(**running(30, 30, "grid_limit", 0), override=asked, import_limit_kw=30)
    page = visit()
    expect(page.locator("#override-now")).to_have_text(
        "Asked for: +60 kW until Wed 13:20. Charging 30 kW from the grid. "
        "Limited by the grid connection."
    )
    expect(readout_ahead(page, 0.3)).to_contain_text("Override 60 kW · Grid: draw at most 30 kW")
    expect(readout_ahead(page, 6)).to_contain_text("Planned -45 kW")

    station.reset(**running(0, 0, "hold"), override={"power_kw": 0, "until": moment(NOW + 7 * DAY)})
    expect(page.locator("#override-now")).to_contain_text("a hold until 19 Nov, 12:20. Idle.")
    expect(readout_ahead(page, 6)).to_contain_text("Override 0.0 kW")
    assert not re.search("Planned|State of charge", page.inner_text("#readout"))
    expect(page.locator("#chart .line.ordered").last).to_be_attached()


def test_no_plan_is_drawn_for_a_battery_that_a_silent_meter_stops(visit, station):
    station.reset(**running(0, 0, "stale_meter"))
    page = visit()
    expect(page.locator("#no-plan")).to_be_visible()
    expect(readout_ahead(page, 6)).to_contain_text("Price")
    assert "Planned" not in page.inner_text("#readout")


def spans_in_hours(page, selector):
    """From when to when each shape of the chart reaches, in hours from now."""
    width = page.evaluate("document.getElementById('chart').clientWidth")
    paths = page.locator(f"#chart {selector}").evaluate_all(
        "all => all.map(p => p.getAttribute('d'))"
    )
    edges = re.findall(r"M([\d.]+) [\d.]+H([\d.]+)", "".join(paths))
    return [
        tuple(round((float(x) - 38) / (width - 38) * 48 - 24, 2) for x in pair) for pair in edges
    ]


def test_an_input_s_limits_are_drawn_over_their_own_hours(visit, station, monkeypatch):
    plan = station.plan.model_copy(deep=True)  # It is 12:20, and the plan begins at 12:00.
    plan.steps[3].import_limit_kw, plan.steps[6].export_limit_kw = 20, 0
    monkeypatch.setattr(station, "plan", plan)
    page = visit()
    expect(page.locator("#chart .line.limit")).to_have_count(2)
    assert spans_in_hours(page, ".line.limit") == [(2.67, 3.67), (5.67, 6.67)]
    expect(readout_ahead(page, 3)).to_contain_text(re.compile("^Wed 15:00.*draw at most 20 kW$"))
    expect(readout_ahead(page, 6)).to_contain_text(re.compile("^Wed 18:00.*feed.* 0 kW$"))
    expect(readout_ahead(page, 4)).to_contain_text(re.compile("^Wed 16:00[^G]*$"))


def test_an_open_hour_s_power_is_drawn_only_over_its_readings(visit, tab):
    row = {"start": iso(NOW - 1200), "minutes": 60, "power_kw": 5, "soc": 0.5}
    row |= {"first_reading": iso(NOW - 900), "last_reading": iso(NOW - 360)}
    tab.route("**/api/v1/history", lambda route: route.fulfill(json={"rows": [row]}))
    page = visit()
    expect(page.locator("#chart .area.actual")).to_have_attribute("d", re.compile("M"))
    assert spans_in_hours(page, ".area.actual") == [(-0.25, -0.1)]


def test_a_held_battery_s_part_leaves_the_plan_of_several(visit, station, monkeypatch):
    one = station.state.model_dump(include=set(OneBattery.model_fields))
    one |= {"behind": None, "age_seconds": 2, "measured_kw": 42}
    held = {"id": "b", "override": {"power_kw": 0, "until": moment(NOW + DAY)}}
    station.reset(batteries=[one | {"id": "a"}, one | held])
    third = [step.power_kw / 3 for step in station.plan.steps]
    plan = station.plan.model_dump() | {"batteries": [{"id": "b", "power_kw": third, "soc": []}]}
    monkeypatch.setattr(station, "plan", type(station.plan)(**plan))
    page = visit()
    expect(page.locator("#sentence")).to_contain_text("Under an override: 1 of 2 batteries.")
    expect(readout_ahead(page, 6)).to_contain_text("Planned -30 kW · Override 0.0 kW")


def test_a_refused_token_is_told_and_a_pasted_one_is_tidied(visit, station):
    page = visit(failing=["401"])
    expect(page.locator("#verdict")).to_have_text("All is well")

    def guard(route):
        is_right = route.request.headers.get("authorization") == "Bearer the-new-token"
        route.continue_() if is_right else route.fulfill(status=401, json={"detail": ""})

    page.route("**/api/v1/state", guard)
    expect(page.locator("#lost")).to_contain_text("no longer accepted. What you see is from 12:20")
    expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
    page.select_option("#language", "de")
    for wrong in ("nonsense", "to“ken€"):
        page.fill("#sign-in input", wrong)
        with page.expect_response("**/api/v1/state"):
            page.press("#sign-in input", "Enter")
        expect(page.locator("#sign-in-error")).to_have_text("Das Token fehlt oder ist falsch.")
    page.fill("#sign-in input", " “the-new-token”\u00a0")
    page.press("#sign-in input", "Enter")
    expect(page.locator("#sign-in")).to_be_hidden()
    expect(page.locator("main")).to_have_css("filter", "none")

    page.click("#sign-out")
    expect(page.locator("main")).to_be_hidden()
    expect(page.locator("#sign-in")).to_be_visible()
    assert page.evaluate("sessionStorage.token") == page.inner_text("#sign-in-error") == ""


def test_who_is_not_let_in_is_told_in_the_site_s_language(visit, tab, station, monkeypatch):
    monkeypatch.setattr(station, "site", with_overrides(station.site, {"site.language": "it"}))
    tab.route("**/api/v1/*", lambda route: route.fulfill(status=401, json={"detail": ""}))
    expect(visit(failing=["401"]).locator("#sign-in-error")).to_contain_text("Il token")
    expect(visit("/member#revoked").locator("#notice")).to_contain_text("Questo link")


def test_errors_are_in_the_page_s_language(visit, station, monkeypatch):
    def refuse(_):
        raise InputError(detail("limit_in_watts", kw=4200, meant_kw=4.2))

    monkeypatch.setattr(station, "set_limit", refuse, raising=False)
    station.reset(language="it", sells_ahead=True)
    page = visit(failing=["422", "502", "ERR_FAILED"])
    expect(page.locator("#download")).to_be_visible()
    for kw, said in [
        ("-1", ": inserisci almeno 0."),
        ("4200", "Se è in watt, indica 4,2."),
        ("99999999", "Il servizio ha rifiutato questi valori."),
    ]:
        page.fill("#limit [name=import_kw]", kw)
        page.press("#limit [name=import_kw]", "Enter")
        expect(page.locator("#limit-error")).to_contain_text(said)

    page.route(re.compile("override|format=csv"), lambda route: route.abort())
    page.press("[name=minutes]", "Enter")
    expect(page.locator("#override-error")).to_contain_text("non risponde. L'ordine potrebbe")
    for button in ("download", "schedule"):
        page.click(f"#{button}")
        expect(page.locator(f"#{button}-error")).to_have_text(
            "Non è stato possibile scaricare il file. Il servizio non risponde."
        )

    page.route("**/api/v1/plan", lambda route: route.fulfill(status=502, body="<h1>Bad</h1>"))
    station.reset(language="it", earned_eur=1)
    expect(page.locator("#chart-stale")).to_contain_text("non risponde. Ultimo aggiornamento")
    expect(page.locator("#chart")).to_have_css("opacity", "0.5")
    page.route("**/api/v1/state", lambda route: route.abort())
    expect(page.locator("#lost")).to_contain_text("Nessun contatto")


def test_a_member_is_told_of_a_failure_in_the_site_s_language(visit, station):
    statement = {"name": "A", "member": "a", "language": "de", "status": "working", "months": []}
    answers = [{"json": statement}]
    page = visit("/static/page.css", failing=["429", "404"])
    page.route(
        "**/api/v1/member", lambda r: r.fulfill(**answers.pop() if answers else {"status": 429})
    )
    visit("/member#link")
    expect(page.locator("#notice")).to_contain_text("Dieser Link wurde zu oft aufgerufen.")


def test_charts_with_no_room_draw_no_negative_width(visit):
    page = visit()
    page.select_option("[name=by]", "month")
    expect(page.locator("#month-chart .day").first).to_be_visible()
    page.evaluate("document.body.hidden = true; dispatchEvent(new Event('resize'))")
    widths = page.eval_on_selector_all("rect", "all => all.map((r) => +r.getAttribute('width'))")
    assert min(widths) >= 0
