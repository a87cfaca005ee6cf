"""A grid operator's file as the member table."""

import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.errors import InputError
from commonwatt_sim import settle
from support.cli import call, document
from support.community import write_journal
from support.operator_files import write_eda_report, write_edc_export
from support.sites import PLAIN, at, write_site

WRITERS = pytest.mark.parametrize(
    ("write", "suffix"), [(write_eda_report, "xlsx"), (write_edc_export, "csv")]
)
DAY = "2025-06-01"
IMPORTS, EXPORTS = {"1": [1] * 96, "2": [3] * 96}, {"9": [2] * 96}
UNEVEN = {"1": [1] * 96, "2": [0.5] * 96}
"""Pro rata would give 0.5 and 1.5."""
BATTERY = {"battery.capacity_kwh": 10, "planner.activation_cost_eur_per_mwh": 1}


def site_file(folder, file, settings=None):
    keys = {
        "site.timezone": "Europe/Vienna",
        "tariff": {"import_eur_per_mwh": 200, "export_eur_per_mwh": 50},
        "sharing": {"buyer_eur_per_mwh": 100, "seller_eur_per_mwh": 90, "interval_minutes": 15},
        "community.key": "metered",
        "member_table.file": str(file),
    }
    if "battery.capacity_kwh" not in (settings or {}):
        keys |= {key: None for key in PLAIN if key.startswith("battery")}
    return write_site(folder, keys | (settings or {}))


def settled(folder, file, settings=None, *days, **options):
    result = settle(load_site(site_file(folder, file, settings)), *days, **options)
    return result.totals, result.members.set_index("id")


def test_the_austrian_sample(tmp_path, shared, caplog):
    totals, members = settled(tmp_path, shared / "data/lookalikes/community-report.xlsx")
    assert members.import_kwh.tolist() == pytest.approx([27.688, 49.661, 13.768, 0, 0])
    assert members.export_kwh.tolist() == pytest.approx([0, 0, 0, 20.232, 9.195])
    assert members.shared_in_kwh[:3].tolist() == pytest.approx([7.304, 12.325, 4.175], abs=1e-3)
    assert at(totals["to"]) - at(totals["from"]) == 25 * 3600
    assert (totals["allocation"]["billed_on"], totals["allocation"]["differences"]) == (
        "operator",
        [],
    )
    assert [meter["name"] for meter in totals["meters_without_data"]] == ["Member F"]
    assert "0000006 (Member F)" in caplog.text


def test_the_czech_sample_is_billed_as_allocated_under_any_rule(tmp_path, shared):
    file = shared / "data/community/edc-two-days.csv"
    totals, _ = settled(tmp_path, file)
    plant = totals["allocation"]["differences"][0]
    assert (totals["shared_kwh"], plant["own_rule_out_kwh"]) == pytest.approx((35.55, 43.89))
    flats = [{"id": f"{n:018}", "share": 0.09 if n == 4 else 0.035} for n in range(2, 29)]
    rule = {"rule": "fixed", "rounds": 5, "round_down_kwh": 0.01, "interval_minutes": 15}
    totals, _ = settled(tmp_path, file, {"members": flats, "sharing": rule})
    assert totals["allocation"]["differences"] == []


@WRITERS
def test_bills_follow_the_operator_and_differences_are_told(tmp_path, capsys, write, suffix):
    site = site_file(tmp_path, write(tmp_path / f"a.{suffix}", DAY, IMPORTS, EXPORTS, got=UNEVEN))
    summary = document(capsys, "settle", site)
    # 96 and 48 kWh are bought at 0.10, and 144 sold at 0.09. The rest costs 0.20 or earns 0.05.
    bills = [(row["community_bill_eur"], row["supplier_bill_eur"]) for row in summary["members"]]
    assert bills == [(9.6, 0), (4.8, 48), (-12.96, -2.4)]
    first = summary["allocation"]["differences"][0]
    assert (first["id"], first["operator_in_kwh"], first["own_rule_in_kwh"]) == ("2", 48, 144)
    assert "2 got 48.000 kWh, and 144.000 by the site's rule" in call(capsys, "settle", site)[1]


@WRITERS
@pytest.mark.parametrize(("day", "count"), [("2025-03-30", 92), ("2025-10-26", 100)])
def test_days_when_clocks_change(tmp_path, write, suffix, day, count):
    file = write(tmp_path / f"a.{suffix}", day, {"1": np.arange(count)}, {"9": [10] * count})
    totals, members = settled(tmp_path, file, {}, day, day)
    assert at(totals["to"]) - at(totals["from"]) == 900 * count
    assert members.import_kwh["1"] == count * (count - 1) / 2
    assert members.shared_in_kwh["1"] == pytest.approx(45 + 10 * (count - 10))


@WRITERS
def test_meters_come_and_go_between_monthly_files(tmp_path, caplog, write, suffix):
    write(tmp_path / f"may.{suffix}", "2025-05-31", {"1": [1] * 96, "3": [1] * 96}, EXPORTS)
    write(tmp_path / f"june.{suffix}", DAY, IMPORTS, EXPORTS)
    totals, members = settled(tmp_path, f"*.{suffix}")
    assert members.shared_in_kwh.to_dict() == pytest.approx({"1": 144, "2": 144, "3": 96, "9": 0})
    assert totals["allocation"]["billed_on"] == "operator"
    assert "'2' joins on 2025-06-01" in caplog.text
    assert "'3' leaves on 2025-06-01" in caplog.text


def test_a_member_names_its_meters(tmp_path, caplog):
    write_edc_export(tmp_path / "may.csv", "2025-05-31", {"1": [1] * 96}, EXPORTS)
    write_edc_export(tmp_path / "june.csv", DAY, IMPORTS, EXPORTS)
    farm = {"members": [{"id": "farm", "meter_numbers": ["2", "9"]}]}
    row = settled(tmp_path, "*.csv", farm)[1].loc["farm"]
    kwh = row.import_kwh, row.export_kwh, row.shared_in_kwh, row.shared_out_kwh
    assert kwh == pytest.approx((288, 384, 144, 288))
    assert "It has no data from 2025-05-30T22:00" in caplog.text
    with pytest.raises(InputError, match="has no meter 7"):
        settled(tmp_path, "*.csv", {"members": [{"id": "farm", "meter_numbers": ["7"]}]})
    with pytest.raises(InputError, match="meter 2 is named twice"):
        settled(tmp_path, "*.csv", {"members": [{"id": n, "meter_numbers": ["2"]} for n in "ab"]})


def test_a_listed_member_without_data_is_reported(tmp_path):
    file = write_eda_report(
        tmp_path / "a.xlsx", DAY, IMPORTS, EXPORTS, without_data=["5"], quality="L3"
    )
    totals, members = settled(tmp_path, file, {"members": [{"id": "new", "meter_numbers": ["5"]}]})
    assert totals["meters_without_data"] == [{"meter": "5", "member": "new", "name": None}]
    assert members.estimated_kwh.to_dict() == {"1": 96, "2": 288, "9": 192}


def test_a_replayed_battery_sets_the_allocation_aside(tmp_path, caplog):
    file = write_edc_export(tmp_path / "a.csv", DAY, IMPORTS, EXPORTS, got=UNEVEN)
    totals, _ = settled(tmp_path, file, BATTERY | {"battery.behind": "2"})
    assert totals["allocation"]["billed_on"] == "own_rule"
    assert totals["shared_without_battery_kwh"] == pytest.approx(192)
    assert "not used for 24 h from 2025-05-31T22:00" in caplog.text
    assert "the battery is replayed" in totals["allocation"]["reason"]


def test_only_the_intervals_with_a_gap_follow_our_rule(tmp_path):
    imports = IMPORTS | {"1": [1] * 40 + [None] * 4 + [1] * 52}
    file = write_edc_export(tmp_path / "a.csv", DAY, imports, EXPORTS, got=UNEVEN)
    totals, members = settled(tmp_path, file)
    assert (totals["allocation"]["billed_on"], totals["allocation"]["own_rule_hours"]) == (
        "both",
        1,
    )
    assert (members.shared_in_kwh["1"], members.estimated_kwh["1"]) == pytest.approx((94, 4))


@pytest.mark.parametrize("battery", [{}, BATTERY | {"battery.behind": "2"}])
def test_the_operators_figures_go_before_a_live_meters(tmp_path, battery):
    file = write_edc_export(tmp_path / "a.csv", DAY, IMPORTS, EXPORTS, got=UNEVEN)
    live = {"1": (0, 7, 1), "2": (0, 7, 1), "9": (7, 0, 1)}
    start, charged = at("2025-05-31T22:00Z"), 2 * bool(battery)
    write_journal(tmp_path, [(start + 3600 * h, 60, charged * (h < 3), live) for h in range(25)])
    totals, members = settled(tmp_path, file, battery, DAY, DAY, journal=True)
    assert totals["allocation"]["billed_on"] == "operator"
    assert members.import_kwh.tolist() == pytest.approx([96, 288, 0])
    assert members.load_kwh["2"] == pytest.approx(288 - 3 * charged)
    assert members.community_bill_eur.tolist() == [9.6, 4.8, -12.96]
    totals, members = settled(tmp_path, file, battery, journal=True)
    assert (totals["allocation"]["own_rule_hours"], members.measured_kwh["1"]) == (1, 7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("00:15;00:30", "00:00;00:15", "row 3: .* is there twice"),
        ("00:15;00:30;2,0", "00:15;00:30;two", "meter 9, row 3: 'two' is not a number"),
        ("-3,0", "3,0", "import of meter 2 has the wrong sign"),
        ("-3,0", "-1e30", "meter 2, row 2: .* cannot be right"),
        ("01.06.2025;00:15", "a note\n01.06.2025;00:15", "row 3: 'a note' is not a time"),
        ("IN-2-O", "IN-1-O", "IN-1-O is there twice"),
        ("IN-2-O", "IN-2", "should be like IN-<meter>-O"),
    ],
)
def test_a_damaged_export_is_refused(tmp_path, old, new, message):
    file = write_edc_export(tmp_path / "a.csv", DAY, IMPORTS, EXPORTS)
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        settled(tmp_path, file)


def test_files_may_overlap_only_where_they_agree(tmp_path):
    for name in "ab":
        write_edc_export(tmp_path / f"{name}.csv", DAY, IMPORTS, EXPORTS)
    assert settled(tmp_path, "*.csv")[1].import_kwh["1"] == 96
    write_edc_export(tmp_path / "c.csv", DAY, IMPORTS, EXPORTS, got=UNEVEN)
    with pytest.raises(InputError, match=r"c\.csv: another file has a different value for meter"):
        settled(tmp_path, "*.csv")
