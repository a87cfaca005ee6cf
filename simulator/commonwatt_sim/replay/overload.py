"""How large batteries would have to be to hold a site's limits."""

from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.site import Connections
from commonwatt.market.pools import draw_kwh, energy_at_pools, pool_markets
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt_sim.replay.pv_plants import curtailable_kwh


class Needed(NamedTuple):
    """With perfect foresight, a full start, and no wear."""

    member: str | None
    """Whose connection it is. None is the grid's."""
    power_kw: float
    capacity_kwh: float | None
    """None if no size would do, since the limit leaves too little room to recover."""


def needed_sizes(site: Site, conditions: Conditions) -> list[Needed]:
    """One for each connection that the others overload on their own."""
    connections, hours = Connections(site), conditions.step_seconds / HOUR
    grid_kw = connections.room_on_kw(connections.grid, conditions)
    # No battery is needed for an excess that plants can hold back.
    grid_kw[1] += np.clip(-grid_kw[1], 0.0, curtailable_kwh(site, conditions) / hours)
    by_meter: dict[str | None, Floats] = {None: grid_kw}
    pools = [pool for pool in pool_markets(site) if pool.meter is not None]
    draws = [conditions.host_draw_kwh] * len(pools)
    if pools and site.plans_by_meter:
        energy, rows = energy_at_pools(conditions, pools, None, prefer=False)
        draws = [draw_kwh(energy, row) for row in rows]
    for pool, draw in zip(pools, draws, strict=True):
        circuit, seen = pool.connections.battery_circuit, conditions.at_meter(draw, 0.0, None)
        by_meter[pool.meter] = room_kw = pool.connections.room_on_kw(circuit, seen)
        room_kw[1] = room_kw[1].clip(0.0)  # A member's PV is curtailed at its export limit.
    battery, sizes = site.combined, []
    gains = np.array([[battery.charge_efficiency], [1 / battery.discharge_efficiency]])
    for member, room_kw in by_meter.items():
        if room_kw.min() < -1e-6:
            # In the store: the most that each step can add, and the most that it can take away.
            kwh = np.where(room_kw > 0, gains, gains[::-1]) * room_kw * hours
            swings = [_deepest_kwh(side) for side in kwh]
            size_kwh = max(swings) / (battery.soc_max - battery.soc_min)
            sizes.append(
                Needed(member, float(-room_kw.min()), size_kwh if size_kwh < np.inf else None)
            )
    return sizes


def _deepest_kwh(changes_kwh: Floats) -> float:
    """The most that a store which starts full and cannot overflow is ever short."""
    if changes_kwh.sum() < 0:
        return np.inf
    most_kwh = -changes_kwh.clip(max=0.0).sum()
    level = np.cumsum(np.append(0.0, changes_kwh.clip(max=most_kwh)))
    return float((np.maximum.accumulate(level) - level).max())
