"""The keys by which the benefit is divided."""

from dataclasses import dataclass

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.series.members import Roster
from commonwatt.settings.members import Key
from commonwatt.timebase import HOUR
from commonwatt_sim.settlement.bills import Billing, Bills
from commonwatt_sim.settlement.shapley import Game, shapley_values


@dataclass(frozen=True, eq=False)
class Situation:
    """The period, with the battery or without."""

    roster: Roster
    billing: Billing
    bills: Bills
    battery_kwh: Floats
    """Positive when charging."""
    benefit_eur: float

    def draw_kwh(self, number: int) -> Floats:
        is_host = self.roster.members[number].id == self.roster.site.battery.behind
        return self.roster.draw_kwh(number, self.battery_kwh if is_host else 0.0)


def weights_for(key: Key, now: Situation) -> tuple[Floats, Floats]:
    """Each member's weight and its standard error. A key that gives nobody any falls to `equal`."""
    roster = now.roster
    time = np.array(
        [len(range(roster.steps)[roster.rows_of(member)]) for member in roster.members], float
    )
    errors = np.zeros(len(time))
    match key:
        case "equal":
            weights = time
        case "consumption":
            weights = roster.load_kwh.sum(axis=1)
        case "pv_capacity":
            weights = pv_capacity_kw(roster) * time
        case "battery_energy":
            weights = delivered_kwh(roster, np.maximum(-now.battery_kwh, 0.0))
        case "metered":
            own = now.bills.sharing_eur + now.bills.relief_eur
            weights = _with_the_rest(own, now.bills.shared_in_kwh + now.bills.shared_out_kwh, now)
        case "shapley":
            values, errors = shapley_values(_game(now))
            weights = _with_the_rest(now.bills.relief_eur, values, now)
            errors *= abs(now.benefit_eur - now.bills.relief_eur.sum()) / max(values.sum(), 1e-12)
    return (weights, errors) if abs(weights.sum()) > 1e-9 else (time, errors)


def pv_capacity_kw(roster: Roster) -> Floats:
    highest = roster.pv_kwh.max(axis=1) * HOUR / roster.site.planner.step_seconds
    return np.array(
        [kw if m.pv_kw is None else m.pv_kw for m, kw in zip(roster.members, highest, strict=True)]
    )


def delivered_kwh(roster: Roster, discharged_kwh: Floats) -> Floats:
    """A step's discharge goes to those who are drawing, in proportion."""
    numbers = range(len(roster.members))
    drawn = sum(np.maximum(roster.draw_kwh(number), 0.0) for number in numbers)
    covered = np.minimum(discharged_kwh, drawn) / np.maximum(drawn, 1e-300)
    return np.array([np.maximum(roster.draw_kwh(number), 0.0) @ covered for number in numbers])


def _with_the_rest(own_eur: Floats, weights: Floats, now: Situation) -> Floats:
    """Each keeps its own, and the rest of the benefit goes by `weights`."""
    if abs(weights.sum()) < 1e-9:
        return own_eur
    shares: Floats = own_eur + (now.benefit_eur - own_eur.sum()) * weights / weights.sum()
    return shares


def _game(now: Situation) -> Game:
    billing, site = now.billing, now.roster.site
    imports, exports = np.zeros(
        (2, len(now.roster.members), now.roster.steps // billing.per_window)
    )
    for number in range(len(imports)):
        draw = now.draw_kwh(number)
        imports[number], exports[number] = (
            billing.windows(np.maximum(v, 0.0)) for v in (draw, -draw)
        )
    battery = now.battery_kwh * (site.host is None)  # Behind a meter it is in that member's draw.
    credit = 1.0 if billing.book.is_netted else site.paid_incentive.storage_credit
    return Game(
        imports,
        exports,
        billing.windows(billing.worth) / billing.per_window,
        billing.windows(np.maximum(battery, 0.0)) * credit,
        billing.windows(np.maximum(-battery, 0.0)) * billing.book.is_netted,
    )
