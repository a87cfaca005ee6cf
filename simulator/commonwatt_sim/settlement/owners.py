"""What a battery's owner is due: at least what the battery would have earned by itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from commonwatt.arrays import Bools, Ints
from commonwatt.market.fleet_books import own_column, parts_of
from commonwatt.market.ledger import CASH
from commonwatt.settings.batteries import ListedBattery
from commonwatt_sim.settlement.battery_flows import MOVED, followers
from commonwatt_sim.settlement.period import Period
from commonwatt_sim.settlement.shares import divide_cents


def owner_of(battery: ListedBattery) -> str | None:
    """The member who owns the battery, or None if the community does."""
    return battery.owner or (battery.behind if battery.existing else None)


def earned_alone_cents(whole: Period) -> dict[str, int]:
    """By battery: what it takes off its meter's bill, outside the community and unplanned."""
    pools, earned = whole.roster.site.pools(), {}
    for number, member in enumerate(whole.roster.members):
        if owned := followers(pools.get(member.id, [])):
            bills = [whole.bill_alone_eur(number, owned[:n]) for n in range(len(owned) + 1)]
            for one, before, after in zip(owned, bills, bills[1:], strict=False):
                earned[one.id] = round(100 * (before - after))
    return earned


def credit_cents(battery: ListedBattery, earned_alone: dict[str, int]) -> int:
    """A member's bill alone has its own existing battery in it, which must not count twice."""
    is_in_its_bill = battery.existing and owner_of(battery) == battery.behind
    return 0 if is_in_its_bill else max(earned_alone.get(battery.id, 0), 0)


@dataclass(frozen=True, eq=False)
class Claims:
    """One value for each member."""

    is_owner: Bools
    cents: Ints
    """The least share of the benefit that leaves it as well off as alone with its batteries."""

    @classmethod
    def of(
        cls, ids: list[str], batteries: list[ListedBattery], earned_alone: dict[str, int]
    ) -> "Claims":
        claims = cls(np.zeros(len(ids), np.bool_), np.zeros(len(ids), np.int64))
        for one in batteries:
            if owner := owner_of(one):
                claims.is_owner[ids.index(owner)] = True
                claims.cents[ids.index(owner)] += credit_cents(one, earned_alone)
        return claims

    def within(self, benefit_cents: int) -> "Claims":
        """Cut in proportion, so that nobody else pays for what the benefit cannot cover."""
        if self.cents.sum() <= (most := max(benefit_cents, 0)):
            return self
        return Claims(self.is_owner, divide_cents(most, self.cents.astype(np.float64)))

    def lacking(self, shares: Ints) -> Ints:
        cents: Ints = np.maximum(self.cents - shares, 0) * self.is_owner
        return cents

    def made_good(self, shares: Ints) -> Ints:
        """Some keys give a member less than nothing. Those who gain make that up to an owner."""
        lacking, spare = self.lacking(shares), np.maximum(shares - self.cents, 0)
        if not (moved := int(min(lacking.sum(), spare.sum()))):
            return shares
        given, taken = (divide_cents(moved, part.astype(np.float64)) for part in (lacking, spare))
        return shares + given - taken


def battery_rows(period: Period, earned_alone: dict[str, int]) -> list[dict[str, Any]]:
    """`batteries[]` of the summary. Their earnings add up to the ledger's cash."""
    ledger, fleet, none = period.ledger, period.roster.site.fleet, np.zeros(period.roster.steps)
    moved = np.array([[ledger[own_column(one.id, name)] for name in MOVED] for one in fleet])
    earned = np.array([ledger.get(own_column(one.id, "earned_eur"), none) for one in fleet])
    # Pricing again and late prices change the totals, and not always the parts.
    rest = sum((eur for name, eur in ledger.items() if name in CASH), none) - earned.sum(axis=0)
    earned += parts_of(rest, fleet, moved.sum(axis=1))
    return [
        {
            "id": one.id,
            "behind": one.behind,
            "owner": owner_of(one),
            "existing": one.existing,
            **dict(zip(MOVED, kwh.sum(axis=1).tolist(), strict=True)),
            "earned_eur": round(float(eur.sum()), 2) + 0.0,
            "earned_alone_eur": earned_alone.get(one.id, 0) / 100 if owner_of(one) else None,
            "credit_eur": credit_cents(one, earned_alone) / 100,
        }
        for one, kwh, eur in zip(fleet, moved, earned, strict=True)
    ]
