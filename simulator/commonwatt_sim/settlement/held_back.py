"""What members' plants held back, by the journal's ledger."""

from collections import defaultdict

import numpy as np

from commonwatt.adapters.journal.journal import Journal
from commonwatt.arrays import Floats
from commonwatt.market.plant_books import plant_column
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site

_ROUNDING_KWH = 1e-6


class HeldBack:
    def __init__(
        self, site: Site, journal: Journal, members: list[Member], start: int, step: int, steps: int
    ) -> None:
        self._rows: dict[str, list[tuple[slice, float, float]]] = defaultdict(list)
        """By member: a row's steps, its plant's column, and what its battery's books add."""
        columns, host = {plant_column(one.id): one.id for one in members}, _limited_host(site)
        for time, seconds, row in journal.ledger(start, start + step * steps):
            cuts = {columns[name]: row[name] for name in row.keys() & columns.keys()}
            rest = row.get("curtailed_kwh", 0.0) - row.get(plant_column(None), 0.0)
            rest, first = max(rest - sum(cuts.values()), 0.0), (time - start) // step
            rows = slice(first, first + max(seconds // step, 1))
            for name in cuts.keys() | ([host] if host else []):
                cut, more = cuts.get(name, 0.0), rest * (name == host)
                if cut + more > _ROUNDING_KWH:
                    self._rows[name].append((rows, cut, more))

    def kwh(self, member: str, pv_kwh: Floats) -> Floats:
        """As [cause, step]: all that was held back where the plant was cut, and elsewhere what
        only the member's own limit held back beside a battery.

        A row that spans several steps is spread by the PV in each, or evenly if that is unknown.
        """
        held, weights = np.zeros((2, len(pv_kwh))), np.fmax(pv_kwh, 1e-12)
        for rows, cut, more in self._rows[member]:
            held[int(cut == 0), rows] += (cut + more) * weights[rows] / weights[rows].sum()
        return held


def less_held(pv_kwh: Floats, held_kwh: Floats) -> Floats:
    """A plant holds back no more than it could make."""
    kwh: Floats = pv_kwh - np.minimum(held_kwh, pv_kwh.clip(0.0))
    return kwh


def _limited_host(site: Site) -> str | None:
    """The ledger has one sum for what export limits hold back at all batteries' meters. So it
    can be a plant's only if no other such meter has a limit."""
    hosts = [one for one in site.pools() if one and site.member(one).export_limit_kw is not None]
    return hosts[0] if len(hosts) == 1 and hosts[0] in site.curtailable else None
