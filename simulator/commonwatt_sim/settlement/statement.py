"""Each member's statement, as a plain document that holds all of its lines and figures."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.settings.members import Member
from commonwatt.timebase import DAY
from commonwatt_sim.settlement.bills import Bills
from commonwatt_sim.settlement.charges import members_charges
from commonwatt_sim.settlement.lines import Charge, Json, once, priced, section, sum_eur, with_vat
from commonwatt_sim.settlement.owners import owner_of
from commonwatt_sim.settlement.period import Period
from commonwatt_sim.settlement.shares import divide_cents

VERSION = 1
_TAKEN = ("costs_eur", "fund_eur")
_WEIGHT_UNITS = {"equal": "days", "pv_capacity": "kw_days", "shapley": "money", "relief": "money"}


class Division(NamedTuple):
    """How the benefit was divided: what each got first, and its weight in the rest."""

    kept_cents: Ints
    credit_cents: Ints
    weights: Floats


class Workings(NamedTuple):
    """What the settled figures were made from."""

    whole: Period
    before: Bills
    after: Bills
    division: Division


class _Pot(NamedTuple):
    """Money that is divided by one kind of weight."""

    by: str
    eur: float
    weights: Floats


def first_and_last_day(totals: Json, zone: tzinfo) -> tuple[date, date]:
    start, end = (datetime.fromisoformat(totals[edge]).astimezone(zone) for edge in ("from", "to"))
    start += timedelta(minutes=59)  # Periods begin on hours of UTC, which local days may not.
    return start.date(), (end - timedelta(seconds=1)).date()


def statements(summary: Json, workings: Workings) -> list[Json]:
    whole, rows = workings.whole, summary["members"]
    site, benefit = whole.roster.site, _benefit(summary)
    first_day, last_day = first_and_last_day(summary, site.zone)
    charges = members_charges(whole, workings.before, workings.after)
    shares = _shares(summary, workings)
    return [
        {
            "version": VERSION,
            "language": site.site.language,
            "currency": site.site.currency,
            "community": site.title,
            "first_day": first_day.isoformat(),
            "last_day": last_day.isoformat(),
            **_about(member, whole),
            "key": summary["key"],
            "is_worse_off": member.id in summary["worse_off"],
            "figures": row,
            "due_eur": row["due_eur"],
            "sections": [
                section("supplier", with_vat(own.supplier), row["supplier_bill_eur"]),
                section("community", with_vat(own.community), row["community_bill_eur"]),
                section("alone", with_vat(own.alone), row["bill_alone_eur"]),
                *benefit,
                share,
                _account(row),
            ],
        }
        for member, row, own, share in zip(whole.roster.members, rows, charges, shares, strict=True)
    ]


def _about(member: Member, whole: Period) -> Json:
    site = whole.roster.site
    return {
        "id": member.id,
        "name": member.name or member.id,
        "member_from": member.joins and member.joins.isoformat(),
        "member_until": member.leaves and (member.leaves - timedelta(1)).isoformat(),
        "from_registers": bool(member.imported or member.exported),
        "site_has_battery": site.has_battery,
        "batteries": [
            {
                "id": one.id if site.batteries else None,
                "capacity_kwh": one.capacity_kwh,
                "is_own": owner_of(one) == member.id,
                "existing": one.existing,
            }
            for one in (site.fleet if site.has_battery else [])
            if one.behind == member.id
        ],
    }


def _benefit(summary: Json) -> list[Json]:
    """The whole community's, before its costs and after them."""
    cash = {name: eur for name, eur in summary["community_cash"].items() if eur}
    saved = sum(row["bill_alone_eur"] - row["metered_bill_eur"] for row in summary["members"])
    lines = [once("all_saved", saved)]
    for name, eur in cash.items():
        kind = name.removesuffix("_eur")
        if kind in ("incentive", "margin"):
            lines.append(priced(Charge(kind, "kwh", summary["shared_kwh"], eur, is_mean=True)))
        elif name not in _TAKEN:
            lines.append(once(kind, eur))
    taken = [once(name.removesuffix("_eur"), cash[name]) for name in _TAKEN if name in cash]
    whole_eur = round(summary["benefit_eur"] - sum_eur(taken), 2) + 0.0
    return [
        section("benefit", lines, whole_eur),
        section("divided", [once("whole_benefit", whole_eur), *taken], summary["benefit_eur"]),
    ]


def _shares(summary: Json, workings: Workings) -> Iterator[Json]:
    kept, credits, weights = workings.division
    rest = round(100 * summary["benefit_eur"]) - int(kept.sum() + credits.sum())
    by_key = kept + credits + divide_cents(rest, weights)
    own_eur, pots = _pots(summary["key"], rest / 100, workings)
    first_eur = round(summary["benefit_eur"] - sum(pot.eur for pot in pots), 2)
    for number, row in enumerate(summary["members"]):
        first = {"kept": kept[number] / 100 + own_eur[number], "credit": credits[number] / 100}
        lines = [once(kind, eur) for kind, eur in first.items() if round(eur, 2)]
        parts = []
        for by, eur, each in pots:
            weight, total = float(each[number]), float(each.sum())
            lines.append(priced(Charge(f"by_{by}", "money", eur, eur * weight / total)))
            unit = _WEIGHT_UNITS.get(by, "kwh")
            parts.append({"by": by, "eur": eur, "weight": weight, "total": total, "unit": unit})
        if moved := round(100 * row["share_eur"]) - int(by_key[number]):
            lines.append(once("made_good", moved / 100))
        yield section("share", lines, row["share_eur"]) | {"first_eur": first_eur, "weights": parts}


def _pots(key: str, rest_eur: float, workings: Workings) -> tuple[Floats, list[_Pot]]:
    """What each keeps under the key, and the rest by weights that a member can recognise."""
    roster, weights = workings.whole.settled().roster, workings.division.weights
    none, step_days = np.zeros(len(weights)), roster.step_seconds / DAY
    steps = [roster.present(number).sum() for number in range(len(weights))]
    if np.array_equal(weights, steps):  # Every key falls to this one if it gives nobody a weight.
        return none, [_Pot("equal", rest_eur, weights * step_days)]
    if key == "metered":
        bills = workings.before
        own, kwh = bills.sharing_eur + bills.relief_eur, bills.shared_in_kwh + bills.shared_out_kwh
        if kwh.sum() >= 1e-9:
            return own, [_Pot("shared", round(rest_eur - float(own.sum()), 2), kwh)]
        return none, [_Pot("relief", rest_eur, weights)]
    if key == "split":
        split, bills = roster.site.community.split, workings.after
        assert split
        sides = [
            (by, part, kwh)
            for by, part, kwh in (
                ("given", split.producers, bills.shared_out_kwh),
                ("taken", split.consumers, bills.shared_in_kwh),
            )
            if part and kwh.sum() > 0
        ]
        cents = divide_cents(round(100 * rest_eur), np.array([part for _, part, _ in sides]))
        return none, [
            _Pot(by, int(own) / 100, kwh) for (by, _, kwh), own in zip(sides, cents, strict=True)
        ]
    return none, [_Pot(key, rest_eur, weights * (step_days if key == "pv_capacity" else 1))]


def _account(row: Json) -> Json:
    lines = [
        once("shared_energy", row["community_bill_eur"]),
        once("saved", row["bill_alone_eur"] - row["metered_bill_eur"]),
        once("your_share", -row["share_eur"]),
    ]
    return section("account", lines, row["due_eur"])
