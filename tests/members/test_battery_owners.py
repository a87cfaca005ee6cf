"""The board's questions about members' batteries. Each answer is worked out by hand.

A roof makes 10 kWh at noon and uses 4 in the evening, when a flat uses 6. A kWh costs 0.30, an
export earns nothing, and a shared kWh saves the whole price.
"""

from contextlib import closing

import numpy as np
import pytest
from pytest import approx

from commonwatt import load_site
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.errors import InputError
from commonwatt.timebase import HOUR
from commonwatt_sim import settle
from commonwatt_sim.activation_cost import choose_activation_cost
from commonwatt_sim.economics import appraise_site, site_break_even_eur_per_kwh
from commonwatt_sim.replay.lifetime import Lifetime
from commonwatt_sim.short_run import yearly_balance
from commonwatt_sim.studies.grid import list_runs
from support.cli import call, document
from support.community import EVENING, NEW_YEAR, NOON, write_community
from support.sites import PLAIN

IDEAL = {"capacity_kwh": 10, "soc_min": 0, "charge_efficiency": 1, "discharge_efficiency": 1}
ROOF = {"id": "roof", "behind": "roof", **IDEAL}
OLD, CENTRAL = ROOF | {"existing": True}, {"id": "central", **IDEAL}


def street(folder, batteries, changes=None):
    members = {"roof": {"pv": NOON, "load": 0.4 * EVENING}, "flat": {"load": 0.6 * EVENING}}
    settings = {
        "site.timezone": "UTC",
        **{key: None for key in PLAIN if key.startswith("battery.")},
        "batteries": batteries,
        "tariff": {"import_eur_per_mwh": 300, "export_eur_per_mwh": 0},
        "community.key": "equal",
        "planner.activation_cost_eur_per_mwh": 1,
        "ageing.update_days": 36_500,
    }
    return write_community(folder, members, settings | (changes or {}), start=NEW_YEAR)


def settled(folder, batteries, changes=None, **options):
    result = settle(load_site(street(folder, batteries, changes)), **options)
    return result.summary(), result.members.to_dict("list")


def test_an_existing_battery_is_in_its_members_bill_alone_and_counts_once(tmp_path):
    summary, members = settled(tmp_path, [OLD])
    assert members["bill_alone_eur"] == [0, 1.8]
    assert members["share_eur"] == [0.9, 0.9]
    [row] = summary["batteries"]
    assert (row["owner"], row["earned_alone_eur"], row["credit_eur"]) == ("roof", 1.2, 0)
    assert row["earned_eur"] == 1.8


@pytest.mark.parametrize(("owner", "shares"), [("roof", [2.1, 0.9]), ("flat", [0.9, 2.1])])
def test_an_owner_is_credited_before_the_key_divides(tmp_path, owner, shares):
    summary, members = settled(tmp_path, [ROOF | {"owner": owner}])
    assert members["bill_alone_eur"] == [1.2, 1.8]
    assert (members["share_eur"], summary["worse_off"]) == (shares, [])


def test_an_owner_whom_the_benefit_cannot_cover_is_named(tmp_path):
    costs = {"community.costs_eur_per_year": 2 * 365}
    summary, members = settled(tmp_path, [ROOF | {"owner": "roof"}], costs)
    assert (members["share_eur"], summary["worse_off"]) == ([1, 0], ["roof"])


def write_day(folder, name):
    rows = []
    for hour, (kwh_in, kwh_out) in enumerate(zip(NOON, EVENING, strict=True)):
        row = {"charged_kwh": float(kwh_in), "discharged_kwh": float(kwh_out)}
        row |= {f"{name}/{key}": kwh for key, kwh in row.items() if name}
        rows.append((NEW_YEAR + HOUR * hour, HOUR, row | {"price_eur_per_mwh": 100.0}))
    (folder / "state").mkdir()
    with closing(Journal(folder / "state/journal.sqlite")) as journal:
        journal.write(Batch(ledger=rows))


@pytest.mark.parametrize(("booked", "listed"), [("roof", "roof"), (None, "battery")])
def test_a_journal_is_settled_meter_by_meter(tmp_path, booked, listed):
    """The flat's idle battery draws 0.1 kW, of which the roof covers nothing."""
    write_day(tmp_path, booked)
    idle = {"id": "idle", "behind": "flat", "standby_kw": 0.1, **IDEAL}
    summary, members = settled(tmp_path, [OLD | {"id": listed}, idle], journal=True)
    assert members["bill_alone_eur"] == [0, 1.8]
    assert summary["benefit_eur"] == approx(1.8 - 24 * 0.1 * 0.3)
    assert sum(one["earned_eur"] for one in summary["batteries"]) == approx(1.08, abs=0.011)


def test_a_journal_with_a_battery_that_is_gone_is_refused(tmp_path):
    write_day(tmp_path, "gone")
    with pytest.raises(InputError, match="no longer lists"):
        settled(tmp_path, [OLD], journal=True)


def test_each_battery_is_paid_for_over_its_own_life_and_an_existing_one_never(tmp_path):
    money = {"battery_eur_per_kwh": 100, "discount_rate": 0, "om_eur_per_kwh_year": 1}
    fleet = [OLD, CENTRAL, CENTRAL | {"id": "big", "capacity_kwh": 30}]
    site = load_site(street(tmp_path, fleet, {f"economics.{k}": v for k, v in money.items()}))
    lives = [
        {"id": one["id"], "replacement_years": years, "projected_life_years": None}
        for one, years in zip(fleet, ([4, 8, 12, 16], [8, 16], []), strict=True)
    ]
    year = {"arbitrage_eur": 600, "batteries": [{"earned_eur": 200}] * 3}
    life = Lifetime([year] * 20, 20, [4, 8, 8, 12, 16, 16], 0, None, lives)
    worth, cash = appraise_site(life, site), 20 * (600 - 40)
    assert (worth.capex_eur, worth.payback_years) == (4000, 9)
    assert worth.npv_eur == approx(cash - 3 * 1000 - 3000)
    assert worth.npv_star_eur == approx(cash - 20 / 8 * 1000 - 3000)
    assert site_break_even_eur_per_kwh(life, site) == approx(cash / (25 + 30))
    assert yearly_balance(life, site).margin_eur == approx(560 - 1000 / 8 - 3000 / 20)


def test_compare_shows_what_planning_adds_and_that_a_central_battery_adds_nothing(tmp_path, capsys):
    file = street(tmp_path, [OLD])
    alone = document(capsys, "backtest", file, "--days", 1, "--compare")
    assert alone["planning"]["first_year_eur"] == approx(1.8)
    assert "central_battery" not in alone
    command = "backtest", street(tmp_path, [OLD, CENTRAL]), "--days", 1, "--compare"
    beside = document(capsys, *command)["central_battery"]
    assert beside["first_year_eur"] == approx(0, abs=1e-6)
    assert [one["id"] for one in beside["without"]["batteries"]] == ["roof"]
    assert "Without the central battery" in call(capsys, *command)[1]


@pytest.mark.slow
def test_auto_prices_wear_without_adding_a_battery(tmp_path):
    """A cycle earns 3 EUR and wears out 10 EUR of battery, so the best is to rest."""
    changes = {
        "ageing.cycle_life": 400,
        "ageing.update_days": 1,
        "planner.activation_cost_eur_per_mwh": "auto",
    }
    site = choose_activation_cost(load_site(street(tmp_path, [ROOF], changes)))
    assert [one.id for one in site.fleet] == ["roof"]
    assert site.planner.activation_cost_eur_per_mwh >= 300


@pytest.mark.parametrize("name", ["central", "1"])
def test_a_study_sizes_a_battery_by_its_id_or_number(tmp_path, name):
    fleet = [OLD, CENTRAL | {"max_charge_kw": 5}]
    site = load_site(street(tmp_path, fleet, {"study.scale_with_size": True}))
    runs = list_runs(site, {f"batteries.{name}.capacity_kwh": [20, 40]}, {})
    sized = [(run.site.fleet[1].capacity_kwh, run.site.fleet[1].max_charge_kw) for run in runs]
    assert (sized, {run.scenario for run in runs}) == ([(20, 10), (40, 20)], {"base"})
    assert all(run.site.fleet == site.fleet for run in list_runs(site, {}, {}))


@pytest.mark.parametrize(("price", "ids"), [(100, ["a-b-1", "a-b-2"]), (1e6, [])])
def test_size_writes_a_site_file_for_several_batteries_or_none(tmp_path, capsys, price, ids):
    home = {"pv": np.tile(NOON, 2), "load": np.tile(EVENING, 2)}
    settings = {
        "battery.behind": "a b",
        "battery.standby_kw": 0.01,
        "tariff": {"import_eur_per_mwh": 300, "export_eur_per_mwh": 0},
        "sizing": {"replay": False, "battery": {"eur_per_kwh": price, "max_kwh": 5}},
    }
    file = write_community(tmp_path, {"a b": home, "a.b": home}, settings, start=NEW_YEAR)
    document(capsys, "size", file, "--out", tmp_path)
    designed = tmp_path / "designed.toml"
    fleet = load_site(designed).fleet
    assert [(one.id, one.standby_kw) for one in fleet] == [
        *zip(ids, [0.01, 0.01 * 5 / 100], strict=False)
    ]
    assert (document(capsys, "settle", designed)["benefit_eur"] > 1) == bool(ids)
    if ids:
        assert len(document(capsys, "backtest", designed, "--days", 1)["batteries"]) == 2
