"""Files that a release wrote, against what that release reported of them."""

import json
import shutil
import sqlite3
import zlib
from contextlib import closing

import pytest

from commonwatt import load_site
from commonwatt.adapters.journal.journal import Journal
from commonwatt.daemon.commissioning.record import lacking_a_pass
from promises import fleet
from promises.running import command, copy_sites, document
from promises.storing import (
    CLOSED,
    DEVICES,
    JOURNAL,
    PASSES,
    STORED,
    STUDY,
    alerting,
    carry_on,
    load,
    plan_with_cache,
    replay_design,
    run_study,
    settle_fleet_journal,
    settle_journal,
)
from support.servers import wait_for
from support.webhook import Webhook

pytestmark = pytest.mark.slow

_HISTORY = ("telemetry", "cycles", "ledger", "samples", "members", "events")
_FLEETS_HISTORY = [name for name in _HISTORY if name != "cycles"]  # Those are of `[battery]`.
_FLOWS = ("charged_kwh", "discharged_kwh")
_HEALTH = ("equivalent_full_cycles", "soh", "capacity_kwh")


@pytest.fixture(params=sorted(folder.name for folder in STORED.iterdir()))
def release(request, tmp_path):
    copy_sites(tmp_path)
    return STORED / request.param


@pytest.fixture
def reported(release):
    return json.loads((release / "reported.json").read_text())


def rows(file, table):
    with closing(sqlite3.connect(file)) as database:
        database.row_factory = sqlite3.Row
        found = [dict(row) for row in database.execute(f"SELECT * FROM {table}")]
    for row in found:
        if text := row.get("json"):
            row["json"] = json.loads(zlib.decompress(text) if isinstance(text, bytes) else text)
    return found


def holds(new, old):
    """A later format may add columns and keys."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(k in new and holds(new[k], old[k]) for k in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(new) == len(old) and all(map(holds, new, old))
    return new == old


def assert_whole(file, original, *tables):
    for table in tables:
        old, new = rows(original, table), rows(file, table)
        assert old, f"the stored {table} is empty, so it shows nothing"
        assert [row for row in old if not any(holds(kept, row) for kept in new)] == [], table


def assert_same(found, expected, keys, within=1e-6):
    wanted = {key: expected[key] for key in keys}
    assert {key: found[key] for key in keys} == pytest.approx(wanted, abs=within)


def assert_settles_as_it_did(found, expected):
    """Energies only: the rules for money may be corrected."""
    assert_same(found, expected, ["from", "to", "shared_without_battery_kwh", "emissions_kg"])
    for member, before in zip(found["members"], expected["members"], strict=True):
        assert_same(member, before, ["id", "load_kwh", "pv_kwh", "import_kwh", "export_kwh"])


def test_the_daemon_carries_on_from_a_stored_journal(tmp_path, release, reported):
    original = load(release / "journal.sql", tmp_path / "original.sqlite")
    journal = load(release / "journal.sql", tmp_path / JOURNAL)
    (said, points), expected = carry_on(tmp_path), reported["daemon"]

    assert not list(journal.parent.glob("*damaged*"))
    assert_whole(journal, original, *_HISTORY, *(["corrections"] * (release.name != "0.1.0")))
    waiting = {row["line"] for row in rows(original, "outbox")}
    assert waiting and waiting <= set(points)
    for row, before in zip(said["history"], expected["history"], strict=True):
        assert_same(row, before, before)

    start, before = said["at_start"], expected["at_start"]
    assert_same(start, before, ["soc", *_HEALTH])
    assert_same(start["totals"], before["totals"], before["totals"])
    assert holds(start["override"], before["override"])
    stored_plan = expected["on_stored_plan"]["setpoint"]
    assert_same(said["on_stored_plan"]["setpoint"], stored_plan, ["reason", "power_kw"])

    # The hour that was open needs the stored meters, the pushed carbon and the month's peak.
    # Meters are added up on a running clock, so their energy is not exact.
    columns = [*_FLOWS, "load_kwh", "emissions_kg", "capacity_eur"]
    assert_same(said["open_hour"], expected["open_hour"], columns, within=0.05)
    # Wear follows the power, where that release followed the SoC in its whole percents.
    assert_same(said["at_end"], expected["at_end"], _HEALTH, within=0.01)
    assert_same(said["at_end"]["totals"], expected["at_end"]["totals"], _FLOWS)
    assert len(rows(journal, "cycles")) > len(rows(original, "cycles"))


def test_a_stored_journal_is_settled(tmp_path, release, reported):
    load(release / "journal.sql", tmp_path / JOURNAL)
    assert_settles_as_it_did(settle_journal(tmp_path), reported["settle"])


def test_a_stored_journal_is_restored_and_backed_up(tmp_path, release, reported):
    site, copy = tmp_path / "host.toml", tmp_path / "copy.sqlite"
    original = load(release / "journal.sql", tmp_path / "original.sqlite")
    command("restore", site, load(release / "journal.sql", tmp_path / "backup.sqlite"))
    command("backup", site, copy)
    assert_whole(copy, original, *_HISTORY, "outbox", "state")
    command("restore", site, copy)
    assert_settles_as_it_did(settle_journal(tmp_path), reported["settle"])


def test_a_study_runs_on_a_stored_store_and_keeps_its_rows(tmp_path, release, reported):
    original = load(release / "study.sql", tmp_path / "original.sqlite")
    store = load(release / "study.sql", tmp_path / STUDY)
    for run, before in zip(run_study(tmp_path)["runs"], reported["study"]["runs"], strict=True):
        assert_same(run, before, ["capacity_kwh", "npv_eur"], within=0.01)
    assert_whole(store, original, "results")


LATER = [folder for folder in sorted(STORED.iterdir()) if (folder / "alerts.json").exists()]
since_the_second = pytest.mark.parametrize("release", [one.name for one in LATER], indirect=True)


@since_the_second
def test_a_users_device_files_are_read(tmp_path, release):
    battery, meter = (shutil.copy(release / f"{name}.toml", tmp_path) for name in DEVICES)
    with (tmp_path / "plain.toml").open("a") as site:
        site.write(f'[controller]\ndialect = "modbus"\nhost = "127.0.0.1"\ndevice = "{battery}"\n')
        site.write(f'[[meters]]\ntopic = "grid"\ndevice = "{meter}"\n')
    assert document("check", tmp_path / "plain.toml", "--offline")["ok"]


@since_the_second
def test_a_stored_parse_cache_changes_no_result(tmp_path, release, reported):
    cache = shutil.copytree(release / "cache", tmp_path / "cache")
    assert plan_with_cache(tmp_path, cache) == pytest.approx(reported["plan_eur"])


@since_the_second
def test_a_waiting_alert_is_sent_and_a_members_link_still_opens(tmp_path, release, reported):
    load(release / "journal.sql", tmp_path / JOURNAL)
    for name in ("alerts.json", "member-links.json"):
        shutil.copy(release / name, tmp_path / "state")
    waiting = json.loads((release / "alerts.json").read_text())["outbox"]["waiting"]
    with Webhook() as hook, alerting(tmp_path, "13:05", hook) as live:
        wait_for(lambda: len(hook.messages) >= len(waiting))
        sent = [one["message"] for one in hook.messages[: len(waiting)]]
        assert sent and sent == [one["message"]["body"] for one in waiting]
        token = {"Authorization": f"Bearer {reported['member_token']}"}
        reply = live.http.get("/api/v1/member", headers=token).raise_for_status()
    assert reply.json()["member"] == "flats"


WITH_A_FLEET = [folder.name for folder in LATER if (folder / "fleet").exists()]
since_the_third = pytest.mark.parametrize("release", WITH_A_FLEET, indirect=True)


@since_the_third
def test_the_daemon_carries_on_with_batteries_limits_and_a_plant(tmp_path, release, reported):
    stored, expected = release / "fleet", reported["fleet"]["daemon"]
    original = load(stored / "journal.sql", tmp_path / "original.sqlite")
    journal = load(stored / "journal.sql", tmp_path / JOURNAL)
    shutil.copy(stored / "inverters.json", journal.parent)
    said = fleet.carry_on(tmp_path, reported["fleet"]["cap_w"])

    assert not list(journal.parent.glob("*damaged*"))
    assert_whole(journal, original, *_FLEETS_HISTORY)
    assert holds(said["history"][:2], expected["history"][:2])
    start, before = said["at_start"], expected["at_start"]
    assert_same(start["totals"], before["totals"], before["totals"])
    assert before["totals"]["curtailed_kwh"] > 0
    for battery, was in zip(start["batteries"], before["batteries"], strict=True):
        assert_same(battery, was, ["id", "soc", "earned_eur", *_HEALTH])
        assert holds(battery["override"], was["override"])
    flows = [f"{name}/{flow}" for name in ("central", "cellar") for flow in _FLOWS]
    assert_same(said["open_hour"], expected["open_hour"], flows, within=0.05)

    limits = expected["limits"]["limits"] + expected["limits"]["ended"]
    assert [one["status"] for one in limits] == ["in_force", "to_come", "expired"]
    for one, was in zip(said["limits"]["limits"] + said["limits"]["ended"], limits, strict=True):
        assert_same(one, was, was.keys() - {"caveats", "worst_excess_kw"})
    downtime = [
        [(span["start"], span["end"][:16]) for span in events["spans"] if span["kind"] == "down"]
        for events in (said["events"], expected["events"])
    ]
    assert downtime[0] == downtime[1] and len(downtime[0]) == 2
    # Only inverters.json knows this limit, since the inverter shows the daemon's.
    assert said["cap_given_back_w"] == fleet.OWN_LIMIT_W


def assert_closed_as_they_were(folder, expected):
    for day, before in expected.items():
        found = fleet.look_up(folder, day)
        assert holds(found["summary"], before["summary"])
        assert len(before["pages"]) == 2
        for name, figures in before["pages"].items():
            assert figures and set(figures) <= set(found["pages"][name])


@since_the_third
def test_closed_periods_stay_as_issued_and_the_next_follows_on(tmp_path, release, reported):
    original = load(release / "fleet/closed.sql", tmp_path / "original.sqlite")
    store, expected = load(release / "fleet/closed.sql", tmp_path / CLOSED), reported["fleet"]
    assert_closed_as_they_were(tmp_path, expected["closed"])
    found = fleet.settle_day(tmp_path, fleet.OPEN_DAY, "--close")
    for member, before in zip(found["members"], expected["next_close"]["members"], strict=True):
        assert before["corrections_eur"]
        assert_same(member, before, ["id", "number", "corrections_eur"])
    assert_whole(store, original, "closed_entries")


@since_the_third
def test_a_backup_brings_back_the_fleets_journal_and_closed_periods(tmp_path, release, reported):
    original = load(release / "fleet/backup.sql", tmp_path / "original.sqlite")
    command("restore", tmp_path / "fleet.toml", shutil.copy(original, tmp_path / "backup.sqlite"))
    assert_whole(tmp_path / JOURNAL, original, *_FLEETS_HISTORY, "state")
    assert_whole(tmp_path / CLOSED, original, "closed_entries")
    assert_closed_as_they_were(tmp_path, reported["fleet"]["closed"])
    found, before = settle_fleet_journal(tmp_path), reported["fleet"]["settle"]
    assert_same(found, before, ["from", "to", "curtailed_kwh"])
    for kind, keys in [("batteries", _FLOWS), ("members", ["load_kwh", "pv_kwh", "import_kwh"])]:
        for one, was in zip(found[kind], before[kind], strict=True):
            assert_same(one, was, ["id", *keys])


@since_the_third
def test_passes_of_commissioning_still_hold(tmp_path, release):
    """If a shipped device file changed and its wiring did not, extend its `same_wiring_as`."""
    site = load_site(tmp_path / "wired.toml")
    assert lacking_a_pass(site, {}) == {"battery", "second"}
    with closing(Journal(load(release / "passes.sql", tmp_path / PASSES))) as journal:
        assert lacking_a_pass(site, journal.state()) == set()


@since_the_third
def test_a_site_file_that_size_wrote_is_replayed(tmp_path, release, reported):
    (tmp_path / "design").mkdir()
    shutil.copy(release / "designed.toml", tmp_path / "design")
    assert_same(replay_design(tmp_path), reported["design"], _FLOWS, within=0.01)
