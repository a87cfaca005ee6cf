"""Size a community."""

import logging
import time
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.connections.tariffs import warn_if_out_of_date
from commonwatt.errors import InputError, suggest
from commonwatt.series.history import load_with_members
from commonwatt.series.members import NO_MEMBERS
from commonwatt.settings.effects.countries import warn_if_preset_out_of_date
from commonwatt.settings.effects.ignored import warns_of_ignored_settings
from commonwatt.settings.site import Site
from commonwatt_sim.replay.backtest import Progress
from commonwatt_sim.sizing.adoption import EFFICIENCIES, adoption_eur_per_kwh
from commonwatt_sim.sizing.balance import energy_balance
from commonwatt_sim.sizing.cases import as_built, run_cases
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.front import check_front, sweep_front
from commonwatt_sim.sizing.inputs import CAPPED, SizingInputs, sizing_inputs
from commonwatt_sim.sizing.replayed import NotReplayed, Replayed, replay
from commonwatt_sim.sizing.search import Search
from commonwatt_sim.sizing.sized_connection import BATTERY, SizedConnection
from commonwatt_sim.sizing.verdict import Tried, Verdict, is_unproven, judge, no_advice
from commonwatt_sim.studies.study import Stage, quietly
from commonwatt_sim.workers import open_workers, run_until

log = logging.getLogger(__name__)

SEARCH_SHARE = 0.75
"""Of the time limit, so that a design that is found late can still be replayed."""
_CUT_OFF = "The time limit was reached before the search could tell a good design from a bad one."
_LABELS = {True: "With sharing", False: "Without sharing"}


@dataclass(eq=False)
class SizingResult:
    """`summary()` and `members` are public; the other attributes are internal."""

    tried: Tried
    today: Design
    verdict: Verdict
    places: dict[str | None, Tried] = field(default_factory=dict)
    """By the member that the battery is behind. None is its own meter."""
    other: Design | None = None
    """With the other choice of sharing."""
    adoption: list[dict[str, Any]] = field(default_factory=list)
    cases: list[dict[str, Any]] = field(default_factory=list)
    front: list[dict[str, Any]] = field(default_factory=list)
    timed_out: bool = False

    @property
    def design(self) -> Design:
        return self.tried.design

    def summary(self) -> dict[str, Any]:
        """The document that `size --json` prints."""
        other = "without_sharing" if self.design.sharing else "with_sharing"
        advised = self.verdict.advised and _describe(self.verdict.advised)
        return {
            "verdict": self.verdict.kind,
            "answer": self.verdict.answer,
            "saving_eur": self.verdict.saving_eur,
            "advice": advised and _sizes_only(advised),
            **self.savings(self.tried),
            "saving_bound_eur": self.saving_bound_eur,
            "places": [
                {"behind": host, "battery_kwh": float(one.design.sizes[:, BATTERY].sum())}
                | {"chosen": one is self.tried, **self.savings(one)}
                for host, one in self.places.items()
            ],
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

    def savings(self, tried: Tried) -> dict[str, Any]:
        design, replayed, today_eur = tried.design, tried.replay, self.today.cost_eur
        bound_eur = design.bound_eur
        return {
            "replay": replayed.summary() if isinstance(replayed, Replayed) else None,
            "not_replayed": None if isinstance(replayed, Replayed) else replayed.why,
            "ideal_saving_eur": today_eur - design.cost_eur,
            "saving_bound_eur": (
                None if bound_eur is None else today_eur - min(bound_eur, design.cost_eur)
            ),
        }

    @property
    def saving_bound_eur(self) -> float | None:
        """Of all the places that are compared."""
        tried = self.places.values() or [self.tried]
        bounds = [self.savings(one)["saving_bound_eur"] for one in tried]
        return None if None in bounds else max(bounds)

    @property
    def members(self) -> pd.DataFrame:
        """One row a member, with what the design adds there."""
        return pd.DataFrame(_describe(self.design)["members"])


def size(
    site: Site, *, folder: str | PathLike[str] | None = None, stage: Stage = quietly
) -> SizingResult:
    """Find what `[sizing]` should build. `folder` keeps the replays of a front, as for `study`."""
    # First, since warnings about a site that cannot be sized at all would only bury this.
    if not site.has_members:
        raise InputError(NO_MEMBERS)
    return _size(site, folder, stage)


@warns_of_ignored_settings("size")
def _size(site: Site, folder: str | PathLike[str] | None, stage: Stage) -> SizingResult:
    sizing, deadline = site.sizing, time.time() + site.sizing.time_limit_seconds
    history, roster = load_with_members(site)
    assert roster
    if sizing.tries_own_meter and not sizing.sharing:
        key = "compare_behind" if sizing.compare_behind else "placement"
        raise InputError(f"sizing.{key}: a central battery needs sharing.")
    ids = [member.id for member in roster.members]
    for name in sizing.compare_behind:
        if name not in ids:
            raise InputError(
                f"sizing.compare_behind: '{name}' is not a member. {suggest(name, ids)}"
            )
    if sizing.front:
        check_front(site)
    warn_if_out_of_date(site, history.times)
    warn_if_preset_out_of_date(site, history.times[0], history.times[-1])
    inputs = sizing_inputs(site, history, roster)
    for text in inputs.caveats:
        log.warning(text)
    with open_workers() as workers:
        search = Search(inputs, workers, deadline, stage)
        result = _advise(search)
        _add_comparisons(search, result)
    if sizing.front:
        sweep = partial(_front, site, Path(folder) if folder else None)
        try:
            result.front = run_until(deadline, sweep, stage("Money against carbon"))
        except TimeoutError:
            result.timed_out = True
    return result


def _front(site: Site, folder: Path | None, progress: Progress) -> list[dict[str, Any]]:
    return sweep_front(site, folder, lambda _: nullcontext(progress))


def _advise(search: Search) -> SizingResult:
    """Find the best design for each place, replay it, and judge the best of the replays."""
    inputs, sizing = search.inputs, search.inputs.site.sizing
    kept_back = (1 - SEARCH_SHARE) * sizing.time_limit_seconds * sizing.replay
    first, label = replace(search, deadline=search.deadline - kept_back), _LABELS[sizing.sharing]
    places = _places(inputs)
    designs = [
        first.best_design(_place_label(host) if places else label, meters, sizing.sharing)
        for host, meters in (places or {None: _meters(inputs, sizing.sharing)}).items()
    ]
    timed_out = time.time() >= first.deadline
    _refuse_overload(min(designs, key=Design.rank), timed_out)
    unproven = any(is_unproven(design, timed_out=timed_out) for design in designs)

    def replayed(design: Design, label: str = "Replaying") -> Tried:
        if unproven or design.overloads:
            why = _CUT_OFF if unproven else "A member would still pass its connection's limit."
            return Tried(design, NotReplayed(why))
        return Tried(design, replay(design, label, search.deadline, search.stage))

    tried = [replayed(design) for design in designs]
    allowed = [one for one in tried if not one.design.overloads]
    # While one place has no replay, no other can be called the best. An empty design comes last,
    # since it would hide why the battery at another place does not pay.
    best = next((one for one in allowed if one.saving_eur is None), None) or max(
        allowed, key=lambda one: (one.design.sizes.any(), one.saving_eur or 0.0)
    )
    if best.design.incentive_is_capped:
        log.warning(CAPPED)
    plants_only = None
    if best.loses_on_batteries:
        plants_only = replayed(first.without_batteries(label, best.design), "Billing the plants")
    verdict = no_advice(_CUT_OFF) if unproven else judge(best, plants_only)
    today = Design.idle(inputs, inputs.meters, sizing.sharing, np.zeros((len(inputs.meters), 3)))
    by_place = dict(zip(places, tried, strict=False))
    return SizingResult(best, today, verdict, by_place, timed_out=timed_out)


def _add_comparisons(search: Search, result: SizingResult) -> None:
    inputs, sizing = search.inputs, search.inputs.site.sizing
    if sizing.compare:
        other = not sizing.sharing
        result.other = search.best_design(_LABELS[other], _meters(inputs, other), other)
    has_cases = inputs.billing.book.has_capacity_charge if sizing.cases is None else sizing.cases
    if sizing.battery and (sizing.compare or has_cases):
        bare = [meter.without_battery() for meter in inputs.meters]
        plain = {
            s: search.best_design(f"{_LABELS[s]}, no battery", bare, s, rounds=0) for s in _LABELS
        }
        result.adoption = _adoption(plain, sizing.battery.round_trip_efficiency, search.deadline)
        if has_cases:
            solved = [d for d in (result.design, result.other) if d and d.meters is inputs.meters]
            names = {True: "community_home_batteries", False: "alone_home_batteries"}
            known = {} if sizing.pv or sizing.wind else {names[d.sharing]: d for d in solved}
            result.cases = run_cases(search, as_built(plain[False]), known)
    result.timed_out |= time.time() >= search.deadline


def _meters(inputs: SizingInputs, sharing: bool) -> list[SizedConnection]:
    if inputs.site.sizing.tries_own_meter and sharing:
        bare = [meter.without_battery() for meter in inputs.meters]
        return [*bare, inputs.central(bare)]
    return inputs.meters


def _places(inputs: SizingInputs) -> dict[str | None, list[SizedConnection]]:
    """The meters for each place that is compared, with a battery allowed only there."""
    sizing = inputs.site.sizing
    if not (sizing.compare_behind and sizing.battery):
        return {}
    places: dict[str | None, list[SizedConnection]] = {None: _meters(inputs, True)}
    for host in sizing.compare_behind:
        places[host] = [
            m if m.connection.id == host else m.without_battery() for m in inputs.meters
        ]
    return places


def _place_label(host: str | None) -> str:
    return "On its own meter" if host is None else "Behind a member's meter"


def _sizes_only(described: dict[str, Any]) -> dict[str, Any]:
    """Without the members' costs, which are the model's."""
    rows = [
        {k: v for k, v in row.items() if k != "annual_cost_eur"} for row in described["members"]
    ]
    return {"central_battery_kwh": described["central_battery_kwh"], "members": rows}


def _refuse_overload(design: Design, timed_out: bool) -> None:
    for meter, kw in design.overloads:
        remedy = "raise sizing.time_limit_seconds" if timed_out else "allow a larger battery there"
        raise InputError(
            f"Member '{meter.connection.id}' still draws {kw:.1f} kW, above its connection_kw of "
            f"{meter.connection.limit.import_kw:g}. Raise that limit, or {remedy}."
        )


def _adoption(
    plain: dict[bool, Design], round_trip: float, deadline: float
) -> list[dict[str, Any]]:
    """Empty if the time runs out."""
    rows = []
    for sharing, design in plain.items():
        for number, meter in enumerate(design.meters):
            if time.time() >= deadline:
                return []
            curve = {str(e): adoption_eur_per_kwh(design, number, e) for e in EFFICIENCIES}
            rows.append(
                {
                    "id": meter.connection.id,
                    "sharing": sharing,
                    "eur_per_kwh": adoption_eur_per_kwh(design, number, round_trip),
                    "by_efficiency": curve,
                }
            )
    return rows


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
