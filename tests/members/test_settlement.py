from contextlib import closing
from datetime import date
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt import load_site
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.settings.members import Key
from commonwatt.sharing.pro_rata import ProRata
from commonwatt.timebase import HOUR, iso
from commonwatt_sim import backtest, settle
from commonwatt_sim.settlement.shapley import Game, shapley_values
from commonwatt_sim.settlement.shares import gini
from support.browser import report_text
from support.cli import call, document, refusal
from support.community import write_community
from support.sites import START, at, write_site

NETTED = {"tariff": {"import_eur_per_mwh": 200, "distribution_eur_per_mwh": 20, "vat": 0.1}}


def test_the_four_homes_share_the_reference_energy(shared, capsys):
    result = document(capsys, "settle", shared / "reference/four-homes.toml")
    assert result["shared_without_battery_kwh"] == pytest.approx(1393.806, abs=0.0005)
    assert result["benefit_without_battery_eur"] == pytest.approx(1393.806 * 0.199185, abs=0.005)
    assert result["shared_kwh"] > result["shared_without_battery_kwh"]


@pytest.mark.slow
@settings(max_examples=48)
@given(st.integers(0, 10**6), st.sampled_from(get_args(Key)))
def test_shares_add_up_and_energy_balances(tmp_path_factory, seed, key):
    random = np.random.default_rng(seed)
    minutes = int(random.choice([60, 15]))
    steps = 24 * 60 // minutes

    def home(**keys):
        return {
            "load": random.uniform(0, 4, steps),
            "pv": random.uniform(-4, 8, steps).clip(0),
            **keys,
        }

    twin = home()
    members = {
        "a": home(export_limit_kw=2),
        "b": twin,
        "c": twin,
        "d": home(),
        "idle": {"load": [0] * steps},
    }
    tariff = NETTED["tariff"] | {
        "sharing": str(random.choice(["netted", "virtual"])),
        "export_market_factor": 0.5,
    }
    changes = {"tariff": tariff, "incentive.eur_per_mwh": 110, "community.key": key}
    changes |= {"battery.capacity_kwh": 10, "battery.behind": [None, "a"][random.integers(2)]}
    changes["planner.step_minutes"] = minutes
    if key == "split":
        changes["community.split"] = {"producers": 0.3, "consumers": 0.7}
    file = write_community(
        tmp_path_factory.mktemp("c"),
        members,
        changes,
        minutes=minutes,
        price=random.uniform(0, 200, steps),
    )
    site = load_site(file)
    result = settle(site)
    rows, totals = result.members.set_index("id"), result.totals

    cents = (100 * rows.filter(like="_eur")).round().astype(int)
    assert cents["share_eur"].sum() == round(100 * totals["benefit_eur"])
    assert (cents["bill_alone_eur"] - cents["share_eur"] == cents["bill_eur"]).all()
    assert (cents["metered_bill_eur"] - cents["payout_eur"] == cents["bill_eur"]).all()
    assert rows["shared_in_kwh"].sum() == pytest.approx(rows["shared_out_kwh"].sum())

    steps_table = backtest(site, days=1).steps
    net = rows["load_kwh"] - rows["pv_kwh"] - rows["import_kwh"] + rows["export_kwh"]
    assert net.drop("a").abs().max() < 1e-9
    if site.host:
        # The bills know nothing of the ledger, so each checks the other.
        battery_kwh = steps_table["charged_kwh"].sum() - steps_table["discharged_kwh"].sum()
        assert net["a"] + battery_kwh + steps_table["curtailed_kwh"].sum() == pytest.approx(
            0, abs=1e-6
        )
        unpaid_kwh = rows["shared_in_kwh"].sum() - rows["payout_eur"].sum() / 0.11
        assert -0.05 <= unpaid_kwh <= steps_table["resold_kwh"].sum() + 0.05
    if key == "shapley":
        assert abs(cents["share_eur"]["b"] - cents["share_eur"]["c"]) <= 1
        assert cents["share_eur"]["idle"] == 0


def test_shapley_values_by_hand_and_by_sampling():
    none = np.zeros(1)
    one_seller = Game(
        np.array([[0.0], [1], [1]]), np.array([[1.0], [0], [0]]), np.ones(1), none, none, ProRata(1)
    )
    assert shapley_values(one_seller)[0] == pytest.approx([2 / 3, 1 / 6, 1 / 6])
    draws = np.random.default_rng(1).normal(size=(8, 50))
    draws[1], draws[2] = draws[0], 0
    game = Game(
        draws.clip(0), (-draws).clip(0), np.ones(50), np.zeros(50), np.zeros(50), ProRata(1)
    )
    exact, (sampled, errors) = shapley_values(game)[0], shapley_values(game, most_for_exact=0)
    assert (np.abs(sampled - exact) <= 4 * errors + 1e-12).all()
    assert (sampled[0], sampled[2], sampled.sum()) == (sampled[1], 0, pytest.approx(exact.sum()))
    assert 0 < errors.max() < 0.02 * exact.max()


def test_gini():
    assert [gini(np.array(amounts)) for amounts in ([5, 5], [0, 0, 0, 8], [-1, 1])] == [
        0,
        0.75,
        None,
    ]


@pytest.mark.parametrize(
    ("key", "weights"),
    [("equal", [1, 1, 0.5]), ("consumption", [0, 48, 72]), ("pv_capacity", [1, 0, 0])],
)
def test_keys_and_dates_of_membership(tmp_path, key, weights):
    members = {
        "sun": {"pv": [9] * 48},
        "old": {"load": [1] * 48},
        "new": {"load": [3] * 48, "joins": "2023-06-02"},
    }
    changes = NETTED | {"community.key": key, "battery.max_charge_kw": 0}
    result = settle(load_site(write_community(tmp_path, members, changes, start=START - 2 * HOUR)))
    assert (result.totals["shared_kwh"], result.totals["benefit_eur"]) == (120, 120 * 0.22)
    assert result.members["share_eur"].tolist() == pytest.approx(
        26.4 * np.array(weights) / sum(weights)
    )


def test_costs_can_leave_members_worse_off(tmp_path):
    members = {"a": {"pv": [1] * 24}, "b": {"load": [1] * 24}}
    changes = NETTED | {"community.costs_eur_per_year": 3650}
    assert settle(load_site(write_community(tmp_path, members, changes))).totals["worse_off"] == [
        "b"
    ]


@pytest.mark.slow
def test_a_wide_file_and_names_that_stay_text(tmp_path, capsys):
    rows = (f"{iso(START + HOUR * n)},1,7.77,2" for n in range(24))
    (tmp_path / "wide.csv").write_text(
        "\n".join(["time,=SUM(A1) load,../<b> pv,../<b> load", *rows])
    )
    table = {"file": "wide.csv", "unit": "kWh", "load": "{id} load", "pv": "{id} pv"}
    site = write_site(tmp_path, NETTED | {"member_table": table}, price=[100] * 24)
    code, output, _ = call(capsys, "settle", site, "--out", tmp_path / "out")
    assert (code, "../<b>" in output, "=SUM(A1)" in output) == (0, True, True)
    members = pd.read_csv(tmp_path / "out/members.csv")
    assert members["id"].tolist() == ["../<b>", "'=SUM(A1)"]
    first, second = (tmp_path / "out/statements" / name for name in members["statement"])
    text = report_text(first, charts=0)
    assert "Statement for ../<b>" in text
    assert "SUM" not in first.read_text()
    assert "186.5" in text
    assert "186.5" not in second.read_text()


def test_settling_from_the_journal(tmp_path, capsys):
    site = write_community(tmp_path, {"a": {}, "b": {}}, NETTED, price=[1])
    (tmp_path / "state").mkdir()
    row = {
        "charged_kwh": 0.0,
        "discharged_kwh": 0.0,
        "fees_eur": -0.05,
        "price_eur_per_mwh": 90.0,
    }
    times = range(START, START + 72 * HOUR, HOUR)
    with closing(Journal(tmp_path / "state/journal.sqlite")) as journal:
        journal.write(
            Batch(
                ledger=[(t, HOUR, row) for t in times],
                members=[(t, HOUR, {"a": (3, 1), "b": (0, 1)}) for t in times],
            )
        )
    result = document(
        capsys, "settle", site, "--journal", "--from", "2023-06-02", "--to", "2023-06-02"
    )
    assert (result["from"], result["shared_kwh"]) == ("2023-06-01T22:00:00Z", 24)
    assert result["benefit_eur"] == pytest.approx(24 * (0.22 - 0.05))
    assert "which history needs" in refusal(capsys, "settle", site)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--from", "2030-01-01"], "outside that period"),
        (["--to", "soon"], "not a date"),
        (["--key", "fair"], "shapley"),
        (["--set", "battery.behind=c"], "not in [[members]]"),
        (["--set", "members.1.id=a"], "twice"),
        (["--set", "inputs.load.file=x.csv"], "members replace"),
        (
            ["--set", "tariff.import_eur_per_mwh=[{value=1, hours=[[6,22]]}]"],
            "no value for month 1",
        ),
        (["--set", "tariff.import_eur_per_mwh=[{valeu=1}]"], "Did you mean 'value'"),
    ],
)
def test_bad_input_is_named(tmp_path, capsys, arguments, words):
    site = write_community(tmp_path, {"a": {"pv": [1] * 24}, "b": {"load": [1] * 24}})
    assert words in refusal(capsys, "settle", site, *arguments)


def test_a_fixed_charge_that_changes_within_a_month_counts_by_the_day(tmp_path):
    change = {"valid_from": date(2023, 6, 11), "fixed_eur_per_month": 60}
    tariff = {"fixed_eur_per_month": 30, "changes": [change]}
    members, start = {"a": {"load": [0] * 24 * 30}}, at("2023-06-01T00:00+02:00")
    site = load_site(write_community(tmp_path, members, {"tariff": tariff}, start=start))
    assert settle(site).members["bill_alone_eur"].tolist() == [10 * 1 + 20 * 2]
