"""Carry what a change does in a short replay over to the whole period."""

from dataclasses import replace

import numpy as np

from commonwatt.market.ledger import battery_cash_eur
from commonwatt_sim.replay.lifetime import BatteryLife, Lifetime, Year

_MOST_GROWTH = 3.0
"""A part of the cash that is near zero in the short replay is no measure for later years."""


def earned_eur(year: Year) -> float:
    """Before standby, which neither a forecast nor a price of the battery changes."""
    return battery_cash_eur(year) - _standby_eur(year)


def scaled(whole: Lifetime, base: Lifetime, case: Lifetime, *, by_incentive: bool) -> Lifetime:
    """`whole`, changed as `case` differs from `base`, which are both short.

    The change in earnings grows and shrinks with each year's earnings. With `by_incentive` it
    follows the incentive instead, and so ends when that does.
    """
    measure = _incentive_eur if by_incentive else earned_eur
    earned, standby = (
        (sum(map(part, case.years)) - sum(map(part, base.years))) / base.length_years
        for part in (earned_eur, _standby_eur)
    )
    usual, years = sum(map(measure, whole.years[: len(base.years)])) / base.length_years, []
    for past, year in enumerate(whole.years):
        share = min(whole.length_years - past, 1.0)
        growth = min(max(measure(year) / usual, 0.0), _MOST_GROWTH) if usual else share
        change = (year.get("savings_eur") or 0.0) + earned * growth
        standby_eur = _standby_eur(year) + standby * share
        years.append(year | {"savings_eur": change, "standby_eur": standby_eur})
    if not whole.batteries:
        return replace(_aged(whole, base, case), years=years)
    lives = [
        _aged(*(life.of_battery(number) for life in (whole, base, case)))
        for number in range(len(whole.batteries))
    ]
    batteries = [
        BatteryLife(
            id=one["id"],
            replacement_years=life.replacement_years,
            projected_life_years=life.projected_life_years,
        )
        for one, life in zip(whole.batteries, lives, strict=True)
    ]
    return replace(whole, years=years, batteries=batteries)


def _aged(whole: Lifetime, base: Lifetime, case: Lifetime) -> Lifetime:
    """Each life of one battery, longer or shorter in the ratio of the two short replays."""
    known, before, after = (life.expected_life_years for life in (whole, base, case))
    if before == after:
        return whole
    if not after:
        return replace(whole, replacement_years=[], projected_life_years=None)
    ends = [after]
    if known and before:
        ends = [end * after / before for end in whole.replacement_years or [known]]
    last_life = float(np.diff([0.0, *ends])[-1])
    while ends[-1] < whole.length_years:
        ends.append(ends[-1] + last_life)
    replaced = [end for end in ends if end < whole.length_years]
    return replace(whole, replacement_years=replaced, projected_life_years=ends[len(replaced)])


def _incentive_eur(year: Year) -> float:
    return year.get("incentive_eur") or 0.0


def _standby_eur(year: Year) -> float:
    return year.get("standby_eur") or 0.0
