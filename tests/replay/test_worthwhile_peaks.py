"""A peak is taken if the rest of the month pays for it."""

from datetime import UTC, datetime

import pandas as pd
import pytest

from commonwatt import load_site, plan
from commonwatt_sim import backtest
from support.sites import at, make_site, write_series

TARIFF = {
    "tariff.scheme": "flat",
    "tariff.sharing": "virtual",
    "tariff.import_eur_per_mwh": 0,
    "tariff.export_eur_per_mwh": 0,
}
PRICES = [90] * 2 + [0] * 4 + [100] * 18
"""Each kW of charging earns 0.40 EUR a day, until 25 kW fill the battery."""


def earned_eur(steps):
    return steps.filter(regex="^[a-z_]+_eur$").drop(columns="activation_penalty_eur").sum().sum()


def trader(folder, start, eur_per_kw, settings=None, days=3):
    keys = TARIFF | {
        "site.timezone": "UTC",
        "battery.charge_efficiency": 1,
        "tariff.capacity_eur_per_kw_month": eur_per_kw,
    }
    return make_site(folder, keys | (settings or {}), start=at(start), price=PRICES * days)


@pytest.mark.parametrize(
    ("day", "eur_per_kw", "peak_kw"),
    [(1, 3, 25), (28, 3, 0), (1, 13, 0)],
    ids=["worth it", "too late in the month", "dearer than a month earns"],
)
def test_a_plan_weighs_the_rest_of_the_month_and_states_its_own_money(
    tmp_path, day, eur_per_kw, peak_kw
):
    site = trader(tmp_path, f"2025-06-{day:02}T00:00:00Z", eur_per_kw)
    planned = plan(site, datetime(2025, 6, day, tzinfo=UTC), 0.0)
    assert planned["power_kw"].max() == pytest.approx(peak_kw, abs=1e-6)
    assert planned.attrs["objective_eur"] == pytest.approx(peak_kw * (0.4 - eur_per_kw), abs=1e-6)


@pytest.mark.parametrize("place", ["own meter", "pool", "behind a member"])
def test_a_month_earns_what_the_best_level_does(tmp_path, place):
    start, settings = "2025-06-01T00:00:00Z", {}
    if place == "pool":
        half = {"capacity_kwh": 50, "soc_min": 0, "charge_efficiency": 1, "discharge_efficiency": 1}
        settings = {"battery.capacity_kwh": 50, "batteries": [{"id": "second"} | half]}
    if place == "behind a member":
        write_series(tmp_path / "home.csv", [10] * 720, at(start))
        load = {"file": "home.csv", "column": "value", "unit": "kWh"}
        rates = [{"value": 90, "hours": [[0, 2]]}, {"value": 0, "hours": [[2, 6]]}, {"value": 100}]
        settings = {
            "members": [{"id": "home", "load": load}],
            "battery.behind": "home",
            "tariff.scheme": "time_of_use",
            "tariff.import_eur_per_mwh": rates,
        }
    steps = backtest(trader(tmp_path, start, 3, settings, days=30), days=30).steps
    unsold_eur = 10 * steps["soc"].iloc[-1]  # The last day may keep its energy for the next month.
    assert earned_eur(steps) + unsold_eur == pytest.approx(25 * (30 * 0.4 - 3), rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("foresight", ["perfect", "realistic"])
def test_florence_earns_nearly_what_the_best_fixed_charging_power_does(shared, foresight):
    """The fixed powers run under no capacity charge, and their months are billed here."""

    def replayed(settings):
        keys = TARIFF | {"replay.foresight": foresight} | settings
        steps = backtest(load_site(shared / "reference/florence.toml", keys), days=365).steps
        return earned_eur(steps), steps["charged_kwh"]

    hours = pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Rome")
    fixed = []
    for kw in (35, 40, 45, 50):
        eur, charged_kwh = replayed({"battery.max_charge_kw": kw})
        fixed.append(eur - 2.9 * charged_kwh.groupby(hours.month.to_numpy()).max().sum())
    assert max(fixed) > max(fixed[0], fixed[-1])
    earned, _ = replayed({"tariff.capacity_eur_per_kw_month": 2.9})
    assert earned >= 0.95 * max(fixed)
