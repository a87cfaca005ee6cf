"""Keep what a release stores, and what it reports of it: `python -m promises.storing VERSION`.

A folder under stored/ stands for users' files. Never write one again, and never edit the sites
that it was made with: add a new one beside it.
"""

import json
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from promises.running import HERE, command, copy_sites, daemon, document, play_a_morning
from support.servers import wait_for

STORED = HERE / "stored"
JOURNAL = "state/journal.sqlite"
STUDY = "study/study.sqlite"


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
        title = f"-- {what} that commonwatt {target.parent.name} wrote, from synthetic data."
        target.write_text("\n".join([title, *pragmas, *database.iterdump(), ""]))


def _store(folder, target):
    with daemon(folder, "09:50") as live:
        live.database.is_up = False  # So that points wait in the journal.
        play_a_morning(live)
        command("record", live.site, "--soh", 0.97)
        live.stop()
    reported = {"study": run_study(folder), "settle": settle_journal(folder)}
    target.mkdir(parents=True)
    _dump(folder / JOURNAL, target / "journal.sql", "A journal")
    _dump(folder / STUDY, target / "study.sql", "A study store")
    reported["daemon"], _ = carry_on(folder)
    for state in ("at_start", "on_stored_plan", "at_end"):
        del reported["daemon"][state]["alarms"]  # Their messages name this machine's files.
    (target / "reported.json").write_text(json.dumps(reported, indent=1) + "\n")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        _store(copy_sites(Path(scratch)), STORED / sys.argv[1])
