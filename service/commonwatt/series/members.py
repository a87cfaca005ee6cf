"""The members' own series, and the community's that follow from them."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.errors import InputError
from commonwatt.series.inputs import FileInput
from commonwatt.series.read import Files
from commonwatt.series.series import Kind, Series
from commonwatt.series.spans import common_span, whole_grid
from commonwatt.settings.inputs import SeriesFile
from commonwatt.settings.members import MAX_MEMBERS, Member
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR, floor_to, midnight


@dataclass(frozen=True, eq=False)
class Roster:
    """Load and PV as [member, step], which are zero outside a membership."""

    site: Site
    members: list[Member]
    start: int
    load_kwh: Floats
    pv_kwh: Floats

    @property
    def steps(self) -> int:
        return int(self.load_kwh.shape[1])

    def rows_of(self, member: Member) -> slice:
        return membership_rows(self.site, member, self.start, self.steps)

    def between(self, start: int, steps: int) -> "Roster":
        first = (start - self.start) // self.site.planner.step_seconds
        load, pv = (values[:, first : first + steps] for values in (self.load_kwh, self.pv_kwh))
        return Roster(self.site, self.members, start, load, pv)

    def draw_kwh(self, number: int, battery_kwh: Floats | float = 0.0) -> Floats:
        """What crosses a member's meter, positive inward, after curtailment."""
        draw: Floats = self.load_kwh[number] - self.pv_kwh[number] + battery_kwh
        limit_kw = self.members[number].export_limit_kw
        return (
            draw
            if limit_kw is None
            else np.maximum(draw, -limit_kw * self.site.planner.step_seconds / HOUR)
        )

    def totals(self) -> dict[str, Floats]:
        """Curtailment is taken off PV, except at the battery's meter, where the market rules do."""
        totals = {"load": self.load_kwh.sum(axis=0), "pv": np.zeros(self.steps)}
        for number, member in enumerate(self.members):
            if member.id == self.site.battery.behind:
                totals |= {"host_pv": self.pv_kwh[number], "host_load": self.load_kwh[number]}
            is_curtailed = (
                member.export_limit_kw is not None and member.id != self.site.battery.behind
            )
            totals["pv"] += (
                self.load_kwh[number] - self.draw_kwh(number)
                if is_curtailed
                else self.pv_kwh[number]
            )
        return totals

    def as_inputs(self) -> dict[str, FileInput]:
        files = self.site.member_files()
        align = "calendar" if all(source.align == "calendar" for source in files) else "time"
        source = files[0].model_copy(update={"align": align})
        step, zone = self.site.planner.step_seconds, self.site.zone
        return {
            name: FileInput(
                "members",
                source,
                Series.regular(Kind.ENERGY, self.start, step, values),
                zone if "load" in name else None,
            )
            for name, values in self.totals().items()
        }


def membership_rows(site: Site, member: Member, start: int, steps: int) -> slice:
    def row(day: date | None, otherwise: int) -> int:
        if day is None:
            return otherwise
        return min(max((midnight(day, site.zone) - start) // site.planner.step_seconds, 0), steps)

    return slice(row(member.joins, 0), row(member.leaves, steps))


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


def load_roster(site: Site, reader: Files, beside: FileInput | None = None) -> Roster:
    """Over the time that the members cover. If all of them fit any year, that of `beside`."""
    members, step = all_members(site, reader), site.planner.step_seconds
    if not members:
        raise InputError("The site has no members. Add [[members]] or [member_table].")
    files = [_read(member, site, reader) for member in members]
    reader.close()
    start, end = _span(members, files, beside)
    load, pv = np.zeros((2, len(members), (end - start) // step))
    for number, member in enumerate(members):
        rows = membership_rows(site, member, start, load.shape[1])
        for role, file in files[number] if rows.stop > rows.start else []:
            values = whole_grid(file, start + step * rows.start, start + step * rows.stop, step)
            (load if role == "load" else pv)[number, rows] += values
        files[number] = []
    return Roster(site, members, start, load, pv)


def _read(member: Member, site: Site, reader: Files) -> list[tuple[str, FileInput]]:
    if not member.files():
        raise InputError(f"members: '{member.id}' has no load or pv file, which history needs.")
    roles = [("load", member.load), ("pv", member.pv), *(("pv", plant) for plant in member.plants)]
    return [
        (role, FileInput.read(role, source, site.zone, reader, f"member '{member.id}'.{role}"))
        for role, source in roles
        if source
    ]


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
