"""What an operator meets who edits, reloads and restores."""

import json
import signal
import time
import tomllib
from contextlib import ExitStack
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
import tomli_w

from commonwatt import load_site
from commonwatt.adapters.payloads import OverridePayload
from commonwatt.control.alarms import Alarms
from commonwatt.control.snapshot import restore, snapshot
from commonwatt.daemon.orders.locating import folders_of, leave_marks
from commonwatt.daemon.orders.orders import Order, obey
from commonwatt.daemon.process.clock import Pace
from commonwatt.daemon.reloading.settings_alarms import review_settings
from commonwatt.daemon.reloading.site_file import WatchedSiteFile
from commonwatt.daemon.site_control import Lasting, SiteControl
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.errors import InputError
from commonwatt.timebase import iso, parse_end
from commonwatt.web.members.links import Links
from commonwatt.words.details import detail
from commonwatt_sim.example import write_example
from support.bench import Bench
from support.cli import call, document, refusal
from support.live import alarm_codes, journal_rows
from support.sites import START, at, make_site, write_site


def edit(file, section, **values):
    tables = tomllib.loads(file.read_text())
    tables.setdefault(section, {}).update(values)
    file.write_text(tomli_w.dumps(tables))


def order(bench, **fields):
    obey(Order(**fields), bench.manager, BatchRecorder(None), bench.time, "test")


def alarms_of(file, bench):
    review_settings(file, bench.manager, bench.time)
    return {alarm.code: alarm.message for alarm in bench.manager.alarms.active()}


def test_a_day_of_editing_the_site_file(tmp_path, capsys, listener, start):
    site = tmp_path / "site.toml"
    daemon = start({"storage.directory": "kept-here"})
    good = site.read_text()
    with listener.reporting():
        listener.next_setpoint("plan")
        for broken in (good.replace("capacity_kwh", "capacty_kwh"), "[batt", None):
            site.write_text(broken) if broken else site.unlink()
            assert call(capsys, "override", site, "--hold", "--minutes", 5)[0] == 0
            assert listener.next_setpoint("hold")["power_kw"] == 0
            assert "comes from the plan" in call(capsys, "override", site, "--clear")[1]
            assert document(capsys, "status", site)["healthy"]
        links = Links(tmp_path / "kept-here")
        links.make("anna", START)
        assert "anna" in call(capsys, "member-link", site, "--list")[1]
        assert call(capsys, "member-link", site, "anna", "--revoke")[0] == 0
        assert links.all() == []
        listener.next_alarm("site_file_bad")
        assert "old settings stay in force" in refusal(capsys, "reload", site)
        assert call(capsys, "backup", site, tmp_path / "copy")[0] == 0

        site.write_text(good)
        edit(site, "storage", directory="elsewhere")
        assert "storage.directory needs a restart" in refusal(capsys, "reload", site)

        site.write_text(good)
        edit(site, "battery", max_charge_kw=7)
        listener.next("state", lambda state: "battery.max_charge_kw" in str(state["alarms"]))
        assert f"`commonwatt reload {site}`" in call(capsys, "status", site)[1]
        first = listener.next_setpoint("plan")
        assert first["power_kw"] == pytest.approx(10)
        assert "Now in force: battery.max_charge_kw." in call(capsys, "reload", site)[1]
        assert listener.next_setpoint("plan")["power_kw"] == pytest.approx(7)
        assert not {"site_file_changed", "site_file_bad"} & alarm_codes(listener.next("state"))

        edit(site, "battery", max_charge_kw=4)
        daemon.send_signal(signal.SIGHUP)
        listener.next("setpoint", lambda s: s["reason"] == "plan" and s["power_kw"] < 4.01)
        since = [s for s in listener.heard("setpoint") if s["id"] >= first["id"]]
    assert all(b["id"] == a["id"] + 1 for a, b in pairwise(since))
    assert min(s["power_kw"] for s in since) == pytest.approx(4), "it never idled"


def test_a_daemon_is_found_by_its_own_site_file_only(tmp_path, monkeypatch):
    mine, other = tmp_path / "mine.toml", tmp_path / "other.toml"
    mine.write_text('[storage\ndirectory = "a folder"  # here\n')
    with ExitStack() as stack:
        leave_marks(stack, mine, tmp_path / "a folder")
        leave_marks(stack, other, tmp_path / "state")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "another user's"))
        assert list(folders_of(mine)) == [tmp_path / "a folder"]
        assert list(folders_of(other)) == [tmp_path / "state"]
    assert list(folders_of(mine)) == []


@pytest.mark.parametrize("is_kept", [True, False])
def test_the_alarm_about_reserve_ends_with_its_section(tmp_path, is_kept):
    bench, alarms = Bench(), Alarms()
    lasting = Lasting(Pace(bench), bench, BatchRecorder(None), alarms, True, None, print)
    plain = make_site(tmp_path, price=[100] * 24)
    reserve = {"reserve.max_kw": 20, "inputs.reserve_price.file": "price.csv"}
    selling = make_site(
        tmp_path, reserve | {"inputs.reserve_price.unit": "EUR/MW/h"}, price=[9] * 24
    )
    old = SiteControl(selling, lasting)
    alarms.raise_("reserve_unavailable", detail("reserve_stopped", kw=20), START)
    SiteControl(selling if is_kept else plain, lasting).take_over(old, [])
    assert ("reserve_unavailable" in alarms) == is_kept


def test_an_example_that_was_pasted_with_its_fence_is_explained(tmp_path):
    file = WatchedSiteFile(write_site(tmp_path, price=[100] * 24), {})
    file.path.write_text(f"{file.path.read_text()}```toml\n[alerts]\nafter_seconds = 60\n```\n")
    assert "Remove the lines that begin with ```" in str(file.pending())


def test_a_new_comment_is_no_change(tmp_path):
    file = WatchedSiteFile(write_site(tmp_path, price=[100] * 24), {"battery.soc_min": 0.3})
    file.path.write_text(f"# Checked in May\n{file.path.read_text()}")
    edit(file.path, "battery", soc_min=0.2)
    assert alarms_of(file, Bench(site=file.in_force)) == {}, "--set still goes before the file"


def test_running_on_the_synthetic_prices_is_a_standing_alarm(tmp_path):
    file = WatchedSiteFile(write_example(tmp_path), {})
    assert "synthetic" in alarms_of(file, Bench(site=file.in_force))["prices_not_real"]


def test_an_override_of_shadow_mode_never_becomes_live():
    shadow, shadow_again, live = (
        Bench(options={"is_obeyed": is_live}) for is_live in (False, False, True)
    )
    order(shadow, override=OverridePayload(action="power", power_kw=50, minutes=60))
    for bench in (shadow_again, live):
        restore(bench.manager, json.loads(json.dumps(snapshot(shadow.manager))))
    assert shadow_again.manager.battery.override.power_kw == 50
    assert live.manager.battery.override is None


@pytest.mark.parametrize("rating_kw", [100, 50_000])
def test_an_override_in_watts_is_refused(rating_kw):
    bench = Bench({"battery.max_charge_kw": rating_kw})
    with pytest.raises(InputError, match="in watts, give 5\\."):
        order(bench, override=OverridePayload(action="power", power_kw=5000, minutes=60))
    assert bench.manager.battery.override is None


@pytest.mark.parametrize("change", [{"site.id": "another"}, {"battery.capacity_kwh": 200}])
def test_a_journal_of_another_battery_is_an_alarm_until_it_is_accepted(tmp_path, change):
    path = write_site(tmp_path, price=[100] * 24)
    file = WatchedSiteFile(path, change)
    bench = Bench(site=load_site(path))
    for _restart in range(2):
        saved, bench = json.loads(json.dumps(snapshot(bench.manager))), Bench(site=file.in_force)
        restore(bench.manager, saved)
        assert "site 'test' with 100 kWh" in alarms_of(file, bench)["journal_differs"]
    order(bench, resume=True)
    assert alarms_of(file, bench) == {}


def test_restoring_another_sites_backup_asks_first(tmp_path, capsys, monkeypatch):
    site, backup = write_site(tmp_path, price=[100] * 24), tmp_path / "backup"
    other = ["--set", "site.id=other", "--set", "storage.directory=theirs"]
    call(capsys, "record", site, "--soh", 0.9, *other)
    call(capsys, "backup", site, backup, *other)
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("typer.confirm", lambda _: False)
    code, _, errors = call(capsys, "restore", site, backup)
    assert code == 1
    assert "is of site 'other'" in errors
    assert journal_rows(tmp_path, "SELECT 1") == []
    assert call(capsys, "restore", site, backup, "--yes")[0] == 0


@pytest.mark.parametrize(
    ("now", "text", "end"),
    [
        ("2026-06-01T17:59+02:00", "18:00", "2026-06-01T16:00:00Z"),
        ("2026-06-01T18:00+02:00", "18:00", "2026-06-02T16:00:00Z"),
        ("2026-03-28T19:00+01:00", "18:00", "2026-03-29T16:00:00Z"),
        ("2026-10-25T02:45+02:00", "2:30", "2026-10-25T01:30:00Z"),
        ("2026-06-01T12:00+02:00", "24:00", "2026-06-01T22:00:00Z"),
        (iso(START), "2026-06-05T18:00", "2026-06-05T16:00:00Z"),
    ],
)
def test_a_time_of_day_is_the_next_one(now, text, end):
    assert iso(parse_end(text, ZoneInfo("Europe/Rome"), at(now))) == end


def test_members_who_join_by_a_reload_can_all_report_at_once(tmp_path, capsys, listener, start):
    """The limit for the one member at the start would let 200 readings through."""
    site, members = tmp_path / "site.toml", [{"id": f"m{number}"} for number in range(400)]
    start({"members": members[:1], "mqtt.telemetry_timeout_seconds": 60})
    listener.next("state")
    site.write_text(tomli_w.dumps(tomllib.loads(site.read_text()) | {"members": members}))
    assert call(capsys, "reload", site)[0] == 0
    for member in [*members, {"id": "stranger"}]:
        reading = {"time": iso(time.time()), "member": member["id"], "pv_kw": 0, "load_kw": 1}
        listener.client.publish(listener.prefix + "meter", json.dumps(reading), 1)
    assert "stranger" in listener.next_alarm("meter_rejected")
