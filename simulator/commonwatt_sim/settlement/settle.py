"""Settle a period."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.errors import InputError
from commonwatt.market.ledger import cash_eur
from commonwatt.market.tariffs import warn_if_out_of_date
from commonwatt.settings.site import Site
from commonwatt.timebase import YEAR, iso, midnight
from commonwatt_sim.replay.backtest import Progress
from commonwatt_sim.settlement.bills import Billing
from commonwatt_sim.settlement.keys import Situation, weights_for
from commonwatt_sim.settlement.period import Period, from_history, from_journal
from commonwatt_sim.settlement.shares import divide_cents, gini


@dataclass(frozen=True, eq=False)
class Settlement:
    """`summary()` and `members` are public; the other attributes are internal."""

    site: Site
    totals: dict[str, Any]
    members: pd.DataFrame
    """One row a member."""

    def summary(self) -> dict[str, Any]:
        """The document that `settle --json` prints."""
        return self.totals | {"members": self.members.to_dict("records")}


def settle(
    site: Site,
    first_day: date | str | None = None,
    last_day: date | str | None = None,
    *,
    journal: bool = False,
    progress: Progress | None = None,
) -> Settlement:
    """Bills and shares from `first_day` to `last_day`, both included, by `community.key`."""
    if not site.has_members:
        raise InputError("The site has no members. Add [[members]] or [member_table].")
    since, until = _midnight(first_day, 0, site, -math.inf), _midnight(last_day, 1, site, math.inf)
    if until <= since:
        raise InputError("The last day is before the first.")
    period = (
        from_journal(site, since, until) if journal else from_history(site, since, until, progress)
    )
    warn_if_out_of_date(site, period.conditions.times)
    return settle_period(site, period)


def settle_period(site: Site, period: Period) -> Settlement:
    roster, ledger, times = period.roster, period.ledger, period.conditions.times
    billing, seconds = Billing(site, period.conditions), len(times) * period.conditions.step_seconds
    before = billing.bills(roster.members, roster.draw_kwh)
    costs = site.community.costs_eur_per_year * seconds / YEAR
    sharing_gain = before.alone_eur.sum() - before.community_eur
    without = Situation(roster, billing, before, np.zeros(len(times)), sharing_gain)

    sums = {name: float(values.sum()) for name, values in ledger.items()}
    if "capacity_eur" in ledger:  # As on the bills, a part of a month counts in part.
        sums["capacity_eur"] = float(
            ledger["capacity_eur"] @ np.bincount(billing.month, billing.month_share)[billing.month]
        )
    battery_kwh = ledger["charged_kwh"] - ledger["discharged_kwh"]
    now = Situation(roster, billing, before, battery_kwh, sharing_gain + cash_eur(sums) - costs)
    after = billing.bills(roster.members, now.draw_kwh) if site.host else before

    weights, errors = weights_for(site.community.key, now)
    if not weights.any():
        raise InputError("Nobody is a member in that period.")
    alone = np.rint(100 * before.alone_eur)
    share = divide_cents(round(100 * now.benefit_eur), weights)
    share_without = divide_cents(
        round(100 * sharing_gain), weights_for(site.community.key, without)[0]
    )
    metered = np.rint(100 * after.metered_eur)
    members = pd.DataFrame(
        {
            "id": [member.id for member in roster.members],
            "bill_alone_eur": alone / 100,
            "bill_in_community_eur": (alone - share_without) / 100,
            "bill_eur": (alone - share) / 100,
            "share_eur": share / 100,
            "share_error_eur": errors.round(2),
            "metered_bill_eur": metered / 100,
            "payout_eur": (metered - alone + share) / 100,
            "capacity_charge_eur": (after.capacity_eur - after.relief_eur).round(2),
            "load_kwh": roster.load_kwh.sum(axis=1),
            "pv_kwh": roster.pv_kwh.sum(axis=1),
            "import_kwh": after.import_kwh,
            "export_kwh": after.export_kwh,
            "shared_in_kwh": after.shared_in_kwh,
            "shared_out_kwh": after.shared_out_kwh,
        }
    )
    is_host = members["id"] == site.battery.behind
    used = (
        members["load_kwh"]
        + is_host * battery_kwh.sum()
        + members["export_kwh"]
        - members["import_kwh"]
    )
    members["curtailed_kwh"] = (members["pv_kwh"] - used).round(6) + 0.0
    shared = float(before.shared_in_kwh.sum())
    totals = {
        "site": site.site.id,
        "from": iso(times[0]),
        "to": iso(times[0] + seconds),
        "key": site.community.key,
        "shared_kwh": shared + sums.get("shared_by_battery_kwh", 0.0),
        "shared_without_battery_kwh": shared,
        "benefit_eur": int(share.sum()) / 100,
        "benefit_without_battery_eur": int(share_without.sum()) / 100,
        "gini": gini(share / 100),
        "worse_off": members["id"][share < 0].tolist(),
        "curtailed_kwh": float(members["curtailed_kwh"].sum()),
        **{name: sums[name] for name in sums if name.startswith("emissions")},
    }
    return Settlement(site, totals, members)


def _midnight(day: date | str | None, later: int, site: Site, otherwise: float) -> float:
    if day is None:
        return otherwise
    try:
        found = (date.fromisoformat(day) if isinstance(day, str) else day) + timedelta(later)
        return midnight(found, site.zone)
    except (ValueError, OverflowError):
        raise InputError(f"'{day}' is not a date like 2023-06-30.") from None
