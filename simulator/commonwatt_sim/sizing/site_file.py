"""Write a design as a site file."""

import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from commonwatt.settings.bank import COMMUNITY_BANK_KEYS, MEMBERS_BANK_KEYS
from commonwatt.settings.batteries import MAX_BATTERIES
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.sized_connection import BATTERY

_HEADER = "# Written by `commonwatt size`, with the design's plants and batteries.\n\n"


def write_site_file(design: Design, file: Path) -> bool:
    """Returns False, and writes nothing, if the design has more batteries than a site may."""
    site, owners = design.inputs.site, np.flatnonzero(design.sizes[:, BATTERY]).tolist()
    if len(owners) > MAX_BATTERIES:
        return False
    replaced = {"sizing", "study", "member_table", "storage", "battery", "batteries"}
    tables = site.model_dump(exclude_unset=True, exclude=replaced)
    for key in COMMUNITY_BANK_KEYS:  # A design is handed around, so it holds no bank details.
        tables.get("community", {}).pop(key, None)
    batteries = [_battery(design, owner, is_alone=len(owners) == 1) for owner in owners]
    if len(batteries) == 1:
        tables["battery"] = batteries[0]
    else:
        tables.pop("reserve", None)  # It is for batteries at one meter, and so are bids.
        tables["batteries"] = _named(batteries) or None
    if [battery["behind"] for battery in batteries] != [None]:
        tables.get("market", {}).pop("bids", None)
    if option := site.sizing.battery:
        price = {"battery_eur_per_kwh": option.eur_per_kwh}
        tables["economics"] = tables.get("economics", {}) | price
    tables["members"] = []
    for given, sizes in zip(design.inputs.members, design.sizes.tolist(), strict=False):
        dropped = set() if site.sizing.keep_existing else {"pv", "exported", "plants", "pv_kw"}
        member = given.model_dump(exclude_defaults=True, exclude=dropped | MEMBERS_BANK_KEYS)
        for plant, kw in zip((site.sizing.pv, site.sizing.wind), sizes, strict=False):
            if plant and kw:
                built = plant.profile.model_dump(exclude_defaults=True) | {
                    "scale": plant.profile.scale * kw
                }
                member["plants"] = [*member.get("plants", []), built]
        tables["members"].append(member)
    file.write_text(_HEADER + tomli_w.dumps(_plain(tables, file.parent)), encoding="utf-8")
    return True


def _battery(design: Design, number: int, *, is_alone: bool) -> dict[str, Any]:
    """It keeps the standby of the site's batteries at its meter, or of the one that it replaces."""
    site, owner = design.inputs.site, design.meters[number]
    option, kwh = site.sizing.battery, float(design.sizes[number, BATTERY])
    assert option
    behind = owner.connection.id if owner.connection.is_member else None
    before = site.fleet if is_alone and len(site.fleet) == 1 else site.pools().get(behind, [])
    power_kw = min(owner.battery_kw, design.inputs.terms.c_rate * kwh)
    efficiency = round(math.sqrt(option.round_trip_efficiency), 6)
    return {
        "capacity_kwh": kwh,
        "behind": behind,
        "soc_min": option.soc_min,
        **dict.fromkeys(["max_charge_kw", "max_discharge_kw"], power_kw),
        **dict.fromkeys(["charge_efficiency", "discharge_efficiency"], efficiency),
        "standby_kw": sum(one.standby_kw for one in before) or None,
        "share": (site.combined.share or None) if behind is None else None,
    }


def _named(batteries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each after its member, whose id may hold characters that a battery's may not."""
    ids = [re.sub(r"[^A-Za-z0-9_-]+", "-", one["behind"] or "central")[:58] for one in batteries]
    if len(set(ids)) < len(ids):
        ids = [f"{name}-{number}" for number, name in enumerate(ids, 1)]
    return [{"id": name, **one} for name, one in zip(ids, batteries, strict=True)]


def _plain(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {key: _plain(inner, folder) for key, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple):
        return [_plain(inner, folder) for inner in value]
    return os.path.relpath(value.resolve(), folder.resolve()) if isinstance(value, Path) else value
