"""What the books make of hours in which the meter said nothing."""

import pytest

from commonwatt.adapters.sources import LiveSources
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.market.energy_book import EnergyBook
from commonwatt.market.ledger import Ledger
from commonwatt.market.market import Market
from commonwatt.timebase import HOUR
from support.sites import START, make_site


def booked(folder, metered_hours, **series):
    """The battery takes 10 kWh in each of four hours, beside 20 kW of PV and 30 kW of load."""
    site = make_site(folder, {"incentive.eur_per_mwh": 110}, price=[100] * 4, pv=[20] * 4, **series)
    sources = LiveSources(site)
    sources.refresh()
    forecaster, energy = Forecaster(site, sources), EnergyBook(HOUR)
    ledger = Ledger(Market(site), [energy])
    for hour in range(metered_hours):
        forecaster.observe(START + hour * HOUR, 20, 30)
    energy.book(START, START + 4 * HOUR, 10, 10, 0.5)
    closed = ledger.close_hours(START + 4 * HOUR, forecaster.actuals)
    return ledger, [row for entries in closed for _, row in entries.rows()]


def test_an_unknown_load_earns_no_incentive_and_is_marked(tmp_path):
    ledger, rows = booked(tmp_path, metered_hours=1)
    assert ledger.totals["incentive_eur"] == 0
    assert [row["estimated_kwh"] for row in rows] == [0, 10, 10, 10]
    assert [row.get("load_kwh") for row in rows] == [30, None, None, None]


def test_a_file_stands_in_for_a_silent_meter_and_is_marked(tmp_path):
    _, rows = booked(tmp_path, metered_hours=2, load=[25] * 4)
    assert [row["load_kwh"] for row in rows] == [30, 30, 25, 25]
    assert [row["estimated_kwh"] for row in rows] == [0, 0, 10, 10]


def test_a_site_with_no_meter_books_its_files_as_they_are(tmp_path):
    ledger, rows = booked(tmp_path, metered_hours=0, load=[5] * 4)
    assert [row["surplus_kwh"] for row in rows] == pytest.approx([15] * 4)
    assert "estimated_kwh" not in ledger.totals
