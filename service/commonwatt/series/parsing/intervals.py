"""From what clocks showed to intervals in UTC."""

import numpy as np

from commonwatt.arrays import Bools, Floats, Ints
from commonwatt.timebase import HOUR

NEVER = np.iinfo(np.int64).min
"""Stands for a local time that the spring change skips."""


def to_utc(local: Ints, zone: str, summer: Bools | None = None) -> Ints:
    """A time that the autumn change repeats is summer time when the file first has it."""
    import pandas as pd

    if summer is None:
        descending = len(local) > 1 and np.median(np.sign(np.diff(local))) < 0
        summer = ~pd.Index(local).duplicated("last" if descending else "first")
    moments = pd.DatetimeIndex(local.astype("datetime64[s]"))
    placed = moments.tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert(None)
    return placed.to_numpy().astype("datetime64[s]").astype(np.int64)


def ends_to_utc(local: Ints, zone: str) -> Ints:
    """Around a change, some files give the true end, and others the start's clock plus a step."""
    step = usual_step(local) or 0
    starts = to_utc(local - step, zone)
    candidates = to_utc(local, zone), np.where(starts == NEVER, NEVER, starts + step)
    return max(candidates, key=lambda ends: len(np.unique(ends[ends != NEVER])))


def usual_step(times: Ints) -> int | None:
    steps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else None


def lengths_between(times: Ints, step: int) -> Ints:
    """How long each interval lasts, from its start alone. `step` is the usual distance.

    Another distance is a change of resolution if it goes on for a while, and else a gap.
    """
    distinct, position = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        return np.full(len(times), step)
    distance = np.diff(distinct)
    run = np.cumsum(np.diff(distance, prepend=0) != 0) - 1
    repeats = np.bincount(run)[run]
    at_an_end = (run == 0) | (run == run[-1])
    lasting = (distance == step) | (repeats >= 6) | (at_an_end & (repeats >= 2))
    trusted = (lasting & (distance <= HOUR)) | (distance < step)
    if 2 * np.sum(distance == step) < len(distance) and repeats.max() < 2:
        trusted = distance <= 1.5 * np.median(distance)  # A logger that keeps no exact beat.
    last_trusted = np.maximum.accumulate(np.where(trusted, np.arange(len(run)), trusted.argmax()))
    known = distance[last_trusted] if trusted.any() else np.full(len(run), step)
    result: Ints = np.append(np.minimum(known, distance), known[-1])[position]
    return result


def range_lengths(clock_moved: Floats) -> Ints:
    """A range across a clock change seems an hour too long or too short."""
    return ((clock_moved - 1) % HOUR + 1).astype(np.int64)
