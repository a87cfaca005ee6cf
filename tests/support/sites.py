"""Small sites for tests. The battery is a plain one: 100 kWh, 100 kW, 90% in and 100% out."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np

from commonwatt import load_site
from commonwatt.history import History
from commonwatt.timebase import iso

PAPER_FILE = Path(__file__).parents[2] / "config/paper.toml"
PLAIN = {
    "site.id": "test",
    "site.timezone": "Europe/Rome",
    "battery.capacity_kwh": 100,
    "battery.soc_min": 0,
    "battery.charge_efficiency": 0.9,
    "battery.discharge_efficiency": 1,
    "incentive.eur_per_mwh": 0,
    "planner.activation_cost_eur_per_mwh": 0,
}
UNITS = {
    "price": "EUR/MWh",
    "imbalance_price": "EUR/MWh",
    "reserve_price": "EUR/MW/h",
    "carbon": "g/kWh",
}


def at(text):
    """The exact time, as an int where it is a whole second, so that `range` takes it."""
    seconds = datetime.fromisoformat(text).timestamp()
    return int(seconds) if seconds.is_integer() else seconds


START = at("2023-06-01T00:00:00Z")


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, default=str)


def write_series(file, values, start=START, minutes=60):
    rows = (f"{iso(start + 60 * minutes * i)},{float(v)!r}\n" for i, v in enumerate(values))
    file.write_text("time,value\n" + "".join(rows))
    return file


def write_site(folder, settings=None, *, start=START, minutes=60, **series):
    """Write a site file, and a file for each of `series`, such as `price=[100, 120]`."""
    keys = dict(PLAIN)
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in series.items():
        write_series(folder / f"{name}.csv", values, start, minutes)
        unit = UNITS.get(name, "kWh")
        keys |= {f"inputs.{name}.{k}": v for k, v in [("file", f"{name}.csv"), ("unit", unit)]}
        keys[f"inputs.{name}.column"] = "value"
    keys |= settings or {}
    file = folder / "site.toml"
    file.write_text("".join(f"{k} = {toml(v)}\n" for k, v in keys.items() if v is not None))
    return file


def make_site(folder, settings=None, **series):
    return load_site(write_site(folder, settings, **series))


def paper_site(settings=None):
    """The synthetic year, with the paper's battery."""
    return load_site(PAPER_FILE, settings)


def bare_site(settings=None, without=None):
    """For tests that hand over their own conditions, so that no file is read."""
    from commonwatt.settings.site import Site

    tables = {"inputs": {"price": {"file": "unread.csv"}}}
    for key, value in (PLAIN | (settings or {})).items():
        section, name = key.split(".") if "." in key else (key, None)
        tables[section] = tables.get(section, {}) | {name: value} if name else value
    tables.pop(without, None)
    return Site.model_validate(tables)


def conditions(start=START, minutes=60, **series):
    arrays = {name: np.array(values, dtype=float) for name, values in series.items()}
    return History.from_inputs(start, 60 * minutes, arrays)
