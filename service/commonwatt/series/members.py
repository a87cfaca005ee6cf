"""Find the members, and read their files."""

import re

import numpy as np

from commonwatt.arrays import Bools, Floats
from commonwatt.errors import InputError
from commonwatt.series.estimates import with_estimates
from commonwatt.series.inputs import FileInput
from commonwatt.series.read import Files
from commonwatt.series.roster import Roster
from commonwatt.series.spans import common_span, whole_grid
from commonwatt.settings.inputs import SeriesFile
from commonwatt.settings.members import MAX_MEMBERS, Member
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR, floor_to


def all_members(site: Site, reader: Files) -> list[Member]:
    """Those of `[[members]]` and of the table, each with its files."""
    members = {member.id: member for member in site.members}
    if table := site.member_table:
        assert table.file
        plain = SeriesFile.model_construct(**table.model_dump(include=set(SeriesFile.model_fields)))
        names = reader.numeric_columns(table.file)
        for role, pattern in (("pv", table.pv), ("load", table.load)):
            before, _, after = map(re.escape, (pattern or "").partition("{id}"))
            matches = [
                m
                for name in names
                if pattern and (m := re.fullmatch(f"{before}(.+){after}", name, re.I))
            ]
            if pattern and not matches:
                raise InputError(
                    f"member_table.{role}: no column of {table.file} fits '{pattern}'."
                )
            for match in matches:
                member = members.get(match[1]) or Member.model_construct(
                    id=match[1], _fields_set={"id"}
                )
                source = getattr(member, role) or plain.model_copy(update={"column": match[0]})
                members[member.id] = member.model_copy(update={role: source})
            taken = {match[0] for match in matches}
            names = [name for name in names if name not in taken]
    if len(members) > MAX_MEMBERS:
        raise InputError(f"There are {len(members):,} members; the limit is {MAX_MEMBERS:,}.")
    ordered = members.values() if table is None else sorted(members.values(), key=lambda m: m.id)
    return [site.with_table_defaults(member) for member in ordered]


def load_roster(
    site: Site, reader: Files, beside: FileInput | None = None, *, only_with_files: bool = False
) -> Roster:
    """Over the time that the members cover. If all of them fit any year, that of `beside`."""
    members, step = all_members(site, reader), site.planner.step_seconds
    members = [member for member in members if member.files() or not only_with_files]
    if not members:
        raise InputError("The site has no members. Add [[members]] or [member_table].")
    if bare := [member.id for member in members if not member.files()]:
        raise InputError(f"members: '{bare[0]}' has no load or pv file, which history needs.")
    files = [read_files(member, site, reader) for member in members]
    reader.close()
    start, end = _span(members, files, beside)
    steps = (end - start) // step
    load, pv = np.zeros((2, len(members), steps))
    roster = Roster(site, members, start, load, pv, np.zeros(load.shape, np.bool_))
    for number, connection in enumerate(roster.connections):
        rows = np.flatnonzero(connection.membership.steps(roster.clock))
        if len(rows):
            first, last = int(rows[0]), int(rows[-1]) + 1
            for role, file in files[number]:
                values = whole_grid(file, start + step * first, start + step * last, step)
                (load if role == "load" else pv)[number, first:last] += values
                roster.estimated[number] |= file.lacks(start, step, steps)
        if connection.membership.dates:
            roster.beyond[number] = _in_all_steps(files[number], start, step, steps)
        files[number] = []
    return roster


def read_files(member: Member, site: Site, reader: Files) -> list[tuple[str, FileInput]]:
    """Each of the member's files with its role, `load` or `pv`."""
    roles = [("load", member.load), ("pv", member.pv), *(("pv", plant) for plant in member.plants)]
    return [
        (role, FileInput.read(role, source, site.zone, reader, f"member '{member.id}'.{role}"))
        for role, source in roles
        if source
    ]


def _in_all_steps(
    files: list[tuple[str, FileInput]], start: int, step: int, steps: int
) -> tuple[Floats, Floats, Bools]:
    """A file need only cover its membership, but a replay may repeat other dates within that."""
    energy, lacking = {"load": np.zeros(steps), "pv": np.zeros(steps)}, np.zeros(steps, np.bool_)
    for role, file in files:
        values = file.on_grid(start, step, steps)
        if (unknown := np.isnan(values)).any():
            before = max((start - file.series.start) // step, 0)
            length = before + max(steps, (file.series.end - start) // step)
            wider = file.series.on_grid(start - step * before, step, length)
            if np.isnan(wider).all():
                raise InputError(f"{file} does not cover one whole step.")
            values = np.where(unknown, with_estimates(wider, step)[before:][:steps], values)
        energy[role] += values
        lacking |= unknown
    return energy["load"], energy["pv"], lacking


def _span(
    members: list[Member], files: list[list[tuple[str, FileInput]]], beside: FileInput | None
) -> tuple[int, int]:
    every = [file for own in files for _, file in own]
    fixed = [file for file in every if not file.fits_any_year]
    if not fixed:
        return common_span([beside] if beside and not beside.fits_any_year else every)
    throughout = [
        file
        for member, own in zip(members, files, strict=True)
        for _, file in own
        if not (member.joins or member.leaves or file.fits_any_year)
    ]
    if throughout:
        return common_span(throughout)
    start, end = min(file.series.start for file in fixed), max(file.series.end for file in fixed)
    return floor_to(start + HOUR - 1, HOUR), floor_to(end, HOUR)
