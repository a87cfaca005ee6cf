import time
from dataclasses import replace
from types import SimpleNamespace

import highspy
import numpy as np
import pandas as pd
import pytest

from commonwatt import InputError, load_site
from commonwatt.settings.loading import with_overrides
from commonwatt_sim import example_site, size, workers
from commonwatt_sim.sizing.front import mark_front
from support.browser import report_text
from support.cli import document, refusal, run
from support.community import write_community
from support.sites import at, write_series

pytestmark = pytest.mark.slow

START, HOURS = at("2025-02-24T00:00+01:00"), 24 * 10
SUN = np.sin((np.arange(HOURS) % 24 - 6) * np.pi / 12).clip(0)
FLAT = {"import_eur_per_mwh": 200, "sharing_fee_eur_per_mwh": 10}
PV = {"profile": {"file": "sun.csv", "unit": "kWh"}, "eur_per_kw": 1100, "max_kw": 4}
METHODS = ("whole", "decomposed")
SLOVENIA = {"preset": "slovenia-2025"}
VIRTUAL = {
    "scheme": "indexed",
    "sharing": "virtual",
    "import_eur_per_mwh": 120,
    "export_market_factor": 0.5,
}


def community(folder, tariff=FLAT, settings=None, **keys):
    """Three synthetic homes over ten days, across the end of a month."""
    random = np.random.default_rng(4)
    folder.mkdir(exist_ok=True)
    write_series(folder / "sun.csv", 0.6 * SUN * random.uniform(0.3, 1, 10).repeat(24), START)
    members = {
        name: {"load": random.gamma(1.2, 0.7, HOURS), "connection_kw": 11, **keys}
        for name in ("a", "<b>", "c")
    }
    members["a"] |= {"pv": 5 * SUN, "export_limit_kw": 3}
    options = {
        "tariff": tariff,
        "incentive.eur_per_mwh": 100 * (tariff is VIRTUAL),
        "sizing.compare": False,
        "sizing.cases": False,
        "sizing.replay": False,
        "sizing.pv": PV,
        "sizing.battery": {"eur_per_kwh": 150, "max_kwh": 12, "c_rate": 0.5},
    }
    series = {"price": random.uniform(-20, 150, HOURS), "carbon": [300] * HOURS}
    return write_community(folder, members, options | (settings or {}), start=START, **series)


@pytest.mark.parametrize(
    ("price", "sharing", "optimum"),
    [(200, False, 4657.53), (200, True, 4332.36), (500, False, 5227.78), (500, True, 4810.47)],
)
def test_the_four_reference_optima(shared, price, sharing, optimum):
    changes = {
        "sizing.battery.eur_per_kwh": price,
        "sizing.sharing": sharing,
        "sizing.replay": False,
        "sizing.compare": False,
    }
    result = size(
        load_site(shared / "reference/four-homes.toml", changes | {"sizing.gap": 0.003})
    ).summary()
    assert result["annual_cost_eur"] == pytest.approx(optimum, rel=0.001)
    assert result["lower_bound_eur"] <= optimum + 0.005 <= result["annual_cost_eur"] + 0.01


@pytest.mark.parametrize("tariff", [FLAT, SLOVENIA, VIRTUAL], ids=["flat", "capacity", "virtual"])
def test_decomposition_agrees_with_the_whole_model(tmp_path, tariff):
    site = load_site(community(tmp_path, tariff))
    whole, parts = (size(with_overrides(site, {"sizing.method": m})).summary() for m in METHODS)
    assert whole["gap"] < 1e-6  # The bills confirm the model's own cost.
    assert (
        parts["lower_bound_eur"] - 1e-6
        <= whole["annual_cost_eur"]
        <= parts["annual_cost_eur"] + 1e-6
    )
    assert parts["annual_cost_eur"] == pytest.approx(whole["annual_cost_eur"], rel=0.01)


def test_a_central_battery_is_decomposed_within_the_room_that_new_plants_leave(tmp_path):
    grid = {"import_limit_kw": 3, "export_limit_kw": 1, "includes_meter": True}
    tariff = FLAT | {"distribution_eur_per_mwh": 20, "shared_exempt_from": ["distribution"]}
    settings = {"sizing.placement": "central", "grid": grid}
    site = load_site(community(tmp_path, tariff | {"battery_pays_network_fees": False}, settings))
    designs = [size(with_overrides(site, {"sizing.method": m})).design for m in METHODS]
    for design in designs:
        battery, others = design.battery_kwh[-1], design.draws[:-1].sum(axis=0)
        assert battery.max() > 0
        assert np.all(battery <= np.maximum(3 - others, 0) + 1e-6)
        assert np.all(-battery <= np.maximum(1 + others, 0) + 1e-6)
        assert design.bound_eur <= min(other.cost_eur for other in designs) + 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_what_a_member_builds_works_only_within_its_dates(tmp_path, method):
    settings = {
        "sizing.method": method,
        "sizing.pv.eur_per_kw": 10,
        "sizing.battery.eur_per_kwh": 20,
    }
    site = load_site(community(tmp_path), settings | {"members.2.joins": "2025-03-02"})
    result = size(site)
    design, before = result.design, slice(6 * 24)
    assert design.sizes[2, [0, 2]].min() > 0
    assert not design.battery_kwh[2, before].any()
    assert design.bound_eur <= design.cost_eur + 1e-4
    assert design.gap < 1e-6 or method == "decomposed"
    sun = pd.read_csv(tmp_path / "sun.csv")["value"]
    new_kw = result.members["pv_kw"]
    made = 5 * SUN.sum() + new_kw[:2].sum() * sun.sum() + new_kw[2] * sun[before.stop :].sum()
    assert sum(result.summary()["energy_kwh"]["pv"].values()) == pytest.approx(36.5 * made, 1e-5)


def test_a_high_incentive_buys_no_flows_that_cannot_happen(tmp_path, caplog):
    site = load_site(community(tmp_path, VIRTUAL, {"incentive.eur_per_mwh": 400}))
    result = size(site).summary()
    flows = pd.DataFrame(result["energy_kwh"])
    assert flows["battery"].sum() == pytest.approx(0.9 * flows.loc["battery"].sum(), rel=1e-4)
    assert "only up to the gap" in caplog.text


def test_a_high_incentive_and_negative_export_prices_are_billed_as_settle_does(tmp_path, capsys):
    settings = {"incentive.eur_per_mwh": 400, "sizing.battery": None, "battery.capacity_kwh": 1}
    file = community(tmp_path, VIRTUAL, settings)
    result = size(load_site(file))
    settled = document(capsys, "settle", file)["members"]
    bills = sum(member["bill_in_community_eur"] for member in settled)
    assert result.today.cost_eur / 36.5 == pytest.approx(bills, abs=0.03)
    all_pv = replace(result.design, sizes=np.array([[4.0, 0, 0]] * 3))
    assert result.design.bound_eur <= min(all_pv.cost_eur, result.design.cost_eur)


def test_energy_balances_and_batteries_begin_at_the_adoption_price(tmp_path):
    costs = {
        "market": {"buy_fee_eur_per_mwh": 10, "sell_fee_eur_per_mwh": 20},
        "economics": {"om_eur_per_kwh_year": 4, "om_share_per_year": 0.02},
    }
    site = load_site(community(tmp_path), costs | {"sizing.compare": True, "sizing.sharing": False})
    result = size(site).summary()
    flows = pd.DataFrame(result["energy_kwh"])
    load = sum(pd.read_csv(member.load.file)["value"].sum() for member in site.members) * 36.5
    assert flows.loc["load"].sum() == pytest.approx(load)
    assert flows["battery"].sum() == pytest.approx(0.9 * flows.loc["battery"].sum(), rel=1e-4)
    assert result["with_sharing"]["annual_cost_eur"] < result["annual_cost_eur"]
    [first] = [row for row in result["adoption"] if row["id"] == "a" and not row["sharing"]]
    assert sorted(curve := list(first["by_efficiency"].values())) == curve
    for factor, builds in ((0.97, True), (1.03, False)):
        changes = {
            "sizing.battery.eur_per_kwh": factor * first["eur_per_kwh"],
            "sizing.compare": False,
        }
        assert (size(with_overrides(site, changes)).members["battery_kwh"][0] > 0) == builds


def test_the_six_cases(tmp_path, capsys):
    settings = {"sizing.pv": None, "sizing.cases": None, "economics.inflation_rate": 0.026}
    file = community(tmp_path, SLOVENIA, settings | {"economics.om_eur_per_kwh_year": 2}, phases=3)
    modules = ["--set", "sizing.battery.module_kwh=0.5", "--out", tmp_path / "out"]
    cases = {row["case"]: row for row in document(capsys, "size", file, *modules)["cases"]}
    assert len(cases) == 6
    assert cases["central_fixed"]["battery_kwh"] == cases["alone_home_batteries"]["battery_kwh"] > 0
    assert (
        cases["central_fixed"]["capacity_charge_eur"] == cases["community"]["capacity_charge_eur"]
    )
    assert (
        cases["alone_home_batteries"]["capacity_charge_eur"] < cases["alone"]["capacity_charge_eur"]
    )
    for member in (member for row in cases.values() for member in row["members"][:3]):
        assert member["battery_kwh"] % 0.5 == 0
        assert (np.diff(member["contracted_kw"], prepend=2.8) >= 0).all()

    # With no fading, every year saves what the first does. The annual cost has O&M in it.
    row = document(capsys, "size", file, "--set", "sizing.battery.fade_per_year=0")["cases"][2]
    capex = 150 * row["battery_kwh"]
    saved = (
        cases["alone"]["annual_cost_eur"] - row["annual_cost_eur"] + capex * 0.05 / (1 - 1.05**-15)
    )
    npv = -capex + sum(saved * 1.026 ** (year - 1) / 1.05**year for year in range(1, 16))
    assert (row["npv_eur"], row["roi"]) == pytest.approx((npv, npv / capex), rel=1e-4)
    assert cases["alone_home_batteries"]["npv_eur"] < npv
    assert "Central battery, fixed size" in report_text(tmp_path / "out/report.html", charts=3)


def test_the_written_site_file_runs_and_earns_what_was_designed(tmp_path, capsys):
    file = community(tmp_path, settings={"sizing.placement": "central"})
    result = document(capsys, "size", file, "--out", tmp_path / "out")
    assert result["central_battery_kwh"] > 0
    designed = tmp_path / "out/designed.toml"
    [year] = document(capsys, "backtest", designed, "--days", 10)["years"]
    assert 36.5 * year["pv_kwh"] <= sum(result["energy_kwh"]["pv"].values())
    bills = sum(member["bill_eur"] for member in document(capsys, "settle", designed)["members"])
    annuities = (
        1100 * 0.070952 * sum(m["pv_kw"] for m in result["members"])
        + 150 * 0.096342 * result["central_battery_kwh"]
    )
    one_filling = 0.2 * result["central_battery_kwh"]  # A replay starts empty, and sizing cyclic.
    assert 0 <= bills - (result["annual_cost_eur"] - annuities) / 36.5 <= one_filling


def test_the_front_of_payback_against_emissions(tmp_path, capsys):
    front = {"pv_kw": [2, 5, 12], "battery_kwh": [0, 5]}
    settings = {
        "sizing.front": front,
        "battery.behind": "a",
        # So cheap that they pay back within a short life, which is quick to replay.
        "sizing.pv": PV | {"eur_per_kw": 150},
        "economics.battery_eur_per_kwh": 15,
        "study.years": 2,
    }
    points = document(
        capsys, "size", community(tmp_path, VIRTUAL, settings), "--out", tmp_path / "out"
    )["front"]
    bare = [point["emissions_kg"] for point in points if not point["battery_kwh"]]
    assert (len(points), bare) == (6, sorted(bare, reverse=True))
    assert sum(point["trade_off"] for point in points) == 1
    assert "The trade-off is" in report_text(tmp_path / "out/report.html", charts=2)


def test_the_trade_off_is_where_the_scaled_measures_meet():
    rows = [(0, 4, 150, 1), (0, 8, 100, 2), (0, 12, 50, 3), (5, 9, 105, 4), (5, None, 1, 9)]
    keys = ("battery_kwh", "payback_years", "emissions_kg", "local_kwh")
    points = mark_front([dict(zip(keys, row, strict=True)) for row in rows])
    assert [point["on_front"] for point in points] == [True, True, True, False, False]
    assert [point["trade_off"] for point in points] == [False, False, False, True, False]


def test_the_time_limit_returns_the_best_so_far(tmp_path, capsys):
    result = document(capsys, "size", community(tmp_path), "--time-limit", 1e-6)
    assert (result["timed_out"], result["gap"]) == (True, None)
    assert result["annual_cost_eur"] == result["annual_cost_today_eur"]


def test_the_time_limit_cuts_a_front_short_and_keeps_the_design(tmp_path, monkeypatch):
    settings = {"sizing.front": {"pv_kw": [2, 5], "battery_kwh": [5]}, "battery.behind": "a"}
    site = load_site(community(tmp_path, VIRTUAL, settings))
    monkeypatch.setattr(workers, "time", SimpleNamespace(time=lambda: 1e12, sleep=time.sleep))
    result = size(site, folder=tmp_path).summary()
    assert (result["timed_out"], result["front"]) == (True, [])
    assert result["gap"] < 0.01


def test_a_limit_that_cannot_be_met_names_the_member(tmp_path, capsys):
    file = community(tmp_path)
    message = refusal(
        capsys,
        "size",
        file,
        "--set",
        "members.2.connection_kw=0.2",
        "--set",
        "members.2.max_battery_kwh=1",
    )
    assert "Member 'c'" in message
    assert "connection_kw of 0.2" in message


def test_the_workers_print_no_notice_of_a_library(tmp_path):
    community(tmp_path)
    ended = run("size", tmp_path / "site.toml", "--json")
    assert (ended.returncode, "DEPRECATED" in ended.stdout + ended.stderr) == (0, False)


def test_it_works_after_highs_has_run_in_this_process(tmp_path):
    highspy.Highs.resetGlobalScheduler(True)
    earlier = highspy.Highs()
    earlier.silent()
    earlier.setOptionValue("threads", 2)
    earlier.addVariable(0, 1)
    earlier.run()
    community(tmp_path)
    assert size(load_site(tmp_path / "site.toml")).summary()["gap"] == pytest.approx(0, abs=1e-6)


def test_the_starting_site_is_told_only_that_it_has_no_members(caplog):
    with pytest.raises(InputError, match="no members"):
        size(example_site())
    assert caplog.text == ""
