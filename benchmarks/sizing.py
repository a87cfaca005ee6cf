"""Sizing the 15 measured homes."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import SHARED, Figure
from benchmarks.study import run_watched
from commonwatt import load_site
from commonwatt_sim.sizing.front import sweep_front
from commonwatt_sim.studies.study import quietly
from support.community import measured_homes
from support.sites import toml

_MODEL_ONLY = "--set=sizing.replay=false"
PAPER = {"eur_per_kwh": 500, "max_kwh": 30, "c_rate": 0.5, "round_trip_efficiency": 0.9025}
CASES = {
    "site.timezone": "Europe/Ljubljana",
    "tariff": {"preset": "slovenia-2025"},
    "sizing": {"battery": PAPER | {"soc_min": 0.2, "module_kwh": 0.5}},
    "economics": {"discount_rate": 0.03, "inflation_rate": 0.026, "om_eur_per_kwh_year": 2.5},
    "economics.decommissioning_eur_per_kwh": 80,
}


def measure() -> Iterator[Figure]:
    if SHARED is None:
        return
    seconds, megabytes, result = _size({"members": measured_homes(SHARED, 15)})
    yield Figure("PV, wind and batteries, with sharing and without", seconds, "s", at_most=600)
    yield Figure("peak memory of all processes", megabytes, "MB", at_most=4000)
    yield Figure("gap to the lower bound", 100 * result["gap"], "%", at_most=1)
    for design in (result, result["without_sharing"]):
        sizes = [
            sum(m[key] for m in design["members"]) for key in ("pv_kw", "wind_kw", "battery_kwh")
        ]
        label = "sharing {}: {:.0f} kW PV, {:.0f} kW wind, {:.0f} kWh".format(
            design["sharing"], *sizes
        )
        yield Figure(label, design["annual_cost_eur"], "EUR")
        prices = [
            row["eur_per_kwh"] for row in result["adoption"] if row["sharing"] == design["sharing"]
        ]
        yield Figure(f"  batteries begin between {min(prices):.0f} and", max(prices), "EUR/kWh")

    homes = measured_homes(SHARED, 15, connection_kw=14, export_limit_kw=11.2, phases=3)
    seconds, _, result = _size(CASES | {"members": homes})
    yield Figure("the six cases", seconds, "s", at_most=1200)
    for row in result["cases"]:
        shown = ("battery_kwh", "gap", "npv_eur", "gini", "break_even_eur_per_kwh")
        details = ", ".join(f"{key} {row[key]:.4g}" for key in shown if row[key] is not None)
        yield Figure(f"{row['case']}: {details}", row["annual_cost_eur"], "EUR")
    yield from _front()


def _size(changes: dict) -> tuple[float, float, dict]:
    settings = [f"--set={key}={toml(value)}" for key, value in changes.items()]
    return run_watched("size", SHARED / "reference/four-homes.toml", *settings, _MODEL_ONLY)


def _front() -> Iterator[Figure]:
    carbon = {"file": SHARED / "data/formats/electricitymaps-DE-2023.csv"}
    tariff = {"scheme": "indexed", "sharing": "virtual", "import_market_factor": 1.89}
    homes = measured_homes(SHARED, 15)
    changes = {
        "members": [{"id": home["id"], "load": home["load"]} for home in homes],
        "battery.behind": "home01",
        "inputs.carbon": carbon,
        "tariff": tariff | {"export_market_factor": 1},
        "sizing.front": {"pv_kw": [10, 20, 40, 60, 80], "battery_kwh": [0, 20, 40]},
        "sizing.pv.eur_per_kw": 1540,
        "economics.battery_eur_per_kwh": 900,
    }
    for incentive in (0, 111.5):
        rate = {"incentive.eur_per_mwh": incentive}
        site = load_site(SHARED / "reference/four-homes.toml", changes | rate)
        with TemporaryDirectory() as folder:
            [point] = [p for p in sweep_front(site, Path(folder), quietly) if p["trade_off"]]
        label = f"incentive {incentive}: {point['pv_kw']:g} kW, {point['battery_kwh']:g} kWh"
        label += f", {point['emissions_kg'] / 1000:.1f} t, payback"
        yield Figure(label, point["payback_years"], "years")
