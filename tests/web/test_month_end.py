"""A daemon runs into a new month on a fast clock, and is read through nginx with TLS."""

import math
import threading
import time
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from commonwatt import load_site
from commonwatt.adapters.journal.rows import unpacked
from commonwatt.adapters.payloads import OverridePayload
from commonwatt.daemon.inputs import rate_limit
from commonwatt.daemon.process.clock import Pace
from commonwatt.daemon.service import Daemon
from commonwatt.timebase import HOUR
from commonwatt_sim.standalone import StandaloneBattery
from support.browser import open_browser, page_in
from support.cli import call, document
from support.community import LOSSLESS, write_community
from support.live import journal_rows
from support.servers import TlsProxy, free_port, wait_for
from support.sites import at
from support.station import TOKEN

pytestmark = pytest.mark.slow

FEBRUARY = at("2026-02-01T00:00+01:00")
"""In UTC it is still January."""
SPEED = 1500
PATIENT = {"timeout": 60_000}


class Clock:
    """It waits at 22:50 until it has `began`, and stops at 01:30, so the hours booked are known."""

    began = math.inf

    def now(self):
        passed = SPEED * max(time.monotonic() - self.began, 0)
        return FEBRUARY + min(passed - 70 * 60, 1.5 * HOUR)


@contextmanager
def running(part):
    thread = threading.Thread(target=part.run, daemon=True)
    thread.start()
    try:
        yield part
    finally:
        part.stop()
        thread.join(30)


def used_kwh(page):
    return float(page.locator("#energy td").first.inner_text().removesuffix(" kWh"))


def test_each_month_has_its_own_hours_and_an_open_day_follows_a_correction(
    tmp_path, stack, mosquitto, monkeypatch, capsys
):
    monkeypatch.setenv("COMMONWATT_WEB_TOKEN", TOKEN)
    monkeypatch.setattr(rate_limit, "MESSAGES_PER_SECOND", 1000)
    proxy = stack.enter_context(TlsProxy(tmp_path / "nginx", port := free_port()))
    settings = LOSSLESS | {
        "mqtt.port": mosquitto.port,
        "mqtt.heartbeat_seconds": 300,
        "mqtt.telemetry_timeout_seconds": 3600,
        "web.port": port,
        "web.allowed_hosts": [proxy.NAME],
        "tariff.import_eur_per_mwh": 200,
    }
    members = {"anna": {"load": [2] * 6 + [7] * 42}, "bakery": {"load": [30] * 48}}
    file = write_community(tmp_path, members, settings, start=FEBRUARY - 6 * HOUR)
    link = document(capsys, "member-link", file, "anna", "--url", proxy.url)["url"]
    site, clock = load_site(file), Clock()
    daemon = Daemon(site, clock=clock, speed=SPEED)
    pace = Pace(clock, SPEED)
    stack.enter_context(running(StandaloneBattery(site, 0.1, per_member=True, pace=pace)))
    stack.enter_context(running(daemon))
    daemon.override(OverridePayload(action="power", power_kw=10, minutes=600))
    wait_for(lambda: daemon.state.soc)
    clock.began = time.monotonic()
    wait_for(lambda: journal_rows(tmp_path, f"SELECT 1 FROM members WHERE time = {FEBRUARY}"))
    wait_for(lambda: journal_rows(tmp_path, f"SELECT 1 FROM ledger WHERE time = {FEBRUARY}"))
    booked = {
        t: unpacked(row) for t, row in journal_rows(tmp_path, "SELECT time, json FROM ledger")
    }
    february_kwh = booked.pop(FEBRUARY)["charged_kwh"]
    january_kwh = sum(row["charged_kwh"] for row in booked.values())
    assert 1 < february_kwh < 10.5 and 1 < january_kwh < 12.5 and max(booked) < FEBRUARY

    browser = stack.enter_context(open_browser())
    member = stack.enter_context(page_in(browser, link, ignore_https_errors=True))
    expect(member.locator("#covered")).to_contain_text("1 Feb, 00:00 to 1 Feb, 01:00", **PATIENT)
    assert used_kwh(member) == pytest.approx(7, abs=1)
    member.select_option("#month", "2026-01")
    expect(member.locator("#covered")).to_contain_text("to 1 Feb, 00:00", **PATIENT)
    assert used_kwh(member) == pytest.approx(2 + 2, abs=1)
    assert link.partition("#")[2] not in (proxy.folder / "access.log").read_text()

    address = f"{proxy.url}/#token={TOKEN}"
    page = stack.enter_context(page_in(browser, address, ignore_https_errors=True))
    earned = page.locator("#period-sums .sum td")
    page.select_option("[name=by]", "month")
    expect(page.locator("#period-name")).to_have_text("February 2026", **PATIENT)
    expect(earned).to_have_text(f"-€{february_kwh / 5:.2f}")  # At the tariff of 200 EUR/MWh.
    expect(page.locator("#events")).to_contain_text("Override: charge at 10 kW")
    page.select_option("[name=by]", "day")
    page.click("#earlier")
    expect(page.locator("#period-name")).to_contain_text("31 January", **PATIENT)
    expect(earned).to_have_text(f"-€{january_kwh / 5:.2f}")
    period = "--from", "2026-01-31T22:00", "--to", "2026-02-01T00:00"
    assert call(capsys, "correct", file, *period, "--void", "--reason", "A test")[0] == 0
    expect(earned).to_have_text("€0.00", **PATIENT)
    page.click("#clear")  # An order passes the proxy too.
    wait_for(lambda: daemon.state.override is None)
    assert member.errors == page.errors == []
