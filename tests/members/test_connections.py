"""Limits, money and dates where they cross. Each answer is worked out by hand."""

from dataclasses import astuple
from datetime import date

import numpy as np
import pytest

from commonwatt import InputError, load_site, plan
from commonwatt.errors import CheckError
from commonwatt.market.ledger import cash_eur
from commonwatt.market.market import Market
from commonwatt.timebase import DAY, HOUR
from commonwatt_sim import backtest, settle, study
from commonwatt_sim.settlement.bills import Bills
from commonwatt_sim.settlement.period import Period
from support.bench import Bench
from support.browser import report_text
from support.cli import call, refusal
from support.community import (
    EVENING,
    LOSSLESS,
    NEW_YEAR,
    NOON,
    two_members,
    write_community,
    write_journal,
)
from support.sites import START, at, make_site, write_site


def yearly_cash(site, **length):
    return [cash_eur(year) for year in backtest(site, **length).summary()["years"]]


def test_grid_limits_are_worth_what_the_same_battery_limits_are(shared):
    def first_year(section, *keys):
        limits = {f"{section}.{key}": 20 for key in keys}
        result = backtest(load_site(shared / "reference/florence.toml", limits), years=1)
        assert result.steps["planned_kwh"].abs().max() == pytest.approx(20)
        return cash_eur(result.lifetime.years[0])

    by_grid = first_year("grid", "import_limit_kw", "export_limit_kw")
    assert by_grid == pytest.approx(5154, abs=1)
    assert by_grid == pytest.approx(first_year("battery", "max_charge_kw", "max_discharge_kw"))


def test_the_plan_sells_once_the_pv_has_left_room_on_the_connection(tmp_path):
    price = ([100] * 12 + [300] + [200] * 7 + [100] * 4) * 2
    changes = LOSSLESS | {"grid.export_limit_kw": 50, "grid.includes_meter": True}
    site = make_site(tmp_path, changes, price=price, pv=([50] * 15 + [0] * 9) * 2)
    assert yearly_cash(site, days=2) == [pytest.approx(20)]
    assert plan(site, "2023-06-01T00:00Z", 1.0)["power_kw"].iloc[:15].min() == 0


def test_prices_that_change_at_half_past_ask_for_shorter_steps(tmp_path, capsys):
    changes = LOSSLESS | {"site.timezone": "Australia/Adelaide"}
    site = write_site(tmp_path, changes, start=START + HOUR // 2, price=[200, 100] * 25)
    assert "planner.step_minutes = 30" in refusal(capsys, "backtest", site, "--days", 2)
    halved = load_site(site, {"planner.step_minutes": 30})
    assert yearly_cash(halved, days=2) == [pytest.approx(23 * 10)]  # The last sale is cut off.


def peaky_host(folder):
    load = np.full(720, 2.0)
    load[4 * 24 + 18], load[19 * 24 + 18] = 12, 8
    changes = LOSSLESS | {"battery.behind": "host", "battery.capacity_kwh": 10}
    changes["planner.replan_minutes"] = 12 * 60
    changes["tariff"] = {"import_eur_per_mwh": 200, "capacity_eur_per_kw_month": 10}
    members = {"host": {"load": load}, "flat": {"load": [1] * 720}}
    return load_site(write_community(folder, members, changes, start=at("2023-06-01T00:00+02:00")))


def test_payouts_for_half_a_month_are_the_communitys_cash(tmp_path):
    site = peaky_host(tmp_path)
    first, second, whole = (
        settle(site, f"2023-06-{a:02}", f"2023-06-{b}") for a, b in [(1, 15), (16, 30), (1, 30)]
    )
    assert round(second.members["payout_eur"].sum(), 2) == second.totals["community_cash_eur"] == 0
    # The month's peak of 12 kW is paid for in its second half too.
    assert second.members["bill_alone_eur"][0] == pytest.approx(0.2 * 726 + 12 * 10 / 2)
    assert first.totals["benefit_eur"] + second.totals["benefit_eur"] == pytest.approx(
        whole.totals["benefit_eur"], abs=0.0101
    )
    assert whole.totals["benefit_eur"] > 80


def test_settle_fails_if_the_ledger_and_the_bills_disagree(tmp_path, monkeypatch):
    value = Market.value
    monkeypatch.setattr(
        Market,
        "value",
        lambda *given: (v := value(*given)) | {"sharing_eur": v["sharing_eur"] + 1e-4},
    )
    with pytest.raises(CheckError, match="No statement is made"):
        settle(peaky_host(tmp_path))


def test_settle_fails_if_money_goes_astray_between_the_bills_and_the_payouts(tmp_path, monkeypatch):
    """The cash and the payouts both gain a euro, and so still equal each other."""
    bills = Period.bills

    def with_a_euro_too_much(period, with_battery):
        made = bills(period, with_battery=with_battery)
        return Gifted(*astuple(made)) if with_battery else made

    class Gifted(Bills):
        incentive_eur = property(lambda self: self.incentives_eur.sum() + 1)
        community_eur = property(lambda self: Bills(*astuple(self)).community_eur)

    monkeypatch.setattr(Period, "bills", with_a_euro_too_much)
    with pytest.raises(CheckError, match="After their payouts"):
        settle(peaky_host(tmp_path))


HALVED = {"tariff.changes": [{"valid_from": date(2024, 1, 1), "import_eur_per_mwh": 100}]}
DATED = [
    (HALVED, [730, 365, 365]),
    ({"members.0.leaves": date(2023, 7, 1)}, [362, 0, 0]),
    ({"members.1.joins": date(2023, 7, 1)}, [368, 730, 730]),
]


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "expected"), DATED)
def test_dated_events_follow_the_replays_clock(tmp_path, changes, expected):
    file = two_members(tmp_path, 365)
    # With hourly plans, the last 5 kWh are always worth as much tomorrow, and stay in the battery.
    assert yearly_cash(load_site(file, changes), years=3) == pytest.approx(expected, abs=1.001)
    changes = changes | {"planner.replan_minutes": 24 * 60}
    swept = study(
        load_site(file, changes | {"study.years": 3}),
        {"battery.capacity_kwh": [10]},
        folder=tmp_path,
    ).scenarios[0]
    assert list(map(cash_eur, swept.winner.lifetime.years)) == pytest.approx(expected)
    # Forecasts take some days to learn that a member has come or gone.
    assert list(map(cash_eur, swept.realistic.lifetime.years)) == pytest.approx(expected, abs=25)


def test_a_tariff_that_ends_during_the_replay_gets_a_warning(tmp_path, caplog):
    site = load_site(two_members(tmp_path, 2), {"tariff.valid_until": date(2023, 1, 3)})
    backtest(site, days=3)
    assert not caplog.text
    backtest(site, days=4)
    assert "until 2023-01-03" in caplog.text


def test_a_file_that_begins_with_the_membership_is_estimated_in_later_years(tmp_path, caplog):
    file = two_members(tmp_path, 365)
    lines = (tmp_path / "1-load.csv").read_text().splitlines(keepends=True)
    (tmp_path / "1-load.csv").write_text("".join([lines[0], *lines[1 + 181 * 24 :]]))
    site = load_site(file, {"members.1.joins": date(2023, 7, 1)})
    assert (yearly_cash(site, years=1), caplog.text) == ([pytest.approx(368)], "")
    assert yearly_cash(site, years=2) == pytest.approx([368, 730])
    assert "'home' lack dates" in caplog.text


def test_a_plan_counts_the_members_of_its_own_day(tmp_path):
    changes = {f"{key}.align": "calendar" for key in ("members.0.pv", "members.1.load")}
    changes |= {"inputs.price.align": "calendar", "members.0.leaves": date(2025, 3, 1)}
    site = load_site(two_members(tmp_path, 365), changes)
    assert [plan(site, f"2025-{m}-10T00:00Z", 0)["pv_kw"].sum() for m in ("02", "03")] == [10, 0]


def test_a_battery_idles_while_its_host_is_no_member(tmp_path, caplog):
    changes = {"battery.behind": "roof", "members.0.leaves": date(2023, 1, 3)}
    result = backtest(load_site(two_members(tmp_path, 4), changes), days=4)
    assert result.steps["power_kw"].iloc[48:].abs().max() == 0
    assert result.steps["charged_kwh"].sum() == pytest.approx(20)
    assert "stays idle" in caplog.text


def test_the_battery_is_not_spared_a_fee_that_it_does_not_pay(tmp_path):
    changes = {
        "tariff.import_eur_per_mwh": 100,
        "tariff.distribution_eur_per_mwh": 80,
        "tariff.shared_exempt_from": ["distribution"],
        "tariff.battery_pays_network_fees": False,
    }
    result = settle(load_site(two_members(tmp_path, 1), changes))
    assert result.totals["benefit_eur"] == result.members["bill_alone_eur"][1] == 1.80
    # The battery buys and sells at the internal price of 50, so it leaves the community no cash.
    assert result.members["metered_bill_eur"].tolist() == [-0.5, 0.5]
    assert result.totals["community_cash_eur"] == 0


def test_an_hour_that_is_shared_already_is_left_alone(tmp_path):
    members = {"host": {"pv": [2, 0, 0, 0] * 24}, "flat": {"load": [0, 0, 2, 0] * 24}}
    changes = LOSSLESS | {
        "battery.behind": "host",
        "battery.charge_efficiency": 0.95,
        "battery.discharge_efficiency": 0.95,
        "planner.step_minutes": 15,
        "incentive.eur_per_mwh": 110,
        "tariff": {"sharing": "virtual", "import_eur_per_mwh": 250, "export_eur_per_mwh": 100},
    }
    site = load_site(write_community(tmp_path, members, changes, minutes=15))
    assert plan(site, "2023-06-01T00:00Z", 0).attrs["objective_eur"] == 0
    assert backtest(site, days=1).steps["power_kw"].abs().max() == 0


@pytest.mark.parametrize("behind", ["host", None])
def test_curtailed_pv_serves_nobody_wherever_the_battery_sits(tmp_path, behind):
    members = {"host": {"pv": [20] * 24, "export_limit_kw": 5}, "flat": {"load": [15] * 24}}
    changes = {"battery.behind": behind, "battery.max_charge_kw": 0}
    site = load_site(write_community(tmp_path, members, changes, carbon=[500] * 24))
    [day] = backtest(site, days=1).summary()["years"]
    assert day["emissions_kg"] == day["emissions_without_battery_kg"] == pytest.approx(120)
    assert day["self_sufficiency_index"] == pytest.approx(1 / 3)
    assert (day["from_grid_kwh"], day["to_grid_kwh"], day["pv_kwh"]) == (240, 0, 120)


@pytest.mark.slow
def test_seasons_follow_the_data_across_the_end_of_an_odd_history(tmp_path):
    january = [{"value": 400, "months": [1]}, {"value": 100}]
    file = two_members(tmp_path, 400, {"planner.replan_minutes": 24 * 60})
    for foresight in ("perfect", "realistic"):
        changes = {"tariff.import_eur_per_mwh": january, "replay.foresight": foresight}
        assert yearly_cash(load_site(file, changes), years=2)[1] == pytest.approx(551, abs=1)
    site = load_site(file, changes | {"study.years": 2, "study.realistic": False})
    [swept] = study(site, {"battery.capacity_kwh": [10]}, folder=tmp_path).scenarios
    assert cash_eur(swept.winner.lifetime.years[1]) == pytest.approx(551, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data_days", "length", "expected"),
    [(365, {"days": 3}, [50 * 3 / 31]), (365, {"years": 2}, [600, 600]), (3, {"years": 1}, [600])],
)
def test_a_capacity_charge_counts_by_the_part_of_the_month(tmp_path, data_days, length, expected):
    changes = LOSSLESS | {
        "battery.behind": "host",
        "battery.max_discharge_kw": 5,
        "planner.replan_minutes": 24 * 60,
        "site.timezone": "UTC",
        "tariff": {"capacity_eur_per_kw_month": 10},
    }
    members = {"host": {"load": (2 + 2 * EVENING).tolist() * data_days}}
    file = write_community(tmp_path, members, changes, start=NEW_YEAR + 14 * DAY)
    assert yearly_cash(load_site(file), **length) == pytest.approx(expected)


NETTED = {"tariff.import_eur_per_mwh": 200}


def test_each_member_is_settled_from_its_own_source(tmp_path):
    site = write_community(tmp_path, {"live": {}, "filed": {"load": [2] * 24}}, NETTED)
    write_journal(tmp_path, [(START + HOUR * h, 60, 0, {"live": (0, 1, 1)}) for h in range(24)])
    members = settle(load_site(site), journal=True).members
    assert members["bill_alone_eur"].tolist() == [4.8, 9.6]
    origins = members[["measured_kwh", "from_file_kwh", "estimated_kwh"]]
    assert origins.to_numpy().tolist() == [[24, 0, 0], [0, 48, 0]]


def test_energy_that_a_silent_member_took_is_not_shared_twice(tmp_path, caplog):
    members = {"roof": {"pv": NOON}, "flat": {"load": NOON}}
    site = load_site(write_community(tmp_path, members, NETTED))
    steps = [
        (START + HOUR * h, 60, kwh, {"roof": (kwh, 0, 1)}) for h, kwh in enumerate(NOON.tolist())
    ]
    write_journal(tmp_path, steps)
    totals = settle(site, journal=True).totals
    assert totals["shared_kwh"] == 10
    # Sharing saves 2 EUR, and the battery buys its 10 kWh from the grid.
    assert (totals["benefit_eur"], totals["community_cash_eur"]) == (0, -2)
    assert "it earned -2.00 EUR" in caplog.text


@pytest.mark.slow
def test_a_statement_says_how_much_was_measured(tmp_path, capsys):
    file = write_community(tmp_path, {"a": {}}, NETTED, price=[100])
    bench = Bench(site=load_site(file))
    meters = bench.manager.meters.members
    meters.closed_step(START)
    for bench.time in range(START, START + 12 * 60 + 1, 10):  # The last one holds for a minute.
        bench.read_meter(0, 6, member="a")
    write_journal(tmp_path, [(START, 60, 0, meters.closed_step(START + HOUR)[2])])
    assert call(capsys, "settle", file, "--journal", "--out", tmp_path)[0] == 0
    text = " ".join(report_text(tmp_path / "statements/001-a.html", charts=0).split())
    assert "Read live from your meter 1.3 kWh (22%)" in text
    assert "Estimated 4.7 kWh (78%)" in text


def test_a_silent_members_hours_are_estimated_from_its_other_days(tmp_path, caplog):
    site = write_community(tmp_path, {"a": {}, "gone": {"leaves": "2023-01-01"}}, NETTED, price=[1])
    heard = [{"a": (0, h % 24, 1)} if h < 48 else {} for h in range(72)]
    write_journal(tmp_path, [(START + HOUR * h, 60, 0, one) for h, one in enumerate(heard)])
    row = settle(load_site(site), journal=True).members.iloc[0]
    assert (row["measured_kwh"], row["estimated_kwh"]) == (2 * 276, 276)
    assert "24 h, which are estimated" in caplog.text
    with pytest.raises(InputError, match="'gone' has no readings"):
        settle(load_site(site, {"members.1.leaves": "2024-01-01"}), journal=True)


def test_a_period_with_two_lengths_of_step_is_settled_whole(tmp_path):
    """The roof's hourly reading is spread evenly, so it meets the flat for one quarter."""
    members = {"roof": {}, "flat": {"load": [0, 0, 4, 0] * 2}}
    site = write_community(tmp_path, members, NETTED, minutes=15)
    quarters = [(START + HOUR + 900 * q, 15, 0, {"roof": (4 * (q == 0), 0, 1)}) for q in range(4)]
    write_journal(tmp_path, [(START, 60, 0, {"roof": (4, 0, 1)}), *quarters])
    result = settle(load_site(site), journal=True)
    assert (result.totals["shared_kwh"], result.members["import_kwh"][1]) == (1, 8)


def test_a_net_meter_given_as_load_has_indices_from_0_to_1(tmp_path, caplog):
    site = make_site(
        tmp_path, {"battery.max_charge_kw": 0}, price=[100] * 24, load=[5] * 20 + [-20] * 4
    )
    [day] = backtest(site, days=1).summary()["years"]
    assert (day["self_sufficiency_index"], day["self_consumption_index"]) == (0, 0)
    assert "net meter" in caplog.text


@pytest.mark.parametrize("behind", [None, "home", "roof"])
def test_standby_is_a_load_at_the_batterys_meter(tmp_path, behind):
    """It takes 2 kWh of free surplus and buys 22 at 200. That leaves 8 kWh to move."""
    site = load_site(
        two_members(tmp_path, 1),
        {"battery.standby_kw": 1, "battery.behind": behind, "planner.replan_minutes": 1440},
    )
    result = backtest(site, days=1)
    assert result.summary()["years"][0]["standby_eur"] == pytest.approx(-4.4)
    assert result.steps["charged_kwh"].sum() == pytest.approx(8)
    assert settle(site).totals["benefit_eur"] == pytest.approx(1.6 - 4.4)


def test_standby_takes_its_share_of_a_limit(tmp_path):
    changes = {"battery.standby_kw": 1, "grid.import_limit_kw": 10, "grid.export_limit_kw": 10}
    site = make_site(tmp_path, LOSSLESS | changes, price=[10, 20, 300] + [0] * 21)
    assert plan(site, "2023-06-01T00:00Z", 0)["power_kw"].iloc[:3].tolist() == [9, 2, -11]
