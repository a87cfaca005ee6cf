"""Damage costs only the damaged rows, and age costs neither time nor space."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from random import Random

import pytest

from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.control.alarms import Alarms
from commonwatt.daemon.storage.folder import back_up, restore_backup
from commonwatt.daemon.storage.journal_writer import JournalWriter
from commonwatt.settings.links import Storage
from commonwatt.timebase import DAY, HOUR
from promises.storing import STORED, load
from support.bench import Bench
from support.servers import wait_for
from support.sites import START

PAGE = 4096
TIMES = range(START, START + 60 * DAY, HOUR)
PASS = {"time": START, "wiring": {"device": "sunspec"}}


def energies(random):
    return {f"m{n}": (0.0, random.random(), 1.0) for n in range(30)}


@pytest.fixture
def file(tmp_path):
    random, file = Random(1), tmp_path / "journal.sqlite"
    with closing(Journal(file)) as journal:
        journal.write(
            Batch(
                state={"commissioned": PASS},
                events=[(START, "commissioned", PASS["wiring"])],
                ledger=[(t, HOUR, {f"c{n}_kwh": random.random() for n in range(9)}) for t in TIMES],
                members=[(time, HOUR, energies(random)) for time in TIMES],
                telemetry=[(time, 0.5, 1, 1) for time in TIMES],
                samples=[(name, time, HOUR, 1.0) for time in TIMES for name in "abc"],
            )
        )
    return file


def contents(file):
    with closing(sqlite3.connect(file)) as database:
        tables = ("ledger", "members", "telemetry", "samples")
        return {table: set(database.execute(f"SELECT * FROM {table}")) for table in tables}


def zero_leaves(file, table, which):
    """Returns how many rows those pages held, by the count in each one's header."""
    with closing(sqlite3.connect(file)) as database:
        query = "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = 'leaf' ORDER BY path"
        leaves = [page for (page,) in database.execute(query, [table])]
    data, rows = bytearray(file.read_bytes()), 0
    for start in (PAGE * (leaves[n] - 1) for n in which):
        rows += int.from_bytes(data[start + 3 : start + 5])
        data[start : start + PAGE] = bytes(PAGE)
    file.write_bytes(data)
    return rows


def run_a_writer(folder, until, **storage):
    bench, alarms = Bench(), Alarms()
    writer = JournalWriter(Storage(directory=folder, **storage), alarms, bench, None)
    saved = writer.restore(bench.manager)
    writer.start()
    try:
        wait_for(lambda: until(alarms))
        assert writer.flush()
    finally:
        writer.stop()
        writer.close()
    return saved


@pytest.mark.slow
@pytest.mark.parametrize("table", ["ledger", "members", "telemetry"])
@pytest.mark.parametrize("which", [[0], [3], [-1], [2, 4, 5]], ids=str)
def test_a_zeroed_page_costs_its_own_rows_alone(file, table, which):
    before = contents(file)
    lost = zero_leaves(file, table, which)
    saved = run_a_writer(file.parent, lambda alarms: "journal_damaged" in alarms)
    after = contents(file)
    assert after[table] < before[table]
    assert len(before.pop(table) - after.pop(table)) == lost
    assert after == before
    with closing(Journal(file, read_only=True)) as journal:
        journal.check()
        assert journal.state()["commissioned"] == saved["commissioned"] == PASS


@pytest.mark.slow
def test_a_damaged_page_of_samples_or_state_costs_no_books(file):
    before = contents(file)
    lost = zero_leaves(file, "samples", [4])
    zero_leaves(file, "state", [0])
    saved = run_a_writer(file.parent, lambda alarms: "journal_damaged" in alarms)
    assert saved == {"commissioned": PASS}
    after = contents(file)
    # Its fellows of the same hour may stand just before or after that page.
    assert lost <= len(before.pop("samples") - after.pop("samples")) <= lost + 6
    assert after == before


def test_the_start_does_not_read_the_history(file, monkeypatch):
    monkeypatch.setattr(Journal, "check", lambda _: pytest.fail("The start waited for a check."))
    writer = JournalWriter(Storage(directory=file.parent), Alarms(), bench := Bench(), None)
    assert writer.restore(bench.manager) == {"commissioned": PASS}


def test_lowering_history_days_frees_the_space(file):
    with closing(Journal(file)) as journal:
        older = range(START - 200 * DAY, START, HOUR)
        journal.write(Batch(ledger=[(time, HOUR, {"x" * 400: 1.0}) for time in older]))
    size = file.stat().st_size
    run_a_writer(file.parent, lambda _: file.stat().st_size < size / 3, history_days=30)
    assert len(contents(file)["ledger"]) == 30 * 24


def test_the_members_rows_of_format_2_are_packed_and_lose_no_digit(tmp_path):
    file, random = load(STORED / "310d1b8/journal.sql", tmp_path / "journal.sqlite"), Random(2)
    rows = {time: json.dumps(energies(random)) for time in range(0, 3000 * HOUR, HOUR)}
    with closing(sqlite3.connect(file)) as database, database:
        database.executemany("INSERT INTO members VALUES (?, 3600, ?)", rows.items())
    size = file.stat().st_size
    run_a_writer(tmp_path, lambda _: file.stat().st_size < 0.6 * size)
    with closing(Journal(file, read_only=True)) as journal:
        assert {t: json.dumps(kwh) for t, _, kwh in journal.members(0, 3000 * HOUR)} == rows


def test_what_seldom_changes_is_not_written_again(file):
    late = [[time, 1.5, 100.25, 0] for time in TIMES]
    with closing(Journal(file)) as journal:
        sizes = []
        for soc in (0.1, 0.2):
            state = {"manager": {"soc": soc, "plan": None, "ledger": {"late": late}}}
            journal.write(Batch(state=state))
            sizes.append(Path(f"{file}-wal").stat().st_size)
        assert journal.state() == state | {"commissioned": PASS}
    assert sizes[1] - sizes[0] < 2 * PAGE


@pytest.mark.parametrize("step", ["hardlink_to", "unlink", "replace"])
def test_a_restore_that_is_cut_off_leaves_the_old_journal(file, tmp_path, monkeypatch, step):
    back_up(tmp_path, backup := tmp_path / "backup.sqlite")
    with closing(Journal(file)) as journal:
        journal.write(Batch(state={"commissioned": "newer"}))
    real = getattr(Path, step)

    def die(path, *arguments, **options):
        if path.suffix == ".partial" and step == "unlink":
            return real(path, *arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, step, die)
        restore_backup(tmp_path, backup, lambda _: None, lambda _: None)
    with closing(Journal(file, read_only=True)) as journal:
        assert journal.state()["commissioned"] == "newer"
    kept = restore_backup(tmp_path, backup, lambda _: None, lambda _: None)
    for path, expected in ((file, PASS), (kept, "newer")):
        with closing(Journal(path, read_only=True)) as journal:
            assert journal.state()["commissioned"] == expected


@pytest.mark.slow
@pytest.mark.parametrize("cut_bytes", [1000, 3000, PAGE, 5 * PAGE + 2000])
def test_a_file_that_is_cut_short_keeps_the_rest(file, cut_bytes):
    before = contents(file)
    file.write_bytes(file.read_bytes()[:-cut_bytes])
    run_a_writer(file.parent, lambda alarms: "journal_damaged" in alarms)
    after = contents(file)
    assert all(after[table] <= before[table] for table in ("ledger", "members"))
    assert sum(len(before[table] - after[table]) for table in before) < 1000


@pytest.mark.parametrize(("text", "lost"), [(b"sunspec", 0), (b'"c3_kwh"', 1)])
def test_a_flipped_bit_costs_its_own_row(file, text, lost):
    before, data = contents(file), bytearray(file.read_bytes())
    data[data.rindex(text)] ^= 0x80
    file.write_bytes(data)
    run_a_writer(file.parent, lambda alarms: "journal_damaged" in alarms)
    after = contents(file)
    assert [len(before[table] - after[table]) for table in before] == [lost, 0, 0, 0]
