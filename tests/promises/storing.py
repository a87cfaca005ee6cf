"""Keep what a release stores, and what it reports of it: `python -m promises.storing VERSION`.

A folder under stored/ stands for users' files. Never write one again, and never edit the sites
that it was made with: add a new one beside it.
"""

import json
import os
import shutil
import sqlite3
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from promises import fleet
from promises.running import DAY, HERE, command, copy_sites, daemon, document, play_a_morning
from support.servers import LOOPBACK, wait_for
from support.sunspec_site import as_if_commissioned
from support.webhook import Webhook

STORED = HERE / "stored"
JOURNAL = "state/journal.sqlite"
CLOSED = "state/closed.sqlite"
PASSES = "wired/journal.sqlite"
STUDY = "study/study.sqlite"
DEVICES = ("sunspec", "shelly-pro-3em")


def run_study(folder):
    vary = "battery.capacity_kwh=10,20"
    return document("study", folder / "plain.toml", "--vary", vary, "--out", folder / "study")


def settle_journal(folder):
    return document("settle", folder / "host.toml", "--journal")


def carry_on(folder):
    """Start a daemon on the morning's journal, and return what it says along the way."""
    # With no price from 13:00 on, no new plan can hide the loss of the stored one.
    rows = (folder / "synthetic.csv").read_text().splitlines(keepends=True)
    (folder / "prices.csv").write_text("".join(rows[:14]))
    with daemon(folder, "13:05", "inputs.price.file=prices.csv") as live:
        said = {"at_start": live.state(), "history": live.history().json()["rows"]}
        live.report("13:10", 0.36, -2, 5)
        live.state(lambda state: state["totals"] != said["at_start"]["totals"])
        live.mqtt.publish("override", {"action": "clear"})
        said["on_stored_plan"] = live.state(lambda state: not state["override"])
        (folder / "longer.csv").write_text("".join(rows))
        (folder / "longer.csv").replace(folder / "prices.csv")
        live.report("13:30", 0.74, 24, 5)
        live.replan()
        said["at_end"] = live.report("13:50", 0.2, -30, 5)
        said["open_hour"] = wait_for(
            lambda: [row for row in live.history().json()["rows"][2:] if "charged_kwh" in row]
        )[0]
        live.stop()
    return said, live.database.lines


def load(dump, file):
    file.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(file)) as database:
        database.executescript(dump.read_text())
    return file


def _dump(file, target, what):
    with closing(sqlite3.connect(file)) as database:
        pragmas = [
            f"PRAGMA {name} = {database.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("application_id", "user_version", "journal_mode")
        ]
        release = target.relative_to(STORED).parts[0]
        title = f"-- {what} that commonwatt {release} wrote, from synthetic data."
        target.write_text("\n".join([title, *pragmas, *database.iterdump(), ""]))


def write_long_prices(folder):
    """Large enough for the parse cache, though it holds few values."""
    header, *rows = (folder / "synthetic.csv").read_text().splitlines()
    lines = [f"{header},remark", *(f"{row},{'x' * 6000}" for row in rows)]
    (folder / "long.csv").write_text("\n".join(lines) + "\n")
    return "--set=inputs.price.file=long.csv"


def plan_with_cache(folder, cache):
    with patch.dict(os.environ, XDG_CACHE_HOME=str(cache)):
        arguments = "--at", f"{DAY}T08:00", "--soc", 0.5, write_long_prices(folder)
        return document("plan", folder / "plain.toml", *arguments)["objective_eur"]


@contextmanager
def alerting(folder, clock, hook):
    variables = {"COMMONWATT_ALERT_URLS": hook.url, "no_proxy": LOOPBACK}
    settings = "alerts.after_seconds=0", "mqtt.telemetry_timeout_seconds=1"
    with patch.dict(os.environ, variables), daemon(folder, clock, *settings) as live:
        yield live


def _store_small_files(folder, target):
    """A user's device file, a parse cache, an alert that waits, and a member's link."""
    for name in DEVICES:
        (target / f"{name}.toml").write_text(command("devices", name))
    reported = {"plan_eur": plan_with_cache(folder, target / "cache")}
    with Webhook() as hook:
        hook.status = 503
        with alerting(folder, "09:00", hook) as live:
            wait_for(lambda: hook.requests)
            live.stop()
    url = document("member-link", folder / "host.toml", "flats", "--url", "http://localhost")["url"]
    for name in ("alerts.json", "member-links.json"):
        shutil.copy(folder / "state" / name, target)
    return reported | {"member_token": url.partition("#")[2]}


def settle_fleet_journal(folder):
    return document("settle", folder / "fleet.toml", "--journal")


def replay_design(folder):
    return document("backtest", folder / "design" / "designed.toml", "--days", 1)["years"][0]


def _store_fleet(folder, target):
    """A journal of two runs, closed periods, a backup of both, and an inverter's own limit."""
    with fleet.fleet_daemon(folder, "09:50") as live:
        fleet.play_until_eleven(live)
        live.stop()
    with fleet.fleet_daemon(folder, "11:20", live.hall.cap_w) as live:
        fleet.play_after_a_stop(live)
        live.stop()
    fleet.close_two_days(folder)
    command("backup", live.site, folder / "backup.sqlite")
    target.mkdir()
    _dump(folder / JOURNAL, target / "journal.sql", "A journal")
    _dump(folder / CLOSED, target / "closed.sql", "A store of closed periods")
    _dump(folder / "backup.sqlite", target / "backup.sql", "A backup")
    shutil.copy(folder / "state" / "inverters.json", target)
    reported = {
        "closed": {day: fleet.look_up(folder, day) for day in fleet.CLOSED_DAYS},
        "settle": settle_fleet_journal(folder),
        "next_close": fleet.settle_day(folder, fleet.OPEN_DAY, "--close"),
        "cap_w": live.hall.cap_w,
    }
    return reported | {"daemon": fleet.carry_on(folder, live.hall.cap_w)}


def _store_passes_and_design(folder, target):
    as_if_commissioned(folder / "wired.toml")
    _dump(folder / PASSES, target / "passes.sql", "A journal")
    quick = (f"--set=sizing.{key}=false" for key in ("replay", "compare", "cases"))
    command("size", folder / "tariff.toml", *quick, "--out", folder / "design")
    shutil.copy(folder / "design" / "designed.toml", target)
    return {"design": replay_design(folder)}


def _store(folder, target):
    with daemon(folder, "09:50") as live:
        live.database.is_up = False  # So that points wait in the journal.
        play_a_morning(live)
        command("record", live.site, "--soh", 0.97)
        period = "--from", f"{DAY}T10:00", "--to", f"{DAY}T11:00"
        energies = "--charged-kwh", 7.5, "--discharged-kwh", 4
        command("correct", live.site, *period, *energies, "--reason", "Read from the inverter")
        live.stop()
    reported = {"study": run_study(folder), "settle": settle_journal(folder)}
    target.mkdir(parents=True)
    _dump(folder / JOURNAL, target / "journal.sql", "A journal")
    _dump(folder / STUDY, target / "study.sql", "A study store")
    reported["daemon"], _ = carry_on(folder)
    for state in ("at_start", "on_stored_plan", "at_end"):
        del reported["daemon"][state]["alarms"]  # Their messages name this machine's files.
    reported |= _store_small_files(copy_sites(folder / "small"), target)
    reported |= _store_passes_and_design(copy_sites(folder / "other"), target)
    reported["fleet"] = _store_fleet(copy_sites(folder / "fleet"), target / "fleet")
    (target / "reported.json").write_text(json.dumps(reported, indent=1) + "\n")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        _store(copy_sites(Path(scratch)), STORED / sys.argv[1])
