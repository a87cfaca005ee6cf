"""Make members of the meters in an operator's files."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

import numpy as np

from commonwatt.arrays import Ints
from commonwatt.errors import InputError, suggest
from commonwatt.series.operators.report import Report
from commonwatt.settings.inputs import SeriesFile
from commonwatt.settings.members import ROLES, Member
from commonwatt.settings.site import Site

_KEYS = {"import": "imported", "export": "exported"}
_FIXED_BY_LAYOUT = {*ROLES, "unit", "label", "date_order", "time_column", "counter", "start"}
_FIXED_BY_LAYOUT |= {"step_minutes"}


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
        found |= _dates(report, member, with_data, site)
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


def warnings_about(report: Report, site: Site) -> Iterator[str]:
    assert site.member_table
    for key in sorted(site.member_table.model_fields_set & _FIXED_BY_LAYOUT):
        yield f"member_table.{key} has no effect on an operator's file. Remove it."
    for meter in meters_without_data(report, site):
        whose = meter["name"] if meter["member"] == meter["meter"] else meter["member"]
        yield (
            f"The operator's file has no data for meter {meter['meter']}"
            f"{f' ({whose})' if whose else ''}, so nothing is billed from it. "
            "Ask the operator for its readings."
        )
    if site.member_table.scale != 1:
        yield "member_table.scale changes the energy, so the operator's allocation is not used."
    listed = {member.id: member for member in site.members}
    for name, numbers in _meters_by_member(report, site).items():
        member = listed.get(name) or Member.model_construct({"id"}, id=name)
        with_data = [number for number in numbers if report.meters.get(number)]
        if _has_own_files(member):
            yield f"Member '{name}' has its own files, so the operator's figures for it are unused."
        elif with_data:
            for key, day in _dates(report, member, with_data, site).items():
                yield (
                    f"Member '{name}' {key} on {day}, since the operator's file has no data for it "
                    f"{'before' if key == 'joins' else 'from'} that day. To confirm or change "
                    f"this, set its {key} in [[members]]."
                )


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


def _dates(report: Report, member: Member, numbers: list[str], site: Site) -> dict[str, date]:
    """Its `joins` and `leaves`, where they are not set and its data cover only some of the days."""

    def day(row: int, starts: Ints) -> date:
        return datetime.fromtimestamp(starts[row], site.zone).date()

    if member.id in site.pools():  # A battery follows the dates in the site file.
        return {}
    own = [register.kwh for number in numbers for register in report.meters[number].values()]
    known, dates = report.starts[~np.isnan(own).all(axis=0)], {}
    if not member.joins and day(0, known) > day(0, report.starts):
        dates["joins"] = day(0, known)
    is_live = any(meter.member == member.id for meter in site.meters)
    if not (member.leaves or is_live) and day(-1, known) < day(-1, report.starts):
        dates["leaves"] = day(-1, known) + timedelta(1)
    return dates
