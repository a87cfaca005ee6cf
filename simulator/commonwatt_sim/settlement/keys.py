"""The keys by which the benefit is divided."""

from dataclasses import dataclass

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.series.roster import Roster
from commonwatt.settings.members import Key
from commonwatt.timebase import HOUR
from commonwatt_sim.settlement.bills import NOTHING_KWH, Billing, Bills
from commonwatt_sim.settlement.period import Period
from commonwatt_sim.settlement.shapley import Game, shapley_values


@dataclass(frozen=True, eq=False)
class Situation:
    """The period, with the battery or without."""

    period: Period
    bills: Bills
    """The members'. They are without the battery, except under the key `split`."""
    with_battery: bool
    benefit_eur: float

    @property
    def roster(self) -> Roster:
        return self.period.roster


def weights_for(key: Key, now: Situation) -> tuple[Floats, Floats]:
    """Each member's weight and its standard error. A key that gives nobody any falls to `equal`."""
    roster = now.roster
    time = np.array([roster.present(number).sum() for number in range(len(roster.members))], float)
    errors = np.zeros(len(time))
    match key:
        case "equal":
            weights = time
        case "consumption":
            weights = np.array([np.maximum(load, 0.0).sum() for load in roster.load_kwh])
        case "pv_capacity":
            weights = pv_capacity_kw(roster) * time
        case "battery_energy":
            given_out = now.period.ledger["discharged_kwh"] - now.period.ledger["charged_kwh"]
            weights = delivered_kwh(roster, np.maximum(given_out, 0.0) * now.with_battery)
        case "metered":
            own = now.bills.sharing_eur + now.bills.relief_eur
            weights = _with_the_rest(own, now.bills.shared_in_kwh + now.bills.shared_out_kwh, now)
        case "split":
            weights = _by_split(now)
        case "shapley":
            values, errors = shapley_values(_game(now))
            weights = _with_the_rest(now.bills.relief_eur, values, now)
            errors *= abs(now.benefit_eur - now.bills.relief_eur.sum()) / max(values.sum(), 1e-12)
    return (weights, errors) if abs(weights.sum()) > 1e-9 else (time, errors)


def pv_capacity_kw(roster: Roster) -> Floats:
    highest = roster.pv_kwh.max(axis=1) * HOUR / roster.step_seconds
    return np.array(
        [kw if m.pv_kw is None else m.pv_kw for m, kw in zip(roster.members, highest, strict=True)]
    )


def delivered_kwh(roster: Roster, discharged_kwh: Floats) -> Floats:
    """A step's discharge goes to those who are drawing, in proportion."""
    numbers = range(len(roster.members))
    drawn = sum(np.maximum(roster.draw_kwh(number), 0.0) for number in numbers)
    covered = np.minimum(discharged_kwh, drawn) / np.maximum(drawn, NOTHING_KWH)
    return np.array([np.maximum(roster.draw_kwh(number), 0.0) @ covered for number in numbers])


def _by_split(now: Situation) -> Floats:
    """Each member's part of the cash that is paid out. A side that shared nothing gets none."""
    split, weights = now.roster.site.community.split, np.zeros(len(now.roster.members))
    assert split
    for part, kwh in (
        (split.producers, now.bills.shared_out_kwh),
        (split.consumers, now.bills.shared_in_kwh),
    ):
        weights += part * kwh / max(kwh.sum(), NOTHING_KWH)
    return weights


def _with_the_rest(own_eur: Floats, weights: Floats, now: Situation) -> Floats:
    """Each keeps its own, and the rest of the benefit goes by `weights`."""
    if abs(weights.sum()) < 1e-9:
        return own_eur
    shares: Floats = own_eur + (now.benefit_eur - own_eur.sum()) * weights / weights.sum()
    return shares


def _game(now: Situation) -> Game:
    period, members = now.period, len(now.roster.members)
    billing = Billing(now.roster.site, period.conditions)
    # The last row is the battery's own meter. Behind a member's, it is in that member's flows.
    imports, exports = np.zeros((2, members + 1, now.roster.steps // billing.sharing.window_steps))
    for number, connection in enumerate(period.connections()):
        flows = period.flows(number, with_battery=now.with_battery)
        imports[number], exports[number] = map(
            billing.sharing.windows, connection.shareable_kwh(flows)
        )
    worth = billing.sharing.means(billing.worth)
    return Game(imports[:-1], exports[:-1], worth, imports[-1], exports[-1], billing.sharing)
