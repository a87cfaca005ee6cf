"""Money at the imbalance and reserve prices, which may be known only long after a step."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.conditions import Conditions
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR

PATIENCE_SECONDS = 62 * DAY
"""Germany publishes a month's imbalance prices some weeks after its end."""


PricesAt = Callable[[int, int, int], Conditions]
"""Given a start, a step's seconds and a number of steps."""


def beyond_schedule_kwh(row: Mapping[str, float]) -> float:
    """Of a booked step. It is 0 where there were no bids."""
    net_kwh = row["charged_kwh"] - row["discharged_kwh"]
    return round(net_kwh - row.get("scheduled_kwh", net_kwh), 6)


def imbalance_eur(short_kwh: Floats, price: Floats, conditions: Conditions) -> Floats:
    """What energy beyond the schedule costs more than at the day-ahead `price`. NaN if unknown.

    The schedule is paid at the day-ahead price, and the rest at one price for both directions, as
    in Germany and Italy.
    """
    if conditions.imbalance_eur_per_mwh is None:
        return np.zeros(len(short_kwh))
    eur = (price - conditions.imbalance_eur_per_mwh) / 1000 * short_kwh
    return np.where(np.abs(short_kwh) < 1e-9, 0.0, eur)


def reserve_eur(held_kwh: Floats, site: Site, conditions: Conditions) -> Floats:
    """The clearing price for each kW and hour held, less the aggregator's share. NaN if unknown."""
    if site.reserve is None or conditions.reserve_eur_per_mw_h is None:
        return np.zeros(len(held_kwh))
    eur = conditions.reserve_eur_per_mw_h / 1000 * held_kwh * (1 - site.reserve.aggregator_share)
    return np.where(held_kwh > 0, eur, 0.0)


class LatePrices:
    """Steps that are booked, but for the money at these two prices."""

    def __init__(self, site: Site) -> None:
        self._site, self._step = site, site.planner.step_seconds
        self.waiting: dict[int, list[float]] = {}
        """By the step's start: kWh beyond the schedule, the day-ahead price, and reserve held."""
        self.other_seconds: dict[int, int] = {}
        """The length of those that were booked before `step_minutes` was changed."""

    def price(self, times: Ints, amounts: Floats, conditions: Conditions) -> dict[str, Floats]:
        """`amounts` has the three columns of `waiting`. What has no price yet is kept."""
        short_kwh, price, held_kwh = amounts.T
        columns = {
            "imbalance_eur": imbalance_eur(short_kwh, price, conditions),
            "reserve_eur": reserve_eur(held_kwh, self._site, conditions),
        }
        left = amounts.copy()
        left[:, ::2] *= np.isnan([*columns.values()]).T
        for row in np.flatnonzero(left[:, ::2].any(axis=1) & ~np.isnan(price)).tolist():
            self.waiting[int(times[row])] = left[row].round(6).tolist()
        columns["unsettled_kwh"] = np.abs(left[:, ::2].round(6)).sum(axis=1)
        return {name: np.nan_to_num(values) for name, values in columns.items()}

    def wait_again(self, time: int, seconds: int, row: Mapping[str, float]) -> None:
        """For a booked step that was corrected."""
        self.waiting.pop(time, None)
        self.other_seconds[time] = seconds
        if (kwh := row.get("unsettled_kwh")) and "price_eur_per_mwh" in row:
            short_kwh = beyond_schedule_kwh(row)
            held_kwh = round(kwh - abs(short_kwh), 6)
            self.waiting[time] = [short_kwh, row["price_eur_per_mwh"], held_kwh]

    def catch_up(
        self, now: float, prices_at: PricesAt
    ) -> Iterator[tuple[int, Ints, dict[str, Floats]]]:
        """For each length of step: those whose prices have come, and what to add to their rows."""
        waiting, self.waiting = dict(sorted(self.waiting.items())), {}
        lengths = {time: self.other_seconds.get(time, self._step) for time in waiting}
        for seconds in sorted(set(lengths.values())):
            own = [time for time in waiting if lengths[time] == seconds]
            times, amounts = np.array(own, np.int64), np.array([waiting[time] for time in own])
            start = own[0] - own[0] % HOUR
            rows = (times - start) // seconds
            columns = self.price(
                times, amounts, prices_at(start, seconds, int(rows[-1]) + 1).take(rows)
            )
            columns["unsettled_kwh"] -= np.abs(amounts[:, ::2]).sum(axis=1)
            if (changed := columns["unsettled_kwh"] < -1e-9).any():
                yield seconds, times[changed], {name: v[changed] for name, v in columns.items()}
        # Only after this try, since a correction may bring back a step of any age.
        self.waiting = {t: row for t, row in self.waiting.items() if t > now - PATIENCE_SECONDS}
        self.other_seconds = {t: lengths[t] for t in self.waiting if lengths[t] != self._step}
