import re
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from support.browser import open_page
from support.cli import background
from support.live import Listener
from support.servers import Server, is_listening, wait_for

pytestmark = pytest.mark.slow

NAME = "<img src=x onerror=alert(1)> & <b>Co</b>"
expect.set_options(timeout=30_000)


def test_the_page_of_the_running_demo(tmp_path, stack):
    broker, log = Server(tmp_path), tmp_path / "log"
    settings = [
        f"--set=site.name={NAME}",
        "--set=battery.capacity_kwh=25",  # So that 12 kW moves the SoC's last digit within 8 s.
        f"--set=mqtt.port={broker.port}",
        f"--set=web.port={Server(tmp_path).port}",
    ]
    demo = stack.enter_context(background(log, "demo", "--real-time", *settings))
    address = wait_for(lambda: re.search(r"Page: (\S+)", log.read_text()), 120)[1]
    wait_for(lambda: is_listening(urlsplit(address).port))
    listener = stack.enter_context(Listener(broker, "demo"))
    page = stack.enter_context(
        open_page(address, viewport={"width": 360, "height": 700}, timezone_id="Asia/Tokyo")
    )

    expect(page.locator("#verdict")).to_have_text("All is well")
    assert page.inner_text("h1") == NAME
    assert page.locator("h1 *").count() == 0
    expect(page.locator("#chart .area.pv")).to_have_attribute("d", re.compile(r"(M[^M]+){45}"))
    assert "€0.00" not in page.inner_text("#earnings .sum td:last-child")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    soc = page.inner_text("#soc")
    sign = 1 if float(soc[:-1]) < 50 else -1
    page.focus("[name=kind]")
    page.keyboard.type("Charge" if sign > 0 else "Discharge")
    page.keyboard.press("Tab")
    page.keyboard.type("12")
    page.keyboard.press("Enter")
    page.click("#confirm-yes")
    assert listener.next_setpoint("override")["power_kw"] == 12 * sign
    expect(page.locator("#power")).to_have_text(f"{12 * sign:+} kW")
    expect(page.locator("#soc")).not_to_have_text(soc)
    until = listener.next("state")["override"]["until"]
    rome = page.evaluate(
        "t => new Date(t).toLocaleTimeString('en-GB', {timeZone: 'Europe/Rome'})", until
    )
    expect(page.locator("#override-now")).to_contain_text(rome[:5])
    page.click("#clear")
    listener.next("state", lambda state: state["override"] is None)

    page.focus("#chart")
    page.keyboard.press("ArrowRight")
    assert "€/MWh" in page.inner_text("#readout")

    listener.client.publish("commonwatt/demo/simulator", "silent")
    expect(page.locator("#alarms")).to_contain_text("Check that the controller is on")
    page.select_option("#language", "it")
    expect(page.locator("#alarms")).to_contain_text("La batteria non risponde")
    assert page.errors == []
    assert {urlsplit(url).netloc for url in page.requests} == {urlsplit(address).netloc}

    demo.kill()
    expect(page.locator("#lost")).to_be_visible()
