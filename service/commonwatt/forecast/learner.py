"""Remember the last weeks hour by hour, and forecast from them."""

import math
from collections.abc import Callable

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.forecast import analogues
from commonwatt.forecast.almanac import blank_hours
from commonwatt.forecast.analogues import FED_LOAD, FED_PV, LOAD, OF_LOAD, OF_NET, OF_PV, PV
from commonwatt.forecast.metering import KEPT_SECONDS, Metering
from commonwatt.forecast.sources import Sources
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

LEVELS = (np.arange(15) + 0.5) / 15
"""The middles of equally likely parts. Fifteen of them include 10%, 50% and 90%."""
LOW, MEDIAN, HIGH = 1, 7, 13
PAST_HOURS = 24 * (analogues.DAYS_REMEMBERED + 30)
"""The oldest scenario needs some weeks before it, for its clear sky and usual load."""
_ROWS = 3 * PAST_HOURS

Review = Callable[[int, dict[str, float]], None]
"""Told of each measured hour: its start, what was measured, and what had been forecast."""
_NAMES = {OF_PV: "pv", OF_LOAD: "load", OF_NET: "net"}
_BAND = [
    (f"{name}_{word}_kwh", of, level)
    for of, name in _NAMES.items()
    for word, level in (("low", LOW), ("forecast", MEDIAN), ("high", HIGH))
]
_REMEMBERED = {"pv_kwh": PV, "load_kwh": LOAD, "pv_feed_kwh": FED_PV}


class Learner:
    def __init__(self, site: Site, sources: Sources, review: Review, prefix: str = "") -> None:
        """It learns the community, or with the prefix `host_` the battery's meter."""
        self.prefix = prefix
        self._site = site
        self._sources = sources
        self.metering = Metering(site.planner.step_seconds)
        self.guessed_hours: set[int] = set()
        """Those in which a plant was curtailed, and could not say by how much."""
        self._review = review
        self._scratch = analogues.scratch_space()
        self._hours = np.empty((0, analogues.COLUMNS))
        self._origin = self._learned_until = 0
        self._last: tuple[int, Floats] | None = None
        self.saved: list[tuple[str, int, float]] = []
        """(name, time, value) of what earlier runs gave to `review`."""

    def forecast(
        self, start: int, hours: int, fed_pv: Floats | None, fed_load: Floats | None
    ) -> Floats:
        """Quantiles as [of, hour, level], from what was measured before `start`."""
        now = (start - self._origin) // HOUR
        derived_until = (self._learned_until - self._origin) // HOUR
        if not PAST_HOURS <= now <= len(self._hours) - hours or start < self._learned_until:
            self._move_to(start)
            now, derived_until = PAST_HOURS, 0
        table = self._hours
        for time in range(max(self._learned_until, start - KEPT_SECONDS), start, HOUR):
            self._learn(time, table[(time - self._origin) // HOUR])
        self._learned_until = start
        if fed_pv is not None:
            table[now : now + hours, FED_PV] = fed_pv
        if fed_load is not None:
            table[now : now + hours, FED_LOAD] = fed_load
        analogues.derive(table, derived_until, now + hours, now)
        quantiles = np.empty((3, hours, len(LEVELS)))
        analogues.forecast(table, now, self.metering.latest_kw, LEVELS, self._scratch, quantiles)
        self._last = start, quantiles
        return quantiles

    def _learn(self, time: int, row: Floats) -> None:
        pv, load = self.metering.kwh(time, HOUR)
        if math.isnan(pv) or time in self.guessed_hours:
            self.guessed_hours.discard(time)
            return
        row[PV], row[LOAD] = pv, load
        said = {"pv_kwh": pv, "load_kwh": load}
        if not math.isnan(fed := row.item(FED_PV)):
            said["pv_feed_kwh"] = fed
        if self._last and 0 <= (lead := (time - self._last[0]) // HOUR) < self._last[1].shape[1]:
            quantiles = self._last[1][:, lead].tolist()
            said |= {name: quantiles[of][level] for name, of, level in _BAND}
        self._review(time, {self.prefix + name: value for name, value in said.items()})

    def _move_to(self, start: int) -> None:
        """Lay a new table around `start`, from the history files, earlier runs and this one."""
        origin = start - HOUR * PAST_HOURS
        table = blank_hours(self._site, self._sources.calendar(origin, _ROWS))
        if not len(self._hours):
            table[:PAST_HOURS, PV], table[:PAST_HOURS, LOAD] = self._sources.past(
                origin, PAST_HOURS, self.prefix
            )
            columns = {self.prefix + name: column for name, column in _REMEMBERED.items()}
            for name, time, value in self.saved:
                if name in columns and origin <= time < start:
                    table[(time - origin) // HOUR, columns[name]] = value
            self.saved = []
        old_rows = np.arange(PAST_HOURS) + (origin - self._origin) // HOUR
        kept = np.flatnonzero((old_rows >= 0) & (old_rows < len(self._hours)))
        table[kept, : FED_LOAD + 1] = self._hours[old_rows[kept], : FED_LOAD + 1]
        self._hours, self._origin = table, origin
        self._learned_until = min(self._learned_until, start)
