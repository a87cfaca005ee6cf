"""Energy from readings that come at any moment."""

from dataclasses import replace
from itertools import pairwise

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
POSSIBLE_KW = 50
"""A house's connection can carry this, so a slower rise is believed however rare it is."""


def counted_energy(reading: Reading, unit_kwh: float) -> Reading:
    """What a cumulative meter counted between its readings. Each count is `unit_kwh`."""
    known = ~np.isnan(reading.values)
    times, counts = _in_order(reading.starts[known], reading.values[known])
    if (usual := np.median(np.diff(times))) > COARSEST_SECONDS:
        raise InputError(
            f"its readings are {usual / HOUR:.0f} hours apart, which is too coarse to plan on."
        )
    sound = ~_is_dropout(counts)
    sound[sound] = ~_is_glitch(counts[sound])
    sound[sound] = ~_is_excursion(times[sound], counts[sound], unit_kwh)
    times, counts = times[sound], counts[sound]
    resets = np.flatnonzero(counts[1:] < RESET_BELOW * counts[:-1]) + 1
    # A small step back is made up for before anything more is counted.
    counts = np.concatenate([np.maximum.accumulate(run) for run in np.split(counts, resets)])
    leaps = _is_impossible(times, counts, unit_kwh)
    energy = np.where(leaps, 0.0, np.diff(counts))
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
    if leaps.any():
        kwh = np.diff(counts)[leaps].sum() * unit_kwh
        notes.append(
            f"The counter leapt {leaps.sum()} times, by {kwh:,.0f} kWh in all, first at "
            f"{iso(times[1:][leaps][0])}. That is no energy, and is left as a gap."
        )
    return _between(reading, times, np.where(leaps, np.nan, energy), notes)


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


def _is_impossible(times: Ints, counts: Floats, unit_kwh: float) -> Bools:
    """For each step, whether it rises far faster than the counter does at its busiest."""
    steps, hours = np.diff(counts), np.diff(times) / HOUR
    rates = np.sort((steps / np.maximum(hours, np.median(hours)))[steps > 0])
    if len(rates) < 4:
        return np.zeros(len(steps), bool)
    busiest = rates[-1 - max(min(len(rates) // 4, 3), len(rates) // 1000)]
    # A counter that was stuck catches up on all the time since it last moved.
    moved = np.maximum.accumulate(np.where(np.append(True, steps != 0), times, times[0]))
    waited = np.maximum((times[1:] - moved[:-1]) / HOUR, np.median(hours))
    is_fast = steps * unit_kwh > POSSIBLE_KW * np.maximum(waited, 1)
    impossible: Bools = is_fast & (steps > LEAP_STEPS * busiest * waited)
    return impossible


def _is_excursion(times: Ints, counts: Floats, unit_kwh: float) -> Bools:
    """The readings between a leap away from the counter's course and a leap back to it."""
    steps, away = np.diff(counts), np.zeros(len(counts), bool)
    if not np.any(steps > 0):
        return away
    large = np.abs(steps) > LEAP_STEPS * np.quantile(steps[steps > 0], 0.9, method="lower")
    may_leave = (steps < 0) | _is_impossible(times, counts, unit_kwh)
    for out, back in pairwise(np.flatnonzero(large).tolist()):
        returns = 0 <= counts[back + 1] - counts[out] < min(abs(steps[out]), abs(steps[back]))
        if may_leave[out] and not away[out] and steps[out] * steps[back] < 0 and returns:
            away[out + 1 : back + 1] = True
    return away


def _is_glitch(counts: Floats) -> Bools:
    """One reading out of line with both of its neighbours, which agree."""
    before, this, after = counts[:-2], counts[1:-1], counts[2:]
    stray = (before <= after) & ((this < before) | ((this > after) & (before > 0)))
    # Beside a dip, a sound reading can look like a spike. The dip is the one to go.
    stray[:-1] &= ~(stray[1:] & (this[1:] < before[1:]) & (this[:-1] <= after[1:]))
    return np.concatenate([[False], stray, [False]])[: len(counts)]
