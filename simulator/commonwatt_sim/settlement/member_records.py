"""Each member's energy from the best source for each step: its meter, its files or an estimate."""

import logging

import numpy as np

from commonwatt.adapters.journal.journal import Journal
from commonwatt.arrays import Bools, Floats
from commonwatt.errors import InputError
from commonwatt.series.estimates import DAYS_AVERAGED, with_estimates
from commonwatt.series.inputs import FileInput
from commonwatt.series.members import (
    all_members,
    interval_of,
    read_files,
    read_shares,
    report_missing_data,
    with_operators_figures,
)
from commonwatt.series.operators.registers import OperatorInput
from commonwatt.series.read import Files
from commonwatt.series.roster import Roster
from commonwatt.settings.members import REGISTERS, ROLES, Member
from commonwatt.settings.site import Site
from commonwatt.sharing.pro_rata import window_means
from commonwatt.timebase import DAY, HOUR
from commonwatt_sim.settlement.bills import NOTHING_KWH
from commonwatt_sim.settlement.held_back import HeldBack, less_held

log = logging.getLogger(__name__)

NEARLY_WHOLE = 0.95
"""A meter that reported for this share of a step is preferred to any file but an operator's."""
_ENOUGH_TO_EXTEND = 0.1
"""Below this share, the rest of a step is estimated from other days and not from its readings."""


class MemberFiles:
    """Every member's files, read once."""

    def __init__(self, site: Site) -> None:
        self.reader = Files()
        self.members = all_members(site, self.reader)
        self.files = [read_files(member, site, self.reader) for member in self.members]
        self.seconds = interval_of(self.files)
        self.without_data = report_missing_data(site, self.reader)


def recorded_roster(
    site: Site,
    journal: Journal,
    given: MemberFiles,
    start: int,
    steps: int,
    lead_steps: int,
    batteries_kwh: dict[str | None, Floats],
) -> tuple[Roster, Floats, dict[int, Floats]]:
    """The roster, the share of each member's energy in each step that was measured, and by the
    member's number what its plant held back.

    `batteries_kwh` is what the batteries behind each member drew, less what they gave.
    """
    members, step = given.members, site.planner.step_seconds
    past = DAYS_AVERAGED * DAY // step  # Estimates draw on the days around the period too.
    rows, wider = slice(past, past + steps), (start - past * step, step, steps + 2 * past)
    live, cover = _readings(journal, members, *wider)
    curtailed, held_kwh = HeldBack(site, journal, members, *wider), {}
    load, pv, measured = np.zeros((3, len(members), steps))
    none = np.zeros(load.shape, np.bool_)
    roster = Roster(site, members, start, step, load, pv, none, files_seconds=given.seconds)
    roster = with_operators_figures(roster, given.files, given.without_data)
    read_shares(roster, given.reader)
    for number, member in enumerate(members):
        if not (present := roster.present(number)).any():
            continue
        filed, stand_in, registers = _from_files(given.files[number], *wider)
        by_operator = np.zeros(len(stand_in), np.bool_)
        if any(isinstance(file, OperatorInput) for _, file in given.files[number]):
            by_operator = ~stand_in
            for _, file in given.files[number]:
                roster.estimated[number] |= file.is_estimate(start, step, steps) & present
            if member.id in batteries_kwh:
                filed[:, rows] = _without_batteries(filed[:, rows], batteries_kwh[member.id])
        heard = live[number] * ~by_operator, cover[number] * ~by_operator
        held, at_own_limit = curtailed.kwh(member.id, filed[0])
        if member.pv:  # Unlike a meter's register, a PV file knows nothing of curtailing.
            filed[0] = less_held(filed[0], held)
        energy, share, estimated = _best(*heard, filed, stand_in, held, step)
        if member.pv:
            estimated |= (held > 0) & (share == 0)
            at_own_limit *= share > 0  # The bills themselves cut a PV file at that limit.
        if (kwh := (held + at_own_limit)[rows] * present).any():
            held_kwh[number] = kwh
        if np.isnan(energy).any():
            if any(meter["member"] == member.id for meter in given.without_data):
                if roster.allocated_kwh is not None:
                    roster.allocated_kwh[:, number] = 0.0
            elif present[lead_steps:].any():
                raise InputError(
                    f"Member '{member.id}' has no readings in or near that period, and no file "
                    "that covers it. Give it a load or pv file, or set its joins or leaves."
                )
            continue
        interval = roster.interval_steps(number)
        pv[number], load[number] = (window_means(kwh[rows], interval) * present for kwh in energy)
        if member.has_two_registers:  # A live meter shows only their difference.
            both = (window_means(kwh[rows] * (share[rows] == 0), interval) for kwh in registers)
            roster.overlap_kwh[number] = np.minimum(*both).clip(0.0) * present
        measured[number] = share[rows]
        roster.estimated[number] |= estimated[rows] & present
        unseen = ((1 - measured[number]) * roster.estimated[number])[lead_steps:].sum()
        if (hours := round(unseen * step / HOUR, 1)) > 0:
            log.warning("'%s' has no readings for %g h, which are estimated.", member.id, hours)
    return roster, measured, held_kwh


def _without_batteries(registers: Floats, batteries_kwh: Floats) -> Floats:
    """An operator's export and import include the batteries, which the bills add themselves."""
    exported, imported = registers
    draw = imported - exported - batteries_kwh
    kwh: Floats = np.array([-draw, draw]).clip(0.0) + registers.min(axis=0)
    return kwh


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
    files: list[tuple[str, FileInput]], start: int, step: int, steps: int
) -> tuple[Floats, Bools, Floats]:
    """PV and load or NaN, the steps that are filled in or from another year, and the registers."""
    energy = np.zeros((2, steps)) if files else np.full((2, steps), np.nan)
    stand_in, registers = np.full(steps, not files), np.zeros((2, steps))
    for key, file in files:
        values = file.on_grid(start, step, steps)
        energy[int(ROLES[key] == "load")] += values
        stand_in |= file.lacks(start, step, steps)
        if key in REGISTERS:
            registers[REGISTERS.index(key)] = np.nan_to_num(values)
    return energy, stand_in, registers


def _best(
    seen: Floats, cover: Floats, filed: Floats, stand_in: Bools, held: Floats, step: int
) -> tuple[Floats, Floats, Bools]:
    """PV and load, the share of them that was measured, and where the rest is an estimate."""
    by_file = ~stand_in & (cover < NEARLY_WHOLE)
    extended = np.where(cover >= _ENOUGH_TO_EXTEND, seen / np.maximum(cover, 1e-9), np.nan)
    energy = np.where(by_file, filed, extended)
    usual = np.where(np.isnan(energy), filed, energy)
    if np.isnan(usual).all(axis=1).any():
        usual = np.where(cover > 0, seen / np.maximum(cover, 1e-9), np.nan)
    if not np.isnan(usual).all(axis=1).any():
        # Other days tell of the sun, and not of what the plant held back on this one.
        sun, load = (with_estimates(values, step) for values in (usual[0] + held, usual[1]))
        usual = np.array([less_held(sun, held), load])
    energy = np.where(np.isnan(energy), seen + (1 - cover) * usual, energy)
    whole = np.abs(energy).sum(axis=0)
    share = np.where(whole > 0, np.abs(seen).sum(axis=0) / np.maximum(whole, NOTHING_KWH), cover)
    return energy, np.where(by_file, 0.0, np.minimum(share, 1.0)), ~by_file & (cover < 1)
