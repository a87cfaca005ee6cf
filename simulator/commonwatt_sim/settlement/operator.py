"""Bill on the grid operator's own allocation where it applies, and say where ours differs."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.arrays import Bools, Floats
from commonwatt.timebase import HOUR, iso
from commonwatt_sim.settlement.bills import NOTHING_KWH, Billing
from commonwatt_sim.settlement.period import Period

log = logging.getLogger(__name__)

_ROUNDING_KWH = 0.0051
"""An operator may round each figure to 0.01 kWh."""
_SAME_KWH = 0.001
_MEMBERS_NAMED = 5


def on_operators_allocation(whole: Period, *, journal: bool) -> tuple[Period, dict[str, Any]]:
    """The period as it is billed, and what the totals say of the operator's file."""
    roster = whole.roster
    found: dict[str, Any] = {}
    if roster.meters_without_data:
        found["meters_without_data"] = roster.meters_without_data
    if roster.allocated_kwh is None:
        return whole, found
    billing = Billing(roster.site, whole.conditions)
    theirs = np.array([list(map(billing.sharing.windows, side)) for side in roster.allocated_kwh])
    ours, metered = _ours_and_metered(whole, billing)
    fits, reason = _fitting(theirs, metered)
    if obstacle := _obstacle(whole, journal=journal):
        fits, reason = np.zeros_like(fits), obstacle
    window_steps = billing.sharing.window_steps
    own = slice(whole.lead_steps // window_steps, None)
    fit, hours = fits[own], window_steps * roster.step_seconds / HOUR
    starts = roster.clock[::window_steps][own]
    result: dict[str, Any] = {
        "billed_on": "operator" if fit.all() else "both" if fit.any() else "own_rule",
        "own_rule_hours": float((~fit).sum() * hours),
        "reason": None if fit.all() else reason,
        "operator_shared_kwh": float(np.nansum(theirs[0, :, own])),
        "differences": _differences(whole, theirs[..., own][..., fit], ours[..., own][..., fit]),
    }
    if not fit.all():
        log.warning(
            "The operator's allocation is not used for %g h from %s, because %s. The site's own "
            "rule of sharing is used there, so these bills can differ from the suppliers'.",
            result["own_rule_hours"],
            iso(starts[~fit][0]),
            reason,
        )
    if fits.any():
        # The kWh that are sold must be those that are bought, whatever was rounded.
        got, gave = theirs.sum(axis=1)
        theirs[1] *= np.where(gave > 0, got / np.maximum(gave, NOTHING_KWH), 0.0)
        theirs[..., ~fits] = np.nan
        in_steps = (theirs / window_steps).repeat(window_steps, axis=-1)
        whole = replace(whole, allocated_kwh=in_steps)
    return whole, found | {"allocation": result}


def allocation_lines(totals: dict[str, Any]) -> list[str]:
    """Say on which allocation the period was billed, in lines for the terminal."""
    result = totals.get("allocation")
    if not result or result["billed_on"] == "own_rule":
        return ["Billed on the site's own rule, and not the operator's allocation."] * bool(result)
    rest = f", except for {result['own_rule_hours']:g} h" * (result["billed_on"] == "both")
    billed = f"Billed on the operator's allocation{rest}."
    if not (rows := result["differences"]):
        return [f"{billed} The site's own rule gives the same."]
    lines = [f"{billed} The site's own rule differs for {len(rows):,} of the members:"]
    for row in rows[:_MEMBERS_NAMED]:
        lines += [
            f"  {row['id']} {verb} {row[f'operator_{way}_kwh']:,.3f} kWh, "
            f"and {row[f'own_rule_{way}_kwh']:,.3f} by the site's rule"
            for verb, way in (("got", "in"), ("gave", "out"))
            if row[f"operator_{way}_kwh"] or row[f"own_rule_{way}_kwh"]
        ]
    more = " --json lists them all." * (len(rows) > _MEMBERS_NAMED)
    return [*lines, f"  Check [sharing] and the members' shares.{more}"]


def _obstacle(whole: Period, *, journal: bool) -> str | None:
    site = whole.roster.site
    if site.has_battery and not journal:
        return (
            "the battery is replayed, and the operator divided the energy without that replay "
            "(to bill what happened, use --journal or a site file without the battery)"
        )
    if site.has_battery and None in site.pools():
        return (
            "the battery has its own meter, which cannot be told among the operator's (make that "
            "meter a member, and name it in battery.behind)"
        )
    return None


def _ours_and_metered(whole: Period, billing: Billing) -> tuple[Floats, Floats]:
    """Each as [in or out, member, window]."""
    has_battery, windows = whole.roster.site.has_battery, billing.sharing.windows
    each = billing.shared(whole.connections(), lambda n: whole.flows(n, with_battery=has_battery))
    rows = [
        ((shared.got_kwh, shared.gave_kwh), (windows(flows.drawn_kwh), windows(flows.fed_kwh)))
        for flows, shared in each
    ]
    ours, metered = np.array(rows[: len(whole.roster.members)]).transpose(1, 2, 0, 3)
    return ours, metered


def _fitting(theirs: Floats, metered: Floats) -> tuple[Bools, str]:
    """The windows in which the allocation can be billed, and why the others cannot."""
    got, gave = theirs.sum(axis=1)
    rounding = _ROUNDING_KWH * (theirs > 0).sum(axis=(0, 1)) + _SAME_KWH
    faults = {
        "it does not cover every member": np.isnan(got + gave),
        "it gives a member less than nothing, or more than crossed its meter": (
            (theirs < -_ROUNDING_KWH) | (theirs > metered + _ROUNDING_KWH)
        ).any(axis=(0, 1)),
        "what members got and gave does not add up, as when a meter is missing or a member's "
        "dates are not the operator's": np.abs(got - gave) > rounding,
    }
    reason = "; and ".join(text for text, where in faults.items() if where.any())
    return ~np.any(list(faults.values()), axis=0), reason


def _differences(whole: Period, theirs: Floats, ours: Floats) -> list[dict[str, Any]]:
    """The members for whom any window differs, and the furthest apart first."""
    apart = np.abs(theirs - ours).max(axis=0)
    rows = [
        {
            "id": member.id,
            "intervals": int((apart[number] > _SAME_KWH).sum()),
            **{
                f"{whose}_{way}_kwh": round(float(kwh[side, number].sum()), 6)
                for whose, kwh in (("operator", theirs), ("own_rule", ours))
                for side, way in enumerate(("in", "out"))
            },
        }
        for number, member in enumerate(whole.roster.members)
    ]
    order = np.argsort(-apart.sum(axis=1), kind="stable")
    return [rows[number] for number in order if rows[number]["intervals"]]
