"""Money against carbon behind a common meter, after Blasuttigh et al. 2023."""

from pathlib import Path
from typing import Any

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import InputError
from commonwatt.series.history import load_with_members
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt_sim.economics import appraise
from commonwatt_sim.replay.lifetime import Lifetime, steps_per_year
from commonwatt_sim.settlement.bills import Billing
from commonwatt_sim.studies.grid import SIZE
from commonwatt_sim.studies.result import Outcome
from commonwatt_sim.studies.study import Stage, study


def check_front(site: Site) -> None:
    if site.batteries or not (site.host and site.inputs.carbon and site.sizing.pv):
        raise InputError(
            "[sizing.front] needs battery.behind, [inputs.carbon] and [sizing.pv], and does not "
            "go with [[batteries]]."
        )


def sweep_front(site: Site, folder: Path | None, stage: Stage) -> list[dict[str, Any]]:
    """A point for each pair of sizes. The PV replaces what the common meter has."""
    front, option = site.sizing.front, site.sizing.pv
    assert front and option
    host = f"members.{[member.id for member in site.members].index(str(site.battery.behind))}.pv"
    profile = option.profile.model_dump(exclude_unset=True)
    plants = {
        kw: with_overrides(site, {host: profile | {"scale": option.profile.scale * kw}})
        for kw in [0, *sorted(front.pv_kw)]
    }
    base = with_overrides(
        site, {host: profile, "study": {"years": site.study.years, "realistic": False}}
    )
    swept: dict[tuple[float, float], Outcome] = {}
    if sizes := [kwh for kwh in front.battery_kwh if kwh]:
        scenarios = {repr(kw): {f"{host}.scale": option.profile.scale * kw} for kw in front.pv_kw}
        result = study(base, {SIZE: sizes}, scenarios=scenarios, folder=folder, stage=stage)
        swept = {(float(s.name), o.size_kwh): o for s in result.scenarios for o in s.outcomes}

    cost_without_pv = _without_battery(plants.pop(0))[0]
    points = []
    for kw, plant in plants.items():
        cost, emissions_kg, local_kwh = _without_battery(plant)
        years = Lifetime(
            [{"savings_eur": cost_without_pv - cost}] * site.study.years, site.study.years, [], 0
        )
        pv_terms = {
            "battery_eur_per_kwh": option.eur_per_kw,
            "om_eur_per_kwh_year": 0,
            "decommissioning_eur_per_kwh": 0,
        }
        pv_npv = appraise(years, site.economics.model_copy(update=pv_terms), kw).npv_by_year_eur
        for kwh in sorted(front.battery_kwh):
            point = {
                "pv_kw": kw,
                "battery_kwh": kwh,
                "emissions_kg": emissions_kg,
                "local_kwh": local_kwh,
            }
            npv = pv_npv
            if outcome := swept.get((kw, kwh)):
                first, npv = outcome.lifetime.years[0], pv_npv + outcome.money.npv_by_year_eur
                point["emissions_kg"] = first["emissions_kg"] or 0.0
                point["local_kwh"] += min(
                    first["charged_from_surplus_kwh"] or 0.0,
                    first["discharged_into_need_kwh"] or 0.0,
                )
            points.append(point | {"payback_years": _payback(npv), "npv_eur": float(npv[-1])})
    return mark_front(points)


def mark_front(points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The paper scales both measures by their means. For each battery it takes the PV at which they
    meet, and of those the point that uses most energy locally."""
    paying = [point for point in points if point["payback_years"] is not None]
    measures = np.array(
        [[point["payback_years"], point["emissions_kg"]] for point in paying]
    ).reshape(-1, 2)
    for point in points:
        point["on_front"] = point["trade_off"] = False
    if not paying:
        return points
    for point, own in zip(paying, measures, strict=True):
        point["on_front"] = not np.any(
            np.all(measures <= own, axis=1) & np.any(measures < own, axis=1)
        )
    apart = np.abs(np.subtract(*(measures / np.maximum(measures.mean(axis=0), 1e-12)).T))
    meeting = {paying[n]["battery_kwh"]: paying[n] for n in np.argsort(-apart)}
    max(meeting.values(), key=lambda point: point["local_kwh"])["trade_off"] = True
    return points


def _without_battery(site: Site) -> tuple[float, float, float]:
    """A year's cost of the community, its emissions, and the PV that it uses itself."""
    history, roster = load_with_members(site)
    assert roster and history.carbon_g_per_kwh is not None
    years = len(history) / steps_per_year(history)
    meters = roster.connections
    played = history.played(0, len(history))
    cost = (
        Billing(site, played)
        .bills(meters, lambda n: meters[n].flows(played, roster.draw_kwh(n)))
        .community_eur
    )
    emissions_kg = history.carbon_g_per_kwh @ history.need_kwh / 1000
    return (
        cost / years,
        float(emissions_kg) / years,
        float(np.minimum(history.pv_kwh, history.load_kwh).sum()) / years,
    )


def _payback(npv_by_year: Floats) -> float | None:
    """In years and their fractions, so that near sizes can be told apart."""
    if not len(paid := np.flatnonzero(npv_by_year >= 0)):
        return None
    year = int(paid[0])
    return (
        year - float(npv_by_year[year] / (npv_by_year[year] - npv_by_year[year - 1]))
        if year
        else 0.0
    )
