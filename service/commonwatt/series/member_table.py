"""Find the members in an ordinary wide file, or in several that follow each other."""

import logging
import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from commonwatt.errors import InputError, naming
from commonwatt.series.parsing.request import Request
from commonwatt.series.parsing.units import UNITS
from commonwatt.series.read import Files, files_of
from commonwatt.series.series import Series
from commonwatt.settings.inputs import SeriesFile
from commonwatt.settings.members import REGISTERS, Member, MemberTable
from commonwatt.settings.site import Site
from commonwatt.timebase import iso

log = logging.getLogger(__name__)

_UNIT = re.compile(rf" [(\[]?(?:{'|'.join(map(re.escape, UNITS))})[)\]]?$", re.I)
"""A row of units becomes the end of each column's name."""
_KINDS = ("text", "empty", "numbers")
"""Where the files differ, a column is of the last of these that it is in any."""


class _Column(NamedTuple):
    name: str
    kind: str


def members_in_table(site: Site, plain: SeriesFile, reader: Files) -> dict[str, Member]:
    """Those of `[[members]]`, and one for each other id in any of the files."""
    table, members = site.member_table, {member.id: member for member in site.members}
    assert table
    if numbered := [member.id for member in site.members if member.meter_numbers]:
        raise InputError(
            f"member '{numbered[0]}'.meter_numbers: {table.file} is neither an EDA report nor an "
            "EDC export. Use the id that its columns have."
        )
    named = {*members, *site.pools(), *(battery.owner for battery in site.batteries)}
    found: dict[str, dict[str, tuple[str, str]]] = defaultdict(dict)
    left = _columns(plain, reader)
    for key, pattern in _patterns(table).items():
        before, _, after = map(re.escape, pattern.partition("{id}"))
        fits = re.compile(f"{before}(.+){after}", re.I).fullmatch
        had = len(left)
        for bare, (name, kind) in list(left.items()):
            whole, short = fits(name), fits(bare)
            # A bare {id} fits any column, also one of remarks.
            if (match := whole or short) and (kind != "text" or before or after):
                del left[bare]
                if kind == "empty" and table.fill == "zero":
                    log.warning(
                        "member_table: the column '%s' has no numbers, and is left out.", name
                    )
                else:
                    found[(short or match)[1]][key] = match[1], name
        if had == len(left):
            raise InputError(f"member_table.{key}: no column of {table.file} fits '{pattern}'.")
    for short_id, columns in found.items():
        # An id has always kept a unit that ends it, and links to members' pages hold that id.
        ids = {long_id for long_id, _ in columns.values()}
        name = ids.pop() if len(ids) == 1 and short_id not in named else short_id
        member = members.get(name) or Member.model_construct({"id"}, id=name)
        sources = {k: plain.model_copy(update={"column": c}) for k, (_, c) in columns.items()}
        members[name] = _with_sources(member, sources)
    return members


def table_series(request: Request, reader: Files) -> Series | None:
    """A column from those of the files that have it. None if all have it under one name."""
    source = request.source
    if not isinstance(source.column, str):
        return None
    bare, by_file = _UNIT.sub("", source.column), _columns_by_file(source, reader)
    names = {file: own[bare] for file, own in by_file.items() if bare in own}
    filled = [column.name for column in names.values() if column.kind != "empty"]
    if not names or filled == [source.column] * len(by_file):
        return None
    parts = [
        reader.read(replace(request, source=source.model_copy(update={"file": f, "column": c})))[0]
        for f, (c, kind) in names.items()
        if kind != "empty"
    ]
    if not parts:
        raise InputError(
            f"the column '{source.column}' of {source.file} has no numbers. Fill it in, or "
            'set member_table.fill = "zero" to leave it out.'
        )
    whole, *later = sorted(parts, key=lambda part: part.start)
    for part in later:
        grid = part.start, part.step_seconds, (part.end - part.start) // part.step_seconds
        if (clash := np.abs(whole.on_grid(*grid) - part.on_grid(*grid)) > 1e-9).any():
            raise InputError(
                f"{source.file}: the column '{source.column}' has two different values for "
                f"{iso(grid[0] + grid[1] * int(clash.argmax()))}. Keep only the corrected file."
            )
        whole = whole.updated_by(part).noting(*(n for n in whole.notes if n not in part.notes))
    return whole


def _patterns(table: MemberTable) -> dict[str, str]:
    """Those with the most text come first, since a bare {id} takes whatever is left."""
    patterns = {key: text for key in ("pv", *REGISTERS, "load") if (text := getattr(table, key))}
    if patterns.keys() & REGISTERS and "load" not in table.model_fields_set:
        del patterns["load"]
    return dict(sorted(patterns.items(), key=lambda item: -len(item[1])))


def _with_sources(member: Member, sources: dict[str, SeriesFile]) -> Member:
    """A member's own files come before the table."""
    has_registers, given = member.imported or member.exported, sources.keys() & REGISTERS
    if (has_registers and not given) or (given and (member.load or member.pv)):
        return member
    if given and len(given) < len(sources):
        raise InputError(
            f"member_table: '{member.id}' has columns for load or pv, and for imported or "
            "exported. Keep one kind."
        )
    return member.model_copy(update={k: getattr(member, k) or s for k, s in sources.items()})


def _columns(source: SeriesFile, reader: Files) -> dict[str, _Column]:
    """Of all the files."""
    columns: dict[str, _Column] = {}
    for own in _columns_by_file(source, reader).values():
        for bare, column in own.items():
            columns[bare] = max(
                columns.get(bare, column), column, key=lambda c: _KINDS.index(c.kind)
            )
    return columns


def _columns_by_file(source: SeriesFile, reader: Files) -> dict[Path, dict[str, _Column]]:
    """Each by its name without the unit, unless only the unit tells it from another."""
    assert source.file
    if (key := ("columns", source.file)) not in reader.memo:
        by_file = {}
        for file in files_of(source.file) or [source.file]:
            with naming(file):
                kinds = reader.column_kinds(file)
            bare = {name: _UNIT.sub("", name) for name in kinds}
            count = Counter(bare.values())
            by_file[file] = {
                short if count[short] == 1 else name: _Column(name, kinds[name])
                for name, short in bare.items()
            }
        reader.memo[key] = by_file
    found: dict[Path, dict[str, _Column]] = reader.memo[key]
    return found
