"""Which meter gets whose kWh, in each window of sharing. docs/sharing.md states the rule."""

import math
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats, inner_kernel, kernel

_NOTHING_KWH = 1e-300
_ROUNDING = 1e-9
"""An offer of 0.07 kWh may be a hair less in binary, and must not be rounded down to 0.06."""


class Rule(NamedTuple):
    """Plain numbers, which compiled code can take. The default is pro rata."""

    fixed_rounds: int = 0
    ends_pro_rata: bool = True
    round_down_kwh: float = 0.0
    leftover_to_consumer: bool = False


class Allocation(NamedTuple):
    got_kwh: Floats
    """As [meter, window]."""
    left_kwh: Floats | None
    """Likewise what each was offered and did not take, if that becomes its own export."""
    given: Floats
    """The part of a meter's feed-in that is shared, as [served first or last, window]."""
    ceded: Floats
    """The part of every meter's feed-in that becomes a consumer's export."""


def allocate(
    rule: Rule, drawn_kwh: Floats, fed_kwh: Floats, shares: Floats, first: int
) -> Allocation:
    """`drawn_kwh` is as [meter, window], and becomes the result's `got_kwh`, since it is large.

    The meters from number `first` on are served last: they share only what the others leave.
    `fed_kwh` has the totals of the two groups. `shares` is as [meter, window], or has one column.
    """
    left_kwh = np.zeros(drawn_kwh.shape if rule.leftover_to_consumer else (0, 0))
    supply_kwh = fed_kwh.sum(axis=0)
    _share_out_all(
        rule, supply_kwh, drawn_kwh, shares, first, left_kwh, np.empty((4, len(drawn_kwh)))
    )
    shared_kwh = drawn_kwh.sum(axis=0)
    by_first = np.minimum(shared_kwh, fed_kwh[0])
    given = np.array([by_first, shared_kwh - by_first]) / np.maximum(fed_kwh, _NOTHING_KWH)
    if not rule.leftover_to_consumer:
        return Allocation(drawn_kwh, None, given.clip(max=1.0), np.zeros(len(supply_kwh)))
    ceded = left_kwh.sum(axis=0) / np.maximum(supply_kwh, _NOTHING_KWH)
    return Allocation(drawn_kwh, left_kwh, given.clip(max=1.0), ceded)


@inner_kernel
def share_out(
    rule: Rule,
    supply_kwh: float,
    drawn: Floats,
    shares: Floats,
    first: int,
    got: Floats,
    left: Floats,
) -> None:
    """The rule itself, for one window. It fills `got` and `left`.

    Sources: Czech decree 408/2015, Annex 25, for the rounds, and Spain's RD 244/2019, Annex I, for
    the consumer's leftover.
    """
    rest, unit = supply_kwh, rule.round_down_kwh
    for i in range(len(drawn)):
        got[i] = left[i] = 0.0
    for _ in range(rule.fixed_rounds):
        taken = 0.0
        for i in range(first):
            offer = shares[i] * rest
            if unit > 0:
                offer = math.floor(offer / unit + _ROUNDING) * unit
            take = min(offer, max(drawn[i] - got[i], 0.0))
            got[i] += take
            left[i] = offer - take
            taken += take
        rest = max(rest - taken, 0.0)
        if taken == 0:
            break
    if rule.ends_pro_rata:
        rest = _pro_rata(rest, drawn, 0, first, got, left, rule.fixed_rounds == 0)
    rest = _pro_rata(rest, drawn, first, len(drawn), got, left, False)
    if rule.leftover_to_consumer:
        untaken = _NOTHING_KWH
        for i in range(first):
            untaken += left[i]
        for i in range(first):
            left[i] *= min(rest / untaken, 1.0)


@inner_kernel
def _pro_rata(
    supply_kwh: float, drawn: Floats, begin: int, end: int, got: Floats, left: Floats, offers: bool
) -> float:
    """Serves those meters by what they still lack, and returns the supply that is left."""
    lacking = 0.0
    for i in range(begin, end):
        lacking += max(drawn[i] - got[i], 0.0)
    if lacking <= _NOTHING_KWH:
        return supply_kwh
    part = supply_kwh / lacking
    for i in range(begin, end):
        lacks = max(drawn[i] - got[i], 0.0)
        got[i] += lacks * min(part, 1.0)
        if offers:
            left[i] = lacks * max(part - 1.0, 0.0)
    return max(supply_kwh - lacking, 0.0)


@kernel
def _share_out_all(
    rule: Rule,
    supply_kwh: Floats,
    drawn_kwh: Floats,
    shares: Floats,
    first: int,
    left_kwh: Floats,
    scratch: Floats,
) -> None:
    drawn, share, got, left = scratch[0], scratch[1], scratch[2], scratch[3]
    for window in range(len(supply_kwh)):
        for i in range(len(drawn)):
            drawn[i], share[i] = drawn_kwh[i, window], shares[i, min(window, shares.shape[1] - 1)]
        share_out(rule, supply_kwh[window], drawn, share, first, got, left)
        for i in range(len(drawn)):
            drawn_kwh[i, window] = got[i]
        for i in range(len(left_kwh)):
            left_kwh[i, window] = left[i]
