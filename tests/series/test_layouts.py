"""Layouts that no reader was written for."""

import json
import random
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook

import commonwatt.series
from commonwatt.errors import InputError
from support.reading import inspect, read, write

CET, DUBLIN = {"timezone": "Europe/Copenhagen"}, {"timezone": "Europe/Dublin"}
EUR = {"unit": "EUR/MWh"}


@pytest.mark.parametrize(
    ("name", "options", "intervals", "total"),
    [
        ("utc-and-local-columns.csv", EUR | {"column": "SpotPriceEUR"}, 48, 5796),
        ("power-sensor-outage.csv", {"unit": "W"}, None, 82),
        ("no-break-spaces.csv", CET | {"column": "DK1"}, 48, 5796),
        ("import-export-rows.csv", DUBLIN | {"column": "Import"}, 96, 24),
        ("filled-spring-hour.csv", {}, 71, 4374),
        (
            "names-above-units.csv",
            CET | {"column": "Metering.TotWhOut", "counter": True},
            287,
            28.7,
        ),
        ("hours-across.txt", CET | {"column": "Precio ES"}, 24, 2898),
        ("../markets/de-2024-day-ahead-smard.json", EUR, 8784, 689_649.70),
    ],
)
def test_each_lookalike_gives_its_result(shared, name, options, intervals, total):
    found = inspect(shared / "data/lookalikes" / name, **options)
    assert (found["intervals"], found["sum"]) == (
        intervals or found["intervals"],
        pytest.approx(total),
    )


def test_what_the_lookalikes_must_say(shared, tmp_path):
    folder, prices = shared / "data/lookalikes", EUR | {"column": "SpotPriceEUR"}
    lines = (folder / "utc-and-local-columns.csv").read_text().splitlines()
    commented = write(
        tmp_path, "# Start is in UTC", lines[0].replace("HourUTC", "Start"), *lines[1:]
    )
    for file, column in [(folder / "utc-and-local-columns.csv", "HourUTC"), (commented, "Start")]:
        for more in ({}, CET):
            found = inspect(file, **prices, **more)
            assert (found["first"], found["time_column"]) == ("2025-06-02T00:00:00Z", column)
    [gap] = inspect(folder / "power-sensor-outage.csv", unit="W")["gaps"]
    assert gap == {"from": "2025-06-03T13:00:00Z", "to": "2025-06-10T12:00:00Z"}
    assert "does not exist" in inspect(folder / "filled-spring-hour.csv")["notes"][0]
    assert (
        inspect(folder / "hours-across.txt", column="PT", **CET)["first"] == "2025-06-01T22:00:00Z"
    )
    with pytest.raises(InputError, match="in usd, and amounts must be in euros"):
        inspect(folder / "us-cents.csv")

    book = Workbook()
    for line in (folder / "no-break-spaces.csv").read_text().splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "prices.xlsx")
    assert inspect(tmp_path / "prices.xlsx", column="DK1", **CET)["sum"] == 5796


@pytest.mark.parametrize(
    "header",
    [
        "US cents/kWh",
        "p/kWh",
        "øre/kWh",
        "Rp./kWh",
        "price_usd_kwh",
        "¢/kWh",
        "PriceSEK (c/kWh)",
        "£/MWh",
    ],
)
def test_another_currency_is_refused(tmp_path, header):
    with pytest.raises(InputError, match="must be in euros"):
        inspect(write(tmp_path, f"time,{header}", "2025-06-02T00:00Z,4", "2025-06-02T01:00Z,5"))


def test_cells_may_mix_units_of_one_kind(tmp_path):
    file = write(tmp_path, "time,used", "2025-06-02T00:00Z,1.5 kWh", "2025-06-02T01:00Z,250 Wh")
    assert read(file).values.tolist() == [1.5, 0.25]
    with pytest.raises(InputError, match="different units"):
        read(write(tmp_path, "time,used", "2025-06-02T00:00Z,1.5 kWh", "2025-06-02T01:00Z,2 kW"))


def test_a_layout_that_is_not_understood_is_shown_and_no_cause_is_guessed(tmp_path):
    with pytest.raises(InputError, match=r"(?s)not understood.*week;kWh\n  W23 Mon;4") as error:
        read(write(tmp_path, "week;kWh", "W23 Mon;4;", "W23 Tue;5;"))
    assert "comma" not in str(error.value)


def spring(values, header="time,kWh", days=("2025-03-29", "2025-03-30")):
    times = [f"{day} {hour:02}:00" for day in days for hour in range(24)]
    return [header, *(f"{time},{value}" for time, value in zip(times, values, strict=False))]


RISING = list(range(1, 49))
TWO_TIMES = [
    "a,b,kWh",
    "2025-06-02 00:00,2025-06-02 02:00,1",
    "2025-06-02 01:00,2025-06-02 03:00,2",
]
TWO_LISTS = json.dumps({key: [[1748822400, 1], [1748826000, 2]] for key in "ab"})
ROWS = [
    "time,what,kWh",
    *(f"2025-06-02T0{h}:00Z,Grid {w},1" for h in (0, 1) for w in ("in", "out")),
]
# Each file, what was set before, and settings that its message must name and that must mend it.
ADVICE = [
    (["time,kWh", "2025-06-02 00:00,1"], {}, {"timezone": "Europe/Rome"}),
    (spring(RISING), {"timezone": "Europe/Helsinki"}, {"timezone": "Etc/GMT-2"}),
    (
        [line for line in spring(RISING, "time (UTC+1),kWh") if "30 02" not in line],
        {},
        {"timezone": "Europe/Rome"},
    ),
    (["# Times in UTC", *TWO_TIMES], {}, {"time_column": "a", "timezone": "UTC"}),
    (["time,x", "2025-06-02T00:00Z,1"], {}, {"unit": "kWh"}),
    (["time,kW", "2025-06-02T00:00Z,1 kWh"], {}, {"unit": "kWh"}),
    (["time,DKK/MWh", "2025-06-02T00:00Z,1"], {}, {"unit": "EUR/MWh", "scale": 0.134}),
    (["time,a kWh,b kWh", "2025-06-02T00:00Z,1,2"], {}, {"column": "a kWh"}),
    (["time,a (kWh),a (kW)", "2025-06-02T00:00Z,1,2"], {"column": "a"}, {"column": "a (kW)"}),
    (ROWS, {}, {"column": "Grid in"}),
    (ROWS, {"column": "Grid"}, {"column": "Grid out"}),
    (["time;kWh", "2025-06-02T00:00Z;1.545", "2025-06-02T01:00Z;845"], {}, {"decimal": ","}),
    (["time,kWh", "01/02/2025 00:00Z,1"], {}, {"date_order": "dmy"}),
    (["kWh", "1", "2"], {}, {"start": "2025-06-02T00:00Z", "step_minutes": 60}),
    (
        ["time,kWh", "1,1", "2,2"],
        {"column": "kWh"},
        {"start": "2025-06-02T00:00Z", "step_minutes": 60},
    ),
    ([TWO_LISTS], {"unit": "kWh"}, {"sheet": "a"}),
]


@pytest.mark.parametrize(("lines", "given", "advised"), ADVICE)
def test_advice_works(tmp_path, lines, given, advised):
    file = write(tmp_path, *lines)
    with pytest.raises(InputError) as error:
        read(file, **given)
    named = [*advised, *(advised[key] for key in ("column", "sheet") if key in advised)]
    named += [zone for zone in advised.values() if str(zone).startswith("Etc")]
    assert [word for word in named if word not in str(error.value)] == []
    assert len(read(file, **given | advised))


def test_every_setting_that_a_reader_advises_is_tried():
    folder = Path(commonwatt.series.__file__).parent
    files = [*folder.glob("parsing/*.py"), *folder.glob("formats/*.py"), folder / "own_currency.py"]
    source = "".join(file.read_text() for file in files)
    advised = set(re.findall(r"\b[Ss]et ([a-z_]+)\b", source))
    keys = set(commonwatt.settings.inputs.SeriesFile.model_fields)
    # `label` is advised by a note, on a file that was read.
    assert advised & keys == {key for _, _, settings in ADVICE for key in settings} - {
        "step_minutes"
    } | {"label"}


def test_a_fixed_offset_is_not_suggested_where_the_file_speaks_against_it(tmp_path):
    autumn = [f"2025-10-26 {hour:02}:00,{7 + n}" for n, hour in enumerate([1, 2, 2, 3])]
    for lines in (
        spring(RISING, "time (CET/CEST),kWh"),
        [*spring(RISING), *autumn],
        spring([*RISING[:26], 26, *RISING[27:]]),
    ):
        found = inspect(write(tmp_path, *lines), timezone="Europe/Rome")
        assert "dropped (1 in all)" in found["notes"][0]


def test_the_time_of_an_export_is_not_the_zone_of_its_data(tmp_path):
    with pytest.raises(InputError, match="no zone"):
        read(write(tmp_path, "Export time: 12:00 UTC", "time,kWh", "2025-06-02 00:00,1"))


SHAPES = ["plain", "twins", "registers", "across", "stacked", "records", "pairs"]
SHAPES += ["summed columns", "summed registers", "labelled", "commented", "zone as unit"]
SHAPES += ["xml records", "json periods", "xml periods"]


def as_xml(name, node, dice):
    if isinstance(node, list):
        return "".join(as_xml(name, one, dice) for one in node)
    if not isinstance(node, dict):
        return f"<{name}>{node}</{name}>"
    flat = {k: v for k, v in node.items() if not isinstance(v, dict | list)}
    flat = flat if dice.random() < 0.3 else {}
    attributes = "".join(f' {k}="{v}"' for k, v in flat.items())
    inner = "".join(as_xml(k, v, dice) for k, v in node.items() if k not in flat)
    return f"<{name}{attributes}>{inner}</{name}>"


def random_periods(dice, times, values, zone):
    size, resolution = dice.choice([2, 7, 24, 1000]), dice.choice(["PT1H", "PT60M", "60 min"])
    return [
        {
            "interval": {"start": times[at].astimezone(zone).isoformat()},
            "resolution": resolution,
            "point": [{"position": n, "q": v} for n, v in enumerate(values[at : at + size], 1)],
        }
        for at in range(0, len(times), size)
    ]


def random_layout(dice, times, values):
    """The lines of a file, and the settings that a user who knows it would give."""
    rome, settings, title = ZoneInfo("Europe/Rome"), {}, []
    shape = dice.choice(SHAPES)
    space, dash = dice.choice(" \u00a0\u202f\u2009"), dice.choice("-\u2011\u2013\u2212")
    mark, comma = dice.choice([(",", False), (";", True), ("\t", False)])
    unit_at = dice.choice(["header", "cells", "title", "setting"])
    zone, zone_at = dice.choice([UTC, rome]), dice.choice(["header", "title", "setting"])
    if shape in ("across", "records", "pairs", "stacked", "labelled") or shape in SHAPES[-4:]:
        unit_at, zone_at = dice.choice(["title", "setting"]), dice.choice(["title", "setting"])
    settings |= {"unit": "kWh"} if unit_at == "setting" else {}
    settings |= {"timezone": str(zone)} if zone_at == "setting" else {}
    title += ["Values in kWh"] * (unit_at == "title") + [f"Time zone: {zone}"] * (
        zone_at == "title"
    )
    form = dice.choice(
        [f"%Y{dash}%m{dash}%d{space}%H:%M", f"%d.%m.%Y{space}%H:%M", "%d/%m/%Y %H:%M"]
    )

    def number(value):
        text = f"{value:.2f}".replace(".", "," if comma else ".").replace("-", dash)
        return f"{text}{space}kWh" if unit_at == "cells" else text

    stamps = [time.astimezone(zone).strftime(form) for time in times]
    if shape in ("records", "pairs", "xml records", "json periods", "xml periods"):
        moments = dice.choice(
            [stamps, *([k * int(t.timestamp()) for t in times] for k in (1, 1000))]
        )
        rows = [
            [m, v] if shape == "pairs" else {"at": m, "is": {"v": v}}
            for m, v in zip(moments, values, strict=True)
        ]
        if shape.endswith("periods"):
            rows = random_periods(dice, times, values, zone)
        document = {"about": "; ".join(title), "data": rows}
        for _ in range(dice.randrange(3)):
            document = dice.choice([{"inner": document}, [document]])
        is_xml = shape.startswith("xml")
        return [as_xml("root", document, dice) if is_xml else json.dumps(document)], settings
    time_name = f"Time ({zone})" if zone_at == "header" else "Start"
    name = "Used (kWh)" if unit_at == "header" else "Used"
    header, rows = (
        [[time_name, name]],
        [[s, number(v)] for s, v in zip(stamps, values, strict=True)],
    )
    if shape == "twins" and zone_at == "header":
        other = rome if zone is UTC else UTC
        header = [["Other", *header[0]]]
        rows = [
            [t.astimezone(other).strftime(form), *row] for t, row in zip(times, rows, strict=True)
        ]
    elif shape == "registers":
        header, settings["column"] = [["Type", *header[0]]], "import"
        rows = [
            new
            for s, v in rows
            for new in (["Active export", s, number(9)], ["Active import", s, v])
        ]
    elif shape.startswith("summed"):
        parts = [(low := dice.randrange(9), value - low) for value in values]
        split = [(s, *map(number, part)) for s, part in zip(stamps, parts, strict=True)]
        settings["column"] = ["Used T1", "Used T2"]
        if shape == "summed columns":
            header = [
                [time_name, *(name.replace("Used", n) for n in ("Used T1", "Used T2", "Made"))]
            ]
            rows = [[*row, number(9)] for row in split]
        else:
            header = [["Type", *header[0]]]
            rows = [[f"Used T{n}", row[0], row[n]] for row in split for n in (1, 2)]
    elif shape == "stacked":
        header = [
            ["", "Hall", "Hall"],
            ["", "Used", "Made"],
            ["dd.mm.yyyy hh:mm", "[kWh]", "[kWh]"],
        ]
        rows, settings["column"] = [[*row, number(9)] for row in rows], "Used"
    elif shape == "labelled":
        header = [
            ["Meter", "AT01", "AT01", "AT02"],
            ["Period start", *[stamps[0]] * 3],
            ["Register", "Energy used", "Energy made here", "Energy used"],
        ]
        rows, settings["column"] = [[*row, number(9), number(8)] for row in rows], "AT01 used"
    elif shape == "commented":
        header = [[f"# {time_name}", name], *[["# Checked by hand"]] * dice.randrange(2)]
        title = [f"# {line}" for line in title]
    elif shape == "zone as unit":
        header, settings["column"] = [["timestamp", "Used"], [str(zone), "kWh"]], "Used"
    elif shape == "across":
        days = {}
        for stamp, value in rows:
            days.setdefault(stamp[:10], []).append(value)
        header, rows = (
            [["Day", *map(str, range(1, 26))]],
            [[day, *own] for day, own in days.items()],
        )
    return [*title, *(mark.join(row) for row in [*header, *rows])], settings


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(300))
def test_a_known_series_comes_back_from_any_mix_of_layouts(tmp_path, seed):
    dice = random.Random(seed)
    day = dice.choice([(2025, 3, 29), (2025, 10, 25), (2025, 6, 2), (2025, 1, 20)])
    hours = dice.choice([60, 60, 250])  # A long file takes the quick paths.
    state = dice.getstate()
    for zone in (UTC, ZoneInfo("Europe/Rome")):  # Hours that run across begin at midnight.
        dice.setstate(state)
        start = datetime(*day, tzinfo=zone).astimezone(UTC)
        times = [start + timedelta(hours=n) for n in range(hours)]
        values = [round(dice.uniform(-5, 50), 2) for _ in times]
        lines, settings = random_layout(dice, times, values)
        if str(zone) in f"{lines[:4]}{settings}"[:400] + str(settings):
            break
    file = write(tmp_path, *lines)
    try:
        series = read(file, **settings)
    except InputError as error:
        assert "may have the day or the month first" in str(error)
        series = read(file, date_order="dmy", **settings)
    assert series.starts.tolist() == [time.timestamp() for time in times]
    assert series.values.tolist() == pytest.approx(values)
