"""Make members of the meters in an operator's files."""

from datetime import date, datetime, timedelta

import numpy as np

from commonwatt.errors import InputError, suggest
from commonwatt.series.operators.report import QUARTER, Report
from commonwatt.settings.inputs import SeriesFile
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site

_KEYS = {"import": "imported", "export": "exported"}


def members_of(report: Report, site: Site, plain: SeriesFile) -> dict[str, Member]:
    """Those of `[[members]]`, and one for each other meter that has data."""
    members = {member.id: member for member in site.members}
    for name, numbers in _meters_by_member(report, site).items():
        with_data = [number for number in numbers if report.meters.get(number)]
        if not with_data or (name in members and _has_own_files(members[name])):
            continue
        member = members.get(name) or Member.model_construct({"id"}, id=name)
        found: dict[str, object] = {"name": member.name or report.names.get(numbers[0])}
        for side, key in _KEYS.items():
            if columns := [f"{n} {side}" for n in with_data if side in report.meters[n]]:
                found[key] = plain.model_copy(update={"column": columns})
        if name not in site.pools():  # A battery follows the dates in the site file.
            joins, leaves = _dates(report, with_data, site)
            found |= {"joins": member.joins or joins, "leaves": member.leaves or leaves}
        members[name] = member.model_copy(update=found)
    if not any(member.files() for member in members.values()):
        raise InputError(f"member_table: no meter in {plain.file} has data. Export it again.")
    return members


def meters_without_data(report: Report, site: Site) -> list[dict[str, str | None]]:
    return [
        {"meter": number, "member": name, "name": report.names.get(number)}
        for name, numbers in _meters_by_member(report, site).items()
        for number in numbers
        if not report.meters.get(number)
    ]


def _has_own_files(member: Member) -> bool:
    return bool(member.load or member.pv or member.imported or member.exported)


def _meters_by_member(report: Report, site: Site) -> dict[str, list[str]]:
    named = {member.id: member.meter_numbers for member in site.members if member.meter_numbers}
    for member in site.members:
        unknown = [number for number in member.meter_numbers if number not in report.meters]
        if unknown and not (member.joins or member.leaves):
            raise InputError(
                f"member '{member.id}'.meter_numbers: the operator's file has no meter "
                f"{unknown[0]}. Correct it, or set joins or leaves. "
                + suggest(unknown[0], report.meters)
            )
    taken = {number for numbers in named.values() for number in numbers}
    for number in report.meters:
        if number not in taken:
            named[number] = [*named.get(number, []), number]
    return named


def _dates(report: Report, numbers: list[str], site: Site) -> tuple[date | None, date | None]:
    """The days on which its data begin and cease, where those are not the files' own."""

    def day(time: int) -> date:
        return datetime.fromtimestamp(time, site.zone).date()

    own = [register.kwh for number in numbers for register in report.meters[number].values()]
    known = report.starts[~np.isnan(own).all(axis=0)]
    first, last = day(known[0]), day(known[-1] + QUARTER - 1)
    return (
        first if first > day(report.starts[0]) else None,
        last + timedelta(1) if last < day(report.starts[-1]) else None,
    )
