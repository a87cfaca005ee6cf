"""The batteries at each of several meters, and what those meters draw without them."""

from collections.abc import Callable, Sequence

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.conditions import Conditions, MemberEnergy
from commonwatt.market.market import Market
from commonwatt.settings.batteries import ListedBattery
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site

DrawAt = Callable[[str, Ints], Floats]
"""A member's kWh of load less PV in the steps that begin at these times, or NaN."""

_OTHERS = Member(id="the members without files")


class PoolMarket(Market):
    """The market as the batteries at one meter meet it."""

    def __init__(self, site: Site, batteries: Sequence[ListedBattery]) -> None:
        super().__init__(site.of_pool(batteries))
        self.batteries, self.meter = batteries, batteries[0].behind
        self.is_planned = batteries[0].control == "planned"


def pool_markets(site: Site) -> list[PoolMarket]:
    return [PoolMarket(site, batteries) for batteries in site.pools().values()]


def energy_at_pools(
    conditions: Conditions,
    pools: Sequence[PoolMarket],
    known: DrawAt | None,
    *,
    prefer: bool,
    also: Sequence[str] = (),
) -> tuple[MemberEnergy, list[int | None]]:
    """Each member's energy, and each pool's row in it. A pool's own meter has none.

    A member without files gets what is `known` of it, and with `prefer` every pool's member does.
    The other members then make up the community's total. Those in `also` count as pools' members.
    """
    energy = conditions.by_member or MemberEnergy(
        [_OTHERS], -np.nan_to_num(conditions.net_kwh)[None], {}, np.zeros((1, 1))
    )
    ids = {member.id: number for number, member in enumerate(energy.members)}
    meters = [pool.meter for pool in pools if pool.meter is not None]
    meters += [name for name in also if name not in meters]
    if absent := [name for name in meters if name not in ids]:
        ids |= {name: len(ids) + number for number, name in enumerate(absent)}
        more = (0, len(absent)), (0, 0)
        energy = energy._replace(
            members=[*energy.members, *map(pools[0].site.member, absent)],
            draw_kwh=np.pad(energy.draw_kwh, more),
            shares=np.pad(energy.shares, more),
        )
    asked = [name for name in meters if prefer or not energy.members[ids[name]].files()]
    if known and asked:
        draw_kwh, rows = energy.draw_kwh.copy(), [ids[name] for name in asked]
        seen = np.array([known(name, conditions.clock) for name in asked])
        change = np.nan_to_num(seen - draw_kwh[rows])
        draw_kwh[rows] += change
        if rest := sorted(set(ids.values()) - {ids[name] for name in meters}):
            draw_kwh[rest] -= change.sum(axis=0) / len(rest)
        energy = energy._replace(draw_kwh=draw_kwh)
    return energy, [None if pool.meter is None else ids[pool.meter] for pool in pools]


def draw_kwh(energy: MemberEnergy, row: int | None) -> Floats:
    """At a pool's meter."""
    return np.zeros(energy.draw_kwh.shape[1]) if row is None else energy.draw_kwh[row]
