"""Where a period, a journal or a local hour ends. Each answer is worked out by hand."""

from contextlib import closing

import pytest

from commonwatt import load_site
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.timebase import HOUR
from commonwatt_sim import settle
from support.community import write_community
from support.sites import START, at


def test_a_local_hour_that_the_clocks_skip_is_not_billed(tmp_path):
    """Adelaide's clocks go from 2:00 to 3:00 at 16:30 UTC."""
    changes = {
        "site.timezone": "Australia/Adelaide",
        "planner.step_minutes": 30,
        "tariff.import_eur_per_mwh": [{"value": 1000, "hours": [[2, 3]]}, {"value": 0}],
    }
    members, start = {"a": {"load": [1] * 24}}, at("2023-09-30T12:00Z")
    site = load_site(write_community(tmp_path, members, changes, start=start, minutes=30))
    assert settle(site).members["bill_alone_eur"].tolist() == [0]


def test_periods_add_up_across_a_gap_in_the_journal(tmp_path):
    """The daemon is down from noon to noon, and the month's peak of 5 kW falls in that time."""
    load = [1] * 26 + [5] + [1] * 45
    changes = {
        "site.timezone": "UTC",
        "tariff": {"import_eur_per_mwh": 100, "capacity_eur_per_kw_month": 30},
    }
    start = START - 24 * HOUR
    site = load_site(write_community(tmp_path, {"a": {"load": load}}, changes, start=start))
    idle = {"charged_kwh": 0.0, "discharged_kwh": 0.0, "price_eur_per_mwh": 100.0}
    rows = [(start + HOUR * hour, HOUR, idle) for hour in [*range(12), *range(36, 72)]]
    (tmp_path / "state").mkdir()
    with closing(Journal(tmp_path / "state/journal.sqlite")) as journal:
        journal.write(Batch(ledger=rows))
    days = ["2023-05-31", "2023-06-01", "2023-06-02"]
    bills = [settle(site, day, day, journal=True).members["bill_alone_eur"][0] for day in days]
    assert bills == pytest.approx([2.4 + 30 / 31, 2.8 + 5, 2.4 + 5], abs=0.005)
