"""Long plain files and files with the same times take short cuts, which must change nothing."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from commonwatt.errors import InputError
from commonwatt.series.parsing import delimited, timeline
from commonwatt.series.parsing.request import Request
from commonwatt.series.read import Files
from commonwatt.settings.inputs import SeriesFile
from support.reading import read, write

# The clocks go back after the rows that are read with care.
TIMES = [datetime(2025, 10, 15, tzinfo=UTC) + timedelta(hours=n) for n in range(300)]
STARTS = [time.timestamp() for time in TIMES]
VALUES = [n * 37 % 1000 / 4 for n in range(300)]
LATE = 250


def rows(zone="Europe/Rome", values=VALUES):
    stamps = (f"{time.astimezone(ZoneInfo(zone)):%d.%m.%Y %H:%M}" for time in TIMES)
    return [f"{s};{value:.2f}" for s, value in zip(stamps, values, strict=True)]


def read_with(files, file, **options):
    return files.read(Request(SeriesFile(file=file, **options), None))[0]


@pytest.mark.parametrize("zone", ["UTC", "Europe/Rome", "Europe/Helsinki"])
@pytest.mark.parametrize(
    "top",
    [
        ["Time ({zone});Used (kWh)"],
        ["Time zone:\u00a0{zone}", "", "Values in kWh", "Start;Used"],
        ["Zähler \u2013 Halle", "Time\u202f({zone});Used\u00a0(kWh)"],
    ],
)
def test_a_plain_body_is_split_quickly_under_any_top(tmp_path, monkeypatch, zone, top):
    results, split = [], delimited._read_plain
    monkeypatch.setattr(
        delimited, "_read_plain", lambda *a: results.append(split(*a)) or results[-1]
    )
    series = read(write(tmp_path, *(line.format(zone=zone) for line in top), *rows(zone)))
    assert results[0] is not None
    assert (series.starts.tolist(), series.values.tolist()) == (STARTS, VALUES)


@pytest.mark.parametrize(
    ("row", "value"),
    [
        ("{day}\u00a0{clock};7.5", 7.5),
        ("{day} {clock};\u22127.5", -7.5),
        ("{day} {clock};1\u202f007.5", 1007.5),
        ("{day} {clock};1 007.5", 1007.5),
        ("{day} {clock};1,007.5", 1007.5),
        ("{day} {clock};7.5-", -7.5),
        ("{day} {clock};7.5e2", 750),
        ("{day} {clock};750 Wh", 0.75),
        (' {day} {clock} ;"7.5"', 7.5),
        ("{day} {clock};7.5;", 7.5),
        ("\n{day} {clock};7.5", 7.5),
        ("Time (Europe/Rome);kWh\n{day} {clock};7.5", 7.5),
    ],
)
def test_one_odd_row_far_down(tmp_path, row, value):
    lines = rows()
    if row.endswith("Wh"):
        lines = [f"{line} kWh" for line in lines]
    lines[LATE] = row.format(day=lines[LATE][:10], clock=lines[LATE][11:16])
    series = read(write(tmp_path, "Time (Europe/Rome);kWh", *lines))
    assert series.starts.tolist() == STARTS
    assert series.values.tolist() == [*VALUES[:LATE], value, *VALUES[LATE + 1 :]]


@pytest.mark.parametrize("cell", ["1.2.3", "inf", "1_0", "9" * 400])
def test_a_bad_cell_far_down_is_named_by_its_row(tmp_path, cell):
    lines = rows()
    lines[LATE] = f"{lines[LATE][:17]}{cell}"
    with pytest.raises(InputError, match=f"row {LATE + 4}: '{cell[:5]}"):
        read(write(tmp_path, "Hall", "", "Time (Europe/Rome);kWh", *lines))


def test_files_with_the_same_times_work_them_out_once(tmp_path, monkeypatch):
    calls, work, files = [], timeline._read, Files()
    monkeypatch.setattr(timeline, "_read", lambda *a: calls.append(a) or work(*a))
    for member in range(3):
        values = random.Random(member).sample(VALUES, len(VALUES))
        file = write(tmp_path, f"Time;m{member} kWh", *rows(values=values), name=f"{member}.csv")
        series = read_with(files, file, timezone="Europe/Rome")
        assert (series.starts.tolist(), series.values.tolist()) == (STARTS, values)
    assert len(calls) == 1


def test_the_same_text_on_another_clock_is_another_time(tmp_path):
    files = Files()
    for number, (top, options, hours) in enumerate(
        [
            ("Times in UTC\nStart;kWh", {}, 0),
            ("Times in UTC+2\nStart;kWh", {}, -2),
            ("Start (UTC+1);kWh", {}, -1),
            ("Start;kWh", {"timezone": "UTC"}, 0),
            ("Start;kWh", {"timezone": "Etc/GMT-3"}, -3),
            ("Start;kWh", {"timezone": "UTC", "label": "end"}, -1),
            ("End;kWh", {"timezone": "UTC"}, -1),
        ]
    ):
        file = write(tmp_path, top, *rows("UTC"), name=f"{number}.csv")
        assert read_with(files, file, **options).start == STARTS[0] + 3600 * hours


def test_a_doubt_about_the_zone_is_not_lost_after_a_file_without_it(tmp_path):
    files = Files()
    read_with(files, write(tmp_path, "Times in UTC", "a;kWh", *rows("UTC"), name="sure.csv"))
    twins = [f"{utc};{local[:16]}" for utc, local in zip(rows("UTC"), rows(), strict=True)]
    with pytest.raises(InputError, match="not which of"):
        read_with(files, write(tmp_path, "Times in UTC", "a;kWh;b", *twins))


def test_a_wide_file_with_a_title_and_typeset_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_WIDE_CELLS", 1000)
    lines = [line.replace(" ", "\u00a0") + 40 * ";0.25" for line in rows()]
    lines[LATE] = lines[LATE].replace(";", ";\u2212", 1)
    header = ";".join(["Start", *(f"m{n}" for n in range(41))])
    file = write(tmp_path, "Time zone: Europe/Rome", "Values in kWh", header, *lines)
    series = read(file, column=["m0", "m40"])
    expected = [0.25 + (-v if n == LATE else v) for n, v in enumerate(VALUES)]
    assert (series.starts.tolist(), series.values.tolist()) == (STARTS, expected)
