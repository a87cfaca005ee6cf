import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from commonwatt import load_site
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.sources import LiveSources
from commonwatt.control.messages import Timing
from commonwatt.settings.links import Storage
from support.bench import Bench
from support.crashes import crash_repeatedly
from support.live import journal_rows


def test_after_50_kills_the_books_equal_an_uninterrupted_run(tmp_path, mosquitto, listener):
    def has_cycles():
        return len(journal_rows(tmp_path, "SELECT id FROM cycles")) > 3

    site_file, _ = crash_repeatedly(tmp_path, mosquitto, listener, 50, is_enough=has_cycles)
    assert journal_rows(tmp_path, "PRAGMA integrity_check") == [("ok",)]

    site = load_site(site_file)
    start = int(journal_rows(tmp_path, "SELECT min(time) FROM telemetry")[0][0]) // 3600 * 3600
    inputs = LiveSources(site).values(start, 36)
    bench = Bench(site=site, timing=Timing(1, 3600), start=start, **inputs)
    query = "SELECT time, soc, power_kw FROM telemetry ORDER BY id"
    for bench.time, soc, power_kw in journal_rows(tmp_path, query):
        assert bench.read(soc, power_kw)
    bench.manager.close_hours()

    cycles = journal_rows(tmp_path, "SELECT time, depth, mean_soc, count FROM cycles ORDER BY id")
    assert len(cycles) > 3
    assert cycles == [(c.time, c.depth, c.mean_soc, c.count) for c in bench.closed]
    ledger = journal_rows(tmp_path, "SELECT time, json FROM ledger ORDER BY time")
    assert len(ledger) == len(bench.rows) > 0
    for (time, text), (expected_time, row) in zip(ledger, bench.rows, strict=True):
        assert time == expected_time
        unplanned = {"planned_kwh": 0, "deviation_kwh": 0}  # The other run only listens.
        # These two columns exist only in hours that were closed together with a marked one.
        unmarked = {"estimated_kwh": 0, "doubtful_kwh": 0}
        assert unmarked | json.loads(text) | unplanned == pytest.approx(unmarked | row | unplanned)
    [(saved,)] = journal_rows(tmp_path, "SELECT json FROM state WHERE key = 'manager'")
    assert (
        json.loads(saved)["health"]["residue"] == bench.manager.battery.health.snapshot()["residue"]
    )


def test_disk_use_is_bounded_and_cycles_outlast_samples_in_the_outbox(tmp_path):
    limits = Storage(history_days=30, telemetry_readings=50, outbox_points=100)
    with closing(Journal(tmp_path / "journal.sqlite")) as journal:
        batch = Batch(points=["rainflow_cycle,site=a depth=1"])
        journal.write(batch)
        hours = range(0, 40 * 86_400, 3600)
        journal.write(
            Batch(
                telemetry=[(time, 0.5, 0, 0) for time in hours],
                ledger=[(time, 3600, {"charged_kwh": 1.0}) for time in hours],
                sample_points=[f"battery,site=a soc=1 {time}" for time in hours],
            )
        )
        assert journal.prune(limits) == 861
        journal.prune_history(limits.history_days)
        assert len(list(journal.ledger(0, 1e9))) == 30 * 24
        assert journal.waiting_points() == 100
        assert journal.next_points(1)[0][1] == batch.points[0]


def test_an_hour_that_is_lived_twice_is_booked_twice(tmp_path):
    with closing(Journal(tmp_path / "journal.sqlite")) as journal:
        for soc in (0.2, 0.3):
            journal.write(Batch(ledger=[(0, 3600, {"charged_kwh": 5.0, "soc": soc})]))
        assert list(journal.ledger(0, 1)) == [(0, 3600, {"charged_kwh": 10, "soc": 0.3})]


def test_threads_may_open_a_new_journal_at_the_same_moment(tmp_path):
    def read_state(file):
        with closing(Journal(file)) as journal:
            return journal.state()

    with ThreadPoolExecutor(4) as pool:
        for number in range(10):
            assert list(pool.map(read_state, [tmp_path / f"{number}.sqlite"] * 4)) == [{}] * 4
