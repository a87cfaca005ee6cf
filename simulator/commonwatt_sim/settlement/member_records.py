"""Each member's energy from the best source for each step: its meter, its files or an estimate."""

import logging

import numpy as np

from commonwatt.adapters.journal.journal import Journal
from commonwatt.arrays import Bools, Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.estimates import DAYS_AVERAGED, with_estimates
from commonwatt.series.members import all_members, read_files
from commonwatt.series.read import Files
from commonwatt.series.roster import Roster
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR

log = logging.getLogger(__name__)

NEARLY_WHOLE = 0.95
"""A meter that reported for this share of a step is preferred to a file."""
_ENOUGH_TO_EXTEND = 0.1
"""Below this share, the rest of a step is estimated from other days and not from its readings."""


def recorded_roster(
    site: Site, journal: Journal, start: int, lengths: Ints, lead_steps: int
) -> tuple[Roster, Floats]:
    """The roster, and the share of each member's energy in each step that was measured.

    `lengths` says for each step how many make up the one that the battery was booked in.
    """
    reader, step, steps = Files(), site.planner.step_seconds, len(lengths)
    members = all_members(site, reader)
    past = DAYS_AVERAGED * DAY // step  # Estimates draw on the days around the period too.
    rows, wider = slice(past, past + steps), (start - past * step, step, steps + 2 * past)
    live, cover = _readings(journal, members, *wider)
    load, pv, measured = np.zeros((3, len(members), steps))
    roster = Roster(site, members, start, load, pv, np.zeros(load.shape, np.bool_))
    booked_in = np.cumsum(roster.clock // step % lengths == 0) - 1
    for number, member in enumerate(members):
        if not (present := roster.connections[number].membership.steps(roster.clock)).any():
            continue
        filed, stand_in = _from_files(member, site, reader, *wider)
        energy, share, estimated = _best(live[number], cover[number], filed, stand_in, step)
        if np.isnan(energy).any():
            if present[lead_steps:].any():
                raise InputError(
                    f"Member '{member.id}' has no readings in or near that period, and no file "
                    "that covers it. Give it a load or pv file, or set its joins or leaves."
                )
            continue
        # The battery is known only as a mean over its booked step, so the members must be too.
        pv[number], load[number] = (
            (np.bincount(booked_in, kwh[rows])[booked_in] / lengths) * present for kwh in energy
        )
        measured[number], roster.estimated[number] = share[rows], estimated[rows] & present
        unseen = ((1 - measured[number]) * roster.estimated[number])[lead_steps:].sum()
        if (hours := round(unseen * step / HOUR, 1)) > 0:
            log.warning("'%s' has no readings for %g h, which are estimated.", member.id, hours)
    return roster, measured


def _readings(
    journal: Journal, members: list[Member], start: int, step: int, steps: int
) -> tuple[Floats, Floats]:
    """The kWh that were seen as [member, PV or load, step], and the share of each step seen."""
    numbers = {member.id: number for number, member in enumerate(members)}
    seen = np.zeros((len(members), 3, steps))
    for time, seconds, readings in journal.members(start, start + step * steps):
        if names := list(readings.keys() & numbers.keys()):
            values = np.array([readings[name] for name in names], np.float64)
            values[:, :2] *= values[:, 2:] * min(step / seconds, 1)
            values[:, 2] *= min(seconds / step, 1)
            first = (time - start) // step
            rows = slice(first, first + max(seconds // step, 1))
            seen[[numbers[name] for name in names], :, rows] += values[:, :, None]
    seen /= np.maximum(seen[:, 2:], 1.0)  # A step may be there twice, in two lengths.
    return seen[:, :2], seen[:, 2]


def _from_files(
    member: Member, site: Site, reader: Files, start: int, step: int, steps: int
) -> tuple[Floats, Bools]:
    """PV and load, or NaN, and the steps in which they are filled in or from another year."""
    files = read_files(member, site, reader)
    energy = np.zeros((2, steps)) if files else np.full((2, steps), np.nan)
    stand_in = np.full(steps, not files)
    for role, file in files:
        energy[int(role == "load")] += file.on_grid(start, step, steps)
        stand_in |= file.lacks(start, step, steps)
    return energy, stand_in


def _best(
    seen: Floats, cover: Floats, filed: Floats, stand_in: Bools, step: int
) -> tuple[Floats, Floats, Bools]:
    """PV and load, the share of them that was measured, and where the rest is an estimate."""
    by_file = ~stand_in & (cover < NEARLY_WHOLE)
    extended = np.where(cover >= _ENOUGH_TO_EXTEND, seen / np.maximum(cover, 1e-9), np.nan)
    energy = np.where(by_file, filed, extended)
    usual = np.where(np.isnan(energy), filed, energy)
    if np.isnan(usual).all(axis=1).any():
        usual = np.where(cover > 0, seen / np.maximum(cover, 1e-9), np.nan)
    if not np.isnan(usual).all(axis=1).any():
        usual = np.array([with_estimates(values, step) for values in usual])
    energy = np.where(np.isnan(energy), seen + (1 - cover) * usual, energy)
    whole = np.abs(energy).sum(axis=0)
    share = np.where(whole > 0, np.abs(seen).sum(axis=0) / np.maximum(whole, 1e-300), cover)
    return energy, np.where(by_file, 0.0, np.minimum(share, 1.0)), ~by_file & (cover < 1)
