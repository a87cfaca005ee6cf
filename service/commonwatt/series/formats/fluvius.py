"""Fluvius quarter-hour exports, in English, Dutch or French: a row for each register."""

import re
from dataclasses import replace

from commonwatt.errors import InputError
from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.request import Reading, Request, fold
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits

_DIRECTIONS = {"offtake": r"offtake|afname|pr.l.vement", "injection": r"injecti"}
_NOT_ENERGY = r"r.acti|capaciti|inducti|^regist"
_NO_DATA = r"no data|geen gegevens|(pas de|aucune) donn"


def read(table: Table, request: Request) -> Reading | None:
    register, volume = table.search("^regist(er|re)$"), table.search("^volume$")
    if register is None or volume is None:
        return None
    directions = [_direction(cell) for cell in table.text(register)]
    for row, cell in enumerate(table.text(register)):
        is_other = not cell or re.search(_NOT_ENERGY, fold(cell))
        if not directions[row] and not is_other:
            raise InputError(f"{table.where(row)}: '{cell[:40]}' is not a known register.")
    offered = tuple(sorted(set(directions) - {""}, reverse=True))
    column = request.column
    asked = request.with_settings(column=_direction(column or "") or column)
    default = "injection" if request.generation else "offtake"
    chosen = asked.choose(offered, default)
    table = table.take([row for row, direction in enumerate(directions) if direction == chosen])
    plain = request.with_settings(column=None)
    if (status := table.search("valid")) is not None:
        blank = ["" if re.search(_NO_DATA, fold(cell)) else "0" for cell in table.text(status)]
    else:
        blank = ["0"] * len(table)
    cells = zip(table.columns[volume], blank, strict=True)
    table.columns[volume] = [instead if cell == "" else cell for cell, instead in cells]
    habits = Habits("Europe/Brussels", "dmy", "start")
    reading = read_table("fluvius", table, plain, habits, default=volume)
    return replace(reading, column=chosen, columns=offered)


def _direction(register: str) -> str:
    """Day and night registers take turns, and so make one series. Reactive ones make none."""
    name = fold(register)
    if re.search(_NOT_ENERGY, name):
        return ""
    return next((key for key, words in _DIRECTIONS.items() if re.match(words, name)), "")
