"""The kinds of file that grid operators hand out. All data here are synthetic."""

import json
import os
from datetime import UTC, datetime, timedelta

import pytest

from commonwatt.errors import InputError
from commonwatt.series import data_file
from commonwatt.series.parsing import opening
from support.reading import inspect, read, write

JUNE = "2025-06-01T22:00:00Z"
AUTUMN = "2025-10-25T22:00:00Z"
SYDNEY = {"timezone": "Australia/Sydney", "unit": "kWh"}
BERLIN = {"timezone": "Europe/Berlin"}


def meter(number, words):
    return {"column": f"AT{number:031} {words}"}


@pytest.mark.parametrize(
    ("name", "options", "first", "intervals", "minutes", "total"),
    [
        ("records-from-to.xml", {"column": "G.01"}, JUNE, 96, 15, 46.56),
        ("numbered-volumes.xml", {}, JUNE, 96, 15, 46.56),
        ("atom-readings.xml", {}, JUNE, 96, 15, 46.56),
        ("edifact.txt", {"unit": "kWh"}, JUNE, 96, 15, 46.56),
        ("nested-periods.json", {}, JUNE, 48, 60, 11.76),
        ("interval-ends.json", {"timezone": "Europe/Paris"}, JUNE, 48, 30, 11.76),
        ("typed-records.csv", {"column": "E1"}, "2025-06-01T14:00:00Z", 96, 30, 23.52),
        ("half-hours-across.csv", SYDNEY, "2025-06-12T14:00:00Z", 96, 30, 23.52),
        ("long-day-ranges.json", {"timezone": "Europe/Madrid"}, AUTUMN, 25, 60, 2812.5),
        ("zone-under-names.csv", {"column": "Grid to consumers"}, JUNE, 48, 60, 19.2),
        ("community-report.xlsx", meter(1, "Gesamtverbrauch"), AUTUMN, 100, 15, 27.688),
        ("community-report.xlsx", meter(2, "Gesamtverbrauch"), AUTUMN, 100, 15, 49.661),
        ("community-report.xlsx", meter(3, "Gesamtverbrauch"), AUTUMN, 100, 15, 13.768),
        ("community-report.xlsx", meter(4, "Gesamte Erzeugung"), AUTUMN, 100, 15, 20.232),
        ("community-report.xlsx", meter(5, "Gesamte Erzeugung"), AUTUMN, 100, 15, 9.195),
    ],
)
def test_each_lookalike_gives_its_result(shared, name, options, first, intervals, minutes, total):
    found = inspect(shared / "data/lookalikes" / name, **options)
    keys = ("first", "intervals", "step_minutes", "missing", "sum")
    assert [found[key] for key in keys] == [first, intervals, minutes, 0, pytest.approx(total)]


def test_the_other_series_of_the_lookalikes(shared):
    folder = shared / "data/lookalikes"
    both = folder / "records-from-to.xml"
    other = both.read_text().split('MeterCode="')[2].split('"')[0]
    assert inspect(both, column=other)["sum"] == pytest.approx(23.28)
    assert inspect(both, column=["G.01", other])["sum"] == pytest.approx(46.56 + 23.28)
    with pytest.raises(InputError, match=r"G\.01"):
        inspect(both)
    with pytest.raises(InputError, match="no values"):
        inspect(folder / "community-report.xlsx", unit="kWh", **meter(6, ""))


def period(*points, start="2025-06-02T00:00Z", end="2025-06-02T03:00Z", resolution="PT1H"):
    inner = "".join(f"<P><position>{n}</position><q>{value}</q></P>" for n, value in points)
    span = f"<start>{start}</start><end>{end}</end><resolution>{resolution}</resolution>"
    return f"<Period>{span}{inner}</Period>"


def document(*periods):
    return f"<Data><unit>kWh</unit>{''.join(periods)}</Data>"


def nem12(*days):
    return "\n".join(["100,NEM12,202506040500,A,B", "200,NMI0000001,E1,E1,E1,N1,M,kWh,30,", *days])


def nem12_day(day, value=1, quality="A", count=48):
    return f"300,202506{day:02},{f'{value},' * count}{quality},,,20250609010000,"


def mscons(*quantities, end="UNT+9+1'UNZ+1+R'"):
    body = "".join(
        f"QTY+{text}'DTM+163:20250602{n:02}00?+02:303'DTM+164:20250602{n + 1:02}00?+02:303'"
        for n, text in enumerate(quantities)
    )
    head = "UNB+UNOC:3+1:500+2:500+250604:0500+R'UNH+1+MSCONS:D:04B:UN:2.4c'LOC+172+DE01'"
    return f"{head}PIA+5+1-1?:1.29.0:SRW'{body}{end}"


@pytest.mark.parametrize(
    ("text", "total", "missing"),
    [
        (document(period((1, 2), (3, 5))), 7, 1),
        (document(period((3, 2)), period((1, 4), start="2025-06-02T03:00Z", end="")), 6, 0),
        (nem12(nem12_day(2), nem12_day(3, 0, "N"), nem12_day(4, 2)), 144, 48),
        (mscons("220:1.5:KWH", "20:0:KWH", "67:2:KWH"), 3.5, 1),
    ],
    ids=["omitted point", "single points", "null day", "unusable quantity"],
)
def test_what_has_no_value_is_a_gap(tmp_path, text, total, missing):
    found = inspect(write(tmp_path, text))
    assert (found["sum"], found["missing"]) == (total, missing)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("<a>" * 31 + "</a>" * 31, "more than 30 deep"),
        ("<a>" * 50_000 + "</a>" * 50_000, "more than 30 deep"),
        ('<!DOCTYPE a [<!ENTITY b "1">]>' + document(period((1, "&b;"))), "entities"),
        (document(period((1, 1), (4, 1))), "position 4 lies outside"),
        (document(period((1, 1), ("x", 1))), "not the number of a point"),
        (document(period((1, 1), resolution="P1D")), "too coarse"),
        (document(period((1, 1), resolution="15")), "resolution is not understood"),
        (document(period((1, 1), resolution="P1M")), "too coarse"),
        (document(period((1, 1), start="2025-06-02T00:00")), "Set timezone"),
        (nem12(nem12_day(2), nem12_day(3, count=20)), "too few values"),
        (nem12(nem12_day(2), nem12_day(2, 3)), "two different values"),
        (nem12("300"), "line 3"),
        (mscons("220:1:KWH", end=""), "cut off"),
        (mscons("220:1:KWH")[:-30], "cut off"),
        (mscons("220:many:KWH"), "many"),
        (mscons(), "load profile"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_is_wrong_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(write(tmp_path, text))


def test_nem12_that_a_spreadsheet_has_saved(tmp_path):
    text = nem12(nem12_day(2, 0.25)).replace(",", ";").replace(".", ",")
    assert inspect(write(tmp_path, "My meter", text))["sum"] == 12


def test_the_size_of_xml_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "MAX_XML_TAGS", 10)
    with pytest.raises(InputError, match="at most 10 tags"):
        read(write(tmp_path, document(period((1, 1), (2, 1)))))


def test_a_feed_with_two_directions_is_told_apart_by_its_links(tmp_path):
    entries = "".join(
        f'<entry><link rel="self" href="t{flow}"/><content><ReadingType><uom>72</uom>'
        f"<flowDirection>{flow}</flowDirection></ReadingType></content></entry>"
        f'<entry><link rel="related" href="t{flow}"/><link rel="related" href="b{flow}"/></entry>'
        f'<entry><link rel="up" href="b{flow}"/><IntervalReading><value>{flow}000</value>'
        "<timePeriod><start>1748815200</start><duration>900</duration></timePeriod>"
        "</IntervalReading></entry>"
        for flow in (19, 1)
    )
    file = write(tmp_path, f"<feed>{entries}</feed>")
    assert (inspect(file)["sum"], inspect(file, column="export")["sum"]) == (1, 19)


def test_times_from_the_stated_start_stay_starts(tmp_path):
    rows = [{"at": f"2025-06-02T0{hour}:00Z", "kWh": 1} for hour in range(4)]
    text = json.dumps({"start": "2025-06-02T00:00Z", "end": "2025-06-02T03:00Z", "rows": rows})
    assert inspect(write(tmp_path, text))["first"] == "2025-06-02T00:00:00Z"


@pytest.mark.parametrize(
    ("labels", "minutes", "first"),
    [
        (list(map(str, range(1, 289))), 5, "00:00"),
        (list(map(str, range(1, 145))), 10, "00:00"),
        ([f"{hour:02}:00" for hour in range(6, 18)], 60, "06:00"),
    ],
)
def test_any_number_of_intervals_across(tmp_path, labels, minutes, first):
    file = write(tmp_path, ",".join(["day", *labels]), "2025-06-02" + ",0.5" * len(labels))
    found = inspect(file, timezone="UTC", unit="kWh")
    assert (found["step_minutes"], found["sum"]) == (minutes, len(labels) / 2)
    assert found["first"] == f"2025-06-02T{first}:00Z"


def counter(folder, counts, unit="kWh"):
    start = datetime(2025, 6, 2, tzinfo=UTC)
    rows = (f"{(start + timedelta(hours=n)).isoformat()},{c}" for n, c in enumerate(counts))
    return inspect(write(folder, f"time,{unit}", *rows), counter=True)


@pytest.mark.parametrize(
    ("shift", "until", "note"),
    [
        (-3000, 23, "3 stray"),
        (-9020, 26, "6 stray"),
        (3137, 49, "leapt 1 times, by 3,138 kWh"),
        (500, 23, "3 stray"),
    ],
    ids=["loses for a while", "counts on from zero", "jumps for good", "gains for a while"],
)
def test_a_leap_of_a_counter_is_no_energy(tmp_path, shift, until, note):
    found = counter(tmp_path, [9000 + n + shift * (20 <= n < until) for n in range(49)])
    assert 47 <= found["sum"] <= 48
    assert note in " ".join(found["notes"])


def test_a_rare_load_and_a_counter_that_catches_up_are_energy(tmp_path):
    car = [9_000_000 + 10 * n + 11_000 * (n > 20) for n in range(49)]
    assert counter(tmp_path, car, "Wh")["sum"] == pytest.approx(11.48)
    stuck = [9000 + (20 if 20 < n < 120 else n) for n in range(150)]
    assert counter(tmp_path, stuck)["sum"] == 149


PRICES = [40, 8, 12, 16, 20, 24]
HOURS = range(0, 24, 4)


@pytest.mark.parametrize(("day", "first_block"), [("06-02", 4), ("03-30", 3), ("10-26", 5)])
@pytest.mark.parametrize("layout", ["starts", "products", "across"])
def test_a_reserve_price_is_spread_over_its_block(tmp_path, day, first_block, layout):
    blocks = list(zip(HOURS, PRICES, strict=True))
    lines = {
        "starts": ["time,FCR (EUR/MW)", *(f"2025-{day} {h:02}:00,{p}" for h, p in blocks)],
        "products": [
            "DATE_FROM,PRODUCTNAME,PRICE_[EUR/MW]",
            *(f"2025-{day},NEGPOS_{h:02}_{h + 4:02},{p}" for h, p in blocks),
        ],
        "across": [
            "Prices in EUR/MW",
            ",".join(["day", *(f"{h:02}-{h + 4:02}" for h in HOURS)]),
            ",".join([f"2025-{day}", *map(str, PRICES)]),
        ],
    }[layout]
    series = read(write(tmp_path, *lines), **BERLIN)
    later = [hourly for hourly in (2, 3, 4, 5, 6) for _ in range(4)]
    assert series.values.tolist() == pytest.approx([40 / first_block] * first_block + later)
    assert (series.ends - series.starts).tolist() == [3600] * (20 + first_block)


@pytest.mark.parametrize(
    ("unit", "total"), [("EUR/MW", 120), ("EUR/MW/h", 480), ("(EUR/MW)/h", 480)]
)
def test_a_block_price_that_is_repeated_by_the_hour_is_paid_once(tmp_path, unit, total):
    rows = (f"2025-06-02T{hour:02}:00Z,{PRICES[hour // 4]}" for hour in range(24))
    found = inspect(write(tmp_path, f"time,price [{unit}]", *rows))
    assert (found["sum"], bool(found["notes"])) == (total, total == 120)


def test_a_corrected_reading_is_not_served_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(data_file, "MIN_FILE_BYTES", 0)
    file = write(tmp_path, nem12(nem12_day(2, 1)))
    before = file.stat()
    assert inspect(file)["sum"] == 48
    assert list((tmp_path / "cache").rglob("*.v*"))
    write(tmp_path, nem12(nem12_day(2, 2)))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert inspect(file)["sum"] == 96
