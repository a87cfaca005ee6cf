"""A design as a site, and as a site file."""

import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from commonwatt.settings.bank import COMMUNITY_BANK_KEYS, MEMBERS_BANK_KEYS
from commonwatt.settings.batteries import MAX_BATTERIES, SITE_BATTERY, ListedBattery, combined
from commonwatt.settings.loading import site_from_tables
from commonwatt.settings.site import Site
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.sized_connection import BATTERY, PV

Table = dict[str, Any]

_HEADER = "# Written by `commonwatt size`, with the design's plants and batteries.\n\n"
_REPLACED = {"sizing", "member_table", "battery", "batteries", "controller"}
_OF_A_LISTED_BATTERY = {"ageing", "control", "owner"}


def fits_a_site(design: Design) -> bool:
    return int(np.count_nonzero(design.sizes[:, BATTERY])) <= MAX_BATTERIES


def write_site_file(design: Design, file: Path) -> bool:
    """Returns False, and writes nothing, if the design has more batteries than a site may."""
    if fits_a_site(design):
        text = tomli_w.dumps(_plain(_tables(design), file.parent))
        file.write_text(_HEADER + text, encoding="utf-8")
    return fits_a_site(design)


def designed_site(design: Design) -> Site:
    """The site that the file describes."""
    folder = design.inputs.site.folder.resolve()
    return site_from_tables(_plain(_tables(design), folder), folder, "designed.toml")


def _tables(design: Design) -> Table:
    """Every setting of the site stays, unless the design replaces it or leaves it no meaning."""
    site = design.inputs.site
    tables = site.model_dump(exclude_unset=True, exclude=_REPLACED)
    for key in COMMUNITY_BANK_KEYS:  # A design is handed around, so it holds no bank details.
        tables.get("community", {}).pop(key, None)
    tables.get("storage", {}).pop("directory", None)  # The journal there is of other batteries.
    batteries = [_battery(design, n) for n in np.flatnonzero(design.sizes[:, BATTERY]).tolist()]
    hosts = [battery["behind"] for battery in batteries]
    if len(batteries) == 1 and not batteries[0].keys() & _OF_A_LISTED_BATTERY:
        tables |= {"controller": batteries[0].pop("controller", None), "battery": batteries[0]}
    else:
        tables["batteries"] = _named(batteries) or None
    if site.batteries or "battery" not in tables:  # Its keys may name batteries that are gone.
        tables["study"] = site.study.model_dump(exclude_unset=True, exclude={"vary", "scenarios"})
    if len(batteries) != 1 or "control" in batteries[0]:
        tables.pop("reserve", None)  # It is for planned batteries at one meter, and so are bids.
    if hosts != [None]:
        tables.get("market", {}).pop("bids", None)
    for meter in tables.get("meters", []):
        if meter.get("member") not in (None, *hosts):
            meter.pop("includes_battery", None)
    if option := site.sizing.battery:
        prices = {"battery_eur_per_kwh": option.eur_per_kwh}
        if fixed_eur := design.inputs.fixed_cost_eur(own_meter=hosts == [None]):
            prices["fixed_cost_eur"] = fixed_eur
        tables["economics"] = tables.get("economics", {}) | prices
    tables["members"] = [_member(design, n) for n in range(len(design.inputs.members))]
    return tables | {name: tables.get(name) or None for name in ("study", "storage")}


def _member(design: Design, number: int) -> Table:
    sizing, given = design.inputs.site.sizing, design.inputs.members[number]
    sizes = design.sizes[number].tolist()
    dropped = set() if sizing.keep_existing else {"pv", "exported", "plants", "pv_kw"}
    dropped.add("meter_numbers")  # Its files name the columns of those meters.
    member = given.model_dump(exclude_defaults=True, exclude=dropped | MEMBERS_BANK_KEYS)
    for plant, kw in zip((sizing.pv, sizing.wind), sizes, strict=False):
        if plant and kw:
            built = plant.profile.model_dump(exclude_defaults=True)
            built["scale"] = plant.profile.scale * kw
            member["plants"] = [*member.get("plants", []), built]
    if "pv_kw" in member:
        member["pv_kw"] += sizes[PV]
    if not design.sharing:
        member["participation"] = 0.0
    if given.id in design.relieved_members:
        member["hold_limit"] = True
    return member


def _battery(design: Design, number: int) -> Table:
    site, owner = design.inputs.site, design.meters[number]
    option, kwh = site.sizing.battery, float(design.sizes[number, BATTERY])
    assert option
    behind = owner.connection.id if owner.connection.is_member else None
    power_kw = min(owner.battery_kw, design.inputs.terms.c_rate * kwh)
    efficiency = round(math.sqrt(option.round_trip_efficiency), 6)
    battery = {
        "capacity_kwh": kwh,
        "behind": behind,
        "soc_min": option.soc_min,
        **dict.fromkeys(["max_charge_kw", "max_discharge_kw"], power_kw),
        **dict.fromkeys(["charge_efficiency", "discharge_efficiency"], efficiency),
        "share": (site.combined.share or None) if behind is None else None,
    }
    if not site.fleet:
        return battery
    is_alone = np.count_nonzero(design.sizes[:, BATTERY]) == len(site.fleet) == 1
    before = site.fleet if is_alone else site.pools().get(behind, [])
    # With no battery before it at its meter, it is like the site's, in proportion to its size.
    like = combined(before or site.fleet)
    part = 1.0 if before else kwh / like.capacity_kwh
    return battery | {
        "standby_kw": min(part * like.standby_kw, max(power_kw, kwh)) or None,
        "min_power_kw": min(part * like.min_power_kw, power_kw) or None,
        "soc_max": like.soc_max if option.soc_min < like.soc_max < 1 else None,
        **(_own_tables(site, before[0], behind) if len(before) == 1 else {}),
    }


def _own_tables(site: Site, before: ListedBattery, behind: str | None) -> Table:
    """What a battery takes over from the one that it replaces."""
    keys = before.model_dump(exclude_unset=True, include=_OF_A_LISTED_BATTERY | {"controller"})
    if behind != before.behind or before.control == "planned":
        keys.pop("control", None)
    if before.id == SITE_BATTERY and "controller" in site.model_fields_set:
        keys["controller"] = site.controller.model_dump(exclude_unset=True)
    return {key: value for key, value in keys.items() if value is not None}


def _named(batteries: list[Table]) -> list[Table]:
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
