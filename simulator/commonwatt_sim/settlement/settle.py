"""Settle a period."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import CheckError, InputError
from commonwatt.market.ledger import cash_eur
from commonwatt.series.members import NO_MEMBERS
from commonwatt.settings.effects.ignored import warn_of_ignored_settings
from commonwatt.settings.members import Key
from commonwatt.settings.site import Site
from commonwatt.timebase import YEAR, iso, midnight
from commonwatt_sim.replay.backtest import Progress
from commonwatt_sim.settlement.bills import Bills
from commonwatt_sim.settlement.excess import earmarked_excess
from commonwatt_sim.settlement.journal import from_journal
from commonwatt_sim.settlement.keys import Situation, weights_for
from commonwatt_sim.settlement.operator import on_operators_allocation
from commonwatt_sim.settlement.owners import Claims, battery_rows, earned_alone_cents
from commonwatt_sim.settlement.period import BILLED, Period, from_history
from commonwatt_sim.settlement.shares import divide_cents, gini
from commonwatt_sim.settlement.statement import Division, Workings, statements

log = logging.getLogger(__name__)

_OTHER_ROUNDINGS = 7
"""Each item of the community's cash is rounded to the cent, as each member's bill is."""


@dataclass(frozen=True, eq=False)
class Settlement:
    """`summary()`, `statements()` and `members` are public; the other attributes are internal."""

    site: Site
    totals: dict[str, Any]
    members: pd.DataFrame
    """One row a member."""
    workings: Workings

    def summary(self) -> dict[str, Any]:
        """The document that `settle --json` prints."""
        return self.totals | {"members": self.members.to_dict("records")}

    def statements(self) -> list[dict[str, Any]]:
        """A plain document for each member, with all the lines of its statement."""
        return statements(self.summary(), self.workings)


def settle(
    site: Site,
    first_day: date | str | None = None,
    last_day: date | str | None = None,
    *,
    journal: bool = False,
    progress: Progress | None = None,
    incentive_paid_eur: float | None = None,
) -> Settlement:
    """Bills and shares from `first_day` to `last_day`, both included, by `community.key`."""
    if not site.has_members:
        raise InputError(NO_MEMBERS)
    warn_of_ignored_settings(site, "settle")
    terms = site.sharing_terms
    is_agreed = terms.rule == "fixed" or (site.is_netted and terms.buyer_eur_per_mwh is not None)
    if is_agreed and "key" not in site.community.model_fields_set:
        log.warning(
            "community.key is `consumption` by default, which pools what the agreed prices and "
            'shares give each member. To let each keep its own, set it to "metered" or "split".'
        )
    since, until = _midnight(first_day, 0, site, -math.inf), _midnight(last_day, 1, site, math.inf)
    if until <= since:
        raise InputError("The last day is before the first.")
    period = (
        from_journal(site, since, until) if journal else from_history(site, since, until, progress)
    )
    period, of_operator = on_operators_allocation(period, journal=journal)
    settlement = settle_period(site, period, incentive_paid_eur)
    settlement.totals.update(of_operator)
    return settlement


def settle_period(site: Site, whole: Period, incentive_paid_eur: float | None = None) -> Settlement:
    """The benefit is what the members would pay alone, less what the community pays.

    Source: Markotić et al. 2026, section 2.1. Each bill is rounded to the cent first, as a supplier
    does, so that the payouts are exactly the community's cash.
    """
    period = whole.settled()
    roster, times = period.roster, period.conditions.clock
    seconds, members = len(times) * period.conditions.step_seconds, slice(len(roster.members))
    all_before = whole.bills(with_battery=False)
    all_after = whole.bills(with_battery=True) if site.has_battery else all_before
    before, after = all_before.of(members), all_after.of(members)
    sums = {name: float(values.sum()) for name, values in period.ledger.items()}
    unbilled = cash_eur({name: eur for name, eur in sums.items() if name not in BILLED})
    costs_eur = site.community.costs_eur_per_year * seconds / YEAR
    cash = {
        "incentive_eur": all_after.incentive_eur,
        "battery_meter_eur": -float(all_after.metered_eur[members.stop :].sum()),
        "trading_eur": unbilled,
        "costs_eur": -costs_eur,
    }
    if incentive_paid_eur is not None:  # What the authority left unpaid is a cost to everyone.
        cash["incentive_eur"] = incentive_paid_eur
        costs_eur += all_after.incentive_eur - incentive_paid_eur
    if margin_eur := float(all_after.margins_eur.sum()):
        cash["margin_eur"] = margin_eur
    if reserve_eur := sums.get("reserve_eur"):
        cash |= {"trading_eur": unbilled - reserve_eur, "reserve_eur": reserve_eur}
    if (unsettled_kwh := sums.get("unsettled_kwh", 0.0)) > 0.001:
        log.warning(
            "%.1f kWh of imbalance or reserve have no price yet, so their money is left out. "
            "Settle this period again once the prices have come.",
            unsettled_kwh,
        )
    cash_cents = {name: round(100 * eur) for name, eur in cash.items()}
    alone, metered = np.rint(100 * before.alone_eur), _metered_cents(site, after)
    benefit = int(np.sum(alone - metered)) + sum(cash_cents.values())
    gain = round(100 * (before.alone_eur.sum() - before.community_eur))
    more_eur = cash["incentive_eur"] - all_after.incentive_eur
    gain += round(100 * more_eur)

    key = site.community.key
    if key == "split":
        fund = _fund_cents(site, sum(cash_cents.values()) / 100)
        cash_cents["fund_eur"], benefit = -fund, benefit - fund
        gain -= _fund_cents(site, before.incentive_eur + more_eur + before.margins_eur.sum())
        costs_eur += fund / 100
    keyed = after if key == "split" else before
    ids, earned_alone = [member.id for member in roster.members], earned_alone_cents(whole)
    claims = Claims.of(ids, site.fleet, earned_alone)
    share, errors, how = _shares(key, Situation(period, keyed, True, benefit / 100), alone, claims)
    share_without = share
    if site.has_battery:
        old = Claims.of(ids, [one for one in site.fleet if one.existing], earned_alone)
        share_without = _shares(key, Situation(period, before, False, gain / 100), alone, old)[0]
    payouts, owed = metered - alone + share, np.rint(100 * after.owed_eur)
    # The ledger knows nothing of a monthly cap on exports.
    capped_eur = float(all_after.capped_eur.sum() - all_before.capped_eur.sum())
    capped_eur += whole.operator_adds_eur(all_after)  # Nor of an operator's allocation.
    earned_eur = all_before.community_eur - all_after.community_eur + unbilled
    _check_earnings(site.money.amount, earned_eur + capped_eur, cash_eur(sums))
    table = pd.DataFrame(
        {
            "id": ids,
            "bill_alone_eur": alone / 100,
            "bill_in_community_eur": (alone - share_without) / 100,
            "bill_eur": (alone - share) / 100,
            "share_eur": share / 100,
            "share_error_eur": errors.round(2),
            "metered_bill_eur": metered / 100,
            "supplier_bill_eur": (metered - owed) / 100,
            "community_bill_eur": owed / 100,
            "payout_eur": payouts / 100,
            "due_eur": (owed - payouts) / 100,
            "capacity_charge_eur": (after.capacity_eur - after.relief_eur).round(2),
            **_energy(period, after),
        }
    )
    if site.batteries:
        table["owner_credit_eur"] = claims.within(benefit).cents / 100
    table[table.filter(like="_eur").columns] += 0.0  # Nobody should be shown -0.00.
    _check_cash(
        site.money.amount, table, all_before.community_eur - cash_eur(sums) + capped_eur + costs_eur
    )
    totals = {
        "site": site.site.id,
        "currency": site.site.currency,
        "from": iso(times[0]),
        "to": iso(times[0] + seconds),
        "key": key,
        "shared_kwh": float(all_after.shared_in_kwh.sum()),
        "shared_without_battery_kwh": float(before.shared_in_kwh.sum()),
        "benefit_eur": benefit / 100,
        "benefit_without_battery_eur": gain / 100,
        "community_cash_eur": sum(cash_cents.values()) / 100,
        "community_cash": {name: cents / 100 for name, cents in cash_cents.items()},
        "gini": gini(share / 100),
        "worse_off": table["id"][share < claims.cents].tolist(),
        "curtailed_kwh": float(table["curtailed_kwh"].sum()),
        **{name: sums[name] for name in sums if name.startswith("emissions")},
    }
    if site.batteries:
        totals["batteries"] = battery_rows(period, earned_alone)
    if site.incentive.scheme == "italy_cer":
        totals["earmarked_excess"] = list(earmarked_excess(period))
    return Settlement(site, totals, table, Workings(whole, before, after, how))


def _metered_cents(site: Site, bills: Bills) -> Floats:
    """The supplier and the community each round their bill. Without `[sharing]` it is one bill."""
    owed_eur = bills.owed_eur * (site.sharing is not None)
    return np.rint(100 * (bills.metered_eur - owed_eur)) + np.rint(100 * owed_eur)


def _shares(
    key: Key, now: Situation, alone_cents: Floats, claims: Claims
) -> tuple[Ints, Floats, Division]:
    """Each member's cents of the benefit, their standard errors in EUR, and how they came about."""
    benefit = round(100 * now.benefit_eur)
    claims, kept = claims.within(benefit), np.zeros(len(alone_cents), np.int64)
    if key == "split":  # Each keeps what it saves at its meter, and only the cash is divided.
        kept = (alone_cents - _metered_cents(now.roster.site, now.bills)).astype(np.int64)
    credits = claims.lacking(kept)
    weights, errors = weights_for(key, replace(now, benefit_eur=(benefit - credits.sum()) / 100))
    if not weights.any():
        raise InputError("Nobody is a member in that period.")
    first = kept + credits
    shares = claims.made_good(first + divide_cents(benefit - int(first.sum()), weights))
    return shares, errors, Division(kept, credits, weights)


def _fund_cents(site: Site, cash: float) -> int:
    """The fund takes no part of a loss."""
    assert site.community.split
    return round(100 * max(cash, 0.0) * site.community.split.fund)


def _check_earnings(
    amount: Callable[[float], str], by_bills_eur: float, by_ledger_eur: float
) -> None:
    """The ledger prices the battery on the community's totals, and the bills meter by meter."""
    if not abs(by_bills_eur - by_ledger_eur) <= 0.005:
        raise CheckError(
            f"The bills say that the battery earned {amount(by_bills_eur)}, and its ledger says "
            f"{amount(by_ledger_eur)}. No statement is made. Please report this fault."
        )


def _check_cash(amount: Callable[[float], str], members: pd.DataFrame, cost_eur: float) -> None:
    """`cost_eur` is what the period cost everyone together, by the bills without the battery and
    the battery's ledger. It reads neither the community's cash nor the payouts."""
    paid_eur = float((members["metered_bill_eur"] - members["payout_eur"]).sum())
    if not abs(paid_eur - cost_eur) <= 0.005 * (2 * len(members) + _OTHER_ROUNDINGS):
        raise CheckError(
            f"After their payouts the members pay {amount(paid_eur)}, but the period cost "
            f"{amount(cost_eur)}. No statement is made. Please report this fault."
        )


def _energy(period: Period, bills: Bills) -> dict[str, Floats]:
    roster, origins = period.roster, []
    for load, pv, measured, estimated in zip(
        roster.load_kwh, roster.pv_kwh, period.measured, roster.estimated, strict=True
    ):
        kwh = np.abs(load) + np.abs(pv)
        rest = kwh * (1 - measured)
        origins.append((kwh @ measured, rest[~estimated].sum(), rest[estimated].sum()))
    held_kwh = [np.sum(period.held_kwh.get(number, 0.0)) for number in range(len(origins))]
    return {
        "load_kwh": roster.load_kwh.sum(axis=1),
        "pv_kwh": roster.pv_kwh.sum(axis=1),
        "import_kwh": bills.import_kwh,
        "export_kwh": bills.export_kwh,
        "shared_in_kwh": bills.shared_in_kwh - bills.from_battery_kwh,
        "shared_out_kwh": bills.shared_out_kwh - bills.to_battery_kwh,
        "curtailed_kwh": (bills.curtailed_kwh + held_kwh).round(6) + 0.0,
        "from_battery_kwh": bills.from_battery_kwh.round(6) + 0.0,
        "to_battery_kwh": bills.to_battery_kwh.round(6) + 0.0,
        **dict(
            zip(
                ("measured_kwh", "from_file_kwh", "estimated_kwh"), np.array(origins).T, strict=True
            )
        ),
    }


def _midnight(day: date | str | None, later: int, site: Site, otherwise: float) -> float:
    if day is None:
        return otherwise
    try:
        found = (date.fromisoformat(day) if isinstance(day, str) else day) + timedelta(later)
        return midnight(found, site.zone)
    except (ValueError, OverflowError):
        raise InputError(f"'{day}' is not a date like 2023-06-30.") from None
