"""What was parsed is kept, and never changes a result."""

import os
from dataclasses import replace

import numpy as np
import pytest

from commonwatt.series import cache, data_file
from commonwatt.series.read import Files
from support.reading import inspect, read, write

LINES = ["time,a kWh,b kWh", "2025-06-02 00:00,1.5,7", "2025-06-02 01:00,2.5,8"]
ROME = {"timezone": "Europe/Rome", "column": "a kWh"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache that keeps small files too."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(data_file, "MIN_FILE_BYTES", 0)
    return tmp_path / "cache/commonwatt/readings"


@pytest.fixture
def opened(monkeypatch):
    """The files that were parsed."""
    files, open_file = [], data_file.open_file
    monkeypatch.setattr(data_file, "open_file", lambda file: files.append(file) or open_file(file))
    return files


def test_a_second_read_parses_nothing_and_says_the_same(tmp_path, folder, opened):
    lines = ["time (CET/CEST),a kWh,b kWh", *(f"2025-03-30 0{h}:00,{h}.5,1" for h in range(5))]
    file = write(tmp_path, *lines)
    first = inspect(file, column="a kWh")
    assert (first["sum"], len(first["notes"])) == (10, 1)
    assert inspect(file, column="a kWh") == first
    assert len(opened) == 1
    assert folder.stat().st_mode & 0o077 == 0  # Meter data are personal.


def test_the_columns_of_a_wide_file_are_kept_too(tmp_path, folder, opened):
    file = write(tmp_path, *LINES)
    assert [[*Files().column_kinds(file)] for _ in range(2)] == 2 * [["a kWh", "b kWh"]]
    assert len(opened) == 1


def test_a_small_file_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    read(write(tmp_path, *LINES), **ROME)
    assert not (tmp_path / "cache").exists()


def test_a_changed_file_is_seen_though_its_size_and_date_are_the_same(tmp_path, folder):
    before = (file := write(tmp_path, *LINES)).stat()
    read(file, **ROME)
    file.write_text(file.read_text().replace("2.5", "9.5"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert read(file, **ROME).values.tolist() == [1.5, 9.5]


def test_a_file_that_changes_while_it_is_read_is_not_kept(tmp_path, folder, monkeypatch):
    file, open_file = write(tmp_path, *LINES), data_file.open_file
    with monkeypatch.context() as patch:
        patch.setattr(data_file, "open_file", lambda _: open_file(write(tmp_path, *LINES[:2])))
        assert len(read(file, **ROME)) == 1
    assert len(read(write(tmp_path, *LINES), **ROME)) == 2


SENSOR = ["entity_id,state,last_changed"]
SENSOR += [f"sensor.pv,1000,2025-06-02T{hour:02}:00:00Z" for hour in (0, 1, 2, 8, 9)]
KRONER = ["time,DKK/MWh", "2025-06-02T00:00Z,800", "2025-06-02T01:00Z,900"]


@pytest.mark.parametrize(
    ("lines", "given", "change", "key", "expected"),
    [
        (LINES, ROME, {"column": "b kWh"}, "sum", 15),
        (LINES, ROME, {"timezone": "UTC"}, "first", "2025-06-02T00:00:00Z"),
        (LINES, ROME, {"label": "end"}, "first", "2025-06-01T21:00:00Z"),
        (LINES, ROME, {"counter": True}, "sum", 1),
        (LINES, ROME, {"unit": "MWh"}, "sum", 4000),
        (LINES, ROME, {"scale": 2}, "sum", 8),
        (SENSOR, {"unit": "W"}, {"max_gap_hours": 8}, "sum", 9),
        (KRONER, {"unit": "EUR/MWh", "scale": 1}, {"scale": 0.125}, "sum", 212.5),
    ],
)
def test_a_changed_setting_takes_effect(tmp_path, folder, lines, given, change, key, expected):
    file = write(tmp_path, *lines)
    assert inspect(file, **given)[key] != expected
    assert inspect(file, **given | change)[key] == expected


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: data[:-3],
        lambda data: data[:-1] + bytes([data[-1] ^ 1]),
        lambda data: data.replace(b"kWh", b"MWh"),
    ],
)
def test_a_damaged_entry_is_parsed_again_and_replaced(tmp_path, folder, opened, spoil):
    read(file := write(tmp_path, *LINES), **ROME)
    [entry] = folder.iterdir()
    entry.write_bytes(spoil(entry.read_bytes()))
    assert [read(file, **ROME).values.tolist() for _ in range(2)] == 2 * [[1.5, 2.5]]
    assert len(opened) == 2


@pytest.mark.parametrize("other", [("VERSION", cache.VERSION + 1), ("_CODE", "another release")])
def test_an_entry_of_another_version_is_not_believed(tmp_path, folder, monkeypatch, other):
    file, parse = write(tmp_path, *LINES), data_file.read_document
    with monkeypatch.context() as patch:
        patch.setattr(cache, *other)
        patch.setattr(data_file, "read_document", lambda *a: replace(parse(*a), unit="MWh"))
        assert read(file, **ROME).values.tolist() == [1500, 2500]
    [foreign] = folder.iterdir()
    assert read(file, **ROME).values.tolist() == [1.5, 2.5]
    [own] = set(folder.iterdir()) - {foreign}
    assert own.suffix == f".v{cache.VERSION}"
    foreign.replace(own)
    assert read(file, **ROME).values.tolist() == [1.5, 2.5]


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path, folder, opened):
    (tmp_path / "cache").write_text("a file where the folder should be")
    file = write(tmp_path, *LINES)
    assert [read(file, **ROME).values.tolist() for _ in range(2)] == 2 * [[1.5, 2.5]]
    assert len(opened) == 2


def test_a_full_cache_drops_what_was_used_longest_ago(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 20_000)
    store = cache.Cache()
    for number in range(40):
        store.put(str(number), {"values": np.full(100, float(number))})
        for entry in folder.iterdir():  # A second passes.
            os.utime(entry, (0, entry.stat().st_mtime - 1))
        assert store.get("0")
    assert sum(entry.stat().st_size for entry in folder.iterdir()) <= cache.MAX_BYTES
    assert store.get("1") is None
    assert store.get("39")["values"][0] == 39
