"""What the market offers batteries at several meters: each one's ladders, and what couples them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, MemberEnergy, few_outcomes
from commonwatt.market.margins import CARBON, SHARED_OUT
from commonwatt.market.market import Market
from commonwatt.market.pools import DrawAt, PoolMarket, draw_kwh, energy_at_pools
from commonwatt.planning.joint import Common
from commonwatt.planning.problem import DISCHARGE, EUR_PER_KWH
from commonwatt.sharing.pro_rata import window_means
from commonwatt.timebase import HOUR


class JointOffer(NamedTuple):
    """All that does not depend on the batteries' state, for one set of conditions."""

    conditions: Conditions
    energy: MemberEnergy
    rows: list[int | None]
    idle_kwh: Floats
    """As [pool, step]: its meter's draw, with its standby."""
    curtailed_kwh: Floats
    margins: list[Floats]
    ladders: Floats
    common: Common


def joint_offer(
    market: Market, pools: Sequence[PoolMarket], conditions: Conditions, usual: DrawAt | None
) -> JointOffer:
    """`usual` serves for members without files."""
    hours = conditions.step_seconds / HOUR
    energy, rows = energy_at_pools(conditions, pools, usual, prefer=False)
    draws = [np.nan_to_num(draw_kwh(energy, row)) for row in rows]
    standby_kwh = np.array(
        [p.battery.standby_kw * hours * p.connections.battery.present(conditions) for p in pools]
    )
    idle_kwh = draws + standby_kwh
    limits = (pool.connections.battery.limit for pool in pools)
    step = conditions.step_seconds
    curtailed = np.array(
        [one.curtailed_kwh(kwh, step) for one, kwh in zip(limits, idle_kwh, strict=True)]
    )
    offers = [
        pool.own_offer(conditions.at_meter(draw, 0.0, None))
        for pool, draw in zip(pools, draws, strict=True)
    ]
    rungs = max(own.shape[2] for _, own in offers)
    ladders = np.zeros((len(pools), len(conditions), 2, rungs, 2))
    for number, (_, own) in enumerate(offers):
        ladders[number, :, :, : own.shape[2]] = own
    margins = [own for own, _ in offers]
    common = _common(market, pools, conditions, margins, standby_kwh, curtailed, ladders)
    return JointOffer(conditions, energy, rows, idle_kwh, curtailed, margins, ladders, common)


def _common(
    market: Market,
    pools: Sequence[PoolMarket],
    conditions: Conditions,
    margins: Sequence[Floats],
    standby_kwh: Floats,
    curtailed_kwh: Floats,
    ladders: Floats,
) -> Common:
    """Where sharing is a loss, that goes into `ladders` at its worst."""
    connections, spread = market.connections, conditions.spread
    credits = [pool.connections.battery.storage_credit for pool in pools]
    weights = np.array([(1.0, 1.0) if credit is None else (credit, 0.0) for credit in credits])
    lost_kwh = weights[:, DISCHARGE] @ standby_kwh + curtailed_kwh.sum(axis=0)
    left = connections.book.sharing(conditions).kink_kwh(conditions.net_kwh - lost_kwh)
    kinks = few_outcomes(left, spread.net_kwh - lost_kwh[:, None] if spread else None)
    worth = np.nan_to_num(margins[0][:, SHARED_OUT] + margins[0][:, CARBON])
    loss = np.minimum(worth, 0.0)
    if loss.any():
        steps = connections.book.sharing(conditions).window_steps
        is_short = window_means(kinks.mean(axis=1), steps) < 0
        ladders[..., EUR_PER_KWH] += (weights[:, None] * (loss * is_short)[:, None])[..., None]
    room = np.ascontiguousarray(connections.room_on_kw(connections.grid, conditions).T) * (
        conditions.step_seconds / HOUR
    )
    if market.site.planner.mode == "self_consumption" and not spread:
        room = np.minimum(room, np.column_stack([conditions.surplus_kwh, conditions.need_kwh]))
    room = np.nan_to_num(room, posinf=np.inf).clip(0.0)
    kinks = np.ascontiguousarray(np.nan_to_num(kinks))
    return Common(kinks, worth - loss, room, weights, curtailed_kwh)
