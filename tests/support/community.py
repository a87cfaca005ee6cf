"""Small communities for tests."""

from support.sites import START, write_series, write_site


def write_community(folder, members, settings=None, *, start=START, minutes=60, **series):
    """`members` maps each id to its keys, with `load` and `pv` as lists of kWh."""
    folder.mkdir(parents=True, exist_ok=True)
    tables = []
    for number, (name, keys) in enumerate(members.items()):
        tables.append({"id": name, **keys})
        for role in keys.keys() & {"load", "pv"}:
            file = write_series(folder / f"{number}-{role}.csv", keys[role], start, minutes)
            tables[-1][role] = {"file": file.name, "unit": "kWh"}
            series.setdefault("price", [100] * len(keys[role]))
    return write_site(
        folder, {"members": tables} | (settings or {}), start=start, minutes=minutes, **series
    )


def measured_homes(shared, count, **keys):
    """`[[members]]` for the first of the 15 CityLearn homes."""
    file = str(shared / "data/community/citylearn-15-homes.csv")
    return [
        {"id": f"home{n:02}", **keys}
        | {role: {"file": file, "column": f"home{n:02}_{role}_kwh"} for role in ("load", "pv")}
        for n in [*range(1, 14), 16, 17][:count]
    ]
