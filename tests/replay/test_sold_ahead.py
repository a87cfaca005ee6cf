"""Replays with bids and reserve, against sums worked out by hand."""

import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.series.history import load_history
from commonwatt_sim import backtest, settle
from commonwatt_sim.replay import activation
from commonwatt_sim.replay.compiled import compiled_lifetime
from commonwatt_sim.report.study import scenario_facts
from commonwatt_sim.studies.grid import list_runs
from commonwatt_sim.studies.result import Outcome, Scenario
from commonwatt_sim.studies.what_if import other_markets
from support.cli import call
from support.community import EVENING, NOON, write_community
from support.sites import at, make_site, write_site

RESERVE = {
    "battery.charge_efficiency": 1,
    "planner.activation_cost_eur_per_mwh": 10,
    "ageing.update_days": 36_500,
    "reserve.activation_share": 0,
    "reserve.aggregator_share": 0.25,
    "reserve.block_hours": 12,
}
MIDNIGHT = at("2023-06-01T00:00+02:00")


def flat(minutes=60, start=MIDNIGHT):
    """Nothing to gain by trading, and 0.1 EUR for a kW of reserve in each hour."""
    prices = [100] * (4 * 24 * 60 // minutes)
    return {"start": start, "minutes": minutes, "price": prices, "reserve_price": prices}


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(
    ("eve", "day", "hours"),
    [("2023-03-25T00:00+01:00", "2023-03-26", 23), ("2023-10-28T00:00+02:00", "2023-10-29", 25)],
)
def test_a_day_on_which_the_clocks_change_is_paid_for_its_own_hours(
    tmp_path, minutes, eve, day, hours
):
    settings = RESERVE | {"planner.step_minutes": minutes}
    steps = backtest(make_site(tmp_path, settings, **flat(minutes, at(eve))), days=3).steps
    paid = steps["reserve_eur"].tz_convert("Europe/Rome")
    assert paid[eve[:10]].sum() == 0
    assert paid[day].sum() == pytest.approx(100 / 1.25 * hours * 0.1 * 0.75)


@pytest.mark.parametrize(
    ("settings", "kw"),
    [
        ({"grid.export_limit_kw": 30}, 30 / 1.25),
        ({"grid.import_limit_kw": 50}, 50 / 1.25),
        ({"reserve.energy_minutes": 60, "battery.soc_min": 0.2}, 80 / 2),
        ({"reserve.max_kw": 7}, 7),
        ({"battery.min_power_kw": 30}, 80),
        ({"market.bids": True}, 80),
        ({"replay.foresight": "realistic"}, 80),
    ],
    ids=str,
)
def test_the_tightest_limit_decides_what_is_held(tmp_path, settings, kw):
    steps = backtest(make_site(tmp_path, RESERVE | settings, **flat()), days=3).steps
    assert steps["reserve_held_kwh"].iloc[48:].tolist() == pytest.approx([kw] * 24)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"tariff.import_eur_per_mwh": 200},
        {"tariff.import_eur_per_mwh": 200, "battery.behind": "home"},
        {"market.bids": True, "incentive.eur_per_mwh": 110},
    ],
    ids=str,
)
def test_activation_moves_its_share_and_the_bills_still_add_up(tmp_path, monkeypatch, settings):
    monkeypatch.setattr(activation, "answers", lambda: [1, 1, -1, -1])
    members = {"roof": {"pv": np.tile(NOON, 4)}, "home": {"load": np.tile(EVENING, 4)}}
    active = RESERVE | {"reserve.activation_share": 0.1, "reserve.max_kw": 40} | settings
    active["reserve.block_hours"] = 24
    site = load_site(write_community(tmp_path, members, active, **flat()))
    steps = backtest(site, days=4).steps.iloc[24:]
    idle = steps[steps["planned_kwh"].abs() < 1e-6]
    assert len(idle) > 24
    assert idle[["charged_kwh", "discharged_kwh"]].to_numpy() == pytest.approx(40 * 0.1 / 2)
    result = settle(site)
    assert result.totals["community_cash"]["reserve_eur"] == 40 * 72 * 0.1 * 0.75
    assert result.members["payout_eur"].sum() == pytest.approx(result.totals["community_cash_eur"])


@pytest.mark.parametrize("settings", [RESERVE, {"market.bids": True}], ids=["reserve", "bids"])
def test_the_compiled_loop_leaves_it_to_the_manager(tmp_path, settings):
    site, plain = (make_site(tmp_path, keys, **flat()) for keys in (settings, {}))
    assert compiled_lifetime(plain, load_history(plain), 48)
    assert compiled_lifetime(site, load_history(site), 48) is None


def test_a_comparison_shows_reserve_which_the_plain_rule_does_not_sell(tmp_path, capsys):
    file = write_site(tmp_path, RESERVE, **flat())
    code, output, _ = call(capsys, "backtest", file, "--days", 2, "--compare", "--out", tmp_path)
    rows = {line.split("  ")[0]: line for line in output.splitlines()}
    assert code == 0
    assert "reserve 144 EUR" in rows["Earned"]  # 80 kW, 24 hours, 0.1 EUR, three quarters.
    assert "every offer is awarded; the aggregator keeps 25%" in rows["Reserve"]
    assert " 0 EUR" in rows["Rule: follow the community"]
    assert "reserve 144 EUR" in (tmp_path / "report.html").read_text()


def test_a_study_names_reserve_and_a_report_tries_a_lower_price(tmp_path):
    site = make_site(tmp_path, RESERVE, **flat())
    wear = {"planner.activation_cost_eur_per_mwh": 10}
    outcome = Outcome(list_runs(site, {}, {})[0], backtest(site, days=2).lifetime, wear)
    assert "reserve 144 EUR" in dict(scenario_facts(Scenario("", [outcome])))["First year"]
    cases = {case.name: case.history for case in other_markets(site, load_history(site))}
    assert set(cases["Half the price of reserve"].reserve_eur_per_mw_h) == {50}


@pytest.mark.parametrize("foresight", ["perfect", "realistic"])
def test_losses_are_made_up_although_the_inverter_has_a_least_power(tmp_path, foresight):
    """Activation loses 0.4 kWh an hour, which is far less than the inverter can be asked for."""
    lossy = {"battery.charge_efficiency": 0.9, "reserve.activation_share": 0.1}
    lossy |= {"battery.min_power_kw": 5, "replay.foresight": foresight, "reserve.block_hours": 4}
    steps = backtest(make_site(tmp_path, RESERVE | lossy, **flat()), days=4).steps
    assert steps["reserve_held_kwh"].iloc[24:].mean() > 0.9 * (100 - 5) / 1.25
