"""Small synthetic files in the portals' layouts, for what the real samples do not show."""

import pytest

from commonwatt import InputError, load_site
from commonwatt.series.history import load_history
from support.reading import inspect, read, write
from support.sites import at, make_site, write_site

QUARTERS = [f"{n // 4:02}:{n % 4 * 15:02}" for n in [*range(96), 0]]


def edistribuzione(folder, *days, name="data.csv"):
    header = ";".join(["Giorno", *(f"{QUARTERS[n]}-{QUARTERS[n + 1]}" for n in range(96))])
    rows = (
        ";".join([day, *(f'"{v:.3f}"'.replace(".", ",") for v in values), ""])
        for day, values in days
    )
    return write(folder, header, *rows, name=name)


@pytest.mark.parametrize("order", [1, -1])
def test_edistribuzione_autumn_is_two_padded_rows(tmp_path, order):
    days = [("27/10/2024", [1] * 12 + [0] * 84), ("27/10/2024", [0] * 8 + [2] * 88)]
    series = read(edistribuzione(tmp_path, *days[::order]))
    assert series.on_grid(at("2024-10-26T22:00Z"), 900, 100).tolist() == [1] * 12 + [2] * 88


SPRING_HALVES = [
    ("31/03/2024 00:00:00", [1] * 8 + [0] * 88),
    ("31/03/2024 00:00:00", [0] * 12 + [2] * 84),
]


@pytest.mark.parametrize(
    "days", [[("31/03/2024", [1] * 8 + [0] * 4 + [2] * 84)], SPRING_HALVES, SPRING_HALVES[::-1]]
)
def test_edistribuzione_spring_has_92_quarters(tmp_path, days):
    series = read(edistribuzione(tmp_path, *days))
    assert (series.start, series.values.tolist()) == (at("2024-03-30T23:00Z"), [1] * 8 + [2] * 84)


def test_monthly_files_join_whatever_their_names(tmp_path):
    edistribuzione(tmp_path, ("01/02/2024", [2] * 96), name="febbraio.csv")
    edistribuzione(tmp_path, ("31/01/2024", [1] * 96), ("01/02/2024", [2] * 96), name="gennaio.csv")
    assert read(tmp_path / "*.csv").values.tolist() == [1] * 96 + [2] * 96


def auction(points, sequence=1, resolution="PT15M"):
    listed = "".join(
        f"<Point><position>{n}</position><price.amount>{price}</price.amount></Point>"
        for n, price in points.items()
    )
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><{tag}>{sequence}</{tag}><curveType>A03</curveType><Period><timeInterval>"
        "<start>2025-10-01T00:00Z</start><end>2025-10-01T02:00Z</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{listed}</Period></TimeSeries>"
    )


def market_document(*auctions):
    root = "Publication_MarketDocument"
    return f'<{root} xmlns="urn:x">{"".join(auctions)}</{root}>'


def test_curve_a03_repeats_omitted_points(tmp_path):
    file = write(tmp_path, market_document(auction({1: 50, 5: 70})))
    assert read(file).values.tolist() == [50] * 4 + [70] * 4


@pytest.mark.parametrize("order", [1, -1])
def test_only_sequence_1_is_read(tmp_path, order):
    auctions = [auction({1: 50}, 1, "PT60M"), auction({1: 999}, 2)]
    assert read(write(tmp_path, market_document(*auctions[::order]))).values.tolist() == [50, 50]
    header = "MTU (EET/EEST),Area,Sequence,Day-ahead Price (EUR/MWh)"
    hour = "01/10/2025 00:00:00 - 01/10/2025 01:00:00,BZN|DE-LU"
    rows = [f"{hour},Sequence Sequence 1,50", f"{hour},Sequence Sequence 2,999"]
    series = read(write(tmp_path, header, *rows[::order]))
    assert (series.start, series.values.tolist()) == (at("2025-09-30T21:00Z"), [50])


def test_quarters_average_to_the_hour_and_energy_adds_up(tmp_path):
    quarters = [80, 100, 120, 140]
    history = load_history(make_site(tmp_path, minutes=15, price=quarters, pv=quarters))
    assert (history.price_eur_per_mwh.tolist(), history.pv_kwh.tolist()) == ([110], [440])


@pytest.mark.parametrize(("day", "periods"), [("26/10/2025", 100), ("29/03/2026", 92)])
def test_gme_quarter_hours_on_the_days_of_a_clock_change(tmp_path, day, periods):
    rows = (f"{day};{n // 4 + 1};{n + 1};{n},5" for n in range(periods))
    found = inspect(write(tmp_path, "Data;Ora;Periodo;€/MWh", *rows))
    assert (found["intervals"], found["step_minutes"], found["missing"]) == (periods, 15, 0)


def test_fluvius_in_dutch_where_no_data_is_not_zero(tmp_path):
    rows = [
        "05-01-2024;06:00:00;Afname Nacht;0,5;kWh;Uitgelezen",
        "05-01-2024;06:00:00;Injectie Nacht;9;kWh;Uitgelezen",
        "05-01-2024;06:15:00;Afname Dag;;kWh;Geen verbruik",
        "05-01-2024;06:30:00;Afname Dag;;kWh;Geen gegevens",
        "05-01-2024;06:45:00;Afname Dag;1,250;kWh;Uitgelezen",
    ]
    header = "Van (datum);Van (tijdstip);Register;Volume;Eenheid;Validatiestatus"
    found = inspect(write(tmp_path, header, *rows))
    assert (found["first"], found["sum"], found["missing"]) == ("2024-01-05T05:00:00Z", 1.75, 1)


def history_file(folder, states):
    rows = (
        f"sensor.a,{state},2024-01-01T{hour:02}:00:00.000Z" for hour, state in enumerate(states)
    )
    return write(folder, "entity_id,state,last_changed", *rows, "sensor.b,1,2024-01-01T00:00:00Z")


@pytest.mark.parametrize(
    ("states", "total"),
    [
        ([100, 101, 0, 103, 104], 4),
        ([100, 101, 0, 0, 103, 104], 4),
        ([0, 100, 101, 103, 104], 4),
        ([0, 1, 2, 0, 0, 2, 3], 5),
        ([100, 101, 9999, 103, 104], 4),
        ([100, 101, "unavailable", 103, 102.9, 102.9, 104], 4),
        ([100, 102, 1, 2, 3], 5),
        ([100, 102, 50, 51, 52], 4),
    ],
    ids=["dip", "dropout", "late start", "daily", "spike", "step back", "reset", "new meter"],
)
def test_a_home_assistant_counter(tmp_path, states, total):
    series = read(history_file(tmp_path, states), unit="kWh", column="sensor.a")
    assert series.values.sum() == pytest.approx(total)
    assert series.values.min() >= 0


def test_a_home_assistant_power_sensor_holds_until_it_changes(tmp_path):
    file = history_file(tmp_path, [500, 1500, "unknown", 250, 0])
    found = inspect(file, unit="W", column="sensor.a")
    assert (found["sum"], found["missing"]) == (2.25, 1)


def test_a_power_is_not_held_through_days_of_silence(tmp_path):
    rows = (f"sensor.a,500,2024-01-{day:02}T00:00:00Z" for day in (1, 9))
    file = write(tmp_path, "entity_id,state,last_changed", *rows)
    found = inspect(file, unit="W")
    assert "silent for 192 h" in " ".join(found["notes"])
    assert found["sum"] < 12, "half a kilowatt for eight days would be 96 kWh"


def test_a_counter_is_read_at_its_times_whatever_they_are_called(tmp_path):
    file = write(tmp_path, "End time,kWh", "2024-01-01T00:00Z,50", "2024-01-01T01:00Z,52")
    series = read(file, counter=True)
    assert (series.starts.tolist(), series.values.tolist()) == ([at("2024-01-01T00:00Z")], [2])
    with pytest.raises(InputError, match="counts energy"):
        read(file, counter=True, unit="kW")


def test_daily_meter_readings_are_too_coarse(tmp_path):
    file = write(tmp_path, "time,kWh", *(f"2024-01-0{day}T00:00Z,{day}" for day in range(1, 9)))
    with pytest.raises(InputError, match="too coarse"):
        read(file, counter=True)


@pytest.mark.parametrize("period", ["", "0", "{hour}"])
def test_gme_goes_from_hours_to_quarters_within_one_file(tmp_path, period):
    hourly = (f"20250930;{n};{period.format(hour=n)};100" for n in range(1, 25))
    quarters = (f"20251001;{(n + 3) // 4};{n};{n}" for n in range(1, 97))
    series = read(write(tmp_path, "Data;Ora;Periodo;PUN", *hourly, *quarters))
    assert (series.ends - series.starts).tolist() == [3600] * 24 + [900] * 96
    assert series.starts[24] == series.ends[23] == at("2025-10-01T00:00+02:00")


def test_entsoe_prices_are_in_the_currency_of_their_rows(tmp_path):
    def prices(in_header, *in_rows):
        rows = (
            f"01.01.2019 0{n}:00 - 01.01.2019 0{n + 1}:00,40,{currency}"
            for n, currency in enumerate(in_rows)
        )
        return write(tmp_path, f"MTU (UTC),Day-ahead Price [{in_header}/MWh],Currency", *rows)

    assert read(prices("Currency", "EUR")).values.tolist() == [40]
    with pytest.raises(InputError, match="exchange rate"):
        read(prices("EUR", "PLN"))
    with pytest.raises(InputError, match="EUR, PLN"):
        read(prices("EUR", "PLN", "EUR"))


def test_consumption_is_not_taken_for_generation(tmp_path):
    write(tmp_path, "Data;Hora;Consumo registado (kW)", "2024/01/13;00:15;1,5", name="load.csv")
    site = write_site(tmp_path, {"inputs.pv.file": "load.csv"}, price=[1] * 24)
    with pytest.raises(InputError, match="no injection"):
        load_history(load_site(site))
