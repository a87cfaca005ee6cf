"""The other sites and other data that a report tries."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from commonwatt.arrays import Floats
from commonwatt.history import History
from commonwatt.market.market import Market
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, WEEK
from commonwatt_sim.replay.optimism import assumptions_of, earns_incentive

IDEAL = "An ideal battery"
_CHANGE = 0.25


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    site: Site
    history: History
    is_of_the_incentive: bool = False
    """Whether what it changes lasts only as long as the incentive."""


def from_the_ideal(site: Site, history: History) -> list[Case]:
    """The ideal, then one more of the site's own settings at a time. The last is the site."""
    cases = []
    for assumption in reversed(assumptions_of(site)):
        if not assumption.holds:
            cases.append(Case(assumption.name, site, history, assumption.is_of_the_incentive))
            site = with_overrides(site, assumption.ideal)
    return [Case(IDEAL, site, history), *reversed(cases)]


def other_markets(site: Site, history: History) -> list[Case]:
    cases = []
    buys_any = not all(one.existing for one in site.fleet)
    for factor in (1 - _CHANGE, 1 + _CHANGE) if buys_any else ():
        price = factor * site.economics.battery_eur_per_kwh
        priced = with_overrides(site, {"economics.battery_eur_per_kwh": price})
        cases.append(Case(f"Battery at {site.money.whole_price(price, 'kWh')}", priced, history))
    for factor, word in ((1 + _CHANGE, "wider"), (1 - _CHANGE, "narrower")):
        spread = _spread(history, factor)
        # A site without a price file has no spread to change.
        if not np.allclose(spread.price_eur_per_mwh, history.price_eur_per_mwh, equal_nan=True):
            cases.append(Case(f"Price spreads {_CHANGE:.0%} {word}", site, spread))
    if site.reserve and (reserve_price := history.reserve_eur_per_mw_h) is not None:
        halved = replace(history, reserve_eur_per_mw_h=reserve_price / 2)
        cases.append(Case("Half the price of reserve", site, halved))
    if earns_incentive(site):
        for name, share in (("Half the incentive", 0.5), ("No incentive", 0.0)):
            cut = with_overrides(site, {"incentive.scale": share * site.paid_incentive.scale})
            cases.append(Case(name, cut, history, is_of_the_incentive=True))
    return cases


def each_year(site: Site, history: History) -> list[Case]:
    """Each whole year from the start of the data, as if it alone came again and again."""
    start, step = pd.Timestamp(history.origin, unit="s", tz="UTC"), history.step_seconds
    has_dates = any(time > history.origin for time in Market(site).dated_events(history))
    cases: list[Case] = []
    while True:
        first, last = (
            int((start + pd.DateOffset(years=len(cases) + n) - start).total_seconds()) // step
            for n in (0, 1)
        )
        if last > len(history) + DAY // step:
            return cases
        year = history.take(slice(first, last))
        # Two days in, so that no zone moves a calendar year into its neighbour.
        inside = pd.to_datetime([year.origin + 2 * DAY, year.times[-1] - 2 * DAY], unit="s")
        name = "/".join(map(str, inside.year.unique()))
        cases.append(Case(name, site, _moved(year, history.origin) if has_dates else year))


def _moved(year: History, start: int) -> History:
    """Back by whole weeks to about `start`, so that each year meets the same dated changes."""
    origin = start + (year.origin - start) % WEEK

    def dated(inputs: dict[str, Floats]) -> History:
        return replace(History.from_inputs(origin, year.step_seconds, inputs), cohorts=year.cohorts)

    # The first pass must have the members of its new dates.
    return dated(dated(year.inputs()).played(0, len(year)).inputs())


def _spread(history: History, factor: float) -> History:
    """Each day keeps its mean price."""
    price = history.price_eur_per_mwh
    day = np.arange(len(price)) * history.step_seconds // DAY
    mean = (np.bincount(day, price) / np.bincount(day))[day]
    return replace(history, price_eur_per_mwh=mean + factor * (price - mean))
