"""Energy from readings that come at any moment."""

from dataclasses import replace

import numpy as np

from commonwatt.arrays import Bools, Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.parsing.request import Reading
from commonwatt.timebase import DAY, HOUR, iso

RESET_BELOW = 0.9
"""A counter that falls below this share of its value, and stays there, was reset."""
COARSEST_SECONDS = 12 * HOUR
"""A counter may report only when it moves, so it is allowed more than the usual hour."""
LEAP_STEPS = 50
"""No counter gains this many of its usual steps at once, straight after a true zero."""


def counted_energy(reading: Reading) -> Reading:
    """What a cumulative meter counted between its readings."""
    known = ~np.isnan(reading.values)
    times, counts = _in_order(reading.starts[known], reading.values[known])
    if (usual := np.median(np.diff(times))) > COARSEST_SECONDS:
        raise InputError(
            f"its readings are {usual / HOUR:.0f} hours apart, which is too coarse to plan on."
        )
    sound = ~_is_dropout(counts)
    sound[sound] = ~_is_glitch(counts[sound])
    times, counts = times[sound], counts[sound]
    resets = np.flatnonzero(counts[1:] < RESET_BELOW * counts[:-1]) + 1
    # A small step back is made up for before anything more is counted.
    counts = np.concatenate([np.maximum.accumulate(run) for run in np.split(counts, resets)])
    energy = np.diff(counts)
    # A reset counts from zero, but another meter in its place begins anywhere.
    energy[resets - 1] = np.where(counts[resets] <= energy.max(initial=0), counts[resets], 0.0)
    notes = [f"Ignored {np.sum(~sound)} stray readings."] if not sound.all() else []
    if len(resets):
        notes.append(
            f"The counter was reset {len(resets)} times, first at {iso(times[resets[0]])}."
        )
    if len(silent := np.flatnonzero((np.diff(times) > DAY) & (energy > 0))):
        notes.append(
            f"{energy[silent].sum() / energy.sum():.0%} of the energy is spread evenly over "
            f"{len(silent)} silences of more than a day, the first from {iso(times[silent[0]])}."
        )
    return _between(reading, times, energy, notes)


def held_values(reading: Reading, most_seconds: float) -> Reading:
    """Each value holds until the next, as with a sensor that reports its changes.

    After a longer silence than `most_seconds` it held only for the usual time between readings,
    and the rest is a gap. A zero may hold for a day, as through a night.
    """
    times, values = _in_order(reading.starts, reading.values)
    lengths = np.diff(times)
    is_silent = lengths > np.where(values[:-1] == 0, max(DAY, most_seconds), most_seconds)
    usual = max(int(min(np.median(lengths), most_seconds)), 1)
    notes = []
    if is_silent.any():
        notes.append(
            f"The sensor was silent for {lengths[is_silent].sum() / HOUR:,.0f} h in all, first "
            f"from {iso(times[:-1][is_silent][0])}. That time is a gap."
        )
    held = _between(reading, times, values[:-1], notes)
    return replace(held, ends=np.where(is_silent, held.starts + usual, held.ends))


def _between(reading: Reading, times: Ints, values: Floats, notes: list[str]) -> Reading:
    return replace(
        reading,
        starts=times[:-1],
        ends=times[1:],
        values=values,
        notes=(*reading.notes, *notes),
        irregular=True,
    )


def _in_order(times: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Of several readings in one second, the last in the file is kept."""
    distinct, last = np.unique(times[::-1], return_index=True)
    if len(distinct) < 2:
        raise InputError("it needs at least two readings.")
    return distinct, values[::-1][last]


def _is_dropout(counts: Floats) -> Bools:
    """Zeros after which the counter leaps to where it stood: the sensor was away, not reset."""
    import pandas as pd

    readings = pd.Series(np.where(counts == 0, np.nan, counts))
    before, after = readings.ffill().fillna(0), readings.bfill()
    steps = readings.dropna().diff()
    leaps = after > LEAP_STEPS * steps[steps > 0].median()
    dropouts: Bools = (readings.isna() & (after >= before) & leaps).to_numpy()
    return dropouts


def _is_glitch(counts: Floats) -> Bools:
    """One reading out of line with both of its neighbours, which agree."""
    before, this, after = counts[:-2], counts[1:-1], counts[2:]
    stray = (before <= after) & ((this < before) | ((this > after) & (before > 0)))
    # Beside a dip, a sound reading can look like a spike. The dip is the one to go.
    stray[:-1] &= ~(stray[1:] & (this[1:] < before[1:]) & (this[:-1] <= after[1:]))
    return np.concatenate([[False], stray, [False]])[: len(counts)]
