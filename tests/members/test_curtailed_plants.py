"""Bills for plants that held back. All load and PV is synthetic, and every answer is by hand."""

from contextlib import closing

import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt_sim import settle
from support.community import NEW_YEAR, NO_BATTERY, write_community

TERMS = {
    "tariff": {"sharing": "virtual", "import_eur_per_mwh": 300, "export_market_factor": 1},
    "site.timezone": "UTC",
}
IDLE = {"planner.activation_cost_eur_per_mwh": 10_000, "battery.capacity_kwh": 1}
LIMIT = {"grid.includes_meter": True, "grid.export_limit_kw": 8}
NOON = np.eye(24)[12]


def community(folder, members, settings=None, **series):
    keys = TERMS | (settings or {})
    return load_site(write_community(folder, members, keys, start=NEW_YEAR, **series))


def journalled(folder, hours):
    """Each is its number, the farm's PV as its meter saw it or None, and more of the ledger."""
    batch = Batch()
    for hour, pv_kwh, more in hours:
        row = {"charged_kwh": 0, "discharged_kwh": 0, "price_eur_per_mwh": 100}
        batch.ledger.append((time := NEW_YEAR + 3600 * hour, 3600, row | more))
        batch.members.append((time, 3600, {} if pv_kwh is None else {"farm": (pv_kwh, 0, 1)}))
    (folder / "state").mkdir()
    with closing(Journal(folder / "state/journal.sqlite")) as journal:
        journal.write(batch)


def held(kwh, at_own_limit=0):
    return {"plant.farm.curtailed_kwh": kwh, "curtailed_kwh": kwh + at_own_limit}


def farm(site, *days, columns=("export_kwh", "curtailed_kwh", "estimated_kwh")):
    return settle(site, *days, journal=True).members.loc[0, list(columns)].tolist()


def test_a_silent_plant_is_paid_for_its_file_less_what_it_held_back(tmp_path):
    site = community(tmp_path, {"farm": {"pv": [30] * 4, "curtailable": True}})
    hours = [(0, None, held(20)), (1, None, held(35)), (2, 12, held(18)), (3, None, held(0))]
    journalled(tmp_path, hours)
    row = settle(site, journal=True).members.loc[0]
    assert row["export_kwh"] == pytest.approx(10 + 0 + 12 + 30)
    assert row["metered_bill_eur"] == -5.2
    assert row["curtailed_kwh"] == 20 + 35 + 18
    origins = row[["estimated_kwh", "measured_kwh", "from_file_kwh"]].tolist()
    assert origins == pytest.approx([10, 12, 30])


def test_an_export_register_is_not_curtailed_twice(tmp_path):
    site = community(tmp_path, {"farm": {"exported": [10, 10], "curtailable": True}})
    journalled(tmp_path, [(0, None, held(20)), (1, None, held(0))])
    assert farm(site) == pytest.approx([20, 20, 0])


def test_an_hours_curtailment_falls_on_the_quarters_that_had_sun(tmp_path):
    members = {"farm": {"pv": [0, 0, 10, 30], "curtailable": True}}
    site = community(tmp_path, members, minutes=15)
    journalled(tmp_path, [(0, None, held(32))])
    assert farm(site) == pytest.approx([8, 32, 8])


def test_an_estimate_from_another_day_takes_its_sun_and_not_its_curtailment(tmp_path):
    site = community(tmp_path, {"farm": {"curtailable": True}}, price=[100] * 48)
    hours = [(hour, 0, {}) for hour in range(48)]
    hours[12], hours[36] = (12, 25, held(5)), (36, None, held(20))
    journalled(tmp_path, hours)
    assert farm(site, "2023-01-02", "2023-01-02") == pytest.approx([25 + 5 - 20, 20, 10])


def test_beside_a_battery_the_members_own_limit_counts_once(tmp_path):
    """The sun gives 30 kWh an hour, and the limit lets 10 pass."""
    members = {"farm": {"pv": [30] * 3, "curtailable": True, "export_limit_kw": 10}}
    site = community(tmp_path, members, {"battery.behind": "farm"})
    journalled(tmp_path, [(0, None, held(6, 20)), (1, 10, held(0, 20)), (2, None, held(0, 25))])
    assert farm(site) == pytest.approx([4 + 10 + 10, 26 + 20 + 20, 4])


@pytest.mark.parametrize("battery", [NO_BATTERY, IDLE], ids=["no battery", "idle battery"])
@pytest.mark.parametrize(
    ("settings", "own_limit_kw", "price", "exported_kwh"),
    [
        ({}, None, 100, [30, 10]),
        (LIMIT, None, 100, [9, 3]),  # The home's 4 kWh and the limit's 8, pro rata.
        (LIMIT, 10, 100, [6, 6]),
        ({}, None, -50, [0, 0]),
        ({"incentive.eur_per_mwh": 110}, None, -50, [3, 1]),  # Only shared energy pays.
    ],
)
def test_history_is_curtailed_with_or_without_a_battery(
    tmp_path, battery, settings, own_limit_kw, price, exported_kwh
):
    members = {
        name: {"pv": kwh * NOON, "curtailable": True} for name, kwh in (("a", 30), ("b", 10))
    }
    members["a"] |= {"export_limit_kw": own_limit_kw} if own_limit_kw else {}
    members["home"] = {"load": 4 * NOON}
    result = settle(community(tmp_path, members, battery | settings, price=[price] * 24))
    plants = result.members[:2]
    assert plants["export_kwh"].tolist() == pytest.approx(exported_kwh)
    assert plants["metered_bill_eur"].tolist() == [-kwh * price / 1000 for kwh in exported_kwh]
    assert plants["curtailed_kwh"].tolist() == [30 - exported_kwh[0], 10 - exported_kwh[1]]
    assert result.totals["curtailed_kwh"] == 40 - sum(exported_kwh)


def test_a_period_reports_only_its_own_curtailment(tmp_path):
    members = {"farm": {"pv": np.concatenate([30 * NOON, 20 * NOON]), "curtailable": True}}
    monthly = {"tariff": TERMS["tariff"] | {"capacity_eur_per_kw_month": 1}}
    site = community(tmp_path, members, NO_BATTERY | LIMIT | monthly)
    assert settle(site, "2023-01-02", "2023-01-02").totals["curtailed_kwh"] == 20 - 8


def test_without_a_battery_a_register_is_billed_as_it_was_read(tmp_path):
    members = {"farm": {"exported": 30 * NOON, "curtailable": True}}
    row = settle(community(tmp_path, members, NO_BATTERY, price=[-50] * 24)).members.loc[0]
    assert row[["export_kwh", "curtailed_kwh", "metered_bill_eur"]].tolist() == [30, 0, 1.5]
