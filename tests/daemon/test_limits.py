"""Timed limits by command, MQTT, HTTP and the page."""

import json
import os
from contextlib import closing
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from commonwatt import InputError, load_site
from commonwatt.adapters.devices.batteries import each_alone
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.cli.limits import span
from commonwatt.daemon.commissioning.record import record_pass
from commonwatt.settings.batteries import SITE_BATTERY
from support.browser import open_page
from support.cli import background, call, document, refusal
from support.community import write_community
from support.live import alarm_codes
from support.servers import LOOPBACK, Server, is_listening, wait_for
from support.sites import at, write_site

ROME, TOKEN = ZoneInfo("Europe/Rome"), "a-token-of-some-length"
METERED = {"grid.includes_meter": True}
HELD = METERED | {"grid.hold_limit": True}
LOAD = {"load": [12.7] * 40, "pv": [0] * 40, "price": [50] * 40}
SECOND = {"batteries": [{"id": "shed", "capacity_kwh": 10}]}
BRIEF = ("--minutes", 5)


def test_a_time_of_day_is_the_next_one_and_the_end_follows_the_start():
    times = span("22:00", "06:00", None, ROME, at("2025-06-01T07:00+02:00"))
    assert at(times["start"]) == at("2025-06-01T22:00+02:00")
    assert at(times["until"]) == at("2025-06-02T06:00+02:00")


@pytest.mark.parametrize(
    ("start", "until", "minutes", "cause"),
    [
        ("18:00", "20:00", None, "has passed, or the next"),
        ("18:00", None, 30, "has passed, or the next"),
        (None, "02:30", None, "clock change"),
        (None, "2025-10-28", None, "whole day"),
    ],
)
def test_a_time_that_could_mean_two_is_refused(start, until, minutes, cause):
    with pytest.raises(InputError, match=cause):
        span(start, until, minutes, ROME, at("2025-10-25T18:05+02:00"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--import-kw", 4200, *BRIEF), "give 4.2"),
        (("--keep-soc", 60, *BRIEF), "give 0.6"),
        (("--export-kw", -3, *BRIEF), "export_kw"),
        (("--import-kw", "nan", *BRIEF), "import_kw"),
        (("--import-kw", 4), "needs an end"),
        (("--import-kw", 4, "--minutes", 1e300), "366 days"),
        (("--import-kw", 4, "--until", "2020-01-01T00:00"), "over already"),
        (("--clear", "--member", "nobody"), "'nobody'"),
        (("--clear", "--id", 7), "the id 7"),
        (("--clear", "--list"), "--list or --clear"),
    ],
)
def test_bad_limits_are_refused(tmp_path, capsys, flags, cause):
    assert cause in refusal(capsys, "limit", write_site(tmp_path, price=[1]), *flags)


@pytest.mark.parametrize(
    ("settings", "caveats"),
    [
        ({}, ["batteries_only"]),
        (METERED, ["not_held"]),
        (HELD, []),
        (
            HELD | {"grid.import_limit_kw": 3, "battery.soc_max": 0.7},
            ["looser", "above_soc_max", "unchecked"],
        ),
    ],
)
def test_a_stopped_daemon_takes_limits_and_warns(tmp_path, capsys, settings, caveats):
    site = write_site(tmp_path, settings, **LOAD)
    _, _, warned = call(capsys, "limit", site, "--import-kw", 4, "--keep-soc", 0.8, *BRIEF)
    assert warned.count("warning: Limit 1") == len(caveats)
    [limit] = document(capsys, "limit", site, "--list")["limits"]
    assert (limit["caveats"], limit["status"], limit["kept"]) == (caveats, "in_force", None)
    assert document(capsys, "limit", site, "--clear")["limits"] == []
    [ended] = document(capsys, "limit", site, "--list")["ended"]
    assert (ended["status"], ended["source"], ended["kept"]) == ("cleared", "command line", None)


@pytest.mark.parametrize(
    ("settings", "passed", "named"),
    [
        ({}, [], "the battery did not"),
        ({}, [SITE_BATTERY], None),
        ({"grid.hold_limit": False}, [], None),
        (SECOND, [SITE_BATTERY], "'shed' did not"),
        (SECOND, [SITE_BATTERY, "shed"], None),
    ],
)
def test_check_and_limit_warn_of_a_battery_that_must_hold_a_limit_and_has_no_pass(
    tmp_path, capsys, settings, passed, named
):
    file = write_site(tmp_path, HELD | {"grid.import_limit_kw": 5} | settings, **LOAD)
    site = load_site(file)
    for name in passed:
        site.storage.directory.mkdir(exist_ok=True)
        with closing(Journal(site.storage.directory / FILE_NAME)) as journal:
            record_pass(journal, each_alone(site)[name], 0, name)
    checked = " ".join(call(capsys, "check", file)[1].split())
    assert named in checked if named else "commission" not in checked
    _, _, warned = call(capsys, "limit", file, "--import-kw", 4, *BRIEF)
    assert ("direction is unchecked" in warned) == bool(named)


def test_a_limit_on_a_member_is_cleared_apart_from_the_grid(tmp_path, capsys):
    site = write_community(tmp_path, {"shop": {"load": [1]}}, {"battery.behind": "shop"}, price=[1])
    call(capsys, "limit", site, "--import-kw", 4, *BRIEF)
    call(capsys, "limit", site, "--export-kw", 0, "--member", "shop", *BRIEF)
    [left] = document(capsys, "limit", site, "--clear")["limits"]
    assert (left["member"], left["export_kw"]) == ("shop", 0)


@pytest.mark.parametrize("allowed", [True, False])
def test_mqtt_needs_enabling_and_a_repeated_message_changes_nothing(
    tmp_path, listener, start, allowed
):
    listener.publish("limit", {"import_kw": 1, "minutes": 60}, retain=True)
    start({"mqtt.allow_limit": allowed})
    with listener.reporting():
        listener.next_setpoint("plan")
        seen = []
        for _ in range(2):
            listener.publish("limit", {"import_kw": 4.2, "minutes": 60})
            state = [listener.next("state") for _ in range(4)][-1]
            seen.append([(one["import_kw"], one["until"]) for one in state["limits"]])
        assert seen[0] == seen[1]
        assert [kw for kw, _ in seen[0]] == [4.2] * allowed
        assert state["setpoint"]["power_kw"] == pytest.approx(4.2 if allowed else 10)
        if allowed:
            assert "retained limit, which may be from any time" in (tmp_path / "log").read_text()
            listener.publish("limit", {"keep_soc": 60, "minutes": 60})
            assert "give 0.6" in listener.next_alarm("limit_rejected")


def test_an_order_is_held_through_a_reload_and_a_crash(tmp_path, capsys, stack, listener, start):
    site, settings = tmp_path / "site.toml", HELD | {"mqtt.allow_limit": True}
    daemon = start(settings, series=LOAD)
    stack.enter_context(background(tmp_path / "sim", "battery-sim", site, "--meter"))

    def covers():
        listener.next("setpoint", lambda one: one["power_kw"] == pytest.approx(-8.5, abs=0.1))

    listener.next("state", lambda state: state["healthy"] and state["flows"]["load_kw"])
    listener.publish("limit", {"import_kw": 4.2, "minutes": 60})
    covers()
    site.write_text(site.read_text().replace("max_charge_kw = 10", "max_charge_kw = 9"))
    assert "max_charge_kw" in call(capsys, "reload", site)[1]
    covers()
    held = call(capsys, "override", site, "--hold", *BRIEF)[1]
    assert "draw at most 4.2 kW" in held
    assert document(capsys, "limit", site, "--list")["limits"][0]["caveats"] == ["overridden"]
    call(capsys, "override", site, "--clear")
    daemon.kill()
    daemon.wait()
    stack.enter_context(background(tmp_path / "log", "run", site))
    listener.next("state", lambda state: state["healthy"])
    covers()
    call(capsys, "limit", site, "--clear")
    [ended] = document(capsys, "limit", site, "--list")["ended"]
    assert (ended["import_kw"], ended["source"], ended["status"]) == (4.2, "MQTT", "cleared")
    assert "overload" not in alarm_codes(listener.next("state"))


def test_a_limit_that_expires_is_on_record_without_waiting(tmp_path, capsys, listener, start):
    start({"storage.flush_seconds": 300})
    listener.next("state")
    call(capsys, "limit", tmp_path / "site.toml", "--export-kw", 0, "--minutes", 0.02)
    [ended] = wait_for(lambda: document(capsys, "limit", tmp_path / "site.toml", "--list")["ended"])
    assert ended["status"] == "expired"


def test_the_page_sets_shows_and_clears_a_limit(tmp_path, stack, listener, start):
    port = Server(tmp_path).port
    settings = {"web.port": port, "site.timezone": "Asia/Kolkata"}
    start(settings, env=os.environ | {"COMMONWATT_WEB_TOKEN": TOKEN})
    stack.enter_context(listener.reporting())
    wait_for(lambda: is_listening(port))
    address = f"http://{LOOPBACK}:{port}"
    page = stack.enter_context(open_page(address, viewport={"width": 360, "height": 700}))
    expect.set_options(timeout=30_000)
    route = f"{address}/api/v1/limit"
    assert page.request.post(route, data=json.dumps({"import_kw": 1, "minutes": 5})).status == 401
    assert page.request.delete(route).status == 401

    page.fill("#limit [name=secret]", TOKEN)
    page.fill("#limit [name=import_kw]", "4.2")
    page.click("#limit button")
    expect(page.locator("#limit-list")).to_contain_text("Grid: draw at most 4.2 kW")
    expect(page.locator("#limit-list")).to_contain_text("grid.includes_meter")
    expect(page.locator("#chart .line.limit")).to_have_count(1)
    day = page.evaluate("new Date(Date.now() + 2 * 864e5).toISOString().slice(0, 10)")
    page.fill("#limit [name=keep_soc]", "60")
    page.fill("#limit [name=start]", f"{day}T18:00")
    page.click("#limit button")
    expect(page.locator("#limit-list")).to_contain_text("To come")
    _, later = page.request.get(route).json()
    assert (at(later["start"]), later["keep_soc"]) == (at(f"{day}T12:30Z"), 0.6)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.click("#limit-list button >> nth=0")
    page.select_option("#language", "it")
    expect(page.locator("#events")).to_contain_text("Annullato")
    expect(page.locator("#limit-list li")).to_have_count(1)
    cleared = page.request.delete(f"{route}?id=2", headers={"Authorization": f"Bearer {TOKEN}"})
    assert cleared.json()["limits"] == []
    assert page.errors == []
