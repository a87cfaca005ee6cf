"""The tests' random sites, each with a synthetic year of data and a real horizon.

None has another solver, or an activation cost of "auto", which replays many lifetimes.
"""

from datetime import date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from commonwatt.timebase import HOUR, iso
from commonwatt_sim.example import DATA_FILE
from support.plain_bills import midnight
from support.random_sites import Dice, draw_rules, draw_site
from support.sites import PLAIN, write_site

NEW_YEAR = date(2023, 1, 1)
SERIES_OF_ROLE = {"load": "load", "imported": "load", "pv": "pv", "exported": "pv"}


def write_data(folder: Path) -> None:
    """A file for each length of step. Each home has its own appliances and its own clouds."""
    year = pd.read_csv(DATA_FILE, index_col=0).rename(columns=lambda name: name.split("_")[1])
    random = np.random.default_rng(0)

    def noise(size: float) -> np.ndarray:
        return random.lognormal(0, size, len(year) * 4)

    def quarters(hourly: pd.Series) -> np.ndarray:
        return np.interp(np.arange(len(year) * 4) / 4 - 0.375, np.arange(len(year)), hourly)

    sun, price = quarters(year["pv"] / year["pv"].max()), quarters(year["price"]) * noise(0.04)
    columns = {
        "price": price,
        "solar_price": price - 130 * sun**2,  # It is negative on bright days.
        "imbalance_price": price * noise(0.3),
        "reserve_price": random.lognormal(2.5, 0.5, len(year) // 4).repeat(16),
        "carbon": quarters(year["carbon"]),
        "limit": random.choice([0, 2, 4, 100], len(year) // 2, p=[0.05, 0.1, 0.1, 0.75]).repeat(8),
    }
    for name in "abcd":
        columns[f"load_{name}"] = quarters(year["household"] / year["household"].mean()) / 4
        columns[f"load_{name}"] *= noise(0.5)
        columns[f"pv_{name}"] = (sun * noise(0.15)).clip(max=1)
    table = pd.DataFrame(columns)
    for minutes in (15, 30, 60):
        means = table.groupby(table.index // (minutes // 15)).mean()
        means.round(4).to_csv(folder / f"synthetic-{minutes}.csv", index=False)


def write_drawn_site(folder: Path, seed: int) -> Path:
    """`folder` is that of `write_data`. Returns the site file."""
    dice = Dice(seed)
    tables, *_ = draw_site(dice, length=1)
    if dice.random() < 0.7:  # Nearly all of these are planned member by member.
        draw_rules(dice, tables)
    minutes = tables["planner"]["step_minutes"]
    start = midnight(NEW_YEAR, ZoneInfo(tables["site"]["timezone"])) // HOUR * HOUR

    def series(column: str, unit: str, scale: float = 1.0) -> dict:
        file = {"file": f"../synthetic-{minutes}.csv", "start": iso(start), "step_minutes": minutes}
        return file | {"column": column, "unit": unit, "scale": scale}

    for member in tables["members"]:
        for role in member.keys() & SERIES_OF_ROLE:
            most_kw = max(member[role]) * 60 / minutes
            member[role] = series(f"{SERIES_OF_ROLE[role]}_{member['id']}", "kW", most_kw)
    for table in (*tables["members"], *tables.get("tariff", {}).get("changes", ())):
        for key in sorted(table.keys() & {"joins", "leaves", "valid_from"}):
            table[key] = NEW_YEAR + timedelta(dice.randint(1, 364))
    tables["inputs"] = {"price": series(dice.choice(["price", "solar_price"]), "EUR/MWh")}
    _draw_planning(dice, tables, series)
    _draw_battery(dice, tables)
    _draw_limits(dice, tables, series)
    _draw_markets(dice, tables, series)
    return write_site(folder / str(seed), dict.fromkeys(PLAIN) | tables)


def _draw_planning(dice, tables, series):
    tables["planner"] |= {"horizon_hours": dice.choice([24, 24, 24, 48]), "replan_minutes": 60}
    tables["planner"] |= dice.some(0.15, follow_meter=False, carbon_eur_per_tonne=80)
    tables["replay"]["foresight"] = dice.choice(["perfect", "realistic"])
    tables["inputs"]["carbon"] = series("carbon", "g/kWh")


def _draw_battery(dice, tables):
    tables["battery"] |= dice.some(0.25, min_power_kw=0.3, standby_kw=0.03)
    tables["ageing"] = dice.choice(
        [{}, {"cell": "lfp"}, {"cell": "nmc"}, {"depth_exponent": 1.5, "update_days": 1}]
    )


def _draw_limits(dice, tables, series):
    limit = series("limit", "kW")
    tables["inputs"] |= dice.some(0.15, import_limit=limit, export_limit=limit)
    tables["grid"] |= dice.some(0.3, hold_limit=True)
    for member in tables["members"]:
        member |= dice.some(0.15, curtailable=True)
        if member["id"] == tables["battery"].get("behind"):
            member |= dice.some(0.3, hold_limit=True)


def _draw_markets(dice, tables, series):
    is_netted = tables.get("tariff", {}).get("sharing") == "netted"
    if "behind" not in tables["battery"] and not is_netted and dice.random() < 0.4:
        tables["market"]["bids"] = True
        tables["inputs"]["imbalance_price"] = series("imbalance_price", "EUR/MWh")
    if dice.random() < 0.2:
        tables["reserve"] = dice.some(block_hours=dice.choice([1, 24]), activation_share=0)
        tables["inputs"]["reserve_price"] = series("reserve_price", "EUR/MW/h")
