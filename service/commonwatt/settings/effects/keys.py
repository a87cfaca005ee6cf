"""The dotted keys of the site file, and patterns that match them."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from pydantic import BaseModel

from commonwatt.settings.base import Section
from commonwatt.settings.explain import sections_in
from commonwatt.settings.site import Site
from commonwatt.settings.tariff import Slot

_CHANGES = "tariff.changes."


class Setting(NamedTuple):
    key: str
    """Without the numbers of list entries: `members.pv_kw`."""
    path: str
    """With them: `members.2.pv_kw`."""
    table: Section
    """The table that holds it."""


def all_keys(model: type[BaseModel] = Site, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        sections = set(sections_in(field.annotation))
        # Slots are one way to write a rate, and a file one way to give a share.
        if sections <= {Slot} or name == "share":
            yield prefix + name
        for section in sections:
            yield from all_keys(section, f"{prefix}{name}.")


def changed_settings(table: Section, key: str = "", path: str = "") -> Iterator[Setting]:
    """Those that were given, with a value other than the default."""
    fields, given = type(table).model_fields, table.model_fields_set
    for name, value in table:
        if name not in given:
            continue
        if isinstance(value, Section):
            yield from changed_settings(value, f"{key}{name}.", f"{path}{name}.")
        elif name == "tariffs":
            for label, entry in value.items():
                yield from changed_settings(entry, f"{key}{name}.", f"{path}{name}.{label}.")
        elif value and isinstance(value, list) and _is_table(value[0]):
            for number, entry in enumerate(value):
                yield from changed_settings(entry, f"{key}{name}.", f"{path}{name}.{number}.")
        elif value != fields[name].get_default(call_default_factory=True):
            yield Setting(key + name, path + name, table)


def _is_table(value: object) -> bool:
    return isinstance(value, Section) and not isinstance(value, Slot)


def expand(patterns: str) -> list[str]:
    """Patterns are separated by spaces. `grid.a,b` is short for `grid.a grid.b`."""
    return [
        f"{parent}{dot}{name}"
        for parent, dot, names in (pattern.rpartition(".") for pattern in patterns.split())
        for name in names.split(",")
    ]


def usual_key(key: str) -> str:
    """The key of `[tariff]`, `[battery]` or `[ageing]` that one in a list of such stands for."""
    key = re.sub(r"^batteries\.(?=ageing\.|controller\.)", "", key)
    return re.sub(r"^batteries\.", "battery.", re.sub(r"^tariffs\.", "tariff.", key))


def match_length(patterns: str, key: str) -> int:
    """The number of parts in the longest pattern that matches `key`, or 0.

    A pattern matches every key below it, and `*` stands for any one part. The terms of a later
    tariff period count as those of `[tariff]`, except for the date that begins the period.
    """
    if key.startswith(_CHANGES) and key != f"{_CHANGES}valid_from":
        key = f"tariff.{key.removeprefix(_CHANGES)}"
    found = _regex(patterns).match(f"{key}.")
    return found[0].count(".") if found else 0


@cache
def _regex(patterns: str) -> re.Pattern[str]:
    longest_first = sorted(expand(patterns), key=lambda pattern: -pattern.count("."))
    return re.compile("|".join(re.escape(f"{p}.").replace(r"\*", r"\w+") for p in longest_first))
