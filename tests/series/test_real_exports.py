"""Unchanged portal exports, against answers from separate parsers."""

import pytest

from commonwatt.timebase import DAY
from support.cli import document, refusal
from support.reading import read
from support.sites import at, write_site

EXPORTS = [
    ("entsoe-old-FR-2022.csv", "", 8760, 60, "2021-12-31T23:00", 2_416_695.00),
    ("entsoe-old-DE-2024-partial.csv", "", 6647, 60, "2023-12-31T23:00", 468_580.80),
    ("entsoe-new-FI-2024.csv", "", 8784, 60, "2023-12-31T23:00", 400_289.29),
    ("entsoe-new-FI-2025-15min.csv", "", 35_040, 15, "2024-12-31T23:00", 1_418_357.62),
    ("entsoe-FR.xml", "", 48, 60, "2023-05-06T22:00", 4196.87),
    ("gme-2023.xlsx", "", 8760, 60, "2022-12-31T23:00", 1_114_595.80),
    ("gme-2023.xlsx", "--column nord", 8760, 60, "2022-12-31T23:00", 1_119_347.05),
    ("gme-20210830.xml", "", 24, 60, "2021-08-29T22:00", 3028.19),
    ("pvgis-aachen-2020.csv", "--as energy", 8784, 60, "2020-01-01T00:00", 22_840.90),
    ("pvgis-short.json", "", 10, 60, "2013-01-01T00:00", 5.137),
    ("edistribuzione-2024-*.csv", "", 2880, 15, "2024-08-31T22:00", 269.281),
    ("eredes-2024-2025.xlsx", "", 35_040, 15, "2024-09-12T23:00", 12_632.109),
    ("fluvius-2023.csv", "", 6820, 15, "2023-10-21T22:00", 1462.321),
    ("fluvius-2023.csv", "--column injection", 6820, 15, "2023-10-21T22:00", 124.930),
    ("homeassistant-counter.csv", "--unit kWh", None, None, "2023-01-01T12:01", 3862.02),
    ("api-energy-charts.json", "--as price", 48, 60, "2024-12-09T23:00", 9995.35),
    ("api-open-meteo.json", "", 72, 60, "2026-03-01T22:00", 9.4873),
    ("api-solcast.json", "", 49, 30, "2022-10-24T20:30", 16.711),
]


@pytest.mark.slow
@pytest.mark.parametrize(("file", "flags", "count", "step", "first", "total"), EXPORTS)
def test_export(shared, capsys, file, flags, count, step, first, total):
    found = document(capsys, "inspect", shared / "data/formats" / file, *flags.split())
    assert (found["step_minutes"], found["first"][:16], found["missing"]) == (step, first, 0)
    assert count in (None, found["intervals"])
    assert found["sum"] == pytest.approx(total, abs=0.005 if total > 1000 else 0.0005)


def test_exports_with_other_kinds_of_answer(shared, capsys):
    folder = shared / "data/formats"
    hours, quarters = document(capsys, "inspect", folder / "entsoe-ES-60-to-15min.xml")["segments"]
    assert hours == {"step_minutes": 60, "intervals": 48, "sum": pytest.approx(3404.73)}
    assert quarters == {"step_minutes": 15, "intervals": 192, "sum": pytest.approx(16_632.97)}
    carbon = document(capsys, "inspect", folder / "electricitymaps-DE-2023.csv")
    assert (carbon["intervals"], round(carbon["mean"], 2)) == (8760, 307.66)
    days = read(folder / "api-forecast-solar.json").on_grid(at("2024-04-25T22:00Z"), DAY, 2)
    assert days == pytest.approx([6.660, 5.338])
    assert "too coarse" in refusal(capsys, "inspect", folder / "gme-2024-daily-means.csv")
    assert "Rate limit" in refusal(capsys, "inspect", folder / "api-forecast-solar-429.json")


@pytest.mark.slow
def test_a_backtest_on_three_portals_and_three_years(shared, tmp_path, capsys):
    folder = shared / "data/formats"
    inputs = {
        "inputs.price.file": folder / "gme-2023.xlsx",
        "inputs.pv": {"file": folder / "pvgis-aachen-2020.csv", "align": "calendar"},
        "inputs.load": {"file": folder / "eredes-2024-2025.xlsx", "align": "calendar"},
    }
    [year] = document(capsys, "backtest", write_site(tmp_path, inputs), "--years", 1)["years"]
    assert year["pv_kwh"] == pytest.approx(22_840.9, rel=0.005)
    assert year["load_kwh"] == pytest.approx(12_632.1, rel=0.01)
    assert year["arbitrage_eur"] > 0
