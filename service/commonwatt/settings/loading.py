"""Read a site file, apply overrides, and explain what is wrong with it."""

import copy
import tomllib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from commonwatt.errors import InputError
from commonwatt.settings.base import Section
from commonwatt.settings.explain import explain
from commonwatt.settings.site import Site
from commonwatt.text import decode

MAX_SITE_FILE_BYTES = 2_000_000

_S = TypeVar("_S", bound=Section)


def load_site(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Site:
    """Load a site file. `overrides` maps dotted keys, such as `battery.soc_min`, to values."""
    file = Path(path)
    tables = read_toml(file, "site file", "`commonwatt init` writes a site file.")
    return _validate(tables, overrides or {}, file.absolute().parent, file.absolute(), str(file))


def with_overrides(site: Site, overrides: Mapping[str, Any]) -> Site:
    """A copy of `site` with some dotted keys changed, validated afresh."""
    tables = site.model_dump(exclude_unset=True)
    tables["storage"] = site.storage.model_dump()
    return _validate(tables, overrides, site.folder, site.file, "settings")


def site_from_tables(tables: dict[str, Any], folder: Path, name: str) -> Site:
    """As if they had been read from a file of that name in `folder`."""
    return _validate(tables, {}, folder, None, name)


def validate_section(model: type[_S], values: Mapping[str, Any]) -> _S:
    """One section on its own, as when it is given by flags."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError("\n".join(explain(error, model))) from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse `section.key=value` arguments."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write it as section.key=value.")
        overrides[key.strip()] = parse_value(value)
    return overrides


def parse_value(text: str) -> Any:
    """Read a value as TOML, else as text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def read_toml(file: Path, kind: str, if_absent: str) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_SITE_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. {if_absent}") from None
    if len(data) > MAX_SITE_FILE_BYTES:
        raise InputError(f"{file}: a {kind} may be at most {MAX_SITE_FILE_BYTES:,} bytes.")
    text = decode(data, str(file), warn_of_guess=True)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{file}: values are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{file}: not valid TOML: {error}.{_toml_hint(text)}") from None


def _toml_hint(text: str) -> str:
    if any(line.startswith("```") for line in text.splitlines()):
        return " Remove the lines that begin with ```, which were copied with an example."
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return " It has curly quotes; use straight ones."
    if "\u00a0" in text:
        return " It has non-breaking spaces; use plain ones."
    if "\\" in text:
        return " Put a Windows path in single quotes, or write it with /."
    return " Text needs quotes, and numbers a decimal point."


def _validate(
    tables: dict[str, Any], overrides: Mapping[str, Any], folder: Path, file: Path | None, name: str
) -> Site:
    for key, value in overrides.items():
        assign(tables, key, copy.deepcopy(value))
    try:
        return Site.model_validate(tables, context={"folder": folder, "file": file})
    except ValidationError as error:
        raise InputError("\n".join(f"{name}: {line}" for line in explain(error, Site))) from None


def assign(tables: dict[str, Any], dotted_key: str, value: Any) -> None:
    *parents, last = dotted_key.split(".")
    node: Any = tables
    try:
        for part in parents:
            node = node[_index(node, part)] if isinstance(node, list) else node.setdefault(part, {})
        node[int(last) if isinstance(node, list) else last] = value
    except (AttributeError, TypeError, ValueError, IndexError):
        raise InputError(f"{dotted_key}: '{'.'.join(parents)}' has no such entry.") from None


def _index(entries: list[Any], name: str) -> int:
    """An entry is named by its number, or else by its id."""
    try:
        return int(name)
    except ValueError:
        return [entry.get("id") for entry in entries].index(name)
