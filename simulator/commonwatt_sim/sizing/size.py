"""Size a community."""

import logging
import time
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from commonwatt.connections.tariffs import warn_if_out_of_date
from commonwatt.errors import InputError
from commonwatt.series.history import load_with_members
from commonwatt.settings.effects.countries import warn_if_preset_out_of_date
from commonwatt.settings.effects.ignored import warns_of_ignored_settings
from commonwatt.settings.site import Site
from commonwatt_sim.sizing.adoption import EFFICIENCIES, adoption_eur_per_kwh
from commonwatt_sim.sizing.balance import energy_balance
from commonwatt_sim.sizing.cases import as_built, run_cases
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.front import check_front, sweep_front
from commonwatt_sim.sizing.inputs import CAPPED, SizingInputs, sizing_inputs
from commonwatt_sim.sizing.search import Search
from commonwatt_sim.sizing.sized_connection import BATTERY, SizedConnection
from commonwatt_sim.studies.study import Stage, quietly, until
from commonwatt_sim.workers import open_workers

log = logging.getLogger(__name__)


@dataclass(eq=False)
class SizingResult:
    """`summary()` and `members` are public; the other attributes are internal."""

    design: Design
    today: Design
    other: Design | None = None
    """With the other choice of sharing."""
    adoption: list[dict[str, Any]] = field(default_factory=list)
    cases: list[dict[str, Any]] = field(default_factory=list)
    front: list[dict[str, Any]] = field(default_factory=list)
    timed_out: bool = False

    def summary(self) -> dict[str, Any]:
        """The document that `size --json` prints."""
        other = "without_sharing" if self.design.sharing else "with_sharing"
        return {
            "site": self.design.inputs.site.site.id,
            "currency": self.design.inputs.site.site.currency,
            **_describe(self.design),
            "annual_cost_today_eur": self.today.cost_eur,
            "caveats": self.design.inputs.caveats,
            "timed_out": self.timed_out,
            other: self.other and _describe(self.other),
            "adoption": self.adoption,
            "cases": self.cases,
            "front": self.front,
        }

    @property
    def members(self) -> pd.DataFrame:
        """One row a member, with what it should add."""
        return pd.DataFrame(_describe(self.design)["members"])


def size(
    site: Site, *, folder: str | PathLike[str] | None = None, stage: Stage = quietly
) -> SizingResult:
    """Find what `[sizing]` should build. `folder` keeps the replays of a front, as for `study`."""
    # First, since warnings about a site that cannot be sized at all would only bury this.
    if not site.has_members:
        raise InputError("The site has no members. Add [[members]] or [member_table].")
    return _size(site, folder, stage)


@warns_of_ignored_settings("size")
def _size(site: Site, folder: str | PathLike[str] | None, stage: Stage) -> SizingResult:
    sizing, deadline = site.sizing, time.time() + site.sizing.time_limit_seconds
    history, roster = load_with_members(site)
    assert roster
    if sizing.placement == "central" and not sizing.sharing:
        raise InputError("sizing.placement: a central battery needs sharing.")
    if sizing.front:
        check_front(site)
    warn_if_out_of_date(site, history.times)
    warn_if_preset_out_of_date(site, history.times[0], history.times[-1])
    inputs = sizing_inputs(site, history, roster)
    for text in inputs.caveats:
        log.warning(text)
    with open_workers() as workers:
        result = _explore(Search(inputs, workers, deadline, stage))
    if sizing.front and not result.timed_out:
        try:
            result.front = sweep_front(
                site, Path(folder) if folder else None, until(deadline, stage)
            )
        except TimeoutError:
            result.timed_out = True
    return result


def _explore(search: Search) -> SizingResult:
    inputs, sizing = search.inputs, search.inputs.site.sizing
    labels = {True: "With sharing", False: "Without sharing"}

    def best(sharing: bool) -> Design:
        return search.best_design(labels[sharing], _meters(inputs, sharing), sharing)

    design = best(sizing.sharing)
    _refuse_overload(design, time.time() >= search.deadline)
    if design.incentive_is_capped:
        log.warning(CAPPED)
    today = Design.idle(
        inputs, inputs.meters, sizing.sharing, 0 * design.sizes[: len(inputs.meters)]
    )
    result = SizingResult(design, today)
    if sizing.compare:
        result.other = best(not sizing.sharing)
    has_cases = inputs.billing.book.has_capacity_charge if sizing.cases is None else sizing.cases
    if sizing.battery and (sizing.compare or has_cases):
        bare = [meter.without_battery() for meter in inputs.meters]
        plain = {
            s: search.best_design(f"{labels[s]}, no battery", bare, s, rounds=0) for s in labels
        }
        result.adoption = _adoption(plain, sizing.battery.round_trip_efficiency)
        if has_cases:
            solved = [d for d in (design, result.other) if d and d.meters is inputs.meters]
            names = {True: "community_home_batteries", False: "alone_home_batteries"}
            known = {} if sizing.pv or sizing.wind else {names[d.sharing]: d for d in solved}
            result.cases = run_cases(search, as_built(plain[False]), known)
    result.timed_out = time.time() >= search.deadline
    return result


def _meters(inputs: SizingInputs, sharing: bool) -> list[SizedConnection]:
    if inputs.site.sizing.placement == "central" and sharing:
        bare = [meter.without_battery() for meter in inputs.meters]
        return [*bare, inputs.central(bare)]
    return inputs.meters


def _refuse_overload(design: Design, timed_out: bool) -> None:
    for meter, kw in design.overloads:
        remedy = "raise sizing.time_limit_seconds" if timed_out else "allow a larger battery there"
        raise InputError(
            f"Member '{meter.connection.id}' still draws {kw:.1f} kW, above its connection_kw of "
            f"{meter.connection.limit.import_kw:g}. Raise that limit, or {remedy}."
        )


def _adoption(plain: dict[bool, Design], round_trip: float) -> list[dict[str, Any]]:
    return [
        {
            "id": meter.connection.id,
            "sharing": sharing,
            "eur_per_kwh": adoption_eur_per_kwh(design, number, round_trip),
            "by_efficiency": {
                str(e): adoption_eur_per_kwh(design, number, e) for e in EFFICIENCIES
            },
        }
        for sharing, design in plain.items()
        for number, meter in enumerate(design.meters)
    ]


def _describe(design: Design) -> dict[str, Any]:
    names = ("pv_kw", "wind_kw", "battery_kwh")
    rows = [
        {"id": meter.connection.id, **dict(zip(names, sizes, strict=True)), "annual_cost_eur": cost}
        for meter, sizes, cost in zip(
            design.meters, design.sizes.tolist(), design.yearly_costs_eur.tolist(), strict=True
        )
    ]
    is_central = design.has_central
    return {
        "sharing": design.sharing,
        "annual_cost_eur": design.cost_eur,
        "lower_bound_eur": design.bound_eur and min(design.bound_eur, design.cost_eur),
        "gap": design.gap,
        "central_battery_kwh": float(design.sizes[-1, BATTERY]) if is_central else 0.0,
        "members": rows[:-1] if is_central else rows,
        "energy_kwh": energy_balance(design),
    }
