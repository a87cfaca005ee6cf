"""Sizing the 15 measured homes."""

from collections.abc import Iterator

from benchmarks.common import SHARED, Figure
from benchmarks.study import run_watched
from support.community import measured_homes
from support.sites import toml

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


def _size(changes: dict) -> tuple[float, float, dict]:
    settings = [f"--set={key}={toml(value)}" for key, value in changes.items()]
    return run_watched("size", SHARED / "reference/four-homes.toml", *settings)
