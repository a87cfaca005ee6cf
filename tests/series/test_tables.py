"""Ordinary tables, as people really save them."""

import zipfile
from datetime import datetime, time

import openpyxl
import pytest

from commonwatt import InputError, load_site
from commonwatt.series.history import load_history
from commonwatt.series.parsing import opening
from commonwatt.timebase import iso
from support.cli import call
from support.reading import inspect, read, write
from support.sites import START, at, write_site

ROME = {"timezone": "Europe/Rome"}
CLEAN = ([at("2024-03-13T22:00Z"), at("2024-03-13T23:00Z")], [1234.5, -0.25])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "time,€/MWh\n2024-03-13T22:00:00Z,1234.5\n2024-03-14T00:00:00+01:00,-.25",
        "Zeit;Preis [€/MWh]\r\n13.03.2024 23:00;1.234,5\r\n14.03.2024 00:00;-0,25\r\n",
        'TIME,EUR/MWH\n3/13/24 11:00 PM,"1,234.50"\n3/14/24 12:00 AM,(0.25)',
        "sep=;\nPrices\nExported;2024-05-01\n\nt;eur_per_mwh\n2024-03-14;-0,25\n;\n"
        "2024-03-13 23:00;1 234,5\nTotal;1234,25\nSource: us",
        "Data\tOra\t€/MWh\n13/03/2024\t23:00\t1234,5\n14/03/2024\t00:00\t-0,25",
        "date,hour,price (EUR/MWh)\n20240313,24,1234.5\n20240314,1,-0.25",
        "date,hour,price (EUR/MWh)\n2024-03-13,23,1234.5\n2024-03-14,0,-0.25",
        "day;slot;EUR/MWh\n13-Mar-24;23:00-00:00;1234.5\n14 marzo 2024;00:00-01:00;-0.25",
        "period end,EUR/MWh\n2024-03-13 24:00,1234.5\n2024-03-14 01:00,-0.25",
        "until,from,EUR / M Wh\n2024-03-14 00:00,2024-03-13 23:00,1234.5\n"
        "2024-03-14 01:00,2024-03-14 00:00,-0.25",
        "IntervalEnd,EUR/MWh\n2024-03-14 00:00,1234.5\n2024-03-14 01:00,-0.25",
        "Eindtijd,EUR/MWh\n2024-03-14 00:00,1234.5\n2024-03-14 01:00,-0.25",
        "Zeitraum;13.03.2024;14.03.2024\nZeit;EUR/MWh\nSumme;1234,25\n13.03.2024 23:00;1234,5\n"
        "14.03.2024 00:00;-0,25\n15.04.2024;Erstellt vom Netzbetreiber",
        "Date,Hour,EUR/MWh\n13/03/2024 00:00,23,1234.5\n14/03/2024 00:00,0,-0.25",
        "Fecha;Hora;EUR/MWh;Periodo\n13/03/2024;24;1234,5;P2\n14/03/2024;1;-0,25;P3",
        "Date,Time,EUR/MWh\n3/13/2024,11 PM,1234.5\n3/14/2024,12 AM,-0.25",
        "Date;Hours;EUR/MWh\n13-03-2024;23 - 00;1234,5\n14-03-2024;00 - 01;-0,25",
        "Date,Time,EUR/MWh\n2024-03-13,0.958333333,1234.5\n2024-03-14,0,-0.25",
        "Year,Month,Day,Hour,Minute,EUR/MWh\n2024,3,13,23,0,1234.5\n2024,3,14,0,0,-0.25",
        "time,EUR/MWh\n202403132300,1234.5\n202403140000,-0.25",
        "Exported,Date,Timestamp,EUR/MWh\n2024-05-01 10:31,2024-03-13,2024-03-13 23:00,1234.5\n"
        "2024-05-01 10:31,2024-03-14,2024-03-14 00:00,-0.25",
        "timestamp,ct/kWh\n1710367200,123.45\n1710370800,-0.025",
        "Datum;EUR/kWh\n45364,958333333;1,2345\n45365;-0,00025",
        "time,price\n,EUR/MWh\n2024-03-13 23:00,1234.5\ntime,price\n2024-03-14 00:00,-0.25",
        'time;EUR/MWh\n"2024-03-13 23:00;1234,5"\n"2024-03-14 00:00;-0,25"'.replace(
            "time;EUR/MWh", '"time;EUR/MWh"'
        ),
    ],
)
def test_ordinary_variation_reads_like_a_clean_file(tmp_path, text, encoding):
    series = read(write(tmp_path, text, encoding=encoding), **ROME)
    assert series.starts.tolist() == CLEAN[0]
    assert series.values.tolist() == pytest.approx(CLEAN[1])


def test_a_workbook_with_true_dates_on_its_second_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Prices"],
        ["Day", "Time", "EUR/MWh"],
        [datetime.fromisoformat("2024-03-13"), time(23), 1234.5],
        [datetime.fromisoformat("2024-03-14"), time(0), "-0,25"],
    ]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    series = read(tmp_path / "book.xlsx", **ROME)
    assert (series.starts.tolist(), series.values.tolist()) == CLEAN


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,x\n2024-01-01T00:00Z,1", "Set unit"),
        ("time,GBP/MWh\n2024-01-01T00:00Z,1", "Set unit.*exchange rate"),
        ("time,Roof 20 kW\n2024-01-01T00:00Z,1", "Set unit"),
        ("time,Block W,Unit\n2024-01-01T00:00Z,1,kWh", "says W.*says kWh. Set unit"),
        ("time\tWh\n2024-01-01T00:00Z\t845\n2024-01-01T01:00Z\t1.545", "Set decimal"),
        ("time;Wh\n2024-01-01T00:00Z;845\n2024-01-01T01:00Z;1,545", "Set decimal"),
        ("time,kWh\n2024-01-01 00:00,1", "Set timezone"),
        ("time,kWh\n01/02/2024 00:00Z,1", "Set date_order"),
        ("time;kWh\n2024-01-01T00:00Z;1.234", "Set decimal"),
        ("time,a_kwh,b_kwh\n2024-01-01T00:00Z,1,2", "set column"),
        ("kWh\n1\n2", "start and step_minutes"),
        ("time,kWh\n2024-01-01T00:00Z,1,5", "row 2 has more cells"),
        ("time,kWh\n2024-01-01T00:00Z,1\n\n2024-01-01T01:00Z,1O", "row 4: '1O' is not a number"),
        ("time,kWh\n2024-01-01T00:00Z,1\nnoon,2\n2024-01-01T02:00Z,1", "row 3: 'noon'"),
        ("time,kWh\n2024-02-30T00:00Z,1", "not a valid time"),
        ("time,kWh\n2024-01-01T00:00Z,1\n2024-01-01T00:00Z,2", "two different values"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        ("<html>Log in</html>", "web page"),
        ('{"a":' * 100_000, "nested"),
        ('{"unix_seconds": [1], "price": {}}', "wrong one"),
        ("PK\x03\x04 cut off", "not a readable workbook"),
        ("", "empty"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_open_or_wrong_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(write(tmp_path, text))


@pytest.mark.parametrize(
    ("header", "kwh"),
    [
        ("time,Load (kWh/h)", 2),
        ("time,Battery 10 kWh [kW]", 2),
        ("time,Meter 2 kWh", 8),
        ("time,roof2_kw", 2),
    ],
)
def test_the_unit_in_a_header(tmp_path, header, kwh):
    file = write(tmp_path, header, "2024-01-01T00:00Z,4", "2024-01-01T00:15Z,4")
    assert read(file).values.sum() == kwh


def test_a_row_of_units_under_the_names(tmp_path):
    file = write(tmp_path, "Time,PV,Load", "UTC,kWh,kWh", "2024-01-01 00:00,1,2")
    assert read(file, column="Load kWh").values.tolist() == [2]


def test_limits_are_refused_before_anything_is_parsed(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(opening.MAX_FILE_BYTES + 1)
    far = openpyxl.Workbook()
    far.active["A1"] = far.active["XFD1048576"] = 1
    far.save(tmp_path / "far.xlsx")
    with zipfile.ZipFile(
        tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as bomb:
        bomb.writestr("xl/workbook.xml", bytes(400_000_001))
    for name, words in [("large.csv", "limit"), ("far.xlsx", "limits"), ("bomb.xlsx", "unpack")]:
        with pytest.raises(InputError, match=words):
            read(tmp_path / name)


@pytest.mark.slow
@pytest.mark.parametrize("decimal", [".", ","])
def test_a_wide_file_reads_like_a_narrow_one(tmp_path, decimal):
    header = ";".join(["time", *(f"m{n}_kwh" for n in range(400))])
    rows = (iso(START + 900 * n) + f";{n}{decimal}125" * 400 for n in range(2600))
    series = read(write(tmp_path, "Title", header, "", *rows, "Total;5"), column="m7_kwh")
    assert series.values.tolist() == [n + 0.125 for n in range(2600)]


def test_a_wide_file_does_not_guess_a_thousands_mark(tmp_path):
    header = ";".join(["time", *(f"m{n}_wh" for n in range(400))])
    rows = (iso(START + 900 * n) + (";1.545" if n % 2 else ";845") * 400 for n in range(2600))
    file = write(tmp_path, header, *rows)
    assert read(file, column="m7_wh", decimal=",").values[:2] == pytest.approx([0.845, 1.545])


@pytest.mark.parametrize(
    ("values", "unit", "word"),
    [([0.1, 0.12], "EUR/MWh", "implausible"), (range(30), "kWh", "counter"), ([5e6], "kW", "mean")],
)
def test_implausible_values_get_a_warning(tmp_path, values, unit, word):
    rows = (f"{iso(START + 3600 * n)},{value}" for n, value in enumerate(values))
    assert word in " ".join(inspect(write(tmp_path, f"time,{unit}", *rows))["notes"])


def test_short_gaps_are_filled_and_long_ones_need_a_choice(tmp_path, caplog):
    site = write_site(tmp_path, price=[1] * 400, load=range(400))
    lines = (tmp_path / "load.csv").read_text().splitlines()
    write(tmp_path, *lines[:11], *lines[13:201], *lines[225:], name="load.csv")
    assert inspect(tmp_path / "load.csv", unit="kWh")["missing"] == 26
    with pytest.raises(
        InputError, match=r"2023-06-09T08:00:00Z to 2023-06-10T08:00:00Z.*load.fill"
    ):
        load_history(load_site(site))
    for fill, expected in [("zero", 0), ("interpolate", 210), ("previous_week", 42)]:
        load = load_history(load_site(site, {"inputs.load.fill": fill})).load_kwh
        assert (load[11], load[210]) == pytest.approx((11, expected))
    assert "Filled 2 h" in caplog.text


def test_the_lines_that_inspect_prints_work_in_a_site_file(tmp_path, capsys):
    file = write(tmp_path, "t,a,b", "01/02/2024 00:00,80,1", "01/02/2024 01:00,90,1")
    flags = ["--column", "a", "--unit", "EUR/MWh", "--timezone", "UTC", "--date-order", "mdy"]
    lines = call(capsys, "inspect", file, *flags)[1].split("\n\n")[-1]
    site = write_site(tmp_path)
    site.write_text(site.read_text() + lines)
    history = load_history(load_site(site))
    assert (history.times[0], history.price_eur_per_mwh.tolist()) == (
        at("2024-01-02T00:00Z"),
        [80, 90],
    )
