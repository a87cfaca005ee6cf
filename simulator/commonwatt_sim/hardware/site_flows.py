"""The PV and load of a site's files, as the truth for simulated meters."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial

import numpy as np

from commonwatt.adapters.sources import LiveSources
from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.errors import InputError
from commonwatt.series.community import as_files
from commonwatt.series.inputs import FileInput
from commonwatt.series.members import load_roster
from commonwatt.series.read import Files
from commonwatt.settings.site import Site
from commonwatt.timebase import floor_to
from commonwatt_sim.hardware.meters import Flows


def community_flows(site: Site) -> dict[str | None, Flows]:
    sources = LiveSources(site)
    return {None: _stepwise(partial(sources.values, steps=1), site.planner.step_seconds)}


def member_flows(site: Site) -> dict[str | None, Flows]:
    if not site.member_files():
        raise InputError("--members needs [[members]] with files. For one meter, use --meter.")
    roster, step = load_roster(site, Files()), site.planner.step_seconds

    def values(files: Mapping[str, FileInput], start: int) -> dict[str, Floats]:
        return {name: file.on_grid(start, step, 1) for name, file in files.items()}

    flows: dict[str | None, Flows] = {}
    for number, member in enumerate(roster.members):
        load, pv = roster.load_and_pv_kwh(number)
        files = as_files(roster, {"pv": pv, "load": load})
        flows[member.id] = _stepwise(partial(values, files), step)
    return flows


def _stepwise(values: Callable[[int], dict[str, Floats]], step: int) -> Flows:
    @lru_cache(2)
    def of_step(start: int) -> tuple[float, float]:
        conditions = Conditions.from_inputs(start, step, {"price": np.zeros(1)} | values(start))
        pv_kw, load_kw = np.nan_to_num(conditions.meter_kw()[0]).tolist()
        return pv_kw, load_kw

    return lambda time: of_step(floor_to(time, step))
