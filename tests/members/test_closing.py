import sqlite3
import subprocess
import sys
from calendar import monthrange
from collections import Counter
from contextlib import closing
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest

from commonwatt import InputError, load_site
from commonwatt.adapters.closed_periods import add_entries, read_entries
from commonwatt.web.members import statements
from commonwatt_sim import settle
from support.books import book
from support.cli import call, document, refusal
from support.community import NEW_YEAR, NO_BATTERY, two_members, write_community
from support.operator_files import write_eda_report
from support.servers import wait_for
from support.sites import write_series

TERMS = NO_BATTERY | {"site.timezone": "UTC", "incentive.eur_per_mwh": 100}
TERMS |= {"tariff": {"import_eur_per_mwh": 200, "sharing": "virtual"}, "community.key": "equal"}
HOURS = 24 * 120


def month(number):
    return "--from", date(2023, number, 1), "--to", date(2023, number, monthrange(2023, number)[1])


def dues(summary, column="due_eur"):
    return {row["id"]: row[column] for row in summary["members"]}


@pytest.fixture
def site(tmp_path):
    """1 kWh is shared each hour, so January's incentive is 74.40 EUR."""
    members = {"roof": {"pv": [2] * HOURS}, "home": {"load": [1] * HOURS}}
    return write_community(tmp_path, members, TERMS, start=NEW_YEAR)


def home_uses(site, values):
    write_series(site.parent / "1-load.csv", values, NEW_YEAR, 60)


def test_a_closed_month_stays_and_the_next_carries_the_difference_once(site, capsys, tmp_path):
    january = document(capsys, "settle", site, *month(1), "--close", "--out", tmp_path / "a")
    assert dues(january) == {"roof": -37.2, "home": -37.2}
    home_uses(site, [2] * 100 + [1] * (HOURS - 100))
    assert document(capsys, "settle", site, *month(1), "--out", tmp_path / "b") == january
    pages = [[f.read_text() for f in sorted(tmp_path.glob(f"{n}/statements/*"))] for n in "ab"]
    assert pages[0] == pages[1]
    assert "2023-00002" in pages[0][1]
    assert "closed" not in document(capsys, "settle", site, *month(2), "--close", "--dry-run")
    february = document(capsys, "settle", site, *month(2), "--close", "--out", tmp_path / "a")
    assert february["corrections"] == [
        {"period": "2023-01-01 to 2023-01-31", "id": name, "eur": -5} for name in ("roof", "home")
    ]
    assert dues(february, "number") == {"roof": "2023-00003", "home": "2023-00004"}
    assert pd.read_csv(tmp_path / "a/payments.csv")["due_eur"].tolist() == [-38.6, -38.6]
    assert "38.60" in (tmp_path / "a/statements/001-roof.html").read_text()
    assert document(capsys, "settle", site, *month(3), "--close")["corrections"] == []


def test_what_the_authority_paid_is_divided_also_if_it_comes_late(site, capsys):
    january = document(capsys, "settle", site, *month(1), "--close", "--incentive-paid", 70)
    assert dues(january) == {"roof": -35, "home": -35}
    assert document(capsys, "settle", site, *month(2), "--close")["corrections"] == []
    assert document(capsys, "settle", site, *month(1), "--close", "--incentive-paid", 60) == january
    march = document(capsys, "settle", site, *month(3), "--close")
    assert dues(march, "corrections_eur") == {"roof": 5, "home": 5}
    assert "from 0 to" in refusal(capsys, "settle", site, "--incentive-paid", "nan")


def test_periods_cannot_overlap_or_outrun_the_data(site, capsys):
    document(capsys, "settle", site, *month(1), "--close")
    for days, words in [
        (month(1), "closed already"),
        (("--from", "2023-01-31", "--to", "2023-02-27"), "cannot overlap"),
        (("--from", "2023-04-01", "--to", "2023-05-01"), "cover only"),
        (("--from", "2023-02-01"), "needs --from and --to"),
    ]:
        assert words in refusal(capsys, "settle", site, *days, "--close")
    entries = read_entries(store := site.parent / "state/closed.sqlite")
    with pytest.raises(InputError, match="Another close"):
        add_entries(store, entries, after=0)
    assert len(read_entries(store)) == 1


def test_data_that_are_gone_take_nothing_back(site, capsys, caplog):
    document(capsys, "settle", site, *month(1), "--close")
    members = {"roof": {"pv": [2] * HOURS}, "home": {"load": [1] * HOURS}}
    write_community(site.parent, members, TERMS, start=NEW_YEAR + 20 * 86400)
    assert document(capsys, "settle", site, *month(2), "--close")["corrections"] == []
    assert "2023-01-31 is not checked for differences" in caplog.text


KILLED = """
import os, sqlite3, sys
from pathlib import Path
from commonwatt.adapters import closed_periods as store

class Killed(sqlite3.Connection):
    def executemany(self, sql, rows):
        self.execute("PRAGMA cache_size = 1")
        super().executemany(sql, [(*row[:-1], os.urandom(10**6)) for row in rows])
        os.kill(os.getpid(), 9)

entries, connect = store.read_entries(file := Path(sys.argv[1])), sqlite3.connect
sqlite3.connect = lambda file: connect(file, factory=Killed)
store.add_entries(file, entries, after=1)
"""


def test_a_kill_while_writing_leaves_the_period_open(site, capsys):
    january = document(capsys, "settle", site, *month(1), "--close")
    store = site.parent / "state/closed.sqlite"
    assert subprocess.run([sys.executable, "-c", KILLED, store]).returncode == -9
    assert store.stat().st_size > 500_000
    assert [one.summary for one in read_entries(store)] == [january]
    assert dues(document(capsys, "settle", site, *month(2), "--close"))["home"] == -33.6
    with closing(sqlite3.connect(store)) as db, db:
        db.execute("UPDATE closed_entries SET format = 2")
    assert "newer commonwatt" in refusal(capsys, "settle", site, *month(1))


@pytest.mark.parametrize("with_journal", [False, True])
def test_a_backup_holds_the_closed_periods(site, capsys, tmp_path, with_journal):
    if with_journal:
        book(two_members(tmp_path / "live", 1), [(1, 0)])
        (tmp_path / "live/state").rename(tmp_path / "state")
    january = document(capsys, "settle", site, *month(1), "--close")
    code, said, _ = call(capsys, "backup", site, backup := tmp_path / "backup.sqlite")
    assert (code, "has no journal" in said) == (0, not with_journal)
    february = document(capsys, "settle", site, *month(2), "--close")
    assert call(capsys, "restore", site, backup, "--yes")[0] == 0
    assert document(capsys, "settle", site, *month(2)) == february
    (tmp_path / "state").rename(tmp_path / "lost")
    home_uses(site, [2] * HOURS)
    assert call(capsys, "restore", site, backup, "--yes")[0] == 0
    assert document(capsys, "settle", site, *month(1)) == january
    assert (tmp_path / "state/journal.sqlite").exists() == with_journal
    assert call(capsys, "backup", site, tmp_path / "again.sqlite")[0] == 0


def test_a_backup_of_nothing_says_what_is_missing(site, capsys, tmp_path):
    said = " ".join(refusal(capsys, "backup", site, backup := tmp_path / "backup.sqlite").split())
    assert "holds no journal and no closed period" in said
    assert not backup.exists()


def test_a_link_shows_an_open_months_age_and_a_closed_month_as_issued(site, capsys, monkeypatch):
    monkeypatch.setattr(statements, "_has_settled_hours", lambda *_: True)
    kept, loaded = statements.Statements(lambda *args: settle(*args).summary()), load_site(site)
    now = datetime(2023, 2, 1, 8, 30, tzinfo=UTC)

    def shown():
        wait_for(lambda: kept.of(loaded, date(2023, 1, 1), now.timestamp()).status == "ready", 60)
        return kept.of(loaded, date(2023, 1, 1), now.timestamp())

    assert shown().worked_out == now
    assert (shown().closed, shown().renewing) == (False, False)
    for days in (("2023-01-01", "2023-01-10"), ("2023-01-11", "2023-01-31")):
        document(capsys, "settle", site, "--from", days[0], "--to", days[1], "--close")
    home_uses(site, [2] * HOURS)
    assert (shown().closed, shown().figures["home"].payout_eur) == (True, 37.2)
    wait_for(lambda: kept.of(loaded, date(2023, 2, 1), now.timestamp()).status == "ready", 60)
    monkeypatch.setattr(statements, "KEEP_SECONDS", 0)
    assert kept.of(loaded, date(2023, 2, 1), now.timestamp()).renewing


@pytest.mark.parametrize("costs", [0, 500])
def test_closing_warns_if_nothing_is_held_back_for_the_battery(tmp_path, capsys, caplog, costs):
    site = two_members(tmp_path, 2, {"community.costs_eur_per_year": costs})
    document(capsys, "settle", site, "--from", "2023-01-01", "--to", "2023-01-01", "--close")
    assert ("hold back nothing" in caplog.text) == (not costs)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["consumption", "split", "shapley"])
def test_twelve_months_with_late_corrections_add_up_to_the_year(tmp_path, capsys, key):
    random, hours = np.random.default_rng(len(key)), 8760
    season = np.sin(np.arange(hours) / hours * np.pi)
    members = {
        "roof": {"pv": random.uniform(0, 6, hours) * season},
        "winter": {"load": random.uniform(0, 3, hours) * (1.1 - season)},
        "late": {"load": random.uniform(0, 2, hours), "joins": date(2023, 3, 10)},
    }
    terms = TERMS | {"community.key": key, "community.costs_eur_per_year": 50}
    terms["community.split"] = {"producers": 0.5, "consumers": 0.4, "fund": 0.1}
    paid, corrected = Counter(), set()
    for number in range(1, 13):
        for name, role in (("roof", "pv"), ("winter", "load")):
            start = random.integers(max(1, 720 * (number - 1)))
            members[name][role][start : start + 100] *= random.uniform(0, 2)
        site = write_community(tmp_path, members, terms, start=NEW_YEAR)
        summary = document(capsys, "settle", site, *month(number), "--close", "--out", tmp_path)
        corrected |= {line["period"] for line in summary["corrections"]}
        for row in pd.read_csv(tmp_path / "payments.csv").itertuples():
            paid[row.id] += round(100 * row.due_eur)
    year = dues(settle(load_site(site), "2023-01-01", "2023-12-31").summary())
    assert dict(paid) == {name: round(100 * eur) for name, eur in year.items()}
    assert len(corrected) > 4


def test_a_correction_is_not_paid_again_under_a_new_id(site, capsys, caplog):
    """A member who was forgotten in January is owed a third of its 148.80 EUR, once."""
    members = {"roof": {"pv": [2] * HOURS}, "home": {"load": [1] * HOURS}}
    forgotten = {"load": [1] * HOURS, "leaves": date(2023, 2, 1)}
    document(capsys, "settle", site, *month(1), "--close")
    paid = []
    for number, name in enumerate(["old", "new", "old"], 2):
        write_community(site.parent, members | {name: forgotten}, TERMS, start=NEW_YEAR)
        summary = document(capsys, "settle", site, *month(number), "--close")
        paid.append(dues(summary, "total_due_eur")[name])
    assert paid == [-49.6, 0, 0]
    assert "'old' is gone" in caplog.text


@pytest.mark.parametrize("other", [{"site.id": "other"}, {"site.currency": "CHF"}])
def test_closed_periods_serve_only_their_own_site(site, capsys, tmp_path, other):
    document(capsys, "settle", site, *month(1), "--close")
    assert call(capsys, "backup", site, backup := tmp_path / "backup.sqlite")[0] == 0
    [(key, value)] = other.items()
    changed = "--set", f"{key}={value}"
    for asked in (month(1), (*month(2), "--close"), (*month(1), "--close", "--incentive-paid", 1)):
        assert key in refusal(capsys, "settle", site, *asked, *changed)
    (tmp_path / "state").rename(tmp_path / "lost")
    assert key in refusal(capsys, "restore", site, backup, "--yes", *changed)
    assert not list((tmp_path / "state").iterdir())


def test_a_restore_replaces_only_a_damaged_store(site, capsys, tmp_path):
    january = document(capsys, "settle", site, *month(1), "--close")
    assert call(capsys, "backup", site, backup := tmp_path / "backup.sqlite")[0] == 0
    (store := tmp_path / "state/closed.sqlite").unlink()
    february = document(capsys, "settle", site, *month(2), "--close")
    assert "2023-02-01 to 2023-02-28" in refusal(capsys, "restore", site, backup, "--yes")
    assert document(capsys, "settle", site, *month(2)) == february
    with closing(sqlite3.connect(store)) as db, db:
        db.execute("UPDATE closed_entries SET format = 2")
    assert "newer commonwatt" in refusal(capsys, "restore", site, backup, "--yes")
    store.write_bytes(b"damaged" * 1000)
    assert call(capsys, "restore", site, backup, "--yes")[0] == 0
    assert document(capsys, "settle", site, *month(1)) == january


def test_a_late_incentive_is_carried_or_refused(site, capsys):
    """January's 74.40 EUR turn out to be 100, three years on."""
    document(capsys, "settle", site, *month(1), "--close")
    late = "settle", site, *month(1), "--close", "--incentive-paid", 100
    members = {"roof": {"pv": [2] * 24 * 1100}, "home": {"load": [1] * 24 * 1100}}
    write_community(site.parent, members, TERMS, start=NEW_YEAR + 40 * 86400)
    assert "was not stored" in refusal(capsys, *late)
    write_community(site.parent, members, TERMS, start=NEW_YEAR)
    document(capsys, *late)
    day = "--from", "2026-01-01", "--to", "2026-01-01"
    summary = document(capsys, "settle", site, *day, "--close")
    assert dues(summary, "corrections_eur") == {"roof": -12.8, "home": -12.8}


def test_blanks_in_an_operators_file_take_nothing_back_until_confirmed(tmp_path, capsys, caplog):
    """Each buyer gets 48 kWh a day at 0.10 EUR."""
    meters = {name: f"AT{number:031}" for number, name in enumerate(["anna", "ben", "roof"], 1)}
    terms = NO_BATTERY | {"site.timezone": "Europe/Vienna", "community.key": "metered"}
    terms |= {"member_table.file": "report.xlsx", "incentive.eur_per_mwh": 0}
    terms["sharing"] = {"buyer_eur_per_mwh": 100, "seller_eur_per_mwh": 100}
    terms["tariff"] = {"import_eur_per_mwh": 200, "sharing": "netted"}

    def close(day, blank_days, **anna):
        members = {name: {"meter_numbers": [meter]} for name, meter in meters.items()}
        members["anna"] |= anna
        site = write_community(tmp_path, members, terms, start=NEW_YEAR - 3600, price=[100] * 72)
        drawn = {meters["anna"]: [np.nan] * 96 * blank_days + [0.5] * 96 * (3 - blank_days)}
        drawn[meters["ben"]] = [0.5] * 288
        write_eda_report(tmp_path / "report.xlsx", "2023-01-01", drawn, {meters["roof"]: [2] * 288})
        return document(capsys, "settle", site, "--from", day, "--to", day, "--close")

    assert dues(close("2023-01-01", 0)) == {"anna": 4.8, "ben": 4.8, "roof": -9.6}
    assert close("2023-01-02", 1)["corrections"] == []
    assert "lacks readings of 'anna'" in caplog.text
    confirmed = close("2023-01-03", 1, joins=date(2023, 1, 2))
    assert dues(confirmed, "corrections_eur") == {"anna": -4.8, "ben": 0, "roof": 4.8}
