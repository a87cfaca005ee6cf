"""Small communities for tests."""

from contextlib import closing

import numpy as np

from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from support.sites import PLAIN, START, at, write_series, write_site

LOSSLESS = {
    "battery.charge_efficiency": 1,
    "planner.activation_cost_eur_per_mwh": 1,
    "ageing.update_days": 36_500,
}
NO_BATTERY = {key: None for key in PLAIN if key.startswith(("battery.", "planner."))}
NEW_YEAR = at("2023-01-01T00:00Z")
NOON, EVENING = (5 * np.isin(np.arange(24), hours) for hours in ([10, 11], [18, 19]))


def write_community(folder, members, settings=None, *, start=START, minutes=60, **series):
    """`members` maps each id to its keys, with `load` and `pv` as lists of kWh."""
    folder.mkdir(parents=True, exist_ok=True)
    tables = []
    for number, (name, keys) in enumerate(members.items()):
        tables.append({"id": name, **keys})
        for role in keys.keys() & {"load", "pv", "imported", "exported"}:
            file = write_series(folder / f"{number}-{role}.csv", keys[role], start, minutes)
            tables[-1][role] = {"file": file.name, "unit": "kWh"}
            series.setdefault("price", [100] * len(keys[role]))
    return write_site(
        folder, {"members": tables} | (settings or {}), start=start, minutes=minutes, **series
    )


def two_members(folder, days, settings=None):
    """A roof feeds 10 kWh at noon, a home draws them in the evening, and the battery holds them."""
    members = {"roof": {"pv": np.tile(NOON, days)}, "home": {"load": np.tile(EVENING, days)}}
    changes = LOSSLESS | {"battery.capacity_kwh": 10, "tariff.import_eur_per_mwh": 200}
    changes["site.timezone"] = "UTC"
    return write_community(folder, members, changes | (settings or {}), start=NEW_YEAR)


def measured_homes(shared, count, **keys):
    """`[[members]]` for the first of the 15 CityLearn homes."""
    file = str(shared / "data/community/citylearn-15-homes.csv")
    return [
        {"id": f"home{n:02}", **keys}
        | {role: {"file": file, "column": f"home{n:02}_{role}_kwh"} for role in ("load", "pv")}
        for n in [*range(1, 14), 16, 17][:count]
    ]


def write_journal(folder, steps):
    """`steps` holds each one's start, minutes, battery kWh and members' readings."""
    (folder / "state").mkdir()
    batch = Batch()
    for time, minutes, kwh, readings in steps:
        row = {"charged_kwh": max(kwh, 0), "discharged_kwh": max(-kwh, 0), "price_eur_per_mwh": 100}
        batch.ledger.append((time, 60 * minutes, row | {"shared_by_battery_kwh": max(kwh, 0)}))
        batch.members.append((time, 60 * minutes, readings))
    with closing(Journal(folder / "state/journal.sqlite")) as journal:
        journal.write(batch)
