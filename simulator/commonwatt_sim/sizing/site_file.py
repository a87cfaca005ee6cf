"""Write a design with one battery as a site file."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.sized_connection import BATTERY

_HEADER = "# Written by `commonwatt size`, with the design's plants and battery.\n\n"


def write_site_file(design: Design, file: Path) -> bool:
    """Returns False, and writes nothing, unless the design has exactly one battery."""
    site, terms = design.inputs.site, design.inputs.terms
    owners, option = np.flatnonzero(design.sizes[:, BATTERY]), site.sizing.battery
    if len(owners) != 1 or option is None:
        return False
    owner, kwh = design.meters[owners[0]], float(design.sizes[owners[0], BATTERY])
    power_kw = min(owner.battery_kw, terms.c_rate * kwh)
    tables = site.model_dump(
        exclude_unset=True, exclude={"sizing", "study", "member_table", "storage"}
    )
    tables["battery"] = {
        "capacity_kwh": kwh,
        "behind": owner.connection.id if owner.connection.is_member else None,
        "soc_min": option.soc_min,
        **dict.fromkeys(["max_charge_kw", "max_discharge_kw"], power_kw),
        **dict.fromkeys(
            ["charge_efficiency", "discharge_efficiency"],
            round(math.sqrt(option.round_trip_efficiency), 6),
        ),
    }
    if site.battery.share and not owner.connection.is_member:
        tables["battery"]["share"] = site.battery.share
    tables["economics"] = tables.get("economics", {}) | {"battery_eur_per_kwh": option.eur_per_kwh}
    tables["members"] = []
    for given, sizes in zip(design.inputs.members, design.sizes.tolist(), strict=False):
        dropped = set() if site.sizing.keep_existing else {"pv", "exported", "plants", "pv_kw"}
        member = given.model_dump(exclude_defaults=True, exclude=dropped)
        for plant, kw in zip((site.sizing.pv, site.sizing.wind), sizes, strict=False):
            if plant and kw:
                built = plant.profile.model_dump(exclude_defaults=True) | {
                    "scale": plant.profile.scale * kw
                }
                member["plants"] = [*member.get("plants", []), built]
        tables["members"].append(member)
    file.write_text(_HEADER + tomli_w.dumps(_plain(tables, file.parent)), encoding="utf-8")
    return True


def _plain(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {key: _plain(inner, folder) for key, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple):
        return [_plain(inner, folder) for inner in value]
    return os.path.relpath(value.resolve(), folder.resolve()) if isinstance(value, Path) else value
