"""Central or distributed: the six cases of Markotić et al. 2026, each run through its life."""

from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.settings.money import Economics
from commonwatt_sim.economics import appraise, break_even_eur_per_kwh
from commonwatt_sim.replay.lifetime import Lifetime
from commonwatt_sim.settlement.shares import gini
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.search import Search
from commonwatt_sim.sizing.sized_connection import BATTERY, SizedConnection

LABELS = {
    "alone": "Alone, no battery",
    "community": "Community, no battery",
    "alone_home_batteries": "Alone, home batteries",
    "central_optimal": "Central battery, best size",
    "central_fixed": "Central battery, fixed size",
    "community_home_batteries": "Community, home batteries",
}


def run_cases(
    search: Search, homes: list[SizedConnection], known: dict[str, Design]
) -> list[dict[str, Any]]:
    """`homes` may build batteries and nothing else. `known` holds the cases that are solved."""
    inputs, designs = search.inputs, dict(known)
    assert inputs.site.sizing.battery
    bare = [home.without_battery() for home in homes]

    def solve(case: str, meters: list[SizedConnection], sharing: bool) -> Design:
        if case not in designs:
            designs[case] = search.best_design(LABELS[case], meters, sharing)
        return designs[case]

    alone, community = solve("alone", bare, False), solve("community", bare, True)
    at_home = solve("alone_home_batteries", homes, False).sizes[:, BATTERY].sum()
    fixed_kwh = inputs.site.sizing.battery.central_kwh or float(at_home)
    solve("central_optimal", [*bare, inputs.central(bare)], True)
    solve("central_fixed", [*bare, inputs.central(bare, fixed_kwh, fixed_kwh)], True)
    solve("community_home_batteries", homes, True)
    return [
        _row(search, case, designs[case], community if designs[case].sharing else alone)
        for case in LABELS
    ]


def _row(search: Search, case: str, design: Design, baseline: Design) -> dict[str, Any]:
    """Source: Markotić et al. 2026, Eq. 17-18 for fading, and Eq. 43-47 for the measures."""
    site, billing = design.inputs.site, design.inputs.billing
    option, kwh = site.sizing.battery, float(design.sizes[:, BATTERY].sum())
    assert option
    contracts = (
        billing.contracted_kw(meter.connection, draw)
        for meter, draw in zip(design.meters, design.draws, strict=True)
    )
    row: dict[str, Any] = {
        "case": case,
        "battery_kwh": kwh,
        "annual_cost_eur": design.cost_eur,
        "gap": design.gap,
        "capacity_charge_eur": float(
            (design.bills.capacity_eur - design.sharing * design.bills.relief_eur)[
                : len(baseline.meters)
            ].sum()
        )
        / design.inputs.terms.years,
        "members": [
            {
                "id": meter.connection.id,
                "battery_kwh": size,
                "contracted_kw": contract.round(3).tolist(),
            }
            for meter, size, contract in zip(
                design.meters, design.sizes[:, BATTERY].tolist(), contracts, strict=True
            )
        ],
        **dict.fromkeys(["npv_eur", "roi", "payback_years", "gini", "break_even_eur_per_kwh"]),
    }
    healths = np.maximum(1 - option.fade_per_year * np.arange(option.life_years), 0.0)
    points = [1.0, (1 + healths[-1]) / 2, healths[-1]]
    if not kwh or not (aged := search.at_health(f"{LABELS[case]}, ageing", design, points[1:])):
        return row
    saved = np.array([_savings(one, baseline) for one in (design, *aged)])
    fixed_eur = design.inputs.fixed_cost_eur(own_meter=design.has_central)
    economics = site.economics.model_copy(update={"battery_eur_per_kwh": option.eur_per_kwh})
    by_member = np.array([np.interp(healths, points[::-1], own[::-1]) for own in saved.T])
    # Paid at the start, the fixed cost weighs as much as this does at the end of the first year.
    by_member[:, 0] -= (
        fixed_eur * (1 + economics.discount_rate) * np.array(_owned_kwh(design)) / kwh
    )
    whole = _lifetime(np.sum(by_member, axis=0))
    money = appraise(whole, economics, kwh)
    npvs = [
        _npv(yearly, economics, owned)
        for yearly, owned in zip(by_member, _owned_kwh(design), strict=True)
    ]
    return row | {
        "npv_eur": money.npv_eur,
        "roi": money.npv_eur / paid_eur if (paid_eur := money.capex_eur + fixed_eur) else None,
        "payback_years": money.payback_years,
        "gini": gini(np.array(npvs)),
        "break_even_eur_per_kwh": break_even_eur_per_kwh(whole, economics, kwh),
    }


def _savings(design: Design, baseline: Design) -> Floats:
    """On bills alone, since the appraisal takes off the battery's price and O&M.

    A central battery's bill is divided by the energy that each member got from it.
    Source: Markotić et al. 2026, Eq. 38 and 41.
    """
    members = len(baseline.meters)
    bills = design.yearly_bills_eur[:members]
    if design.has_central:
        drawn = np.maximum(design.draws[:members], 0.0)
        got = (
            drawn @ (np.maximum(-design.draws[-1], 0.0) / np.maximum(drawn.sum(axis=0), 1e-9))
            + 1e-9
        )
        bills = bills + design.yearly_bills_eur[-1] * got / got.sum()
    saved: Floats = baseline.yearly_bills_eur - bills
    return saved


def _owned_kwh(design: Design) -> list[float]:
    """A central battery is owned in proportion to PV capacity (Markotić et al. 2026, Eq. 37)."""
    if not design.has_central:
        return list(design.sizes[:, BATTERY])
    hours = design.inputs.terms.hours
    pairs = zip(design.inputs.members, design.meters, strict=False)
    pv_kw = (
        np.array([member.pv_kw or meter.generation.max() / hours for member, meter in pairs]) + 1e-9
    )
    return list(design.sizes[-1, BATTERY] * pv_kw / pv_kw.sum())


def _lifetime(yearly_eur: Floats) -> Lifetime:
    return Lifetime(
        [{"savings_eur": saved} for saved in yearly_eur.tolist()], len(yearly_eur), [], 0
    )


def _npv(yearly_eur: Floats, economics: Economics, kwh: float) -> float:
    return appraise(_lifetime(yearly_eur), economics, kwh).npv_eur


def as_built(design: Design) -> list[SizedConnection]:
    """The meters with the design's plants as their own, and free to choose only a battery."""
    terms = design.inputs.terms
    return [
        replace(meter, generation=meter.output(terms, sizes), most=free.most * [0, 0, 1])
        for meter, free, sizes in zip(
            design.meters, design.inputs.meters, design.sizes, strict=False
        )
    ]
