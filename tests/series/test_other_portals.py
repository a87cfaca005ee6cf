"""Synthetic files in the layouts of portals that have no reader of their own."""

import json
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest

from commonwatt.errors import InputError
from support.reading import read, write

HOUR = timedelta(hours=1)


def comma(value, digits=3):
    return f"{value:.{digits}f}".replace(".", ",")


def enedis(hours):
    """Mean watts by the end of each half hour. The unit is in a small table above the header."""
    yield (
        "\ufeffIdentifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;"
        "Grandeur metier;Etape metier;Unite;Pas en minutes"
    )
    days = f"{hours[0][0]:%d/%m/%Y};{hours[-1][0]:%d/%m/%Y}"
    yield f"11111111111111;Courbe de charge;{days};Energie active;Consommation;Comptage Brut;W;"
    yield "Horodate;Valeur"
    for start, value in hours:
        for end in (start.astimezone(UTC) + HOUR * share for share in (0.5, 1)):
            yield f"{end.astimezone(start.tzinfo).isoformat()};{1000 * value:.0f}"


def fingrid(hours):
    """Two columns of long numbers that only name things, and a column for the unit."""
    yield (
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;"
        "Alkuaika;Määrä;Laatu"
    )
    for start, value in hours:
        time = f"{start.astimezone(UTC):%FT%TZ}"
        yield f"641111111111111111;8711111111111;PT1H;kWh;BN01;{time};{comma(value, 6)};OK"


def tauron(hours):
    """One register after the other, with the unit in its name. Hours end from 1:00 to 24:00."""
    yield "Data; Strefa; Wartość ;Rodzaj;Status;"
    for register, factor in [("pobór", 1), ("oddanie", 3)]:
        for start, value in hours:
            tariff = "T1" if 6 <= start.hour < 22 else "T2"
            end = f"{start:%F} {start.hour + 1}:00"
            yield f"{end};{tariff};{comma(factor * value)};{register} [kWh];Rzeczywista;"


def spanish_distributor(hours):
    """The hours of each day are counted, to 23, 24 or 25."""
    yield "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion"
    for day, own in groupby(hours, lambda hour: hour[0].date()):
        for number, (_, value) in enumerate(own, 1):
            yield f"ES0011111111111111AA;{day:%d/%m/%Y};{number};{comma(value)};R"


def awattar(hours):
    """Both ends in milliseconds since 1970."""
    times = ((1000 * int(start.timestamp()), value) for start, value in hours)
    records = [
        {
            "start_timestamp": ms,
            "end_timestamp": ms + 3_600_000,
            "marketprice": value,
            "unit": "Eur/MWh",
        }
        for ms, value in times
    ]
    yield json.dumps({"object": "list", "data": records})


@pytest.mark.parametrize(("day", "count"), [((3, 29), 71), ((6, 14), 72), ((10, 25), 73)])
@pytest.mark.parametrize(
    ("layout", "zone", "settings"),
    [
        (enedis, "Europe/Paris", {}),
        (fingrid, "Europe/Helsinki", {}),
        (tauron, "Europe/Warsaw", {"timezone": "Europe/Warsaw", "column": "pobór"}),
        (spanish_distributor, "Europe/Madrid", {"timezone": "Europe/Madrid"}),
        (awattar, "Europe/Vienna", {}),
    ],
)
def test_three_days_come_back(tmp_path, layout, zone, settings, day, count):
    first = datetime(2025, *day, tzinfo=ZoneInfo(zone)).astimezone(UTC)
    hours = [
        ((first + n * HOUR).astimezone(ZoneInfo(zone)), (n * 7 % 31 + 1) / 8) for n in range(count)
    ]
    series = read(write(tmp_path, *layout(hours)), **settings)
    assert (series.start, series.end) == (first.timestamp(), (first + count * HOUR).timestamp())
    assert series.on_grid(series.start, 3600, count) == pytest.approx([v for _, v in hours])
    assert series.notes == ()


def test_a_column_of_units_is_not_taken_for_one_of_several_series(tmp_path):
    file = write(tmp_path, "time,used,peak,of peak", *(f"2025-06-02T0{h}:00Z,1,4,kW" for h in "01"))
    with pytest.raises(InputError, match="no known unit"):
        read(file, column="used")


def test_a_large_counter_that_seldom_moves_is_still_a_series(tmp_path):
    rows = (f"2025-06-02T{h:02}:00Z,{1_200_000_000 + h // 12 * 10},{h}" for h in range(24))
    with pytest.raises(InputError, match="several series"):
        read(write(tmp_path, "time,made,used", *rows), unit="Wh", counter=True)


@pytest.mark.parametrize("meter", ["10001234567.0", "10.001.234.567", "10 001 234 567"])
def test_a_formatted_meter_number_beside_registers(tmp_path, meter):
    rows = [f"{meter};2025-06-02T0{h}:00Z;{way};{h}" for h in range(4) for way in ("In", "Out")]
    file = write(tmp_path, "Meter;Time;Way;kWh", *rows, "End of report")
    assert read(file, column="In").values.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "top", [["Time,a (kWh),b (kWh)", ",kWh,kWh"], ["Time,a \uff08kWh\uff09,b \uff08kWh\uff09"]]
)
def test_a_name_is_found_without_its_unit_however_that_is_written(tmp_path, top):
    file = write(tmp_path, *top, "2025-06-02T00:00Z,1,2", "2025-06-02T01:00Z,3,4")
    assert read(file, column="b").values.tolist() == [2, 4]
