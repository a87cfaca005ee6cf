"""Find the tables in any JSON: records, pairs, parallel lists, or values by their time."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from commonwatt.errors import InputError
from commonwatt.series.parsing.delimited import check_size
from commonwatt.series.parsing.numbers import Cell
from commonwatt.series.parsing.point_periods import position_key, timed_points
from commonwatt.series.parsing.stamps import is_stamp
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.units import unit_in
from commonwatt.settings.inputs import SeriesFile

MOST_DEPTH = 30
MOST_TABLES = 1000
_MOST_FACTS = 50
_REGISTER = re.compile(r"meter_?code|obis(_?code)?|register", re.I)
_UNIT = re.compile(r"(?!.*price).*(unit|uom|unit_?of_?measure)(\.name|\.code)?", re.I)

_Record = dict[str, Any]


def tables_in(document: Any, source: SeriesFile) -> list[Table]:
    """Each is named by its path. Lists at one path, such as one for each day, are joined."""
    found: dict[str, list[_Record]] = defaultdict(list)
    titles: dict[str, dict[str, None]] = defaultdict(dict)
    for path, around, records in _walk(document, "", [], 0):
        found[path] += timed_points(records, around, source)
        titles[path] |= dict.fromkeys(_facts(around))
        if len(found) > MOST_TABLES:
            raise InputError(f"it holds more than {MOST_TABLES:,} lists.")
    tables = []
    for path, records in found.items():
        header = list(dict.fromkeys(name for record in records for name in record))
        check_size(len(records), len(header))
        columns = [[_cell(record.get(name)) for record in records] for name in header]
        title = "\n".join(list(titles[path])[: 2 * _MOST_FACTS])
        tables.append(
            Table(header, columns, np.arange(1, len(records) + 1), path or "top", ".", title)
        )
    return [table for table in tables if table.numeric_columns()]


def _facts(around: list[_Record]) -> Iterator[str]:
    """Lines for a title, which may give a unit, a zone or a period."""
    for level in around:
        for key, value in islice(
            ((k, v) for k, v in level.items() if isinstance(v, str)), _MOST_FACTS
        ):
            yield f"unit: {value}" if _UNIT.fullmatch(key) and unit_in(value) else f"{key}: {value}"


def _walk(
    node: Any, path: str, facts: list[_Record], depth: int
) -> Iterator[tuple[str, list[_Record], list[_Record]]]:
    """`facts` are the plain values of each level on the way down, the nearest first."""
    if depth > MOST_DEPTH:
        raise InputError(f"it is nested more than {MOST_DEPTH} deep.")
    if isinstance(node, dict):
        if len(node) > 1 and all(is_stamp(key) or (key.isdigit() and len(key) > 9) for key in node):
            yield (
                path,
                facts,
                [{"time": key} | _flat(value, "", depth) for key, value in node.items()],
            )
            return
        beside = {k: _without_series(v) for k, v in node.items() if not isinstance(v, list)}
        facts = [_flat(beside, "", depth), *facts]
        if any(map(_holds_a_list, node.values())):
            codes = (v for k, v in node.items() if isinstance(v, str) and _REGISTER.fullmatch(k))
            path = " ".join([path, *(f"[{code}]" for code in codes)]).strip()
        lists = {k: v for k, v in node.items() if isinstance(v, list) and v and _are_plain(v)}
        if len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
            yield (
                path,
                facts,
                [dict(zip(lists, row, strict=True)) for row in zip_longest(*lists.values())],
            )
        for key, value in node.items():
            # In XML, a period with one point has no list.
            inner = [value] if _is_point(value) else value
            yield from _walk(inner, f"{path}.{key}".lstrip("."), facts, depth + 1)
    elif isinstance(node, list) and node and not _are_plain(node):
        if all(isinstance(row, list) and _are_plain(row) for row in node):
            yield (
                path,
                facts,
                [{f"column {i}": cell for i, cell in enumerate(row, 1)} for row in node],
            )
        elif all(isinstance(row, dict) for row in node) and not any(map(_holds_a_series, node)):
            yield path, facts, [_flat(row, "", depth) for row in node]
        else:
            for row in node:
                named = (row.get(key) for key in ("name", "id", "label") if isinstance(row, dict))
                name = next(
                    (text for text in named if isinstance(text, str) and not is_stamp(text)), ""
                )
                yield from _walk(row, f"{path}.{name}".strip("."), facts, depth + 1)


def _flat(value: Any, name: str, depth: int) -> _Record:
    if depth > MOST_DEPTH:
        raise InputError(f"it is nested more than {MOST_DEPTH} deep.")
    if not isinstance(value, dict | list):
        return {name or "value": value}
    record: _Record = {}
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value[:_MOST_FACTS]):
        record |= _flat(inner, f"{name}.{key}" if name else str(key), depth + 1)
    return record


def _holds_a_series(record: _Record) -> bool:
    return any(map(_is_or_holds_a_series, record.values()))


def _is_or_holds_a_series(value: Any) -> bool:
    if isinstance(value, list):
        return len(value) > 3 or any(map(_is_or_holds_a_series, value))
    return isinstance(value, dict) and (_is_point(value) or _holds_a_series(value))


def _is_point(value: Any) -> bool:
    """A number and a value, with no time or list of its own."""
    if not isinstance(value, dict) or len(value) < 2 or position_key(value) is None:
        return False
    return not any(isinstance(inner, list) or is_stamp(inner) for inner in value.values())


def _holds_a_list(value: Any) -> bool:
    return isinstance(value, list) and not _are_plain(value)


def _without_series(value: Any) -> Any:
    """What one series says of itself must not be taken for a fact about its neighbour."""
    if not isinstance(value, dict):
        return value
    return {
        key: _without_series(inner)
        for key, inner in value.items()
        if not (isinstance(inner, list) and _is_or_holds_a_series(inner))
    }


def _are_plain(values: list[Any]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e15:
        return float(value)
    return "" if value is None else str(value)


def as_json(element: Element) -> dict[str, Any]:
    """Turn XML into what JSON would hold, so that one search for tables serves both.

    Attributes and children become keys. Children that share a tag become a list.
    """
    by_tag: dict[str, list[Any]] = defaultdict(list)
    for child in element:
        is_text = not len(child) and not child.attrib
        by_tag[child.tag].append((child.text or "").strip() if is_text else as_json(child))
    record: dict[str, Any] = {name: v for name, v in element.attrib.items() if name[0] != "{"}
    if text := (element.text or "").strip():
        record["value"] = text
    return record | {tag: own if len(own) > 1 else own[0] for tag, own in by_tag.items()}
