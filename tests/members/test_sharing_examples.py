"""Sharing rules and tariffs on examples that can be worked out by hand, and on operators' files."""

import csv
from pathlib import Path

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

from commonwatt import InputError, load_site, plan
from commonwatt.sharing.rule import Rule, allocate
from commonwatt_sim import backtest, settle
from support.cli import call, document
from support.community import LOSSLESS, write_community
from support.sites import PLAIN, START, at, write_series

NO_BATTERY = {key: None for key in PLAIN if not key.startswith("site.")} | {"site.timezone": "UTC"}
NO_PRICE = dict.fromkeys(f"inputs.price.{key}" for key in ("file", "unit", "column"))
PRICES = {"import_eur_per_mwh": 300, "export_eur_per_mwh": 50}


def site_of(folder, members, settings, **keys):
    return load_site(write_community(folder, members, NO_BATTERY | NO_PRICE | settings, **keys))


def column(site, name, *days):
    return settle(site, *days).members.set_index("id")[name].to_dict()


def at_steps(steps, **kwh):
    """`at_steps(24, s3=2)` is a day with 2 kWh in step 3."""
    return [kwh.get(f"s{step}", 0) for step in range(steps)]


def test_agreed_prices_and_factors_with_no_battery_and_no_price_file(tmp_path, capsys):
    tariff = {"import_eur_per_mwh": 150, "distribution_eur_per_mwh": 80, "tax_eur_per_mwh": 15}
    sharing = {"buyer_eur_per_mwh": 100, "seller_eur_per_mwh": 90}
    sharing["fee_factors"] = {"distribution": 0.43, "tax": 0}
    members = {"home": {"load": [40, 60]}, "roof": {"pv": [50, 0]}}
    site_of(tmp_path, members, {"tariff": tariff | {"export_eur_per_mwh": 50}, "sharing": sharing})
    file = tmp_path / "site.toml"
    result = document(capsys, "settle", file)
    bills = [(m["supplier_bill_eur"], m["community_bill_eur"]) for m in result["members"]]
    assert bills == [(16.08, 4.0), (-0.5, -3.6)]
    assert result["community_cash_eur"] == 0.4
    assert sum(member["due_eur"] for member in result["members"]) == pytest.approx(0)
    assert call(capsys, "check", file, "--offline")[0] == 0
    for command in (
        ["backtest"],
        ["run"],
        ["study"],
        ["status"],
        ["plan", "--soc", 1, "--at", "2023-06-01T00:00"],
    ):
        code, _, errors = call(capsys, command[0], file, *command[1:])
        assert (code, "battery: is required" in errors) == (2, True), command
    with pytest.raises(InputError, match=r"inputs\.price is required, because the tariff follows"):
        settle(load_site(file, {"tariff.export_market_factor": 1}))


def test_an_agreed_price_changes_on_its_day_and_the_other_stays(tmp_path):
    members = {"home": {"load": 3 * at_steps(24, s0=10)}, "roof": {"pv": 3 * at_steps(24, s0=10)}}
    sharing = {"buyer_eur_per_mwh": 100, "seller_eur_per_mwh": 90}
    sharing["changes"] = [
        {"valid_from": "2023-06-02", "buyer_eur_per_mwh": 130},
        {"valid_from": "2023-06-03", "seller_eur_per_mwh": 0},
    ]
    settings = {"tariff": {"import_eur_per_mwh": 200}, "sharing": sharing}
    site = site_of(tmp_path, members, settings)
    assert column(site, "community_bill_eur") == {"home": 3.6, "roof": -1.8}
    del sharing["buyer_eur_per_mwh"]
    with pytest.raises(InputError, match="give the earlier buyer_eur_per_mwh"):
        site_of(tmp_path, members, settings)


@pytest.mark.parametrize(("cap", "of_a"), [("energy_cost", 1.5), ("none", -4.5)])
def test_the_leftover_is_the_consumers_up_to_the_monthly_cap(tmp_path, cap, of_a):
    members = {
        "a": {"load": 30 * at_steps(24, s12=1, s22=1), "share": 0.5},
        "b": {"load": 30 * at_steps(24, s12=8, s22=10), "share": 0.5},
        "roof": {"pv": 30 * at_steps(24, s12=10)},
    }
    tariff = {"import_eur_per_mwh": 200, "distribution_eur_per_mwh": 50, "export_cap": cap}
    sharing = {"rule": "fixed", "leftover": "consumer", "fee_factors": {"distribution": 0}}
    sharing |= {"buyer_eur_per_mwh": 0, "seller_eur_per_mwh": 0}
    settings = {"tariff": tariff | {"export_eur_per_mwh": 100}, "sharing": sharing}
    site = site_of(tmp_path, members, settings)
    assert column(site, "supplier_bill_eur") == {"a": of_a, "b": 97.5, "roof": 0}
    halves = [column(site, "supplier_bill_eur", *days)["a"] for days in HALVES]
    assert sum(halves) == pytest.approx(of_a)


HALVES = ("2023-06-01", "2023-06-10"), ("2023-06-11", "2023-06-30")


@pytest.mark.parametrize(
    ("keys", "kwh"),
    [({}, [2, 1, 5]), ({"rounds": 2}, [2.4, 1, 6]), ({"then_pro_rata": True}, [3, 1, 6])],
)
def test_fixed_shares_in_rounds(tmp_path, keys, kwh):
    pairs = zip("abc", (0.2, 0.3, 0.5), (5, 1, 8), strict=True)
    members = {name: {"load": [load, 0], "share": share} for name, share, load in pairs}
    settings = {"tariff": PRICES, "sharing": {"rule": "fixed"} | keys}
    site = site_of(tmp_path, members | {"roof": {"pv": [10, 0]}}, settings)
    assert [*column(site, "shared_in_kwh").values()] == pytest.approx([*kwh, 0])


def test_a_share_may_be_a_series_and_too_much_is_refused_with_its_time(tmp_path):
    share = {"file": str(write_series(tmp_path / "share.csv", [20, 70])), "unit": "%"}
    members = {"a": {"load": [9, 9], "share": share}, "roof": {"pv": [10, 10], "share": 0.3}}
    site = site_of(tmp_path, members, {"tariff": PRICES, "sharing.rule": "fixed"})
    assert column(site, "shared_in_kwh")["a"] == pytest.approx(9)
    with pytest.raises(InputError, match=r"at 2023-06-01T01:00.* the shares add up to 1\.1"):
        settle(load_site(tmp_path / "site.toml", {"members.1.share": 0.4}))


def test_the_key_split_divides_the_cash_and_keeps_a_fund(tmp_path):
    members = {"a": {"pv": [30, 0]}, "b": {"pv": [10, 0]}}
    members |= {"c": {"load": [20, 0]}, "d": {"load": [20, 70]}}
    split = {"producers": 0.4, "consumers": 0.4, "fund": 0.2}
    settings = {"tariff": PRICES, "incentive.eur_per_mwh": 2500}
    result = settle(
        site_of(tmp_path, members, settings | {"community": {"key": "split", "split": split}})
    )
    assert result.members["payout_eur"].tolist() == [30, 10, 20, 20]
    assert result.totals["community_cash"]["fund_eur"] == -20


def test_the_czech_operators_allocation_is_matched_in_every_interval(shared, tmp_path):
    text = (shared / "data/community/edc-two-days.csv").read_text("utf-8-sig")
    rows = list(csv.reader(text.splitlines(), delimiter=";"))[1:]
    kwh = np.array([[float(cell.replace(",", ".")) for cell in row[3:59]] for row in rows]).T
    plant, flats, got = kwh[0], -kwh[2::2], kwh[3::2] - kwh[2::2]
    shares = np.where(np.arange(27) == 2, 0.09, 0.035)
    fed = np.array([plant, 0 * plant])
    ours = allocate(Rule(5, False, 0.01), flats.copy(), fed, shares[:, None], 27).got_kwh
    assert np.abs(ours - got).max() < 1e-9

    members = {f"{n}": {"imported": flats[n], "share": shares[n]} for n in range(27)}
    members["plant"] = {"exported": plant}
    sharing = {"rule": "fixed", "rounds": 5, "round_down_kwh": 0.01}
    for rule, total in ((sharing, 35.55), ({}, 43.89)):
        site = site_of(tmp_path, members, {"tariff": PRICES, "sharing": rule}, minutes=15)
        assert settle(site).totals["shared_kwh"] == pytest.approx(total, abs=0.005)


def test_the_austrian_operators_allocation_is_pro_rata(shared, tmp_path):
    book = CalamineWorkbook.from_path(shared / "data/lookalikes/community-report.xlsx")
    rows = book.get_sheet_by_name("Energiedaten").to_python()
    codes, members = next(row for row in rows if row[0] == "Metercode"), {}
    for number, code in enumerate(codes[:-1]):  # Totals come last.
        for words, key in (("Gesamtverbrauch", "imported"), ("Gesamte gemeinsch", "exported")):
            if code.startswith(words):
                members[f"{number}"] = {key: [row[number] for row in rows[11:111]]}
    got = column(site_of(tmp_path, members, {"tariff": PRICES}, minutes=15), "shared_in_kwh")
    assert [*got.values()] == pytest.approx([7.304, 12.325, 4.175, 0, 0], abs=0.0005)


@pytest.mark.parametrize("step", [15, 30, 60])
def test_a_bill_follows_the_meter_at_any_planner_step(tmp_path, step):
    members = {"home": {"load": at_steps(96, s48=2), "pv": at_steps(96, s50=2)}}
    settings = {"tariff": PRICES | {"capacity_eur_per_kw_month": 30}, "planner.step_minutes": step}
    assert column(site_of(tmp_path, members, settings, minutes=15), "bill_alone_eur")["home"] == 8.5


def test_a_meters_two_registers_stay_apart(tmp_path):
    members = {"home": {"imported": [2, 0, 0, 0], "exported": [2, 0, 0, 0]}}
    site = site_of(tmp_path, members, {"tariff": PRICES | {"export_eur_per_mwh": 80}}, minutes=15)
    assert column(site, "bill_alone_eur") == {"home": 0.44}


@pytest.mark.parametrize(
    ("zone", "day", "key", "before", "after"),
    [
        ("Europe/Madrid", "2025-04-18", "working_dates", 1, 3),
        ("Europe/Stockholm", "2025-12-24", "holidays", 3, 1),
    ],
)
def test_a_tariff_has_its_own_holidays(tmp_path, zone, day, key, before, after):
    slots = [{"value": 300, "days": "working"}, {"value": 100}]
    for dates, eur in (([], before), ([day], after)):
        settings = {"site.timezone": zone, "tariff": {"import_eur_per_mwh": slots, key: dates}}
        site = site_of(tmp_path, {"a": {"load": [10, 0]}}, settings, start=at(f"{day}T10:00Z"))
        assert column(site, "bill_alone_eur") == {"a": eur}


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Dublin"])
@pytest.mark.parametrize(("clock", "eur"), [("standard", 1.3), ("local", 3.3)])
def test_half_hours_on_a_clock_that_ignores_summer_time(tmp_path, zone, clock, eur):
    slots = [{"value": 100, "hours": ["00:30", "07:30"]}, {"value": 300}]
    settings = {"site.timezone": zone, "tariff": {"import_eur_per_mwh": slots, "clock": clock}}
    members = {"a": {"load": [10, 1]}}
    site = site_of(tmp_path, members, settings, start=START + 7 * 3600, minutes=30)
    assert column(site, "bill_alone_eur") == {"a": eur}


def test_the_battery_stores_the_export_that_a_negative_price_leaves_unpaid(tmp_path):
    members = {"home": {"pv": at_steps(24, s9=10, s12=10), "load": at_steps(24, s19=10)}}
    tariff = {"import_eur_per_mwh": 300, "export_eur_per_mwh": 80, "export_when_negative": False}
    settings = LOSSLESS | {"tariff": tariff, "battery.behind": "home", "battery.capacity_kwh": 10}
    price = [-5 if hour == 9 else 50 for hour in range(24)]
    site = load_site(write_community(tmp_path, members, settings, price=price))
    assert column(site, "bill_alone_eur") == {"home": 2.2}
    assert backtest(site, days=1).steps["charged_kwh"].tolist() == pytest.approx(
        at_steps(24, s9=10)
    )


def test_no_incentive_is_earned_or_sought_without_a_plant():
    file = Path(__file__).parents[2] / "config/building.toml"
    dark = {f"members.{n}.pv.scale": 0 for n, m in enumerate(load_site(file).members) if m.pv}
    paid, unpaid = (
        backtest(load_site(file, dark | more), days=20).steps
        for more in ({}, {"incentive.scale": 0})
    )
    assert paid["incentive_eur"].sum() == 0
    assert paid["power_kw"].tolist() == pytest.approx(unpaid["power_kw"].tolist(), abs=1e-6)


@pytest.mark.parametrize(("eligible", "eur"), [(True, 0.4), (False, 0)])
def test_stored_generation_earns_the_incentive_and_resold_energy_does_not(tmp_path, eligible, eur):
    """The battery stores the roof's 4 kWh, and 6 more that are cheap. The flat takes all 10."""
    roof = {"pv": at_steps(24, s10=4), "incentive_eligible": eligible}
    members = {"roof": roof, "flat": {"load": at_steps(24, s19=10)}}
    settings = LOSSLESS | {"battery.behind": "roof", "battery.capacity_kwh": 10}
    settings |= {"incentive.eur_per_mwh": 100}
    price = [{10: 10, 19: 400}.get(hour, 100) for hour in range(24)]
    site = load_site(write_community(tmp_path, members, settings, price=price))
    totals = settle(site).totals
    assert (totals["shared_kwh"], totals["community_cash"]["incentive_eur"]) == (10, eur)
    promised = plan(site, "2023-06-01T00:00Z", 0).attrs["objective_eur"]
    assert promised == pytest.approx(3.9 + eur - 0.01)


def test_plans_that_are_coarser_than_bills_are_said_to_be(tmp_path, caplog):
    members = {"home": {"load": [1] * 96}}
    site = load_site(write_community(tmp_path, members, {"tariff": PRICES}, minutes=15))
    [note] = backtest(site, days=1).summary()["caveats"]
    assert "steps of 60 minutes, and the meters bill every 15" in note
    assert note in caplog.messages
