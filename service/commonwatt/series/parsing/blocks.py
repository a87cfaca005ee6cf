"""Reserve prices, which are published for blocks of several hours."""

from dataclasses import replace

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.series.parsing.request import Reading
from commonwatt.timebase import HOUR

BLOCK_SECONDS = 4 * HOUR


def block_lengths(times: Ints, usual: Ints) -> Ints:
    """A block with a clock change is an hour shorter or longer than usual."""
    distinct, position = np.unique(times, return_inverse=True)
    to_next = np.diff(distinct, append=distinct[-1])[position]
    return np.where((to_next > 0) & (np.abs(to_next - usual) <= HOUR), to_next, usual)


def by_the_hour(reading: Reading, *, is_per_block: bool) -> Reading:
    """With each block cut into its hours, and a price for the block spread over them."""
    lengths, values, notes = reading.ends - reading.starts, reading.values, reading.notes
    if is_per_block:
        repeated = _repeated_blocks(reading.starts, lengths, values)
        values = values * HOUR / (lengths if repeated is None else repeated)
        if repeated is not None:
            notes += (
                "Each price is repeated through a block of 4 hours, so it is spread over the "
                'block. If it is paid for each hour, set unit = "EUR/MW/h".',
            )
    hours = np.maximum(-(-lengths // HOUR), 1)
    block = np.repeat(np.arange(len(hours)), hours)
    starts = reading.starts[block] + HOUR * (
        np.arange(len(block)) - (hours.cumsum() - hours)[block]
    )
    ends = np.minimum(starts + HOUR, reading.ends[block])
    return replace(reading, starts=starts, ends=ends, values=values[block], notes=notes)


def _repeated_blocks(starts: Ints, lengths: Ints, values: Floats) -> Floats | None:
    """Each row's block in seconds, if short rows change their price only from block to block."""
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.unique(starts[rows], return_index=True)[1]]
    if not len(rows) or lengths.max() > HOUR:
        return None
    run = np.cumsum(np.diff(values[rows], prepend=np.nan) != 0) - 1
    seconds = np.bincount(run, lengths[rows])
    # Neighbouring blocks may have one price, and a few are cut by a clock change or a gap.
    if np.mean(seconds % BLOCK_SECONDS == 0) < 0.75:
        return None
    is_odd = np.abs(seconds - BLOCK_SECONDS) == HOUR
    is_odd[[0, -1]] = False
    blocks = np.full(len(values), float(BLOCK_SECONDS))
    blocks[rows] = np.where(is_odd, seconds, BLOCK_SECONDS)[run]
    own: Floats = blocks[rows][np.searchsorted(starts[rows], starts).clip(max=len(rows) - 1)]
    return own
