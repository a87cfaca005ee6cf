"""The page and the metrics of a site with `[[batteries]]`."""

import httpx
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from commonwatt.adapters.payloads import moment
from commonwatt.adapters.state_payload import OneBattery
from commonwatt.web.metrics import render_metrics
from support.browser import open_browser, page_in
from support.station import MARKUP, NOW, TOKEN


def with_batteries(station, count):
    """The last one is silent, and the first is on hold."""
    whole = station.state.model_dump(include=set(OneBattery.model_fields))
    own = {
        "behind": None,
        "age_seconds": 2,
        "power_kw": 2.5,
        "measured_kw": 2.5,
        "capacity_kwh": 10,
    }
    own["setpoint"] = whole["setpoint"] | {"power_kw": 3}
    batteries = [whole | own | {"id": f"b{n}", "soc": (n % 9 + 1) / 10} for n in range(count)]
    idle = whole["setpoint"] | {"power_kw": 0}
    batteries[0] |= {"override": {"power_kw": 0, "until": moment(NOW + 600)}, "behind": MARKUP}
    batteries[0] |= {"setpoint": idle | {"reason": "hold"}, "measured_kw": 0}
    batteries[-1] |= {"healthy": False, "setpoint": idle | {"reason": "stale_telemetry"}}
    batteries[-1] |= {"measured_kw": None, "soc": 0.3, "age_seconds": 300}
    alarm = {"code": "battery_silent", "message": "No reading.", "since": moment(NOW)}
    station.reset(
        batteries=batteries,
        alarms=[alarm | {"battery": batteries[-1]["id"]}],
        totals={"arbitrage_eur": 7, "b0/earned_eur": 3, "b1/earned_eur": 4},
    )


@pytest.fixture(scope="module")
def browser():
    with open_browser() as opened:
        yield opened


@pytest.mark.slow
@pytest.mark.parametrize(("width", "count"), [(360, 3), (360, 200), (1280, 3), (1280, 200)])
def test_each_battery_is_shown_and_takes_its_own_order(browser, station, width, count):
    with_batteries(station, count)
    address = f"{station.address}/#token={TOKEN}"
    with page_in(browser, address, viewport={"width": width, "height": 800}) as page:
        rows = page.locator("#battery-list details")
        expect(rows).to_have_count(count, timeout=30_000)
        expect(page.locator("#battery-count")).to_have_text(f"{count - 1} of {count} in order")
        expect(page.locator("#alarms strong")).to_contain_text(f"b{count - 1}: ")
        expect(page.locator("#earnings .sum td").last).to_have_text("€7.00")
        silent = rows.first if count == 200 else rows.last
        assert silent.locator(".badge, .soc, .power").all_text_contents() == [
            "Not in control",
            "30%",
            "?",
        ]
        expect(silent.locator(".soc")).to_have_css("opacity", "0.5")
        expect(silent.locator(".order")).to_contain_text("Last reading: 5 minutes ago.")
        if count == 200:
            page.fill("#battery-search", "B1")
            expect(page.locator("#battery-list details:visible")).to_have_count(111)
        row = page.locator("[data-id=b1]")
        shown = row.locator(".soc, .power, .order").all_text_contents()
        said = "Charging 2.5 kW. It is set to +3.0 kW, but does not run at that."
        assert shown == ["20%", "+2.5 kW", f"{said} The setpoint comes from the plan."]

        page.select_option("[name=kind]", "charge")
        page.fill("[name=power]", "4")
        page.click("#override button[data-word=apply]")
        expect(page.locator("#override-error")).to_contain_text("Choose one battery")
        row.locator("summary").click()
        expect(row.locator("table")).to_contain_text("10 kWh")
        row.locator("button").click()
        expect(page.locator("#clear")).to_be_hidden()
        page.click("#override button[data-word=apply]")
        expect(page.locator("#confirm-question")).to_contain_text("b1: Charge at 4 kW")
        with page.expect_response("**/override"):
            page.click("#confirm-yes")
        page.select_option("[name=battery]", "b0")
        expect(page.locator("#override-now")).to_contain_text("a hold until")
        with page.expect_response("**/override"):
            page.click("#clear")
        orders = [(order.action, order.power_kw, order.battery) for order in station.orders]
        assert orders == [("power", 4, "b1"), ("clear", None, "b0")]
        expect(row.locator("table")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert (page.errors, page.locator("img").count()) == ([], 0)


def test_one_override_can_be_deleted(station):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    httpx.delete(f"{station.address}/api/v1/override?battery=b1", headers=headers, trust_env=False)
    assert [(order.action, order.battery) for order in station.orders] == [("clear", "b1")]


def test_single_batteries_have_series_of_their_own(station):
    def series(name):
        families = text_string_to_metric_families(render_metrics(station.state, True).decode())
        samples = (
            s for family in families for s in family.samples if s.name == f"commonwatt_{name}"
        )
        return {" ".join(v for k, v in s.labels.items() if k != "site"): s.value for s in samples}

    assert not series("battery_soc_ratio")
    with_batteries(station, 3)
    assert series("soc_ratio") == {"": 0.48}
    assert series("battery_soc_ratio") == {"b0": 0.1, "b1": 0.2, "b2": 0.3}
    assert series("battery_setpoint_kw") == {"b0": 0, "b1": 3, "b2": 0}
    assert series("battery_alarm") == {"b2 battery_silent": 1}
    assert series("ledger") == {"arbitrage_eur": 7}
