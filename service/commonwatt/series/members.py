"""Find the members, and read their files."""

import logging
from dataclasses import replace

import numpy as np

from commonwatt.arrays import Bools, Floats
from commonwatt.errors import InputError
from commonwatt.series.estimates import with_estimates
from commonwatt.series.gaps import padded
from commonwatt.series.inputs import FileInput
from commonwatt.series.member_table import members_in_table
from commonwatt.series.operators.files import operator_report
from commonwatt.series.operators.meters import members_of, meters_without_data, warnings_about
from commonwatt.series.operators.registers import allocated_kwh, has_allocation, operator_input
from commonwatt.series.read import Files
from commonwatt.series.roster import Roster
from commonwatt.series.spans import common_span, whole_grid
from commonwatt.settings.inputs import SeriesFile
from commonwatt.settings.members import MAX_MEMBERS, REGISTERS, ROLES, SHARES_ROUNDING, Member
from commonwatt.settings.site import Site
from commonwatt.sharing.pro_rata import window_means
from commonwatt.timebase import DAY, HOUR, floor_to, iso

log = logging.getLogger(__name__)

NO_MEMBERS = "The site has no members. Add [[members]] or [member_table]."


def all_members(site: Site, reader: Files) -> list[Member]:
    """Those of `[[members]]` and of the table, each with its files."""
    members = {member.id: member for member in site.members}
    if table := site.member_table:
        plain = SeriesFile.model_construct(**table.model_dump(include=set(SeriesFile.model_fields)))
        report = operator_report(plain, reader)
        members = (
            members_of(report, site, plain) if report else members_in_table(site, plain, reader)
        )
    if len(members) > MAX_MEMBERS:
        raise InputError(f"There are {len(members):,} members; the limit is {MAX_MEMBERS:,}.")
    if fault := site.unknown_member(members):
        raise InputError(fault)
    ordered = members.values() if table is None else sorted(members.values(), key=lambda m: m.id)
    return [site.with_table_defaults(member) for member in ordered]


def load_roster(
    site: Site,
    reader: Files,
    beside: FileInput | None = None,
    *,
    may_lack_files: bool = False,
    for_bills: bool = False,
) -> Roster:
    """Over the time that the members cover. If all of them fit any year, that of `beside`.

    Its steps are the planner's, or `for_bills` the meters' intervals where those are shorter. With
    `may_lack_files`, a member without files has no energy, and keeps its share.
    """
    members, step = all_members(site, reader), site.planner.step_seconds
    if not members:
        raise InputError(NO_MEMBERS)
    silent = report_missing_data(site, reader)
    if not may_lack_files:
        absent = {meter["member"] for meter in silent} - site.pools().keys()
        members = [member for member in members if member.files() or member.id not in absent]
    if not may_lack_files and (bare := [member.id for member in members if not member.files()]):
        raise InputError(f"members: '{bare[0]}' has no load or pv file, which history needs.")
    files = [read_files(member, site, reader) for member in members]
    files = _over_whole_table(site, members, files)
    files_seconds = interval_of(files)
    if for_bills:
        step = min(step, shortest_interval(site, files_seconds or step))
    start, end = _span(members, files, beside)
    steps = (end - start) // step
    load, pv = np.zeros((2, len(members), steps))
    estimated = np.zeros(load.shape, np.bool_)
    roster = Roster(site, members, start, step, load, pv, estimated, files_seconds=files_seconds)
    if for_bills:
        roster = with_operators_figures(roster, files, silent)
    read_shares(roster, reader)
    reader.close()
    for number, connection in enumerate(roster.connections):
        rows, interval = np.flatnonzero(roster.present(number)), roster.interval_steps(number)
        registers = np.zeros((2, steps))
        if len(rows):
            first, last = int(rows[0]), int(rows[-1]) + 1
            for key, file in files[number]:
                values = whole_grid(file, start + step * first, start + step * last, step)
                values = window_means(values, interval)
                (load if ROLES[key] == "load" else pv)[number, first:last] += values
                estimated[number] |= file.lacks(start, step, steps)
                estimated[number] |= file.is_estimate(start, step, steps)
                if key in REGISTERS:
                    registers[REGISTERS.index(key), first:last] = values
        if members[number].has_two_registers:
            roster.overlap_kwh[number] = registers.min(axis=0).clip(0.0)
        if connection.membership.dates:
            own_load, own_pv, lacking = _in_all_steps(files[number], start, step, steps)
            means = window_means(own_load, interval), window_means(own_pv, interval)
            roster.beyond[number] = *means, lacking
        files[number] = []
    return roster


def read_files(member: Member, site: Site, reader: Files) -> list[tuple[str, FileInput]]:
    """Each of the member's files of energy, with its key."""
    files = []
    for key, source in member.sources():
        in_table = bool(site.member_table and source.file == site.member_table.file)
        place = f"member '{member.id}'.{key}" + " in member_table" * in_table
        file: FileInput | None = operator_input(place, source, member, site, reader)
        file = file or FileInput.read(
            ROLES[key], source, site.zone, reader, place, in_table=in_table
        )
        files.append((key, file))
    return files


def report_missing_data(site: Site, reader: Files) -> list[dict[str, str | None]]:
    """Warn of what an operator's file lacks, and return its meters that have no data."""
    report = site.member_table and operator_report(site.member_table, reader)
    if not report:
        return []
    for warning in warnings_about(report, site):
        log.warning("%s", warning)
    return meters_without_data(report, site)


def with_operators_figures(
    roster: Roster, files: list[list[tuple[str, FileInput]]], silent: list[dict[str, str | None]]
) -> Roster:
    """With the operator's allocation, if the files have one, and the meters that have no data."""
    allocated, grid = None, (roster.start, roster.step_seconds, roster.steps)
    if has_allocation(files):
        each = [
            np.where(roster.present(number), allocated_kwh(own, *grid), 0.0)
            for number, own in enumerate(files)
        ]
        allocated = np.stack(each, axis=1)
    return replace(roster, allocated_kwh=allocated, meters_without_data=silent)


def interval_of(files: list[list[tuple[str, FileInput]]]) -> int | None:
    """The finest step of these files, as 15, 30 or 60 minutes in seconds.

    A file's step is its usual one, so that one short row changes no bill.
    """
    steps = {int(np.median(f.series.ends - f.series.starts)) for own in files for _, f in own}
    fitting = (seconds for seconds in (HOUR, HOUR // 2) if seconds <= min(steps))
    return next(fitting, HOUR // 4) if steps else None


def shortest_interval(site: Site, files_seconds: int) -> int:
    """Of any member's meter, in seconds."""
    return min(60 * (t.interval_minutes or 0) or files_seconds for t in site.tariffs_in_use())


def read_shares(roster: Roster, reader: Files) -> None:
    """Add the shares that are series, and refuse shares that ever add up to more than the whole."""
    site, start, step = roster.site, roster.start, roster.step_seconds
    if site.sharing_terms.rule != "fixed":
        return
    total = np.full(roster.steps, site.combined.share * (site.combined.behind is None), float)
    for number, member in enumerate(roster.members):
        present = roster.present(number)
        if not isinstance(member.share, SeriesFile):
            total += present * (member.share or 0.0)
            continue
        key = f"member '{member.id}'.share"
        file = FileInput.read("share", member.share, site.zone, reader, key)
        values = np.nan_to_num(file.on_grid(start, step, roster.steps))
        if len(rows := np.flatnonzero(present)):
            first, last = int(rows[0]), int(rows[-1]) + 1
            values[first:last] = whole_grid(file, start + step * first, start + step * last, step)
        if values.min() < 0 or values.max() > 1 + SHARES_ROUNDING:
            raise InputError(
                f"{key}: a share is from 0 to 1, but these are from {values.min():g} to "
                f'{values.max():g}. For percent, set unit = "%".'
            )
        roster.share_series[number] = values
        total += present * values
    if total.max() > 1 + SHARES_ROUNDING:
        raise InputError(
            f"members: at {iso(start + step * int(total.argmax()))} the shares add up to "
            f"{total.max():g}, and they may add up to 1 at most."
        )


def _over_whole_table(
    site: Site, members: list[Member], files: list[list[tuple[str, FileInput]]]
) -> list[list[tuple[str, FileInput]]]:
    """A column that begins late or ends early must not cut the time of all the others."""
    table = site.member_table
    spans = [
        (file.series.start, file.series.end)
        for own in files
        for _, file in own
        if table and file.source.file == table.file and not file.fits_any_year
    ]
    if not (table and spans):
        return files
    first, last = min(start for start, _ in spans), max(end for _, end in spans)

    def whole(member: Member, file: FileInput) -> FileInput:
        series, (start, end) = file.series, member.within(first, last, site.zone)
        if file.source.file != table.file or end <= start:
            return file
        if file.source.fill == "zero":
            ends = (start, series.start), (series.end, end)
            return replace(file, series=padded(series, start, end), filled=(*file.filled, *ends))
        if max(series.start - start, end - series.end) > DAY:
            raise InputError(
                f"{file}: the column '{file.source.column}' covers only a part of the table, which "
                f"runs from {iso(first)} to {iso(last)}. Set the member's joins or leaves, or "
                'member_table.fill = "zero" if it had no energy in the rest.'
            )
        return file

    pairs = zip(members, files, strict=True)
    return [[(key, whole(member, file)) for key, file in own] for member, own in pairs]


def _in_all_steps(
    files: list[tuple[str, FileInput]], start: int, step: int, steps: int
) -> tuple[Floats, Floats, Bools]:
    """A file need only cover its membership, but a replay may repeat other dates within that."""
    energy, lacking = {"load": np.zeros(steps), "pv": np.zeros(steps)}, np.zeros(steps, np.bool_)
    for key, file in files:
        values = file.on_grid(start, step, steps)
        if (unknown := np.isnan(values)).any():
            before = max((start - file.series.start) // step, 0)
            length = before + max(steps, (file.series.end - start) // step)
            wider = file.series.on_grid(start - step * before, step, length)
            if np.isnan(wider).all():
                raise InputError(f"{file} does not cover one whole step.")
            values = np.where(unknown, with_estimates(wider, step)[before:][:steps], values)
        energy[ROLES[key]] += values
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
